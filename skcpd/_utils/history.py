"""What a transformer remembers of a series, as the past of later rows."""

from typing import Any

import numpy as np
import pandas as pd

_MOST_SKIPPED = 10**6  # a whole-number index that jumps further counts no steps


def extended(history: Any, new: Any) -> Any:
    """Earlier data followed by new data, which replaces it where they overlap."""
    if history is None or new is None:
        return new if history is None else history
    if isinstance(new, pd.DataFrame):
        new = new.set_axis(history.columns, axis=1)
    history = history.set_axis(_like(history.index, new.index))
    joined = pd.concat([history[~history.index.isin(new.index)], new]).sort_index()
    if isinstance(joined.index, pd.DatetimeIndex) and joined.index.freq is None:
        joined.index = pd.DatetimeIndex(joined.index, freq="infer")
    return joined


def after_its_past(history: pd.Series, series: pd.Series) -> pd.Series:
    """``series`` behind what is remembered from before it, with rows for any steps skipped."""
    known, steps = _like(history.index, series.index), series.index
    if not len(series) or not _are_comparable(known, steps):
        return series
    past = history.set_axis(known)[known < steps[0]]
    if not len(past):
        return series
    first, last = past.index[-1], steps[-1]
    if isinstance(steps, pd.PeriodIndex):
        steps = pd.period_range(first, last)
    elif isinstance(known, pd.DatetimeIndex) and (freq := _frequency(known)):
        steps = pd.date_range(first, last, freq=freq)
    elif steps.dtype.kind == "i" and (np.diff(known) == 1).all() and last - first < _MOST_SKIPPED:
        steps = pd.RangeIndex(first, last)
    joined = pd.concat([past, series])
    skipped = steps.difference(joined.index)
    return joined.reindex(joined.index.union(skipped)) if len(skipped) else joined


def _frequency(times: pd.DatetimeIndex) -> pd.DateOffset | None:
    """The stated or inferred frequency. ``inferred_freq`` gives a deprecation warning."""
    return times.freq or pd.DatetimeIndex(times, freq="infer").freq


def _like(index: pd.Index, other: pd.Index) -> pd.Index:
    """Convert an index to the time zone of another."""
    zones = getattr(index, "tz", None), getattr(other, "tz", None)
    return index if None in zones else index.tz_convert(zones[1])


def _are_comparable(first: pd.Index, second: pd.Index) -> bool:
    """Times are, whatever their unit, and so are numbers."""
    if first.dtype.kind == second.dtype.kind and first.dtype.kind in "mM":
        return (getattr(first, "tz", None) is None) == (getattr(second, "tz", None) is None)
    return first.dtype == second.dtype or {first.dtype.kind, second.dtype.kind} <= set("iuf")
