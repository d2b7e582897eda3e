"""Repairing the log of one machine."""

from typing import Any

import numpy as np
import pandas as pd

from skcpd._input import SeriesData
from skcpd._typing import BoolArray, FloatArray, IntArray
from skcpd._utils.warning import warn_user
from skcpd.cycles import _pace as pace
from skcpd.cycles._clocks import localize, refuse_repeated_hour
from skcpd.cycles._counter import Counter

_CYCLES_IN_A_STOP = 10
_INTERLEAVED = 0.15  # the share of rows at which a label comes back, or a counter falls
_POLLED = 0.4  # the share of rows at which the counter stands still, if they are not events
BY_CURE = "Pass the column that names the machine as by=."


def find_stops(cycles: SeriesData) -> IntArray:
    """The position of the first cycle after each stop, if the index has the cycles' ends."""
    if len(cycles) < 2 or cycles.index is None or cycles.index.name != "end":
        return np.empty(0, dtype=np.int64)
    waits = cycles.values[:, 0]
    idle = np.diff(cycles.times()) - waits[1:]
    return cycles.positions()[1:][idle > (_CYCLES_IN_A_STOP - 1) * np.mean(waits)]


class Log:
    """The rows still trusted, and a note of each repair."""

    def __init__(self, rows: pd.DataFrame) -> None:
        self.rows = rows
        self.notes: list[pd.DataFrame] = []

    def note(self, repair: str, mask: Any, count: Any = 1) -> None:
        counts = np.broadcast_to(count, len(self.rows))[np.asarray(mask)]
        self.notes.append(self.rows.loc[mask, ["row", "time"]].assign(repair=repair, count=counts))

    def drop(self, repair: str, mask: Any) -> None:
        self.note(repair, mask)
        self.rows = self.rows[~np.asarray(mask)]

    def waits(self) -> FloatArray:
        """The seconds since the row before; NaN for the first."""
        waits = self.rows["time"].diff()
        return (waits / pd.Timedelta(seconds=1) if waits.dtype.kind == "m" else waits).to_numpy()

    def counter(self) -> Counter:
        return Counter(self.rows["counter"].to_numpy(dtype=np.int64), np.nancumsum(self.waits()))

    def put_in_order(self, timezone: str | None, label: str) -> None:
        waits = self.waits()
        if np.count_nonzero(waits < 0) > 2 * np.count_nonzero(waits > 0):  # newest first
            self.rows = self.rows[::-1]
        is_missing, times = self.rows.isna().any(axis=1), self.rows["time"]
        if times.dtype.kind == "M" and timezone is not None:
            if times.dt.tz is None:
                times = localize(times, self.rows.get("counter"), timezone, label)
            self.rows = self.rows.assign(time=times.dt.tz_convert(timezone))
        elif times.dtype.kind == "M" and times.dt.tz is None:
            refuse_repeated_hour(times, label)
        self.drop("missing_value", is_missing)
        self.drop("ambiguous_time", self.rows["time"].isna())
        self.note("out_of_order", self.waits() < 0)
        self.rows = self.rows.sort_values("time", kind="stable")

    def refuse_several_machines(self) -> None:
        if len(self.rows) <= pace.WINDOW:
            return
        if "run" in self.rows:
            comes_back = (self.rows["run"].diff() != 0) & self.rows["run"].duplicated()
            if comes_back.mean() > _INTERLEAVED:
                raise ValueError(f"The labels of run take turns, as machines would. {BY_CURE}")
        falls = self.rows["counter"].diff() < 0 if "counter" in self.rows else False
        if np.mean(falls & (self.waits() > 0)) > _INTERLEAVED:
            raise ValueError(f"The counter falls every few rows, as if it were several. {BY_CURE}")

    def merge_rows_of_one_cycle(self) -> None:
        """Drop duplicates, and keep the first stamp and the last count of each cycle."""
        has_counter = "counter" in self.rows
        if has_counter:
            self.drop("duplicate", self.rows.duplicated(["time", "counter"]))
        if pace.is_coarse(waits := self.waits()):
            warn_user(
                f"The stamps have a resolution of {pace.clock_tick(waits):g} s, and cycles are "
                "shorter. Rows that share a stamp are kept as cycles of 0 s, not dropped as "
                "duplicates, so only the mean of many cycle times is meaningful."
            )
            return
        is_later = pace.same_cycle(waits)
        cycle = np.cumsum(~is_later) - 1
        if has_counter and is_later.any():
            counts = self.rows["counter"].groupby(cycle)
            last, largest = counts.transform("last"), counts.transform("max")
            has_wrapped = largest - last > np.bincount(cycle)[cycle]
            self.rows = self.rows.assign(counter=largest.mask(has_wrapped, last))
        elif is_later.any():
            self.rows = self.rows.assign(parts=np.bincount(cycle)[cycle])
        self.drop("same_cycle", is_later)
        if not has_counter:
            self.drop("duplicate", self.waits() == 0)

    def read_counter(self) -> IntArray:
        """Add the parts of each row. Returns the cycles since the row before; 0 at a reset."""
        waits, is_still = self.waits(), (self.rows["counter"].diff() == 0).to_numpy()
        # A reject takes its time and leaves the count. A row sent twice takes none.
        moving = np.flatnonzero(~is_still)
        nearest = moving.searchsorted(np.arange(len(waits))).clip(max=len(moving) - 1)
        cycle = pace.usual_cycle(waits[moving])[nearest]
        is_repeat = ~(np.abs(waits / cycle - 1) < 1 / 2)
        is_repeat |= waits + np.append(waits[1:], np.inf) < 3 / 2 * cycle  # it splits one cycle
        self.drop("duplicate", is_still & (is_repeat | (is_still.mean() > _POLLED)))
        self.drop("stray_counter", self.counter().strays())
        counter = self.counter()
        steps = np.append(1, counter.steps())
        fell = (self.rows["counter"].diff() < 0).to_numpy()
        cycles = np.where(
            steps < 0, 0, np.maximum(-(-steps // np.append(1, counter.full_parts)), 1)
        )
        self.note("counter_overflow", fell & (steps > 0))
        self.note("counter_reset", steps < 0)
        self.note("lost_events", cycles > 1, cycles - 1)
        self.rows = self.rows.assign(
            counter=int(self.rows["counter"].iloc[0])
            - 1
            + np.cumsum(np.where(steps < 0, 1, steps)),
            parts=steps,
            parts_per_cycle=np.append(1, counter.usual_parts),
        )
        return cycles

    def drop_strays(self) -> None:
        """Drop the rows that split a cycle, in a log without a counter."""
        waits = self.waits()
        if "run" in self.rows:
            waits = np.where(self.rows["run"].diff() == 0, waits, np.nan)
        self.drop("probable_stray_row", pace.probably_stray(waits, pace.usual_cycle(waits)))

    def stops(self, n_cycles: IntArray, max_gap: float | None) -> BoolArray:
        waits = self.waits()
        stopped = np.zeros(len(waits), dtype=bool)
        if "run" in self.rows:
            stopped = (self.rows["run"].diff() != 0).to_numpy()
        longest: Any = max_gap or np.inf
        if max_gap is None and (waits > 0).any():
            typical = np.fmax(pace.usual_cycle(waits), np.median(waits[waits > 0]))
            longest = _CYCLES_IN_A_STOP * typical
        inferred = (waits > longest * np.maximum(n_cycles, 1)) & ~stopped
        self.note("inferred_stop", inferred)
        return stopped | inferred

    def cycles(self, max_gap: float | None) -> pd.DataFrame:
        """Make the repairs, and measure what is left."""
        self.refuse_several_machines()
        self.merge_rows_of_one_cycle()
        if "counter" in self.rows:
            n_cycles = self.read_counter()
            stopped = self.stops(n_cycles, max_gap)
        else:
            self.drop_strays()
            waits = self.waits()
            stopped = self.stops(np.ones(len(waits), dtype=np.int64), max_gap)
            lost = pace.probably_lost(np.where(stopped, np.nan, waits), pace.usual_cycle(waits))
            self.note("probable_lost_events", lost > 0, lost)
            n_cycles = 1 + lost
            if "parts" in self.rows:
                usual = pace.usual(self.rows["parts"].to_numpy(dtype=np.float64))
                self.rows = self.rows.assign(parts_per_cycle=usual.astype(np.int64))
        waits = self.waits()
        is_cycle = ~stopped & (n_cycles == 1) & ~np.isnan(waits)
        ends = np.flatnonzero(is_cycle)
        columns = {
            "cycle_time": waits[ends],
            "run": np.cumsum(~is_cycle[ends - 1]) - 1,
            "start": self.rows["time"].array[ends - 1],
            "end": self.rows["time"].array[ends],
        }
        counts = [name for name in ("counter", "parts", "parts_per_cycle") if name in self.rows]
        return pd.DataFrame(columns | {name: self.rows[name].to_numpy()[ends] for name in counts})
