"""Indexes that hold times in another form than pandas' own."""

import re
import weakref
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

TIME_INDEXES = (pd.DatetimeIndex, pd.PeriodIndex, pd.TimedeltaIndex)
MEAN_MONTH = 365.2425 / 12 * 86_400  # seconds
_MONTHS_IN = {"Y": 12, "A": 12, "Q": 3, "M": 1}
_MONTH_NAMES = {"Y", "YS", "YE", "A", "Q", "QS", "QE", "M", "MS", "ME"}
_ISO_DATE = re.compile(r"\s*\d{4}[-/]\d\d([-/]\d\d|\s*$)")
_OFFSET = re.compile(r":[\d.]+\s*(Z|[+-][\d:]+)$")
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
    # The offsets differ across a change of the clocks. Unless told so, pandas 2 warns of such text.
    offset = _OFFSET.search(index[0]) if is_text else None
    offsets_differ = offset and not index.str.endswith(offset[1], na=True).all()
    for utc in [True] if offsets_differ else [False, True]:
        try:
            times = pd.to_datetime(index, format="ISO8601" if is_text else None, utc=utc)
            return pd.DatetimeIndex(times, name=index.name)
        except (ValueError, TypeError, OverflowError):
            continue
    return None


def whole_months(index: pd.Index | None) -> np.ndarray | None:
    """The months since the first date, if all lie at the same point of their month."""
    if not isinstance(index, pd.DatetimeIndex) or len(index) < 2 or index.hasnans:
        return None
    if index[0].month == index[1].month and index[0].year == index[1].year:
        return None
    if (
        not (index.is_month_end.all() or (index.day == index[0].day).all())
        or len(set(index.time)) > 1
    ):
        return None
    months = np.asarray(12 * index.year + index.month, dtype=np.int64)
    return months - months[0]


def read_duration(duration: Any, name: str) -> float:
    """The seconds in a timedelta, or in text such as "8h". Months and years are of mean length."""
    try:
        months = months_in(duration)
        return _seconds_in(duration) if months is None else months * MEAN_MONTH
    except (ValueError, TypeError) as error:
        raise ValueError(
            f'{name} must be a number or a duration such as "8h"; got {duration!r} ({error}).'
        ) from error


def months_in(given: Any) -> float | None:
    """The months in a duration of months, quarters or years, and None for any other."""
    if isinstance(given, pd.offsets.BaseOffset):
        if type(given) is pd.DateOffset:
            return (12 * given.kwds.get("years", 0) + given.kwds.get("months", 0)) * given.n or None
        given = given.freqstr
    if not isinstance(given, str):
        return None
    text = given.partition("-")[0].strip()
    name = text.lstrip("0123456789").strip()
    return int(text.removesuffix(name) or 1) * _MONTHS_IN[name[0]] if name in _MONTH_NAMES else None


def _seconds_in(given: Any) -> float:
    if isinstance(given, pd.offsets.BaseOffset):
        start = pd.Timestamp(0) + given
        return ((start + given) - start).total_seconds()
    if not isinstance(given, (str, timedelta, np.timedelta64)):
        raise TypeError("it is no duration")
    if isinstance(given, str) and not any(map(str.isalpha, given)) and ":" not in given:
        raise ValueError("it has no unit")  # pandas would read a bare number as nanoseconds
    has_number = not isinstance(given, str) or any(map(str.isdigit, given))
    return pd.Timedelta(given if has_number else f"1{given}").total_seconds()
