"""One detector on many series."""

from skcpd.panel._detect import detect_many
from skcpd.panel._each import EachSeries

__all__ = ["EachSeries", "detect_many"]
