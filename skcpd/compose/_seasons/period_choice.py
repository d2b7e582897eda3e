"""Choosing between readings of a given period, and between a season and a run of changes."""

import math
from typing import Any, NamedTuple, Self

import numpy as np

from skcpd._input import SeriesData
from skcpd._numerics.conventions import CLIP, MOST_ROUNDS, OUTLIER, SIGNIFICANT_Z
from skcpd._typing import FloatArray
from skcpd._utils.warning import warn_user
from skcpd.compose._seasons.clock import CALENDAR, Clock, Period, read_periods
from skcpd.compose._seasons.column_fit import ColumnSeason
from skcpd.compose._seasons.season import robust_scale

_FEWEST_CYCLES = 2  # with fewer, a change in one of them cannot be told from the season
FEW_CYCLES, _FEW_HARMONIC_CYCLES = 12, 40  # fewer may be a run of steps, or its harmonics
_RECURRING = 3  # outliers
_ROUNDING = 1e-9


def given_periods(setting: Any, column: SeriesData, clock: Clock) -> list[Period]:
    """Read the given periods that have enough cycles, in rows or on the clock as fits better."""
    periods = []
    for on_clock, *in_rows in read_periods(setting, clock):
        n_rows = clock.in_rows(on_clock)
        n_cycles = np.ptp(clock.ticks(on_clock.unit)) / on_clock.length + 1 / n_rows
        if n_cycles < _FEWEST_CYCLES - _ROUNDING:
            warn_user(
                f"The series spans {n_cycles:.2g} cycles of the period of {n_rows:.4g} rows, which "
                f"is left out. A season needs {_FEWEST_CYCLES}."
            )
        elif in_rows and _scale_left(column, clock, in_rows[0]) < _scale_left(
            column, clock, on_clock
        ):
            periods.append(in_rows[0])
        else:
            periods.append(on_clock)
    return list(dict.fromkeys(periods))


def _scale_left(column: SeriesData, clock: Clock, period: Period) -> float:
    fit = ColumnSeason.start(column, clock, [period])
    return robust_scale(fit.adjusted - fit.smooth_level(fit.adjusted))


def sharpened(periods: list[Period], column: SeriesData, clock: Clock) -> list[Period]:
    """Refine the longest period by fitting it, as few cycles bias its peak in the spectrum."""
    if not periods or periods[-1] in CALENDAR or _is_multiple(periods, clock):
        return periods
    for _ in range(
        MOST_ROUNDS if len(column) < _FEW_HARMONIC_CYCLES * clock.in_rows(periods[-1]) else 0
    ):
        fit = ColumnSeason.start(column, clock, periods)
        stretch, error = fit.stretch(-1)
        if (
            fit.is_exact
            or abs(stretch) < SIGNIFICANT_Z * error
            or abs(stretch) * fit.n_cycles > 1 / 2
        ):
            break
        n_rows = clock.in_rows(periods[-1]) / (1 + stretch)
        is_whole = abs(round(n_rows) / n_rows - 1) < SIGNIFICANT_Z * error
        periods = [*periods[:-1], clock.from_rows(max(round(n_rows) if is_whole else n_rows, 2))]
    return periods


def _is_multiple(periods: list[Period], clock: Clock) -> bool:
    """Whether a shorter one divides the longest."""
    *shorter, longest = map(clock.in_rows, periods)
    return any(round(longest / each, 6) % 1 == 0 for each in shorter)


def _without_all(periods: list[Period], clock: Clock, n: int) -> list[Period]:
    """Drop all periods if they may be harmonics of a few even steps, and none is a calendar's."""
    are_doubtful = periods and n < _FEW_HARMONIC_CYCLES * clock.in_rows(periods[-1])
    return [] if are_doubtful and not set(periods) & set(CALENDAR) else periods


def _without_longest(periods: list[Period], clock: Clock, n: int) -> list[Period]:
    """Drop the longest period if it has few cycles, and no calendar or divisor supports it."""
    if len(periods) < 2 or periods[-1] in CALENDAR:
        return periods
    is_doubtful = n < FEW_CYCLES * clock.in_rows(periods[-1]) and not _is_multiple(periods, clock)
    return periods[:-1] if is_doubtful else periods


SIMPLIFICATIONS = _without_all, _without_longest


class Residuals(NamedTuple):
    """What a season and a detector's changes leave of one column."""

    bic: float  # for the numbers of changes and of the season's coefficients
    n_outliers: int  # BIC hardly feels them, but a sharp season may explain them

    @classmethod
    def of(cls, fit: ColumnSeason, level: FloatArray, n_changes: int) -> Self:
        residuals, n = fit.adjusted - level, len(fit.x)
        scale = robust_scale(residuals) or _ROUNDING * float(np.ptp(fit.x)) or 1.0
        distances = np.abs(residuals / scale)
        variance = float(np.mean(np.minimum(distances, CLIP) ** 2)) or 1.0
        count = n_changes + sum(cycle.n_parameters for cycle in fit.season.cycles)
        bic = n * (2 * math.log(scale) + math.log(variance)) + count * math.log(n)
        return cls(bic, int(np.count_nonzero(distances > OUTLIER)))


def is_as_good(simpler: Residuals, fuller: Residuals) -> bool:
    return simpler.bic < fuller.bic and simpler.n_outliers < fuller.n_outliers + _RECURRING
