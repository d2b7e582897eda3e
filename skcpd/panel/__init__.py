"""One detector on many series."""

from skcpd.panel._detect import detect_many
from skcpd.panel._each import EachSeries
from skcpd.panel._plot import plot_changes
from skcpd.panel._rank import rank_changes

__all__ = ["EachSeries", "detect_many", "plot_changes", "rank_changes"]
