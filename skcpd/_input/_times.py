"""Indexes that hold times in another form than pandas' own."""

import re
import weakref
from typing import Any

import pandas as pd

TIME_INDEXES = (pd.DatetimeIndex, pd.PeriodIndex, pd.TimedeltaIndex)
_ISO_DATE = re.compile(r"\s*\d{4}[-/]\d\d([-/]\d\d|\s*$)")
_parsed: dict[int, pd.Index | None] = {}  # a fit asks often, and text is slow to parse


def time_index(index: pd.Index | None) -> Any:
    """Convert an index of date objects, year-first text or Arrow dates to times; keep others."""
    if index is None or isinstance(index, TIME_INDEXES) or index.dtype.kind in "iufb":
        return index
    if id(index) not in _parsed:
        _parsed[id(index)] = _parse(index)
        weakref.finalize(index, _parsed.pop, id(index), None)
    times = _parsed[id(index)]
    return index if times is None else times


def _parse(index: pd.Index) -> pd.Index | None:
    if isinstance(index, pd.MultiIndex) or not len(index):
        return None
    if isinstance(index, pd.CategoricalIndex):
        index = index.astype(object)
    if index.dtype.kind == "m" or index.inferred_type == "timedelta":
        return pd.TimedeltaIndex(index)
    is_text = isinstance(index[0], str) and _ISO_DATE.match(index[0])
    if not (is_text or index.dtype.kind == "M" or index.inferred_type in ("date", "datetime")):
        return None
    for utc in (False, True):  # the offsets differ across a change of the clocks
        try:
            times = pd.to_datetime(index, format="ISO8601" if is_text else None, utc=utc)
            return pd.DatetimeIndex(times, name=index.name)
        except (ValueError, TypeError, OverflowError):
            continue
    return None


def read_duration(duration: Any, name: str) -> float:
    """The seconds in a timedelta, or in text such as "8h"."""
    try:
        if isinstance(duration, str) and not re.search(r"[A-Za-z:]", duration):
            raise ValueError("it has no unit")
        return float(pd.Timedelta(duration).total_seconds())
    except (ValueError, TypeError) as error:
        raise ValueError(
            f'{name} must be a number or a duration such as "8h"; got {duration!r} ({error}).'
        ) from error
