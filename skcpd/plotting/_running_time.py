"""The picture of cycle times, with the stops cut out of the time axis."""

from typing import Any

import numpy as np
import pandas as pd

from skcpd._typing import Axes, Canvas, FloatArray, IntArray
from skcpd._utils.optional import require
from skcpd.plotting._axes import TimeAxis, one_per_pixel
from skcpd.plotting._segmentation import SegmentationDisplay

_STOP = "#e09f3e"
_SECONDS_IN_AN_HOUR = 3600
_MOST_LABELS = 6


class RunningTimeAxis(TimeAxis):
    """Maps positions to hours of running time. Each label has the date too."""

    def __init__(self, index: pd.Index | None, waits: FloatArray) -> None:
        super().__init__(index)
        self.hours = np.nan_to_num(waits).clip(0).cumsum() / _SECONDS_IN_AN_HOUR

    def __call__(self, positions: Any) -> np.ndarray:
        return self.hours[positions]

    def decorate(self, ax: Axes, most_ticks: int | None = None) -> None:
        ax.set_xlabel("running time (h)")
        if isinstance(self.index, pd.DatetimeIndex):
            ticker = require("matplotlib.ticker", "plot")
            ax.xaxis.set_major_locator(ticker.MaxNLocator(most_ticks or _MOST_LABELS))
            ax.xaxis.set_major_formatter(ticker.FuncFormatter(self._label))

    def _label(self, hours: float, _: object) -> str:
        row = min(self.hours.searchsorted(hours), len(self.hours) - 1)
        return f"{hours:g}\n{pd.Index(self.index)[row]:%d %b %H:%M}"


def mark_stops(ax: Axes, time: TimeAxis, stops: IntArray, n_samples: int) -> None:
    """A line where each stop was cut out."""
    style: dict[str, Any] = {"color": _STOP, "linewidth": 1, "label": "stop", "zorder": 0}
    shown = time(one_per_pixel(stops - 1, n_samples))
    ax.vlines(shown, 0, 1, transform=ax.get_xaxis_transform(), **style)


class RunningTimeDisplay(SegmentationDisplay):
    """A :class:`SegmentationDisplay` of cycle times over running time, with the stops marked.

    A delay model's ``plot`` makes one if the log has stops.

    Parameters
    ----------
    stops : ndarray of int
        The position of the first cycle after each stop.
    **drawing
        As for :class:`SegmentationDisplay`. The cycle times are in seconds.
    """

    def __init__(self, *, stops: IntArray, **drawing: Any) -> None:
        super().__init__(**drawing)
        self.stops = stops

    def _time_axis(self, ax: Canvas) -> TimeAxis:
        waits = np.where(np.isnan(self.data), self.signal, self.data)[:, 0]
        return RunningTimeAxis(self.index, waits)

    def _draw_column(self, ax: Axes, time: TimeAxis, column: int) -> None:
        super()._draw_column(ax, time, column)
        mark_stops(ax, time, self.stops, len(self.data))
