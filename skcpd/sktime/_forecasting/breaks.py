"""The breaks of a series, and what they add to each of its rows."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self, TypeVar

import numpy as np
import pandas as pd

from skcpd._typing import FloatArray, IntArray

SHIFT, SLOPE, EPISODE = "shift", "slope", "episode"
Values = TypeVar("Values", FloatArray, pd.Series)


class Event(NamedTuple):
    """A step, a ramp or a pulse of ``length`` rows. ``error`` is the standard error of its size."""

    kind: str
    start: int
    length: int = 0
    size: float = 1.0
    error: float = 0.0

    def effect(self, rows: IntArray) -> FloatArray:
        age = rows - self.start + 1
        if self.kind == EPISODE:
            return np.where((age > 0) & (age <= self.length), self.size, 0.0)
        return self.size * age.clip(0, 1 if self.kind == SHIFT else None)


@dataclass(frozen=True)
class Breaks:
    """Events in the order of their starts. If ``is_log``, they add to the logarithm."""

    events: tuple[Event, ...] = ()
    is_log: bool = False

    def of_kind(self, kind: str) -> list[Event]:
        return [each for each in self.events if each.kind == kind]

    def effect(self, n_rows: int) -> FloatArray:
        """The sum of the events at each row."""
        # An event changes the second differences in a few rows, so many of them cost no more.
        steps, slopes = np.zeros(n_rows + 1), np.zeros(n_rows + 1)
        for each in self.events:
            (slopes if each.kind == SLOPE else steps)[min(each.start, n_rows)] += each.size
            if each.kind == EPISODE:
                steps[min(each.start + each.length, n_rows)] -= each.size
        return (steps + slopes.cumsum()).cumsum()[:-1]

    def offsets(self, n_rows: int) -> FloatArray:
        """What takes the episodes out of each row, and moves it to the last level and slope."""
        rows = np.arange(n_rows)
        last = sum(each.size for each in self.of_kind(SHIFT)) + np.zeros(n_rows)
        for each in self.of_kind(SLOPE):
            last += each.size * (rows - each.start + 1)
        offsets = last - self.effect(n_rows)
        offsets[max((each.start + each.length for each in self.events), default=0) :] = 0
        return offsets

    def moved_back(self, n_rows: int, first: int) -> Self:
        """The same breaks, with those that start at row ``first`` or later so many rows earlier."""
        events = (
            each._replace(start=max(each.start - n_rows, 1)) if each.start >= first else each
            for each in self.events
        )
        return replace(self, events=tuple(sorted(events, key=lambda each: each.start)))

    def table(self, index: pd.Index) -> pd.DataFrame:
        table = pd.DataFrame(self.events, columns=list(Event._fields))
        starts, sizes = table["start"].to_numpy(np.int64), table["size"].to_numpy(np.float64)
        return pd.DataFrame(
            {
                "time": index[starts],
                "position": starts,
                "kind": table["kind"].astype(str),
                "length": table["length"].where(table["kind"] == EPISODE).astype("Int64"),
                "size": np.exp(sizes) if self.is_log else sizes,
                "is_ratio": self.is_log,
            }
        )


def moved(values: Values, offsets: FloatArray, is_log: bool) -> Values:
    return values * np.exp(offsets) if is_log else values + offsets
