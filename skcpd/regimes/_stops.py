"""When a machine stops and for how long, learned from the gaps in its log.

Stops of under a day may keep to the time of day, and longer closures to the time of the week. Each
kind has a product-limit estimate over its period: a machine that reaches the time of a past stop
takes that stop, with a chance of one in the number of periods in which it could have stopped then.
To those periods some prior ones are added, in which stops come at a steady rate. Their number is
chosen by predicting how a running machine goes on in each period from the others; very many mean no
clock at all.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from skcpd._typing import BoolArray, FloatArray

_HOUR = 3600.0
_DAY = 24 * _HOUR
_WEEK = 7 * _DAY
_NO_CLOCK = 1e9
_PRIOR_PERIODS = (_NO_CLOCK, 32, 4, 1 / 2, 1 / 16, 1 / 128)
_N_HORIZONS = 3  # in a period; the prior is chosen by forecasts that far ahead
_N_PHASES = 1000  # random times in a period, at which the steady stops may start
_N_DRAWS = 20  # of the model, each shared by some of the futures
_MOST_STOPS_AHEAD = 200_000

NextStop = Callable[[FloatArray], tuple[FloatArray, FloatArray]]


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


def _time_until(times: FloatArray, spells: FloatArray) -> FloatArray:
    """The time spent in the spells, whose starts and ends alternate, up to each time."""
    is_inside = np.arange(len(spells) - 1) % 2 == 0
    return np.interp(times, spells, np.append(0, (np.diff(spells) * is_inside).cumsum()))


@dataclass(frozen=True, eq=False)
class Hazard:
    """Stops of one kind. ``at_risk`` has the spells in which one could have started."""

    starts: FloatArray
    durations: FloatArray
    at_risk: FloatArray
    period: float
    prior_periods: float = _NO_CLOCK

    def _periods(self) -> FloatArray:
        first, last = self.at_risk[[0, -1]] // self.period
        return np.arange(first, last + 1) * self.period

    def fitted(self, observed: FloatArray) -> Self:
        """Choose the prior's weight. ``observed`` has the spells that these stops alone break."""
        edges = self._periods()[:, None] + np.arange(0, self.period + 1, _HOUR)
        times, ahead = edges[:, :-1], edges[:, :-1] + self.period / _N_HORIZONS
        # What counts is how a machine that is running goes on, not that it is off at night.
        is_running = self.at_risk.searchsorted(times) % 2
        seen, ran = (
            is_running * (_time_until(ahead, spells) - _time_until(times, spells)) / (ahead - times)
            for spells in (observed, self.at_risk)
        )
        if not len(self.starts) or np.ptp(observed) < 2 * self.period:
            return self
        steady = (ran.sum() - ran.sum(axis=1)) / (seen.sum() - seen.sum(axis=1)).clip(1 / _NO_CLOCK)

        def error(prior: float) -> float:
            shares = ran.sum(axis=0) - ran + prior * steady[:, None]
            shares /= seen.sum(axis=0) - seen + prior
            shares = shares.clip(1 / _NO_CLOCK, 1 - 1 / _NO_CLOCK)
            # Unlike a squared error, this score punishes a timetable that is too sure.
            return -float((ran * np.log(shares) + (seen - ran) * np.log1p(-shares)).sum())

        return replace(self, prior_periods=min(_PRIOR_PERIODS, key=error))

    def draw(self, rng: np.random.Generator) -> NextStop:
        """One plausible model: it gives the start and end of the next stop after each time."""
        if not (count := len(self.starts)):
            return lambda now: (now + np.inf, now + np.inf)
        periods = self._periods()
        weights = rng.exponential(size=len(periods))
        phases = np.append(self.starts % self.period, rng.uniform(0, self.period, _N_PHASES))
        exposure = np.full(len(phases), self.prior_periods, dtype=np.float64)
        for first, weight in zip(periods, weights):
            # A machine is at risk at the very start of its own stop, and not at the end.
            times = first + phases
            exposure += weight * (self.at_risk.searchsorted(times - np.spacing(times)) % 2)
        own = weights[periods.searchsorted(self.starts, "right") - 1]
        own = -np.log1p(-own / np.maximum(exposure[:count], own + self.prior_periods))
        rate = rng.gamma(count) / max(_time_until(self.at_risk[-1:], self.at_risk)[0], 1)
        steady = rate * self.period / _N_PHASES * self.prior_periods / exposure[count:]
        order = phases.argsort()
        phases, totals = phases[order], np.append(0, np.append(own, steady)[order].cumsum())

        def next_stop(now: FloatArray) -> tuple[FloatArray, FloatArray]:
            passed = totals[phases.searchsorted(now % self.period, "right")]
            n_periods, rest = np.divmod(passed + rng.exponential(size=len(now)), totals[-1])
            place = totals.searchsorted(rest, "right") - 1
            start = (now // self.period + n_periods) * self.period + phases[place]
            taken = np.where(order[place] < count, order[place], rng.integers(count, size=len(now)))
            return start, start + self.durations[taken]

        return next_stop


@dataclass(frozen=True, eq=False)
class StopModel:
    """The stops and the closures of a log that ends at ``last``, in seconds on the wall clock."""

    stops: Hazard
    closures: Hazard
    last: float

    @classmethod
    def of(cls, table: pd.DataFrame, stops: pd.DataFrame) -> Self:
        first, last = seconds_of(table["start"].iloc[:1])[0], seconds_of(table["end"].iloc[-1:])[0]
        starts, durations = (
            seconds_of(stops["start"]).clip(first, last),
            stops["duration"].to_numpy(),
        )
        is_long = durations >= _DAY

        def between(chosen: BoolArray) -> FloatArray:
            edges = np.column_stack([starts, starts + durations])[chosen].ravel()
            # A clock that is set back must not reorder them.
            return np.maximum.accumulate(np.concatenate([[first], edges, [last]]))

        running, is_open, whole = between(durations > 0), between(is_long), between(durations < 0)
        short = Hazard(starts[~is_long], durations[~is_long], running, _DAY).fitted(is_open)
        long = Hazard(starts[is_long], durations[is_long], is_open, _WEEK).fitted(whole)
        return cls(short, long, last)

    @property
    def periods(self) -> tuple[str, ...]:
        """The clocks that the stops keep to."""
        kinds = {"day": self.stops, "week": self.closures}
        return tuple(name for name, kind in kinds.items() if kind.prior_periods < _NO_CLOCK)

    def _spells(
        self, size: int, rng: np.random.Generator
    ) -> Iterator[tuple[FloatArray, FloatArray]]:
        """The start and the end of each next spell of running, in futures of one drawn model."""
        next_stop, next_closure = self.stops.draw(rng), self.closures.draw(rng)
        now = np.full(size, self.last)
        closes, opens = next_closure(now)
        for _ in range(_MOST_STOPS_AHEAD):
            stops, restarts = next_stop(now)
            yield now, np.maximum(np.minimum(stops, closes), now)
            # A closure cuts short the spell or the stop in which it begins.
            is_closed = closes <= restarts
            now = np.where(is_closed, np.maximum(opens, now), restarts)
            if is_closed.any():
                closes[is_closed], opens[is_closed] = next_closure(now[is_closed])
        raise ValueError(f"That is over {_MOST_STOPS_AHEAD:,} stops ahead. Forecast less far.")

    def _simulate(
        self, start: float, spans: FloatArray, amounts: FloatArray, rng: np.random.Generator
    ) -> tuple[FloatArray, FloatArray]:
        """Run from ``start`` until a span has passed or an amount is run. Returns both so far."""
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
