"""The history as a forecaster saw it."""

from typing import Self

import numpy as np
import pandas as pd

from skcpd._typing import Canvas
from skcpd.plotting._axes import (
    ALERT,
    CHANGE,
    DATA,
    FIT,
    TimeAxis,
    envelope,
    legend_above,
    make_axes,
    plain,
)


class HistoryDisplay:
    """A series, its breaks, and what is left of it for a forecaster.

    Parameters
    ----------
    series : Series
        The series as it is.
    adjusted : Series
        Its last rows, or all of them, without the breaks.
    breaks : DataFrame
        The ``position``, ``kind`` and ``length`` of each break.
    title : str, default=""
        The title.

    Attributes
    ----------
    figure_ : matplotlib Figure
        The figure.
    ax_ : matplotlib Axes
        The axes.
    """

    def __init__(
        self, *, series: pd.Series, adjusted: pd.Series, breaks: pd.DataFrame, title: str = ""
    ) -> None:
        self.series = series
        self.adjusted = adjusted
        self.breaks = breaks
        self.title = title

    def plot(self, ax: Canvas = None) -> Self:
        """Draw on the given axes, or on a new figure."""
        time, n, kinds = TimeAxis(self.series.index, ax), len(self.series), self.breaks["kind"]
        (self.ax_,) = (ax,) = make_axes(ax)
        self.figure_ = ax.figure
        for line, color, name in [(self.series, DATA, "series"), (self.adjusted, FIT, "adjusted")]:
            rows = envelope(values := line.to_numpy(dtype=np.float64, na_value=np.nan))
            ax.plot(time(rows + n - len(line)), values[rows], color=color, linewidth=1, label=name)
        span = {"ymin": 0, "ymax": 1, "transform": ax.get_xaxis_transform(), "color": CHANGE}
        for kind, style in [("shift", "--"), ("slope", ":")]:
            if len(starts := self.breaks["position"][kinds == kind].to_numpy()):
                ax.vlines(time(starts), linestyle=style, linewidth=0.8, label=kind, **span)
        for each in self.breaks[kinds == "episode"].itertuples():
            ends = time(np.clip([each.position - 1, each.position + each.length], 0, n - 1))
            ax.axvspan(*ends, color=ALERT, alpha=0.15, linewidth=0, label="episode")
        ax.set_ylabel("" if self.series.name is None else plain(self.series.name))
        ax.set_title(plain(self.title), loc="left")
        time.decorate(ax)
        legend_above(ax)
        return self
