"""Numbers, times and periods as they read in a sentence."""

from typing import Any

import numpy as np
import pandas as pd

from skcpd._input import SeriesData

SPANS = {  # in seconds
    "year": 31_557_600,
    "month": 2_629_800,
    "day": 86_400,
    "hour": 3600,
    "minute": 60,
    "second": 1,
}
PERIOD_NAMES = {"Y": "year", "Q": "quarter", "M": "month", "W": "week", "D": "day", "h": "hour"}


def from_to(before: float, after: float) -> str:
    """Say that a value rises or falls, with enough digits to tell the two apart."""
    ratio = max(abs(before), abs(after)) / (abs(after - before) or np.inf)
    digits = 3 + int(np.log10(max(ratio, 1)))
    verb = "rises" if after > before else "falls"
    return f"{verb} from {number(before, digits)} to {number(after, digits)}"


def number(value: float, digits: int = 3) -> str:
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:,.0f}" if 10**digits <= abs(rounded) < 1e12 else f"{rounded:,.{digits}g}"


def when(data: SeriesData, position: int) -> str:
    if data.index is None or data.index.equals(pd.RangeIndex(data.n_samples)):
        return f"At row {position}"
    time = data.index[position]
    if isinstance(data.index, pd.DatetimeIndex) and data.index.is_normalized:
        return f"On {time.date()}"
    return f"At {time}"


def period_in_words(period: Any) -> str:
    if isinstance(period, pd.DateOffset):
        return counted(period.kwds["months"], "month")
    if not isinstance(period, pd.Timedelta):
        return f"{period:.4g} rows"
    seconds = period.total_seconds()
    unit = next((name for name, span in SPANS.items() if span <= seconds), "second")
    if seconds % (week := 7 * SPANS["day"]) == 0:
        return counted(seconds / week, "week")
    unit = "day" if unit == "month" else unit
    return counted(float(f"{seconds / SPANS[unit]:.3g}"), unit)


def counted(count: float, noun: str) -> str:
    return f"{count:,.10g} {noun}" if count == 1 else f"{count:,.10g} {noun}s"
