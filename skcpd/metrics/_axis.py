"""The rows of a labelled series, on which positions and times are placed."""

import datetime
from typing import Any

import numpy as np
import pandas as pd

from skcpd._input import TIME_INDEXES, read_duration, read_positions, time_index
from skcpd._typing import IntArray
from skcpd._utils.validation import NON_NEGATIVE, at_least, check_arguments

Margin = float | str | datetime.timedelta | np.timedelta64
_NANOSECONDS = 10**9
_ASK_FOR_INDEX = "Pass the index of the series as index=, or score a pandas series that has dates."


class Axis:
    """Turns marks into positions. Times without an index become nanoseconds instead."""

    def __init__(self, n_samples: int | None = None, index: Any = None) -> None:
        self.index: Any = None if index is None else time_index(pd.Index(index))
        if n_samples is not None:
            check_arguments("a metric", n_samples=(n_samples, at_least(1)))
            if self.index is not None and len(self.index) != n_samples:
                raise ValueError(f"index has {len(self.index)} entries for {n_samples} samples.")
        self.n_samples = n_samples if self.index is None else len(self.index)
        self._units: set[str] = set()  # those of the marks that were read without an index

    def changes(self, marks: Any, name: str) -> IntArray:
        """Change points given as positions or as entries of the index, sorted and unique."""
        entries = self._entries(marks)
        if entries is None:
            return self._in_rows(read_positions(marks, self.n_samples, name))
        rows = self._rows_from(entries, name)
        if (
            self.n_samples is not None
            and (is_outside := (rows < 1) | (rows >= self.n_samples)).any()
        ):
            raise ValueError(
                f"{name} holds {entries[is_outside][0]}, but a change must come after the first "
                f"row, {self.index[0]}, and no later than the last, {self.index[-1]}."
            )
        return np.unique(rows)

    def bounds(self, marks: Any, name: str) -> IntArray:
        """The ends of regions, in the order given. They may lie beyond the series."""
        if (entries := self._entries(marks)) is not None:
            return self._rows_from(entries, name)
        given = np.asarray(marks)
        if given.size and (given.dtype.kind not in "iuf" or (given % 1 != 0).any()):
            raise ValueError(f"{name} must hold whole-number positions, or times.")
        return self._in_rows(given.astype(np.int64).clip(0, self.n_samples))

    def measure(self, margin: Margin) -> tuple[IntArray | None, float]:
        """The margin as a number, and the time of each row if it is to be compared with that."""
        if not is_duration(margin):
            if "time" in self._units:
                raise ValueError(
                    f"margin={margin} counts rows, but the changes are times. Give a duration such "
                    f'as "2h". {_ASK_FOR_INDEX}'
                )
            return None, read_margin(margin)
        if "rows" in self._units or not (self.index is None or _is_timed(self.index)):
            raise ValueError(
                f"margin={margin!r} is a duration, which needs times. {_ASK_FOR_INDEX}"
            )
        times = None if self.index is None else _ticks(self._sorted_index())
        return times, round(read_margin(margin) * _NANOSECONDS)

    def require_rows(self) -> None:
        if "time" in self._units:
            raise ValueError(
                f"This metric counts rows, but the changes are times. {_ASK_FOR_INDEX}"
            )

    def _in_rows(self, positions: IntArray) -> IntArray:
        if self.index is None and len(positions):
            self._note("rows")
        return positions

    def _note(self, unit: str) -> None:
        self._units.add(unit)
        if len(self._units) > 1 or (unit == "time" and self.n_samples is not None):
            raise ValueError(f"Times cannot be compared with positions. {_ASK_FOR_INDEX}")

    def _entries(self, marks: Any) -> pd.Index | None:
        """The marks as entries of the index, or None if they are positions."""
        if np.ndim(marks) != 1 or not len(marks):
            return None
        entries = time_index(pd.Index(marks))
        if _is_timed(entries):
            return entries
        if (
            self.index is None
            or entries.dtype.kind not in "iuf"
            or self.index.dtype.kind not in "iuf"
        ):
            return None
        numbers = entries.to_numpy(dtype=np.float64, na_value=np.nan)
        could_be_positions = (numbers % 1 == 0).all() and (numbers <= len(self.index)).any()
        are_entries = (
            isinstance(marks, pd.Index) or entries.dtype.kind == self.index.dtype.kind == "f"
        )
        return None if could_be_positions and not are_entries else entries

    def _rows_from(self, entries: pd.Index, name: str) -> IntArray:
        """The first row at or after each entry."""
        if entries.hasnans:
            raise ValueError(f"{name} has a missing entry.")
        if self.index is None:
            self._note("time")
            return _ticks(entries)
        index = self._sorted_index()
        if not _is_timed(entries):
            return index.searchsorted(entries).astype(np.int64)
        if not _is_timed(index) or (index.dtype.kind == "m") != (entries.dtype.kind == "m"):
            raise ValueError(
                f"{name} holds times such as {entries[0]}, but the index has entries such as "
                f"{index[0]}. Give both the same kind."
            )
        return _ticks(index).searchsorted(_ticks(_like(index, entries, name))).astype(np.int64)

    def _sorted_index(self) -> pd.Index:
        if not self.index.is_monotonic_increasing:
            raise ValueError("Times need a sorted index, with none missing. Call sort_index().")
        return self.index


def is_duration(margin: object) -> bool:
    return isinstance(margin, (str, datetime.timedelta, np.timedelta64))


def read_margin(margin: Any) -> float:
    """The margin in rows or, if it is a duration, in seconds."""
    size = read_duration(margin, "margin") if is_duration(margin) else margin
    check_arguments("a metric", margin=(size, NON_NEGATIVE))
    return size


def holds_times(marks: Any) -> bool:
    return np.ndim(marks) == 1 and _is_timed(time_index(pd.Index(marks)))


def _is_timed(index: pd.Index) -> bool:
    return isinstance(index, TIME_INDEXES)


def _ticks(times: pd.Index) -> IntArray:
    times = times.to_timestamp() if isinstance(times, pd.PeriodIndex) else times
    return times.as_unit("ns").asi8


def _like(index: pd.Index, times: pd.Index, name: str) -> pd.Index:
    """The times in the periods or the time zone of the index."""
    if isinstance(times, pd.TimedeltaIndex):
        return times
    times = times.to_timestamp() if isinstance(times, pd.PeriodIndex) else times
    zone = getattr(index, "tz", None)
    if times.tz is not None and zone is None:
        raise ValueError(f"{name} has a time zone, but the index has none. Give both one, or none.")
    if isinstance(index, pd.PeriodIndex):
        return times.to_period(index.freq)
    return times.tz_localize(zone) if times.tz is None else times
