"""What the displays share: axes, the time axis, colours, and thinning of long series."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from skcpd._input import time_index
from skcpd._typing import Axes, Canvas, FloatArray, IntArray
from skcpd._utils.optional import require

DATA, FIT, CHANGE, ALERT = "#8a93a0", "#0b5cad", "#2b2b2b", "#d1495b"
_BINS = 1500  # about two per pixel


def make_axes(ax: Canvas, count: int = 1, height: float = 2.6, **options: Any) -> np.ndarray:
    """The given axes as a flat array, or ``count`` new ones above each other."""
    if ax is None:
        size = (9, min(1 + height * count, 40))
        options = {"sharex": True, "figsize": size, "layout": "constrained", **options}
        _, ax = require("matplotlib.pyplot", "plot").subplots(count, **options)
    axes = np.asarray(ax, dtype=object).ravel()
    if len(axes) != count:
        raise ValueError(f"This display needs {count} axes; got {len(axes)}.")
    return axes


def plain(text: object) -> str:
    """A user's label, escaped so that matplotlib does not read it as mathematics."""
    return str(text).replace("$", r"\$")


class TimeAxis:
    """Maps positions to the horizontal axis: dates, durations, numbers or the positions."""

    def __init__(self, index: pd.Index | None, ax: Canvas = None) -> None:
        index = time_index(index)
        # pandas draws regular dates as numbers of periods, and labels the axis to match.
        given = np.asarray(ax, dtype=object).ravel()
        self.freq = getattr(given[0], "freq", None) if len(given) else None
        self.label = "" if index is None or index.name is None else plain(index.name)
        if isinstance(index, pd.PeriodIndex):
            index = index.to_timestamp()
        elif isinstance(index, pd.TimedeltaIndex):
            index, self.label = index.total_seconds(), f"{self.label or 'time'} (s)"
        if index is None or index.dtype.kind not in "iufM" or not index.is_monotonic_increasing:
            index, self.label = None, "position"
        self.index = index

    def __call__(self, positions: Any) -> np.ndarray:
        if self.index is None:
            return np.asarray(positions)
        times = self.index[positions]
        if isinstance(times, pd.DatetimeIndex) and self.freq is not None:
            periods = (times := times.tz_localize(None)).to_period(self.freq)
            start, stop = periods.start_time, (periods + 1).start_time
            return periods.asi8 + np.asarray((times - start) / (stop - start))
        if isinstance(times, pd.DatetimeIndex):
            return times.to_numpy() if times.tz is None else times.tz_convert(None).to_numpy()
        return times.to_numpy(dtype=np.float64)

    def decorate(self, ax: Axes, most_ticks: int | None = None) -> None:
        ax.set_xlabel(self.label)
        if isinstance(self.index, pd.DatetimeIndex) and self.freq is None:
            dates = require("matplotlib.dates", "plot")
            limits = {"minticks": 2, "maxticks": most_ticks} if most_ticks else {}
            locator = dates.AutoDateLocator(tz=self.index.tz, **limits)
            ax.xaxis.set_major_locator(locator)
            ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=self.index.tz))


def envelope(values: FloatArray) -> IntArray:
    """The positions that draw the same line as all of them: each bin's lowest and highest."""
    width = len(values) // _BINS
    if width < 4:
        return np.arange(len(values))
    bins = np.pad(values, (0, -len(values) % width), constant_values=np.nan).reshape(-1, width)
    missing = np.isnan(bins)
    lowest = np.where(missing, np.inf, bins).argmin(axis=1)
    highest = np.where(missing, -np.inf, bins).argmax(axis=1)
    offsets = np.arange(len(bins)) * width
    return np.unique(np.concatenate([[0, len(values) - 1], offsets + lowest, offsets + highest]))


def one_per_pixel(positions: IntArray, n_samples: int, heights: FloatArray | float = 0) -> IntArray:
    """Drop marks that would hide behind another. ``heights`` run from 0 to 1."""
    cells = positions * _BINS // n_samples * 64 + np.rint(np.multiply(heights, 63)).astype(np.int64)
    return positions[np.unique(cells, return_index=True)[1]]


def mark_changes(ax: Axes, time: TimeAxis, positions: IntArray, n_samples: int) -> Any:
    """Vertical lines, fainter when they are many."""
    shown = one_per_pixel(positions, n_samples)
    few = len(shown) <= 60
    return ax.vlines(
        time(shown),
        0,
        1 if few else 0.04,
        transform=ax.get_xaxis_transform(),
        color=CHANGE,
        linestyle="--" if few else "-",
        linewidth=0.8 if few else 0.4,
        label="change",
    )


def legend_above(ax: Axes, sources: Iterable[Axes] | None = None, n_columns: int = 6) -> None:
    """A legend that covers no data, of what is drawn on ``ax`` or on the sources."""
    entries: dict[str, Any] = {}
    for source in [ax] if sources is None else sources:
        handles, labels = source.get_legend_handles_labels()
        entries |= dict(zip(labels, handles))
    ax.legend(
        entries.values(),
        entries,
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=n_columns,
        frameon=False,
        borderaxespad=0.1,
    )
