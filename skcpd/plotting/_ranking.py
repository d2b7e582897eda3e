"""The picture of the top changes of many series."""

from collections.abc import Sequence
from typing import Self

import numpy as np
import pandas as pd

from skcpd._typing import Axes, Canvas
from skcpd._utils.optional import require
from skcpd.plotting._axes import ALERT, DATA, FIT, TimeAxis, envelope, make_axes, plain

_N_ACROSS, _MOST_LETTERS = 3, 32
_CONTEXT = 5  # a panel shows at most so many times as many rows on one side as on the other
_FEWEST_ROWS = 40  # a side counts as having at least so many


class RankingDisplay:
    """A small panel for each change: its series, its time with the interval, and its size.

    :func:`skcpd.panel.plot_changes` makes one.

    Parameters
    ----------
    changes : DataFrame
        Rows of a table from :func:`~skcpd.panel.rank_changes`.
    series : sequence of Series
        The series of each row, indexed by its times.

    Attributes
    ----------
    figure_ : matplotlib Figure
        The figure.
    axes_ : ndarray of matplotlib Axes
        One per change, or one that says there is none.
    """

    def __init__(self, *, changes: pd.DataFrame, series: Sequence[pd.Series]) -> None:
        self.changes = changes
        self.series = series

    def plot(self, ax: Canvas = None) -> Self:
        """Draw on a new figure, or on the given axes."""
        count = max(len(self.series), 1)
        if ax is None:
            down, across = -(-count // _N_ACROSS), min(count, _N_ACROSS)
            figure = require("matplotlib.pyplot", "plot").figure(
                figsize=(3.6 * across, 2.1 * down), layout="constrained"
            )
            ax = [figure.add_subplot(down, across, k + 1) for k in range(count)]
        self.axes_ = make_axes(ax, count)
        self.figure_ = self.axes_[0].figure
        if not len(self.series):
            self.axes_[0].set(title="No change", xticks=[], yticks=[])
        for axis, series, (_, change) in zip(self.axes_, self.series, self.changes.iterrows()):
            _draw_change(axis, series, change)
        return self


def _draw_change(ax: Axes, series: pd.Series, change: pd.Series) -> None:
    times = [change[name] for name in ("lower_time", "time", "upper_time")]
    if series.index.dtype.kind == "M":  # a table that has been through a file has them as text
        times = [pd.Timestamp(each) for each in times]
    lower, at, upper = series.index.searchsorted(times).clip(max=len(series) - 1)
    reach = _CONTEXT * max(min(at, len(series) - at), _FEWEST_ROWS)
    first, values = max(at - reach, 0), series.to_numpy()
    time, shown = TimeAxis(series.index.rename(None)), first + envelope(values[first : at + reach])
    ax.plot(time(shown), values[shown], color=DATA, linewidth=0.6)
    ax.axvspan(*time([max(lower - 1, 0), upper]), color=ALERT, alpha=0.2, linewidth=0)
    ax.axvline(time([at])[0], color=FIT, linewidth=1)
    time.decorate(ax, most_ticks=5)
    ax.tick_params(labelsize="small")
    name = " ".join(
        str(each) for each in (change["series"], change["column"]) if pd.notna(each)
    ).strip()
    name = name if len(name) <= _MOST_LETTERS else name[: _MOST_LETTERS - 1] + "…"
    relative, q = change["relative_size"], change["qvalue"]
    size = f"{relative:+.0%}" if np.abs(relative) < 10 else f"{change['size']:+.3g}"
    sure = "" if np.isnan(q) else ", q < 0.001" if q < 0.001 else f", q = {q:.2g}"
    ax.set_title(f"{plain(name)}\n{change['kind']} {size}{sure}", loc="left", size="medium")
