"""A semi-Markov model of regimes, and production forecasts from it."""

import datetime
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special
from sklearn.base import BaseEstimator, clone
from sklearn.utils.validation import check_is_fitted

from skcpd._input import (
    as_float_matrix,
    is_cycle_table,
    read_cycle_table,
    read_duration,
    read_series,
)
from skcpd._numerics.conventions import OUTLIER
from skcpd._typing import FloatArray, IntArray, Seed
from skcpd._utils.random import make_rng
from skcpd._utils.validation import (
    POSITIVE,
    PROBABILITY,
    SEED,
    Constraints,
    at_least,
    check_arguments,
    check_parameters,
)
from skcpd.cycles import split_cycles
from skcpd.regimes._clustering import RegimeClustering
from skcpd.regimes._stops import StopModel, seconds_of, stops_of

_MOST_SEGMENTS_AHEAD = 20_000


@dataclass(frozen=True, eq=False)
class Forecast:
    """A simulated quantity.

    Attributes
    ----------
    mean, median, lower, upper : float
        Its centre, and the ends of its central interval.
    samples : ndarray
        Its value in each simulation.
    """

    mean: float
    median: float
    lower: float
    upper: float
    samples: FloatArray = field(repr=False)


class SemiMarkovModel(BaseEstimator):
    """How a machine moves between regimes, how long it stays and how fast it then runs.

    At each change the next regime depends on the current one, the segment's length in cycles is
    lognormal, and its level is near one of that regime's past levels. Each simulation draws its own
    transition and duration parameters, so intervals allow for a short history. Given a table from
    ``cycle_times``, it also learns the stops, and forecasts count its ``parts``, not cycles.

    Parameters
    ----------
    clustering : RegimeClustering, optional
        Finds the segments and their regimes. By default with its own defaults.
    n_simulations : int, default=2000
        The number of futures behind a forecast.
    random_state : int or Generator, optional
        Seeds the simulations.

    Attributes
    ----------
    clustering_ : RegimeClustering
        The fitted clustering.
    transition_matrix_ : ndarray of shape (n_regimes, n_regimes)
        The chance of each next regime at a change, which may keep the regime.
    regimes_ : DataFrame
        For each regime: ``n_segments``, the mean cycle time ``level``, the ``median_duration`` of a
        segment in cycles, and ``lost_time``, which slow cycles add to the average one.
    stops_ : DataFrame
        From a table: the ``start``, ``end`` and ``duration`` in seconds of each gap in the log.
        Time in which a counter shows that parts were made does not count.
    stop_periods_ : tuple of str
        From a table: ``"day"`` if stops keep to the time of day, and ``"week"`` if those of over a
        day keep to the time of the week.

    Examples
    --------
    >>> from skcpd.datasets import make_cycle_times
    >>> from skcpd.regimes import SemiMarkovModel
    >>> model = SemiMarkovModel(random_state=0).fit(make_cycle_times(random_state=0).data)
    >>> round(model.parts_in(8 * 3600).median, -2)
    1100.0
    """

    _parameter_constraints: Constraints = {
        "clustering": [RegimeClustering, None],
        "n_simulations": [at_least(1, at_most=100_000)],
        "random_state": SEED,
    }
    _stops: StopModel | None = None

    def __init__(
        self,
        clustering: RegimeClustering | None = None,
        n_simulations: int = 2000,
        random_state: Seed = None,
    ) -> None:
        self.clustering = clustering
        self.n_simulations = n_simulations
        self.random_state = random_state

    def fit(self, X: ArrayLike, y: object = None) -> Self:
        """Learn the model from cycle times, or from the table that ``cycle_times`` returns."""
        check_parameters(self)
        read_series(read_cycle_table(X)[0], one_column_for="SemiMarkovModel")
        clustering = clone(self.clustering or RegimeClustering()).fit(X)
        segments, count = clustering.segments_, clustering.n_clusters_
        regimes, lengths = segments["regime"].to_numpy(), segments["length"].to_numpy()
        x = pd.Series(as_float_matrix(read_cycle_table(X)[0]).values[:, 0])
        levels = segments["level"].to_numpy()
        if levels.min() <= 0:
            raise ValueError(
                "SemiMarkovModel needs cycle times, but a segment's mean is not positive."
            )
        x = x.mask(split_cycles(x.to_numpy()))
        usual = pd.Series(np.repeat(levels, lengths)).where(x.notna())
        lost = _lost_time((x - usual).to_numpy(), np.repeat(regimes, lengths))
        own_levels, levels = levels, levels + lost[regimes]
        self._parts = np.asarray(segments.get("parts", np.ones(len(levels))))
        if not self._parts.any():
            raise ValueError("The table's cycles made no parts.")
        # Sums of many cycles vary by the long-run variance, in which late timestamps cancel.
        block = int(np.clip(np.median(lengths) // 10, 1, 50))
        residuals = (x - np.repeat(levels, lengths)).fillna(0).to_numpy()
        self._variance = float(
            np.mean(np.add.reduceat(residuals, np.arange(0, len(x), block)) ** 2) / block
        )
        # The mean of the current segment is known without its slow cycles.
        sums = np.add.reduceat(np.nan_to_num(x - usual), np.arange(0, len(x), block))
        self._level_variance = min(
            self._variance, float(np.median(sums**2) / special.chdtri(1, 0.5)) / block
        )
        self._parts_variance = 0.0
        if "parts" in segments:
            made = pd.DataFrame(X)["parts"]
            self._parts_variance = float(np.var(made - np.repeat(self._parts, lengths)))

        self._transitions = np.tile(
            np.bincount(regimes) / len(regimes), (count, 1)
        )  # one prior change
        np.add.at(self._transitions, (regimes[:-1], regimes[1:]), 1)
        # The last segment is not over. Its length so far stands in only if nothing else is known.
        done = slice(None, -1 if len(lengths) > 1 else None)
        logs, seen = np.log(lengths[done]), regimes[done]
        self._weights = np.bincount(seen, minlength=count) + 0.5
        self._log_durations = (np.bincount(seen, logs, count) + 0.5 * logs.mean()) / self._weights
        self._squares = 1 + float(((logs - self._log_durations[seen]) ** 2).sum())
        self._freedom = 2 + len(logs) - len(np.unique(seen))

        # Past levels are blurred a little, or no future one could lie outside their range.
        spread = levels - (np.bincount(regimes, levels) / np.bincount(regimes))[regimes]
        self._blur = 0.6 * float(np.sqrt(spread @ spread / max(len(levels) - count, 1)))
        self._levels, self._regimes, self._age = levels, regimes, int(lengths[-1])
        self.clustering_ = clustering
        self.transition_matrix_ = self._transitions / self._transitions.sum(axis=1, keepdims=True)
        self.regimes_ = pd.DataFrame(
            {
                "n_segments": np.bincount(regimes),
                "level": np.bincount(regimes, own_levels * lengths) / np.bincount(regimes, lengths),
                "median_duration": np.exp(self._log_durations),
                "lost_time": lost,
            }
        )
        self._learn_stops(X)
        return self

    def _learn_stops(self, X: Any) -> None:
        for stale in ("_stops", "stops_", "stop_periods_"):
            self.__dict__.pop(stale, None)
        if is_cycle_table(X) and {"start", "end"} <= set(X):
            self.stops_, self._end = stops_of(X), X["end"].iloc[-1]
            self._stops = StopModel.of(X, self.stops_)
            self.stop_periods_ = self._stops.periods

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "_levels" in state and "_parts" not in state:  # format 1 counted cycles
            self._parts, self._parts_variance = np.ones(len(self._levels)), 0.0
            self._level_variance = self._variance

    def _segments_ahead(
        self, size: int, rng: np.random.Generator, named: int | None = None
    ) -> Iterator[tuple[IntArray, FloatArray, FloatArray, FloatArray]]:
        """The regime, length, level and parts per cycle of each next segment, in many futures."""
        count, each = len(self._weights), np.arange(size)
        if size * count**2 > 10**8:
            raise ValueError(f"{count} regimes are too many to simulate. Set n_clusters.")
        sd = np.sqrt(self._squares / rng.chisquare(self._freedom, size))
        centres = self._log_durations + sd[:, None] * rng.standard_normal((size, count)) / np.sqrt(
            self._weights
        )
        odds = (rng.gamma(self._transitions, size=(size, count, count)) + 1e-300).cumsum(axis=2)
        members = np.argsort(self._regimes, kind="stable")
        sizes = np.bincount(self._regimes)
        firsts = np.cumsum(sizes) - sizes

        regime = np.full(size, self._regimes[-1])
        error = np.sqrt(self._level_variance / self._age)
        level, member = self._levels[-1] + error * rng.standard_normal(size), np.full(size, -1)
        survival = special.log_ndtr((centres[each, regime] - np.log(self._age)) / sd)
        z, age = -special.ndtri_exp(survival + np.log1p(-rng.random(size))), self._age
        for ahead in range(_MOST_SEGMENTS_AHEAD):
            if ahead or named not in (None, self._regimes[-1]):
                row = odds[each, regime]
                regime = (row < rng.random((size, 1)) * row[:, -1:]).sum(axis=1)
                regime = regime if named is None else np.full(size, named)
                member = members[firsts[regime] + rng.integers(sizes[regime])]
                level = self._levels[member] + self._blur * rng.standard_normal(size)
                z, age = rng.standard_normal(size), 0
            length = np.ceil(np.exp(np.minimum(centres[each, regime] + sd * z, 40)) - age)
            yield (
                regime,
                np.maximum(length, 1),
                np.maximum(level, self._levels.min() / 10),
                self._parts[member],
            )
        raise ValueError(
            f"That is over {_MOST_SEGMENTS_AHEAD:,} segments ahead. Forecast less far."
        )

    def _checked_start(self, clock_time: bool, start: Any, regime: int | None) -> float:
        """Check the options of a forecast, and return its start in seconds on the wall clock."""
        check_is_fitted(self)
        options = {"clock_time": (clock_time, "boolean"), "regime": (regime, at_least(0), None)}
        check_arguments("a forecast", **options)
        if regime is not None and regime >= len(self._weights):
            raise ValueError(f"regime is {regime}, but regimes_ ends at {len(self._weights) - 1}.")
        if not clock_time:
            if start is not None:
                raise ValueError("start is a time on the clock, so it needs clock_time=True.")
            return np.nan
        if self._stops is None:
            raise ValueError(
                "clock_time needs the stops. Fit on the table from cycle_times, which has the "
                "start and the end of each cycle."
            )
        if start is None:
            return self._stops.last
        if isinstance(self._end, pd.Timestamp):
            start = pd.Timestamp(start)
            start = start.tz_convert(self._end.tz) if start.tz and self._end.tz else start
        if not (seconds := seconds_of(pd.Series([start]))[0]) >= self._stops.last:
            raise ValueError(f"start is {start}, but a forecast begins at {self._end} or later.")
        return float(seconds)

    def _production(
        self,
        target: float | FloatArray,
        is_time: bool,
        regime: int | None,
        rng: np.random.Generator,
    ) -> FloatArray:
        """In each future, the parts made in a running time, or the running time for some parts."""
        cycles, parts, time = np.zeros((3, self.n_simulations))
        for _, length, level, each in self._segments_ahead(self.n_simulations, rng, regime):
            left = (target - time) / level if is_time else (target - parts) / np.maximum(each, 1e-9)
            needed = np.maximum(left, 0) * (left > 1e-6)
            made = np.minimum(length, needed)
            cycles, parts, time = cycles + made, parts + made * each, time + made * level
            if (needed <= length).all():
                break
        # Both kinds of scatter, as shares of the whole.
        variance = self._variance * cycles / np.maximum(time, 1e-100) ** 2
        variance += self._parts_variance * cycles / np.maximum(parts, 1) ** 2
        noise = np.sqrt(variance) * rng.standard_normal(self.n_simulations)
        return np.maximum(np.floor(parts * (1 - noise)) if is_time else time * (1 + noise), 0)

    def parts_in(
        self,
        horizon: float | str | datetime.timedelta,
        alpha: float = 0.05,
        *,
        clock_time: bool = False,
        start: Any = None,
        regime: int | None = None,
    ) -> Forecast:
        """The number of parts made in the next stretch of time.

        Parameters
        ----------
        horizon : float, timedelta or str
            Its length, in the units of the cycle times. A duration, such as ``"8h"``, takes those
            for seconds.
        alpha : float, default=0.05
            One minus the level of the interval.
        clock_time : bool, default=False
            Whether the time includes stops. By default it is running time.
        start : timestamp, optional
            With ``clock_time``, when the stretch begins. By default as the log ends, with the
            machine running. By a later time it may have stopped.
        regime : int, optional
            The regime that will run throughout, as numbered in ``regimes_``.

        Returns
        -------
        Forecast
        """
        begin, rng = self._checked_start(clock_time, start, regime), make_rng(self.random_state)
        if isinstance(horizon, (str, datetime.timedelta, np.timedelta64)):
            horizon = read_duration(horizon, "horizon")
        check_arguments("a forecast", target=(horizon, POSITIVE), alpha=(alpha, PROBABILITY))
        running = np.full(self.n_simulations, float(horizon))
        if clock_time and self._stops is not None:
            running = self._stops.running_time(begin, running, rng)
        return _summarised(self._production(running, True, regime, rng), alpha)

    def time_to_make(
        self,
        n_parts: int,
        alpha: float = 0.05,
        *,
        clock_time: bool = False,
        start: Any = None,
        regime: int | None = None,
    ) -> Forecast:
        """The time that the next parts take, in the units of the cycle times.

        Parameters
        ----------
        n_parts : int
            How many parts.
        alpha : float, default=0.05
            One minus the level of the interval.
        clock_time, start, regime
            As in :meth:`parts_in`.

        Returns
        -------
        Forecast
        """
        begin, rng = self._checked_start(clock_time, start, regime), make_rng(self.random_state)
        check_arguments("a forecast", target=(n_parts, POSITIVE), alpha=(alpha, PROBABILITY))
        times = self._production(n_parts, False, regime, rng)
        if clock_time and self._stops is not None:
            times = self._stops.clock_time(begin, times, rng)
        return _summarised(times, alpha)

    def simulate(self, n_parts: int) -> pd.DataFrame:
        """One future of ``n_parts`` cycles: each segment's ``regime``, ``length`` and ``level``."""
        check_is_fitted(self)
        check_arguments("simulate", n_parts=(n_parts, at_least(1)))
        rows, left = [], n_parts
        for regime, length, level, _ in self._segments_ahead(1, make_rng(self.random_state)):
            rows.append((regime[0], int(min(length[0], left)), level[0]))
            left -= rows[-1][1]
            if not left:
                break
        return pd.DataFrame(rows, columns=["regime", "length", "level"])


def _summarised(samples: FloatArray, alpha: float) -> Forecast:
    lower, median, upper = np.quantile(samples, [alpha / 2, 0.5, 1 - alpha / 2]).tolist()
    return Forecast(float(samples.mean()), median, lower, upper, samples)


def _lost_time(excess: FloatArray, regimes: IntArray) -> FloatArray:
    """What slow cycles add to each regime's average cycle. ``excess`` is that over the level.

    A regime with few of them may have been lucky, so each is credited with one more of the usual
    size, in the cycles that usually pass between two.
    """
    is_known = ~np.isnan(excess)
    totals = np.bincount(regimes, np.where(is_known, excess, 0))
    counts, known = np.bincount(regimes, is_known), excess[is_known]
    spread = np.sqrt(np.median(known**2) / special.chdtri(1, 0.5))
    n_slow = max(np.count_nonzero(known > OUTLIER * spread), 1)
    return (totals + totals.sum() / n_slow) / (counts + counts.sum() / n_slow)
