"""When a machine stops and for how long, learned from the gaps in its log.

Stops that keep to the clock have a product-limit estimate over the time of day: a running machine
that reaches the time of a past stop takes that stop, with a chance of one in the number of days on
which it was running then. Days of the same weekday may count for more. Without a clock, stops come
at a steady rate. Which of these holds is chosen by predicting each day's running hours from the
other days.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from skcpd._typing import FloatArray, IntArray

_HOURS, _DAYS = 24, 7
_DAY = _HOURS * 3600.0
_WEEK = _DAYS * _DAY
_OTHER_WEEKDAYS = (1.0, 0.1, 0.01)  # the weights tried, beside 1 for the same weekday
_FEWEST_DAYS = 3  # one is left out, and two others can agree
_SURE = 40.0  # a hazard that nothing survives
_N_DRAWS = 20  # of the days' weights, each shared by some of the futures
_MOST_STOPS_AHEAD = 200_000


def seconds_of(times: pd.Series) -> FloatArray:
    """Seconds on the clock on the wall, from a midnight. Numbers are seconds already."""
    if times.dtype.kind == "M":
        times = times.dt.tz_localize(None) - pd.Timestamp(0)
    return np.asarray(times.dt.total_seconds() if times.dtype.kind == "m" else times, dtype=float)


def stops_of(table: pd.DataFrame) -> pd.DataFrame:
    """The gaps between the cycles, less the time in which a counter shows parts were made."""
    before, after = table.iloc[:-1].reset_index(), table.iloc[1:].reset_index()
    stops = pd.DataFrame({"start": before["end"], "end": after["start"]})
    gaps = stops["end"] - stops["start"]
    durations = gaps.dt.total_seconds() if gaps.dtype.kind == "m" else gaps.astype(float)
    if {"counter", "parts", "parts_per_cycle"} <= set(table):
        unseen = (after["counter"] - after["parts"] - before["counter"]) / after["parts_per_cycle"]
        cycle = table["cycle_time"].rolling(3, min_periods=1).median().to_numpy()[:-1]
        # What is left must exceed a cycle, or it is the scatter of those that were lost.
        durations = (durations - unseen * cycle).where(lambda left: left > cycle, 0)
    return stops.assign(duration=durations)[durations > 0].reset_index(drop=True)


@dataclass(frozen=True, eq=False)
class StopModel:
    """Past stops, in seconds on the wall clock, in a log that runs from ``first`` to ``last``."""

    starts: FloatArray
    durations: FloatArray
    first: float
    last: float
    other_weekdays: float | None = None  # their weight; None if stops do not keep to the clock

    @classmethod
    def of(cls, table: pd.DataFrame, stops: pd.DataFrame) -> Self:
        first, last = seconds_of(table["start"].iloc[:1])[0], seconds_of(table["end"].iloc[-1:])[0]
        # A clock that is set back must not reorder the stops.
        starts = np.maximum.accumulate(seconds_of(stops["start"]))
        log = starts, stops["duration"].to_numpy(), first, last
        return cls(*log, cls(*log).best_weight())

    @property
    def period(self) -> str | None:
        """What the stops keep to."""
        return (
            None if self.other_weekdays is None else "day" if self.other_weekdays == 1 else "week"
        )

    def _days(self) -> IntArray:
        return np.arange(self.first // _DAY, self.last // _DAY + 1).astype(np.int64)

    def _running_until(self, times: FloatArray) -> FloatArray:
        """The running time from the log's start to each time."""
        edges = np.column_stack([self.starts, self.starts + self.durations]).ravel()
        edges = np.maximum.accumulate(np.concatenate([[self.first], edges, [self.last]]))
        is_running = np.arange(len(edges) - 1) % 2 == 0
        return np.interp(times, edges, np.append(0, (np.diff(edges) * is_running).cumsum()))

    def best_weight(self) -> float | None:
        """The weight of other weekdays that predicts days left out best; None if no clock does."""
        days = self._days()
        if self.last - self.first < _FEWEST_DAYS * _DAY or not len(self.starts):
            return None
        edges = (days[:, None] + np.linspace(0, 1, _HOURS + 1)) * _DAY
        seen, ran = np.diff(edges.clip(self.first, self.last)), np.diff(self._running_until(edges))
        is_other = 1 - np.eye(len(days))
        is_alike = days[:, None] % _DAYS == days % _DAYS
        steady = (is_other @ ran.sum(axis=1) / (is_other @ seen.sum(axis=1)))[:, None]
        errors = {None: ((ran - steady * seen) ** 2).sum()}
        for other in _OTHER_WEEKDAYS:
            weights = is_other * np.where(is_alike, 1, other)
            errors[other] = ((ran - (weights @ ran) / (weights @ seen) * seen) ** 2).sum()
        return min(errors, key=lambda other: errors[other])

    def _weekly_hazard(self, day_weights: FloatArray) -> tuple[FloatArray, FloatArray, IntArray]:
        """The times in a week at which a stop may start, the hazard up to each, and the stop."""
        days, order = self._days(), np.argsort(self.starts % _DAY, kind="stable")
        phases, own_days = self.starts[order] % _DAY, (self.starts[order] // _DAY).astype(np.int64)
        # A machine is at risk at the very start of its own stop, and not at the end.
        ends = np.append(self.first, self.starts + self.durations)
        at_risk = np.zeros((_DAYS, len(order)))
        for day, weight in zip(days, day_weights):
            times = day * _DAY + phases
            spell = self.starts.searchsorted(times - np.spacing(times))
            at_risk[day % _DAYS] += weight * ((times > ends[spell]) & (times <= self.last))
        weights = np.where(np.eye(_DAYS), 1, self.other_weekdays)
        own = (
            weights[:, own_days % _DAYS] * day_weights[(own_days - days[0]).clip(0, len(days) - 1)]
        )
        survival = 1 - own / np.maximum(weights @ at_risk, own)
        hazards = -np.log(survival.clip(np.exp(-_SURE)))
        times = np.arange(_DAYS)[:, None] * _DAY + phases
        return times.ravel(), hazards.cumsum(), np.tile(order, _DAYS)

    def _spells(
        self, size: int, rng: np.random.Generator
    ) -> Iterator[tuple[FloatArray, FloatArray]]:
        """The start and the end of each next spell of running, in futures of one drawn model."""
        now = np.full(size, self.last)
        if self.other_weekdays is None:
            rates = rng.gamma(len(self.starts), 1 / self._running_until(now))
        else:
            times, totals, stops = self._weekly_hazard(rng.exponential(size=len(self._days())))
        for _ in range(_MOST_STOPS_AHEAD):
            if self.other_weekdays is None:
                end, taken = (
                    now + rng.exponential(1 / rates),
                    rng.integers(len(self.starts), size=size),
                )
            else:
                passed = np.append(0, totals)[times.searchsorted(now % _WEEK, "right")]
                n_weeks, rest = np.divmod(passed + rng.exponential(size=size), totals[-1])
                place = totals.searchsorted(rest)
                end, taken = (now // _WEEK + n_weeks) * _WEEK + times[place], stops[place]
            yield now, end
            now = end + self.durations[taken]
        raise ValueError(f"That is over {_MOST_STOPS_AHEAD:,} stops ahead. Forecast less far.")

    def _simulate(
        self, start: float, spans: FloatArray, amounts: FloatArray, rng: np.random.Generator
    ) -> tuple[FloatArray, FloatArray]:
        """Run from ``start`` until a span has passed or an amount is run. Returns both so far."""
        if not len(self.starts):
            return (np.minimum(spans, amounts),) * 2
        passed, run = np.zeros((2, len(spans)))
        for part in np.array_split(np.arange(len(spans)), min(_N_DRAWS, len(spans))):
            limit, is_open = start + spans[part], np.ones(len(part), dtype=bool)
            for first, last in self._spells(len(part), rng):
                first, left = first.clip(start, limit), amounts[part] - run[part]
                length = is_open * (last.clip(start, limit) - first)
                passed[part] = np.where(
                    is_open, first - start + np.minimum(length, left), passed[part]
                )
                run[part] += np.minimum(length, left)
                is_open &= (last < limit) & (length < left)
                if not is_open.any():
                    break
        return passed, run

    def running_time(self, start: float, spans: FloatArray, rng: np.random.Generator) -> FloatArray:
        """For each span of clock time after ``start``, how long the machine runs in one future."""
        return self._simulate(start, spans, np.full(len(spans), np.inf), rng)[1]

    def clock_time(self, start: float, amounts: FloatArray, rng: np.random.Generator) -> FloatArray:
        """For each amount of running time, how long after ``start`` it is reached in one future."""
        return self._simulate(start, np.full(len(amounts), np.inf), amounts, rng)[0]
