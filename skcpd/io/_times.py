"""Finding a table's times, and making them its index."""

import re
from typing import Any

import numpy as np
import pandas as pd

from skcpd._input import column_named, holds_dates, read_stamps, stamp_kind
from skcpd._utils.warning import warn_user
from skcpd.io._numbers import is_missing

_TIME_NAME = re.compile(
    r"(?i)(t|ts|(date[ _]?)?time([ _]?stamp)?|date|day|month|year|epoch|unix"
    r"|(uhr)?zeit|datum|fecha|hora|heure|clock)"
    r"([ _]?(utc|m?s|time|[\[(].*))?"
)
_CALENDAR = ("year", "month", "day", "hour", "minute", "second")
_SAMPLE_ROWS = 50
_CURE = "Pass dayfirst=True or False, or date_format."


def with_time_index(
    frame: pd.DataFrame,
    time: Any,
    dayfirst: bool | None,
    date_format: str | None,
    record: dict[str, Any],
    where: str,
) -> pd.DataFrame:
    """The frame with its times as the index, oldest first if they were newest first.

    ``where`` is what the frame's index counts.
    """
    if record.get("header") is not None and _starts_with_row_numbers(frame):
        frame, record["row_numbers"] = frame.iloc[:, 1:], True
    is_auto = isinstance(time, str) and time == "auto"
    names = _time_columns(frame, date_format) if is_auto else _given(frame, time)
    record["time"] = names
    if not names:
        return frame.reset_index(drop=True)
    if len(names) > 2 or (str(names[0]).lower() == "year" and len(names) > 1):
        parts = {"day": 1} | {str(name).lower(): frame[name] for name in names}
        times, name = pd.to_datetime(pd.DataFrame(parts)), "time"
    else:
        column, name = frame[names[0]], names[0]
        if len(names) == 2:
            date, clock = (frame[each].astype("string").str.strip() for each in names)
            date = date.str.replace(r"[ T]00:00(:00)?$", "", regex=True)
            column = (date + " " + clock).rename(name)
        times, record["date_order"] = read_stamps(column, date_format, dayfirst, _CURE, where)
    if times.hasnans:
        first = f"{where} {times.index[times.isna().argmax()]}"
        warn_user(f"{times.isna().sum()} rows have no time, the first at {first}. They are kept.")
    index = pd.Index(times, name=name)
    frame = frame.drop(columns=names).set_axis(index)
    record["reversed"] = index.is_monotonic_decreasing and not index.is_monotonic_increasing
    return frame.iloc[::-1] if record["reversed"] else frame


def _starts_with_row_numbers(frame: pd.DataFrame) -> bool:
    """Whether its first column has no name and counts the rows, as pandas and R write it."""
    if frame.shape[1] < 2 or frame.columns[0] != "column 1":
        return False
    first = frame["column 1"]
    return first.dtype.kind == "i" and first.iloc[0] in (0, 1) and bool((np.diff(first) == 1).all())


def _given(frame: pd.DataFrame, time: Any) -> list[Any]:
    names = column_named([] if time is None else time if isinstance(time, list) else [time], frame)
    if not all(name in frame for name in names):
        raise ValueError(f"time={time!r} must name columns among {list(frame.columns)[:20]}.")
    return names


def _kind(column: pd.Series) -> str:
    if holds_dates(column):
        return "stamp"
    if column.dtype.kind in "biuf":
        return "number"
    cells = [str(cell) for cell in column.iloc[:_SAMPLE_ROWS].dropna() if not is_missing(str(cell))]
    # A spreadsheet gives every date a time of day.
    kinds = [stamp_kind(re.sub(r" 00:00:00$", "", cell)) for cell in cells]
    if 2 * sum(map(bool, kinds)) <= len(kinds):
        return ""
    return "stamp" if "stamp" in kinds else max(kinds)


def _time_columns(frame: pd.DataFrame, date_format: str | None) -> list[Any]:
    """A date and a time of day, or stamps, or the calendar's parts, or numbers named as times."""
    kinds = {name: _kind(column) for name, column in frame.items()}
    stamps, dates, clocks = (
        [n for n in kinds if kinds[n] == kind] for kind in ("stamp", "date", "clock")
    )
    if stamps:
        return stamps[:1]
    if dates:
        return dates[:1] + [n for n in clocks if _is_time_of_day(frame[n], frame[dates[0]])][:1]
    lower = {str(name).lower(): name for name in frame if kinds[name] == "number"}
    if {"year", "month"} <= set(lower):
        return [lower[part] for part in _CALENDAR if part in lower]
    named = [name for name in frame if _TIME_NAME.fullmatch(str(name))]
    # A measurement may be called "time" too, but does not run one way.
    running = [name for name in named if kinds[name] == "number" and _runs_one_way(frame[name])]
    spelled = [name for name in named if date_format and not kinds[name]]
    found = ([name for name in clocks if name in named] + running + spelled)[:1]
    if not found and (unread := [name for name in named if not kinds[name]]):
        warn_user(f"Column {unread[0]!r} stays text. If it holds the times, pass date_format.")
    return found


def _is_time_of_day(clock: pd.Series, date: pd.Series) -> bool:
    """Durations look the same, but are not named as times, nor run one way within a day."""
    if _TIME_NAME.fullmatch(str(clock.name)):
        return True
    clock, date = (each.iloc[:_SAMPLE_ROWS].astype(str) for each in (clock, date))
    times = pd.to_datetime(clock, format="mixed", errors="coerce")
    steps = times.diff()[date == date.shift()].dropna().dt.total_seconds()
    return _runs_one_way(pd.Series([0, *steps.cumsum()]))


def _runs_one_way(column: pd.Series) -> bool:
    """Whether nine in ten of its steps have one sign, as in a long table of several series."""
    steps = np.diff(column.dropna().to_numpy(np.int64 if column.dtype.kind == "i" else np.float64))
    n_up, n_down = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    return bool(9 * min(n_up, n_down) < max(n_up, n_down))
