"""Which periods a column has: the given ones, or found ones that pay for themselves."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

from skcpd._input import SeriesData
from skcpd._numerics.conventions import LONG_SERIES, NOTABLE_RATIO, RARE, TELLING_ROWS
from skcpd._numerics.sampling import middle_of
from skcpd._seasons import (
    CALENDAR,
    FEWEST_CYCLES,
    MOST_PERIODS,
    Clock,
    Period,
    better_reading,
    find_periods,
    read_periods,
)
from skcpd._utils.warning import warn_user
from skcpd.compose._seasons.column_fit import ColumnSeason

_ROUNDING = 1e-9
_FOUND: ContextVar[dict[tuple[bytes, bytes], ColumnSeason] | None] = ContextVar(
    "seasons", default=None
)


@contextmanager
def remembering_seasons() -> Iterator[None]:
    """Let the candidates for one series share the seasons that are found, which take longest."""
    token = _FOUND.set({})
    try:
        yield
    finally:
        _FOUND.reset(token)


def fit_season(column: SeriesData, clock: Clock, setting: Any) -> ColumnSeason:
    """Fit the season of one column, for a value of the parameter ``period``."""
    if not (isinstance(setting, str) and setting == "auto"):
        return ColumnSeason.fitted(
            column, clock, _given_periods(setting, column, clock), are_found=False
        )
    if (found := _FOUND.get()) is None or column.weights is not None:
        return _find_season(column, clock)
    key = column.values.tobytes(), column.positions().tobytes()
    if (fit := found.get(key)) is None:
        fit = _find_season(column, clock)
        if fit.cycles:
            found[key] = fit
    return fit


def _find_season(column: SeriesData, clock: Clock) -> ColumnSeason:
    fit = _with_periods(column, clock, find_periods(column.values[:, 0], clock, column.positions()))
    while len(fit.cycles) < MOST_PERIODS and (more := _hidden_periods(fit)):
        fuller = _with_periods(column, clock, _periods_of(fit) + more)
        if len(fuller.cycles) <= len(fit.cycles) or not fuller.is_better_than(fit):
            break
        fit = fuller
    # Few cycles make no clear line in the spectrum, so such periods of the calendar are just tried.
    for period in CALENDAR:
        if period not in _periods_of(fit) and _is_worth_a_try(period, fit):
            fuller = _with_periods(column, clock, [*_without_harmonics(fit, period), period])
            fit = fuller if fuller.is_better_than(fit, -np.log(RARE)) else fit
    # A line in the spectrum may have come from a few even steps, or from a change in another cycle.
    log_n, found = np.log(len(column)), [each for each in _periods_of(fit) if each not in CALENDAR]
    for count in (len(found), 1)[: len(found)]:
        # Steps need a parameter a cycle at least, which most seasons cost far less than.
        fewest = len(column) / clock.in_rows(found[-1]) * log_n
        is_dear = fewest < (fit.n_parameters + len(fit.trend.changes)) * log_n + fit.surcharge
        if is_dear or (len(found) < len(fit.cycles) and fit.is_free.any()):
            others = [each for each in _periods_of(fit) if each not in found[-count:]]
            simpler = _with_periods(column, clock, others)
            # A staircase is also a sawtooth on a slope. What repeats in it is paid for only once.
            if not fit.is_better_than(simpler, (_n_repeats(simpler) - _n_repeats(fit)) * log_n):
                return simpler
    return fit


def _n_repeats(fit: ColumnSeason) -> int:
    """Count the steps that repeat the size before them, twice if they repeat its spacing too."""
    steps, spacings = fit.trend.steps, np.diff(fit.trend.changes, prepend=0)
    is_alike = np.abs(np.diff(steps)) < (NOTABLE_RATIO - 1) * np.abs(steps[1:])
    return int(is_alike.sum() + np.sum(is_alike & (np.abs(np.diff(spacings)) <= 1)))


def _is_worth_a_try(period: Period, fit: ColumnSeason) -> bool:
    clock = fit.clock
    if not clock.has(period.unit) or period.unit not in (clock.unit, "months"):
        return False
    n_rows = clock.in_rows(period)
    for each in _periods_of(fit):  # a season that moves pulls its line aside
        if abs(len(fit.z) / clock.in_rows(each) - len(fit.z) / n_rows) < 1 and n_rows >= 2:
            return True
    if n_rows < 2 or not TELLING_ROWS <= len(fit.z) < 2 * TELLING_ROWS * n_rows:
        return False
    return FEWEST_CYCLES <= _n_cycles(period, clock) < TELLING_ROWS


def _n_cycles(period: Period, clock: Clock) -> float:
    return float(np.ptp(clock.ticks(period.unit))) / period.length + 1 / clock.in_rows(period)


def _without_harmonics(fit: ColumnSeason, period: Period) -> list[Period]:
    """The periods of a fit, but for those that may only be lines of a longer one."""
    orders = {
        each: fit.clock.in_rows(period) / fit.clock.in_rows(each) for each in _periods_of(fit)
    }
    return [
        each
        for each, order in orders.items()
        if each in CALENDAR or order < 1 or abs(order - round(order)) > 1 / 4
    ]


def _periods_of(fit: ColumnSeason) -> list[Period]:
    return [each.period for each in fit.cycles]


def _with_periods(column: SeriesData, clock: Clock, periods: list[Period]) -> ColumnSeason:
    """Fit found periods, without any whose shape saves no more than chance would."""
    periods = sorted(periods, key=clock.in_rows)[:MOST_PERIODS]
    fit = ColumnSeason.fitted(column, clock, periods, are_found=True)
    shaped = [
        each.period
        for each, saved in zip(fit.cycles, fit.savings())
        if saved > np.log(len(column) / RARE)
    ]
    return fit if len(shaped) == len(periods) else _with_periods(column, clock, shaped)


def _hidden_periods(fit: ColumnSeason) -> list[Period]:
    """The periods that show once the season and the steps are gone.

    The trend may have taken a sharp season for steps. So it is sought with all steps no larger
    than the median one too.
    """
    steps, rows, adjusted = fit.trend.steps, middle_of(len(fit.z), LONG_SERIES), fit.adjusted
    limits = [0.0] * bool(len(steps) or fit.cycles)
    if len(steps) >= 2 * FEWEST_CYCLES:
        limits.append(float(np.median(np.abs(steps))))
    for limit in limits:
        left = adjusted - fit.trend.jumps(steps - steps.clip(-limit, limit))
        if found := find_periods(left[rows], fit.clock, fit.rows[rows], _periods_of(fit)):
            return found
    return []


def _given_periods(setting: Any, column: SeriesData, clock: Clock) -> list[Period]:
    """Read the given periods that have enough cycles, in rows or on the clock as fits better."""
    periods = []
    for readings in read_periods(setting, clock):
        n_rows, n_cycles = clock.in_rows(readings[0]), _n_cycles(readings[0], clock)
        if n_cycles < FEWEST_CYCLES - _ROUNDING:
            warn_user(
                f"The series spans {n_cycles:.2g} cycles of the period of {n_rows:.4g} rows, which "
                f"is left out. A season needs {FEWEST_CYCLES}."
            )
        else:
            periods.append(better_reading(readings, column.values[:, 0], clock, column.positions()))
    return list(dict.fromkeys(periods))
