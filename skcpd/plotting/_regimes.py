"""The picture of a series, coloured by regime."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from skcpd._typing import Canvas, FloatArray, IntArray
from skcpd._utils.optional import require
from skcpd.plotting._axes import CHANGE, TimeAxis, envelope, legend_above, make_axes, plain
from skcpd.plotting._running_time import RunningTimeAxis, mark_stops

_MOST_PANELS = 10
_FAR = 1e-3  # rarer values than this share stay off the scale, if they lie far out


class RegimeDisplay:
    """Each column of a series, over a band in the colour of its regime.

    :meth:`RegimeClustering.plot_regimes <skcpd.regimes.RegimeClustering.plot_regimes>` makes one.

    Parameters
    ----------
    data : ndarray of shape (n_samples, n_columns)
        The series. Its first 10 columns are drawn.
    labels : ndarray of shape (n_samples,)
        The regime of each sample, or -1 for none.
    index : pandas.Index, optional
        The time of each sample.
    names : sequence, optional
        The name of each column.
    stops : ndarray of int, optional
        For cycle times, the first position after each stop. The axis is then of running time.

    Attributes
    ----------
    figure_ : matplotlib Figure
        The figure.
    axes_ : ndarray of matplotlib Axes
        One per column.
    ax_ : matplotlib Axes
        The first of them.
    """

    def __init__(
        self,
        *,
        data: FloatArray,
        labels: IntArray,
        index: pd.Index | None = None,
        names: Sequence[Any] | None = None,
        stops: IntArray | None = None,
    ) -> None:
        self.data = data
        self.labels = labels
        self.index = index
        self.names = names
        self.stops = stops

    def plot(self, ax: Canvas = None) -> Self:
        """Draw on a new figure, or on the given axes."""
        stops = np.empty(0, dtype=np.int64) if self.stops is None else self.stops
        time = (
            RunningTimeAxis(self.index, self.data[:, 0]) if len(stops) else TimeAxis(self.index, ax)
        )
        self.axes_ = make_axes(ax, min(self.data.shape[1], _MOST_PANELS))
        self.ax_, self.figure_ = self.axes_[0], self.axes_[0].figure
        starts = np.flatnonzero(np.diff(self.labels, prepend=-2))
        ends = np.append(starts[1:], len(self.labels) - 1)
        colours = require("matplotlib", "plot").colormaps["tab20"]
        for column, axis in enumerate(self.axes_):
            for regime in np.unique(self.labels):
                own = self.labels[starts] == regime
                edges = np.column_stack([time(at[own]) for at in (starts, ends, ends)]).ravel()
                # The strong colours of the map come first, and then the pale ones.
                style = {
                    "color": colours(2 * regime % 20 + regime // 10 % 2),
                    "label": f"regime {regime}",
                }
                if regime < 0:
                    style = {
                        "facecolor": "none",
                        "edgecolor": CHANGE,
                        "hatch": "//",
                        "label": "no regime",
                    }
                is_inside, across = (
                    np.tile([True, True, False], own.sum()),
                    axis.get_xaxis_transform(),
                )
                axis.fill_between(
                    edges, 0, 1, is_inside, transform=across, alpha=0.3, linewidth=0, **style
                )
            values = self.data[:, column]
            shown = envelope(values)
            axis.plot(time(shown), values[shown], color=CHANGE, linewidth=0.5)
            if not np.isnan(values).all():
                low, high = np.nanquantile(values, [_FAR, 1 - _FAR], method="nearest")
                bottom, top = axis.get_ylim()
                if high > low:
                    axis.set_ylim(max(bottom, 2 * low - high), min(top, 2 * high - low))
            if len(stops):
                mark_stops(axis, time, stops, len(values))
            axis.margins(x=0)
            axis.set_ylabel(plain(self.names[column]) if self.names else "")
        time.decorate(self.axes_[-1])
        legend_above(self.ax_)
        return self
