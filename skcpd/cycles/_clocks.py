"""Local times across the hour that a clock repeats in autumn."""

import numpy as np
import pandas as pd

from skcpd._typing import BoolArray, FloatArray

_HOUR = 3600.0
_LEAST_TOLERANCE = 600.0  # seconds by which the wait across the change may differ from a cycle
_DISORDER = 0.1  # the share of steps back in time from which rows are in no order
_CROWDED = 1.6  # two passes through an hour have twice the rows of one
_FEWEST_ROWS = 5
_MOST_PARTS = 64
_AUTUMN_MONTHS = (3, 4, 9, 10, 11)  # in either hemisphere
_CURE = 'Name its zone, such as timezone="Europe/Rome", or "UTC" if its clock never changes.'


def refuse_repeated_hour(times: pd.Series, label: str) -> None:
    """Refuse times without a zone, oldest first, in which the clock repeats an hour."""
    times = times.dropna()
    waits = times.diff().dt.total_seconds().to_numpy()[1:]
    if not (waits > 0).any():
        return
    cycle = float(np.median(waits[waits > 0]))
    goes_back = (waits < 0) & (np.abs(waits + _HOUR - cycle) <= max(cycle / 2, _LEAST_TOLERANCE))
    is_night = (times.dt.hour < 4) | (times.dt.hour == 23)
    goes_back &= is_night.to_numpy()[1:]
    if goes_back.any() and np.mean(waits < 0) < _DISORDER:
        raise ValueError(
            f"{label} goes back about an hour at {times.iloc[goes_back.argmax() + 1]}, as a local "
            f"clock does in autumn. {_CURE}"
        )
    sundays = times[(times.dt.day_of_week == 6) & times.dt.month.isin(_AUTUMN_MONTHS)]
    counts, step = sundays.dt.floor("h").value_counts(), pd.Timedelta(hours=1)
    for hour, count in counts[counts.index.hour.isin([1, 2, 3])].items():
        before, after = counts.get(hour - step, 0), counts.get(hour + step, 0)
        usual = max(before, after, _HOUR / cycle)
        if min(before, after) and count >= max(_CROWDED * usual, _FEWEST_ROWS):
            raise ValueError(
                f"{label} has twice the usual rows in the hour from {hour}, which a local clock "
                f"may have repeated. {_CURE}"
            )


def localize(times: pd.Series, counter: pd.Series | None, timezone: str, label: str) -> pd.Series:
    """Rows of the repeated hour become missing if neither order nor counter tells their pass."""
    passes = [
        times.dt.tz_localize(timezone, ambiguous=np.full(len(times), is_first), nonexistent="NaT")
        for is_first in (True, False)
    ]
    if (skipped := times[passes[0].isna() & times.notna()]).size:
        raise ValueError(f"{label} holds {skipped.iloc[0]}, which clocks in {timezone} skipped.")
    local, is_repeated = passes[0].copy(), passes[0] < passes[1]
    plain = passes[0][~is_repeated].dropna().sort_values()
    waits = plain.diff().dt.total_seconds()
    # One of those waits spans the repeated hour, and in a short log may be half of them.
    cycle = float(waits[waits > 0].quantile(0.5, "lower")) if (waits > 0).any() else 0.0
    for _, hour in times[is_repeated].groupby(times[is_repeated].dt.year):
        orders = [hour.index]
        if counter is not None:
            counts = counter[hour.index].sort_values(kind="stable")
            if not counts.diff().max() > _MOST_PARTS:  # so it neither wraps nor is reset here
                orders.insert(0, counts.index)
        local[hour.index] = pd.NaT
        for rows in orders:
            first, second = passes[0][rows], passes[1][rows]
            around = plain[plain < first.min()].max(), plain[plain > second.max()].min()
            if (is_second := _second_pass(first, second, *around, cycle)) is not None:
                local[rows] = first.mask(is_second, second)
                break
    return local


def _second_pass(
    first: pd.Series, second: pd.Series, before: pd.Timestamp, after: pd.Timestamp, cycle: float
) -> BoolArray | None:
    """The clock went back at the step that an added hour makes most like a cycle."""
    shift = (second.iloc[0] - first.iloc[0]).total_seconds()
    inner: FloatArray = first.diff().dt.total_seconds().to_numpy()[1:]
    n_back = np.count_nonzero(inner < 0)
    if n_back > max(2, _DISORDER * len(inner)):
        return None
    is_crowded = np.count_nonzero(inner) * cycle > _CROWDED * shift
    if not n_back and len(inner) >= _FEWEST_ROWS and is_crowded:
        return None  # sorted by the local time, which shuffles the two passes together
    ends = [
        (late - early).total_seconds() if pd.notna(late) and pd.notna(early) else shift
        for early, late in [(before, first.iloc[0]), (second.iloc[-1], after)]
    ]
    waits = np.concatenate([[ends[0]], inner, [ends[1] + shift]])
    # Each row is first taken for the first pass, so the last wait holds the hour to spare.
    moved = np.abs(waits + shift - cycle) - np.abs(waits - cycle)
    moved[-1] = abs(waits[-1] - cycle) - abs(waits[-1] - shift - cycle)
    return np.arange(len(first)) >= moved.argmin()
