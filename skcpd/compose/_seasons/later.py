"""Carrying a season over to a later series, where only its size and timing are fitted anew."""

import numpy as np
from scipy import fft

from skcpd._input import SeriesData
from skcpd._numerics.conventions import LONG_SERIES, MOST_ROUNDS, OUTLIER
from skcpd._seasons import FEWEST_CYCLES, Clock, Cycle, Period, moving_average, robust_scale
from skcpd._typing import FloatArray
from skcpd.compose._seasons.column_fit import ColumnSeason
from skcpd.compose._seasons.regimes import Sizes
from skcpd.compose._seasons.season import Season
from skcpd.compose._seasons.shapes import SETTLED

_CLEARLY_BETTER = 20.0  # in squared scales, for another phase than the expected one


def carried_over(
    season: Season, training: SeriesData, column: SeriesData, clock: Clock
) -> ColumnSeason:
    """The season in a later column. Without a clock, the data gives the phase."""
    cycles = list(season.cycles)
    if not all(clock.has(each.period.unit) for each in cycles):
        earlier = Clock.of(training)
        in_rows = (Period(earlier.in_rows(each.period), "rows") for each in cycles)
        starts = (
            (each.origin - earlier.ticks(each.period.unit)[0]) / each.period.length
            for each in cycles
        )
        cycles = [
            each._replace(period=period, origin=start * period.length)
            for each, period, start in zip(cycles, in_rows, starts)
        ]
    fit = ColumnSeason(
        column,
        clock,
        [
            _aligned(each, column, training.n_samples) if each.period.unit == "rows" else each
            for each in cycles
        ],
    )
    if not cycles:
        return fit
    values, per_level, centre = season.gain
    fit.sizes = Sizes(float(values[-1] + per_level * (fit.centre - centre)), per_level * fit.unit)
    window = clock.rows_per_cycle(cycles[0].period)
    fit.level = moving_average(fit.z - fit.sizes.values * fit.pattern, fit.rows, window)
    fit.gain = fit.sizes.at(fit.level)
    fit.variances = season.variances
    for _ in range(MOST_ROUNDS if len(column) >= FEWEST_CYCLES * window else 0):
        before = fit.find_trend()
        fit.follow(is_learning=False)
        if fit.distance_from(before) < SETTLED:
            break
    return fit


def _aligned(cycle: Cycle, column: SeriesData, n_earlier: int) -> Cycle:
    """Shift a cycle to a later series: it continues, unless the data shows another phase."""
    x, rows = column.values[:LONG_SERIES, 0], column.positions()[:LONG_SERIES]
    n_bins, length = len(cycle.shape), cycle.period.length
    following = cycle._replace(origin=cycle.origin - n_earlier)
    if len(x) < 2:
        return following
    x = x - moving_average(x, rows, round(length))
    if not (unit := robust_scale(x)):
        return following
    bins = np.rint((rows - following.origin) * (n_bins / length)).astype(np.int64) % n_bins
    z, shape = np.clip(x / unit, -2 * OUTLIER, 2 * OUTLIER), cycle.shape / unit

    def over_shifts(per_row: FloatArray | None, of_phase: FloatArray) -> FloatArray:
        return fft.irfft(
            np.conj(fft.rfft(np.bincount(bins, per_row, n_bins))) * fft.rfft(of_phase), n_bins
        )

    errors = z @ z - 2 * over_shifts(z, shape) + over_shifts(None, shape**2)
    errors += over_shifts(None, shape) * (2 * z.sum() - over_shifts(None, shape)) / len(z)
    errors /= max(errors.min() / len(z), 1e-12)
    restart = round(-n_earlier * n_bins / length) % n_bins
    if min(errors[0], errors[restart]) < errors.min() + _CLEARLY_BETTER:
        return cycle if errors[restart] < errors[0] - _CLEARLY_BETTER / 4 else following
    return cycle._replace(origin=following.origin - errors.argmin() * length / n_bins)
