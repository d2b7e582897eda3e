"""Fitting the season of one column to a level, and carrying it over to later data."""

from dataclasses import replace

import numpy as np
from scipy import fft, ndimage

from skcpd._input import SeriesData
from skcpd._numerics.conventions import LONG_SERIES, OUTLIER, TELLING_ROWS
from skcpd._numerics.sampling import sample_of
from skcpd._typing import FloatArray
from skcpd.compose._seasons.clock import Clock, Period
from skcpd.compose._seasons.gain import UNIT_GAIN, Gain, fit_gain
from skcpd.compose._seasons.season import (
    Cycle,
    Phases,
    Season,
    fit_shapes,
    median_shape,
    phase_medians,
    robust_scale,
)

_FIRST_SWEEPS = 3
_FEWEST_EXACT_CYCLES, _EXACT_SHARE, _ROUNDING = 3, 0.9, 1e-10
_FEWEST_CYCLES_FOR_SIZE, _OTHER_SIZE = 2, 0.1  # a later gain is refitted if so far from 1
_CLEARLY_BETTER = 20.0  # in squared scales, for another phase than the expected one


class ColumnSeason:
    """The season of one column of one series, while it is being fitted.

    Attributes
    ----------
    season : Season
        What is learned so far.
    values : ndarray of shape (n_samples,)
        The season at every row.
    is_exact : bool
        Whether the series has no noise, and the season is therefore final.
    """

    def __init__(self, column: SeriesData, clock: Clock, season: Season) -> None:
        self.x, self.rows, self.clock = column.values[:, 0], column.positions(), clock
        self._subset, self.season = column.rows, season
        self._phases = [cycle.phases(clock, column.rows) for cycle in season.cycles]
        self._gain: FloatArray | None = None
        self._learned, self.is_exact = season.gain, False
        self.values = self._pattern = np.zeros(clock.n_samples)
        self._window = max((clock.rows_per_cycle(each.period) for each in season.cycles), default=1)
        self.n_cycles = len(self.x) / self._window

    @classmethod
    def start(cls, column: SeriesData, clock: Clock, periods: list[Period]) -> "ColumnSeason":
        """Fit a first season around a moving average over the longest period."""
        fit = cls(column, clock, Season(tuple(Cycle.flat(each, clock) for each in periods)))
        if periods and not fit._fit_exactly():
            level = fit.smooth_level(fit.x)
            shapes = [cycle.shape for cycle in fit.season.cycles]
            shapes[0] = median_shape(fit.x - level, fit._phases[0])
            fit.season = fit.season.with_shapes(shapes)
            fit.update(level, _FIRST_SWEEPS, may_vary=True)
        return fit

    @classmethod
    def resume(
        cls, column: SeriesData, clock: Clock, season: Season, n_earlier: int
    ) -> "ColumnSeason":
        """Carry a season over to a later series. Without a clock, the data gives the phase."""
        cycles = tuple(
            _aligned(cycle, column, n_earlier) if cycle.period.unit == "rows" else cycle
            for cycle in season.cycles
        )
        fit = cls(column, clock, replace(season, cycles=cycles))
        fit.values = fit._pattern = fit.season.pattern(clock)
        if len(column) and season.cycles:
            fit.follow(fit.smooth_level(fit.x))
        return fit

    def _fit_exactly(self) -> bool:
        """Fit a noiseless season from each phase's difference to the next, which steps spare."""
        phases, n = self._phases[-1], TELLING_ROWS * self._phases[-1].n_bins
        if not phases.is_on_grid or self.n_cycles < _FEWEST_EXACT_CYCLES:
            return False
        bins, rises = phases.bins[:n], np.diff(self.x[:n] / 2)
        is_next = np.diff(bins) % phases.n_bins == 1
        later = Phases(bins[1:][is_next].astype(np.float64), phases.n_bins)
        if not later.counts.all():
            return False
        usual = phase_medians(rises[is_next], later)
        errors = np.abs(rises[is_next] - usual[later.bins])
        if not np.ptp(usual) or np.mean(errors < _ROUNDING * np.ptp(usual)) < _EXACT_SHARE:
            return False
        shape = 2 * np.cumsum(usual - usual.mean())
        shapes = [cycle.shape for cycle in self.season.cycles[:-1]]
        self.season = self.season.with_shapes([*shapes, shape - shape.mean()])
        self.values = self._pattern = self.season.pattern(self.clock)
        self.is_exact = True
        return True

    @property
    def adjusted(self) -> FloatArray:
        return self.x - self._observed(self.values)

    def _observed(self, values: FloatArray) -> FloatArray:
        return values if self._subset is None else values[self._subset]

    def smooth_level(self, x: FloatArray) -> FloatArray:
        """A moving average, after a first one has served to clip the outliers."""
        level = _moving_average(x, self.rows, self._window)
        if reach := OUTLIER * robust_scale(x - level):
            level = _moving_average(
                np.clip(x, level - reach, level + reach), self.rows, self._window
            )
        return level

    def update(self, level: FloatArray, n_sweeps: int = 2, may_vary: bool = False) -> float:
        """Refit to a level at the column's rows. Returns how far the season moved, in scales."""
        if not self.season.cycles or self.is_exact:
            return 0.0
        before, gain = self.values, self.season.gain
        shapes = [cycle.shape for cycle in self.season.cycles]
        n_sweeps = n_sweeps if len(self.x) < LONG_SERIES else 1
        shapes, pattern = fit_shapes(self.x - level, shapes, self._phases, self._gain, n_sweeps)
        self.season = self.season.with_shapes(shapes)
        self._pattern = pattern if self._subset is None else self.season.pattern(self.clock)
        if may_vary or not gain.is_constant or self.n_cycles < TELLING_ROWS:
            gain, varies = self._fit_gain(level)
            gain = gain if varies else UNIT_GAIN
        return self._apply(gain, level, before)

    def follow(self, level: FloatArray) -> float:
        """Refit the size alone. Returns as ``update`` does."""
        if not self.season.cycles or not len(self.x):
            return 0.0
        gain = self._learned._replace(values=self._learned.values[-1:])
        if self.n_cycles >= _FEWEST_CYCLES_FOR_SIZE:
            found, varies = self._fit_gain(level)
            is_new = (
                varies or abs(found.values[0] - 1) > _OTHER_SIZE or not self._learned.is_constant
            )
            gain = found if is_new else gain
        return self._apply(gain, level, self.values)

    def stretch(self, k: int) -> tuple[float, float]:
        """The share by which period k is too long, by one Gauss-Newton step, and its error."""
        shape, phases = self.season.cycles[k].shape, self._phases[k]
        residuals = self.adjusted - self.smooth_level(self.adjusted)
        if not (scale := robust_scale(residuals)):
            return 0.0, np.inf
        slopes = phases.read(np.roll(shape, -1) - np.roll(shape, 1)) / (2 * scale)
        effects = slopes * (phases.positions - phases.positions.mean())
        information = max(float(effects @ effects), _ROUNDING)
        return float(
            effects @ np.clip(residuals / scale, -OUTLIER, OUTLIER)
        ) / information, information**-0.5

    def _fit_gain(self, level: FloatArray) -> tuple[Gain, bool]:
        pattern = self._observed(self._pattern)
        residuals = self.x - level - (pattern if self._gain is None else self._gain * pattern)
        if not (scale := robust_scale(residuals)):
            return self.season.gain, True
        residuals /= scale
        extent = self.rows, self.clock.n_samples, self.n_cycles
        return fit_gain(pattern / scale, residuals, self._gain, level, *extent)

    def _apply(self, gain: Gain, level: FloatArray, before: FloatArray) -> float:
        self.season = replace(self.season, gain=gain)
        self._gain, self.values = None, self._pattern
        if not gain.is_constant or gain.values[0] != 1:
            every = np.arange(self.clock.n_samples)
            gains = gain.at(level if self._subset is None else np.interp(every, self.rows, level))
            self._gain, self.values = self._observed(gains), gains * self._pattern
        x, level, now, then = map(
            sample_of, (self.x, level, self._observed(self.values), self._observed(before))
        )
        return float(np.std((now - then) / (robust_scale(x - level - now) or np.inf)))


def _moving_average(x: FloatArray, rows: np.ndarray, window: int) -> FloatArray:
    """The centred mean over whole windows. Near the ends it stays at the first or last one."""
    span = int(rows[-1]) + 1
    window, centre = min(window, span), x[len(x) // 2]
    if span == len(x):
        means = ndimage.uniform_filter1d(x - centre, window)
        first, last = window // 2, span - window + window // 2
        means[:first], means[last:] = means[first], means[last]
        return centre + means
    totals, counts = (
        np.append(0, np.bincount(rows, each, span).cumsum()) for each in (x - centre, None)
    )
    starts = np.clip(rows - window // 2, 0, span - window)
    return centre + (totals[starts + window] - totals[starts]) / (
        counts[starts + window] - counts[starts]
    )


def _aligned(cycle: Cycle, column: SeriesData, n_earlier: int) -> Cycle:
    """Shift a cycle to a later series: it continues, unless the data shows another phase."""
    x, rows = column.values[:LONG_SERIES, 0], column.positions()[:LONG_SERIES]
    n_bins, length = len(cycle.shape), cycle.period.length
    following = cycle._replace(origin=cycle.origin - n_earlier)
    if len(x) < 2:
        return following
    x = x - _moving_average(x, rows, round(length))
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
