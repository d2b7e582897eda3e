"""Fitting the season of one column to a level, and carrying it over to later data."""

from dataclasses import replace

import numpy as np
from scipy import fft

from skcpd._input import SeriesData
from skcpd._typing import FloatArray
from skcpd.compose._clock import Clock, Period
from skcpd.compose._season import (
    Cycle,
    Gain,
    Season,
    fit_gain,
    fit_shapes,
    median_shape,
    robust_scale,
)

_FIRST_SWEEPS, _LONG_SERIES = 3, 200_000  # rows, beyond which each step is precise at once
_OUTLIER = 4.0  # scales
_CLEARLY_BETTER = 20.0  # in squared scales, for another phase than the expected one
_ROWS_TO_ALIGN = 100_000


class ColumnSeason:
    """The season of one column of one series, while it is being fitted.

    Attributes
    ----------
    season : Season
        What is learned so far.
    values : ndarray of shape (n_samples,)
        The season at every row.
    """

    def __init__(self, column: SeriesData, clock: Clock, season: Season) -> None:
        self.x, self.rows, self.clock = column.values[:, 0], column.positions(), clock
        self._subset, self.season = column.rows, season
        self._phases = [cycle.phases(clock, column.rows) for cycle in season.cycles]
        self._gain: FloatArray | None = None
        self._learned = season.gain
        self.values = self._pattern = np.zeros(clock.n_samples)
        longest = max((clock.in_rows(cycle.period) for cycle in season.cycles), default=1)
        self._window, self._n_cycles = max(round(longest), 1), len(self.x) / longest

    @classmethod
    def start(cls, column: SeriesData, clock: Clock, periods: list[Period]) -> "ColumnSeason":
        """Around a moving average over the longest period."""
        fit = cls(column, clock, Season(tuple(Cycle.flat(each, clock) for each in periods)))
        if periods:
            level = fit.smooth_level(fit.x)
            shapes = [cycle.shape for cycle in fit.season.cycles]
            shapes[0] = median_shape(fit.x - level, fit._phases[0])
            fit.season = fit.season.with_shapes(shapes)
            fit.update(level, _FIRST_SWEEPS, may_vary=False)
            fit.update(fit.smooth_level(fit.adjusted), _FIRST_SWEEPS)
        return fit

    @classmethod
    def resume(
        cls, column: SeriesData, clock: Clock, season: Season, n_earlier: int
    ) -> "ColumnSeason":
        """For a later series. Without a clock, the phase comes from the data."""
        cycles = tuple(
            _aligned(cycle, column, n_earlier) if cycle.period.unit == "rows" else cycle
            for cycle in season.cycles
        )
        fit = cls(column, clock, replace(season, cycles=cycles))
        fit.values = fit._pattern = fit.season.pattern(clock)
        if len(column) and not season.gain.is_constant:
            fit.follow(fit.smooth_level(fit.x))
        return fit

    @property
    def adjusted(self) -> FloatArray:
        return self.x - self._observed(self.values)

    def _observed(self, values: FloatArray) -> FloatArray:
        return values if self._subset is None else values[self._subset]

    def smooth_level(self, x: FloatArray) -> FloatArray:
        """A moving average, after a first one has served to clip the outliers."""
        level = _moving_average(x, self.rows, self._window)
        if reach := _OUTLIER * robust_scale(x - level):
            level = _moving_average(
                np.clip(x, level - reach, level + reach), self.rows, self._window
            )
        return level

    def update(self, level: FloatArray, n_sweeps: int = 2, may_vary: bool = True) -> float:
        """Refit to a level at the column's rows. Returns how far the season moved, in scales."""
        if not self.season.cycles:
            return 0.0
        x, before = self.x - level, self.values
        n_sweeps = n_sweeps if len(x) < _LONG_SERIES else 1
        shapes = [cycle.shape for cycle in self.season.cycles]
        shapes, pattern = fit_shapes(x, shapes, self._phases, self._gain, n_sweeps)
        self.season = self.season.with_shapes(shapes)
        self._pattern = pattern if self._subset is None else self.season.pattern(self.clock)
        gain = self._fit_gain(x, pattern, level) if may_vary else self.season.gain
        self._apply(gain, level)
        moved = self._observed(self.values - before)
        return float(
            np.sqrt(
                np.mean((moved / (robust_scale(x - self._observed(self.values)) or np.inf)) ** 2)
            )
        )

    def follow(self, level: FloatArray) -> float:
        """Refit the size alone, if it was found to vary. Returns as ``update`` does."""
        if self._learned.is_constant or not len(self.x):
            return 0.0
        before, gain = self.values, self._learned._replace(values=self._learned.values[-1:])
        self._apply(gain, level)
        if len(self._learned.values) > 1 and self._n_cycles >= 1:
            found = self._fit_gain(
                self.x - level, self._observed(self._pattern), level, keeps_size=True
            )
            self._apply(found, level)
        scale = robust_scale(self.adjusted - level) or np.inf
        return float(np.sqrt(np.mean((self._observed(self.values - before) / scale) ** 2)))

    def _fit_gain(
        self, x: FloatArray, pattern: FloatArray, level: FloatArray, keeps_size: bool = False
    ) -> Gain:
        shape = self.rows, self.clock.n_samples, self._n_cycles
        return fit_gain(x, pattern, level, self._gain, *shape, keeps_size)

    def _apply(self, gain: Gain, level: FloatArray) -> None:
        self.season = replace(self.season, gain=gain)
        if gain.is_constant and gain.values[0] == 1:
            self._gain, self.values = None, self._pattern
            return
        every = np.arange(self.clock.n_samples)
        levels = level if self._subset is None else np.interp(every, self.rows, level)
        gains = gain.at(every, self.clock.n_samples, levels)
        self._gain, self.values = self._observed(gains), gains * self._pattern


def _moving_average(x: FloatArray, rows: np.ndarray, window: int) -> FloatArray:
    """Over whole windows of rows. Near the ends it stays at that of the first or last."""
    span = int(rows[-1]) + 1
    window, centre = min(window, span), x[len(x) // 2]
    totals, counts = (
        np.append(0, np.bincount(rows, each, span).cumsum()) for each in (x - centre, None)
    )
    starts = np.clip(rows - window // 2, 0, span - window)
    return centre + (totals[starts + window] - totals[starts]) / (
        counts[starts + window] - counts[starts]
    )


def _aligned(cycle: Cycle, column: SeriesData, n_earlier: int) -> Cycle:
    """The same start, the continuation or, if the data clearly says so, any other phase."""
    x, rows = column.values[:_ROWS_TO_ALIGN, 0], column.positions()[:_ROWS_TO_ALIGN]
    n_bins, length = len(cycle.shape), cycle.period.length
    following = cycle._replace(origin=cycle.origin - n_earlier)
    if len(x) < 2:
        return following
    x = x - _moving_average(x, rows, round(length))
    if not (unit := robust_scale(x)):
        return following
    bins = np.rint((rows - following.origin) * (n_bins / length)).astype(np.int64) % n_bins
    z, shape = np.clip(x / unit, -2 * _OUTLIER, 2 * _OUTLIER), cycle.shape / unit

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
