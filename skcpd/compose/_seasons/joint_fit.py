"""Fitting the seasons and the segments of a series in turn, until both settle."""

import copy
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from skcpd._input import SeriesData
from skcpd._numerics.conventions import MOST_ROUNDS
from skcpd._typing import FloatArray
from skcpd.base import (
    BaseDetector,
    Fit,
    PenalizedProblem,
    Problem,
    Segmentation,
    automatic_penalty,
    fit_of,
    search_under_auto,
)
from skcpd.compose._seasons.clock import Clock, Period
from skcpd.compose._seasons.column_fit import ColumnSeason
from skcpd.compose._seasons.period_choice import (
    FEW_CYCLES,
    SIMPLIFICATIONS,
    Residuals,
    given_periods,
    is_as_good,
    sharpened,
)
from skcpd.compose._seasons.periods import find_periods
from skcpd.compose._seasons.season import Season
from skcpd.compose._seasons.step import SeasonStep

_SETTLED = 0.03  # scales, by which the season moves in a round; a search would not notice
_STRONG = 3.0  # times the scale, at which only the strong changes are found

Periods = list[list[Period]]  # for each column


class JointFit:
    """Learns the season of the first ``width`` columns. ``pose`` gives the detector's problem."""

    def __init__(self, data: SeriesData, width: int, pose: Callable[[SeriesData], Problem]) -> None:
        self.data, self.clock, self._pose = data, Clock.of(data), pose
        self._columns = [data.column(j) for j in range(width)]

    def with_given_periods(self, period: Any) -> tuple[list[ColumnSeason], Periods]:
        periods = [given_periods(period, each, self.clock) for each in self._columns]
        return self._alternate(periods), periods

    def with_found_periods(self) -> tuple[list[ColumnSeason], Periods]:
        """Start from the lines of the spectrum, and drop those that the changes explain."""
        periods = [_found_periods(each, self.clock) for each in self._columns]
        fits = self._alternate(periods)
        for simplify in SIMPLIFICATIONS:
            simpler = [simplify(own, self.clock, len(fit.x)) for fit, own in zip(fits, periods)]
            if simpler != periods and (chosen := self._choose(fits, periods, simpler)) != periods:
                fits = self._alternate(periods := chosen)
        # A line in the spectrum may have come from the changes, and then leaves no shape.
        shaped = [[each.period for each in fit.season.cycles if each.n_parameters] for fit in fits]
        if not any(fit.is_exact for fit in fits) and shaped != periods:
            fits = self._alternate(periods := shaped)
        return fits, periods

    def _start(self, periods: Periods) -> list[ColumnSeason]:
        return [ColumnSeason.start(x, self.clock, own) for x, own in zip(self._columns, periods)]

    def _alternate(self, periods: Periods) -> list[ColumnSeason]:
        fits = self._start(periods)
        if not any(periods):
            return fits
        self._settle(fits)
        is_entangled = any(
            fit.season.cycles and (fit.n_cycles < FEW_CYCLES or not fit.season.gain.is_constant)
            for fit in fits
        )
        if not is_entangled:
            return fits
        # A step that has leaked into the season comes back as false changes, which then keep it
        # there. Without the weaker changes, the two may settle on a better fit.
        others = [copy.copy(fit) for fit in fits]
        self._settle(others, only_strong=True)
        self._settle(others)
        return min(fits, others, key=lambda each: sum(r.bic for r in self._residuals(each)))

    def _settle(self, fits: list[ColumnSeason], only_strong: bool = False) -> None:
        for _ in range(MOST_ROUNDS):
            problem = self._problem(fits)
            if only_strong and isinstance(problem, PenalizedProblem):
                choice = automatic_penalty(problem)
                result = search_under_auto(problem, _STRONG * choice.scale, choice.penalty)
            else:
                result = problem.segmentation()
            levels = _levels(problem.data, result, fits)
            if max([fit.update(level) for fit, level in zip(fits, levels)]) < _SETTLED:
                break

    def _problem(self, fits: list[ColumnSeason]) -> Problem:
        return self._pose(SeasonStep.of(fits).forward(self.data))

    def _choose(self, fits: list[ColumnSeason], periods: Periods, simpler: Periods) -> Periods:
        """For each column, take the simpler periods if changes explain the rest as well."""
        with_all, without = self._residuals(fits), self._residuals(self._start(simpler))
        return [
            rest if is_as_good(b, a) else own
            for own, rest, a, b in zip(periods, simpler, with_all, without)
        ]

    def _residuals(self, fits: list[ColumnSeason]) -> list[Residuals]:
        problem = self._problem(fits)
        result = problem.segmentation()
        return [
            Residuals.of(fit, level, len(result.column(problem.data, j).change_points))
            for j, (fit, level) in enumerate(zip(fits, _levels(problem.data, result, fits)))
        ]


def follow_seasons(
    detector: BaseDetector, seasons: list[Season], training: SeriesData, data: SeriesData
) -> tuple[SeasonStep, Fit]:
    """Carry learned seasons over to a later series. Only a size that varies is fitted anew."""
    clock = Clock.of(data, training)
    if not all(clock.has(cycle.period.unit) for each in seasons for cycle in each.cycles):
        seasons = [_in_rows(each, Clock.of(training)) for each in seasons]
    fits = [
        ColumnSeason.resume(data.column(j), clock, each, training.n_samples)
        for j, each in enumerate(seasons)
    ]
    for _ in range(MOST_ROUNDS):
        step = SeasonStep.of(fits)
        inner = fit_of(detector, step.forward(data))
        if all(fit.season.gain.is_constant for fit in fits):
            break
        levels = _levels(inner.data, inner.result, fits)
        if max([fit.follow(level) for fit, level in zip(fits, levels)]) < _SETTLED:
            break
    return step, inner


def without_first_season(data: SeriesData) -> tuple[SeriesData, int]:
    """Subtract the season around a moving average. Also returns its number of parameters."""
    clock, columns = Clock.of(data), map(data.column, range(data.n_columns))
    fits = [ColumnSeason.start(each, clock, _found_periods(each, clock)) for each in columns]
    step = SeasonStep.of(fits)
    return step.forward(data) if step.n_parameters else data, step.n_parameters


def _found_periods(column: SeriesData, clock: Clock) -> list[Period]:
    return sharpened(find_periods(column.values[:, 0], clock, column.positions()), column, clock)


def _levels(data: SeriesData, result: Segmentation, fits: list[ColumnSeason]) -> list[FloatArray]:
    """The detector's fitted values at each column's own rows."""
    signal = result.row_signal(data)
    return [
        signal[:, j] if len(fit.rows) == len(signal) else signal[fit.rows, j]
        for j, fit in enumerate(fits)
    ]


def _in_rows(season: Season, clock: Clock) -> Season:
    """Express the periods in rows, for later data that lacks the index of the training series."""
    cycles = (
        cycle._replace(period=Period(clock.in_rows(cycle.period), "rows"), origin=0.0)
        for cycle in season.cycles
    )
    return replace(season, cycles=tuple(cycles))
