"""One period's shape, as a value for each bin of the phase, and where rows fall among the bins."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import fft

from skcpd._numerics.conventions import CLIP, TELLING_ROWS
from skcpd._numerics.despike import running_median
from skcpd._numerics.noise_scale import spread_despite_ties
from skcpd._numerics.sampling import sample_of
from skcpd._numerics.scale import median
from skcpd._seasons.clock import Clock, Period
from skcpd._typing import FloatArray, IntArray

_FEWEST_BINS_OFF_GRID, _BINS_PER_ROW = 512, 2  # for phases that do not recur exactly
_ON_GRID = 1e-3  # the tolerance, as a share of a step
_EXTREME = 0.01  # the share of rows at each end that a moving average does not take as they are
_LEAST_CHARGE = 3.0  # for a coefficient; noise then gives one harmonic in twenty
_FEWEST_FOR_MEDIAN = 3  # values of a phase; with fewer, an outlier would be its own median


@dataclass(frozen=True, eq=False)
class Phases:
    """The positions of some rows within a cycle of ``n_bins``."""

    positions: FloatArray
    n_bins: int

    @cached_property
    def is_on_grid(self) -> bool:
        return _is_on_grid(self.positions)

    @cached_property
    def bins(self) -> IntArray:
        """The bin of each row or, if it lies between two, the earlier."""
        return (np.rint if self.is_on_grid else np.floor)(self.positions).astype(
            np.int64
        ) % self.n_bins

    @cached_property
    def _shares(self) -> FloatArray:
        return self.positions - np.floor(self.positions)

    @cached_property
    def counts(self) -> FloatArray:
        return self.totals(np.ones(len(self.positions)))

    @property
    def charge(self) -> float:
        """What a coefficient must save, as the best of so many."""
        return max(math.log(min(self.n_bins, len(self.positions))), _LEAST_CHARGE)

    def read(self, shape: FloatArray) -> FloatArray:
        """The shape at each row, interpolated between bins."""
        if self.is_on_grid:
            return shape[self.bins]
        return shape[self.bins] + self._shares * (np.roll(shape, -1) - shape)[self.bins]

    def totals(self, x: FloatArray) -> FloatArray:
        """The sum in each bin. This is the transpose of `read`."""
        totals = np.bincount(self.bins, x, self.n_bins).astype(np.float64, copy=False)
        if self.is_on_grid:
            return totals
        later = np.bincount(self.bins, x * self._shares, self.n_bins)
        return totals - later + np.roll(later, 1)

    def filled(self, means: FloatArray) -> FloatArray:
        """Interpolate over the bins that no row is near."""
        seen = np.flatnonzero(self.counts > _ON_GRID)
        if len(seen) == self.n_bins:
            return means
        return np.interp(np.arange(self.n_bins), seen, means[seen], period=self.n_bins)

    @cached_property
    def _table(self) -> tuple[IntArray, IntArray]:
        """Some rows from all over the series in the order of their bins, and the count in each."""
        n, most = len(self.bins), TELLING_ROWS * self.n_bins
        rows = np.arange(n) if n < 2 * most else np.random.default_rng(0).integers(n, size=most)
        return rows[self.bins[rows].argsort()], np.bincount(self.bins[rows], None, self.n_bins)

    def without_outliers(self, x: FloatArray) -> FloatArray:
        """Clip x around the median of each phase, so that a sharp season is no outlier."""
        rows, counts = self._table
        ordered = x[rows][np.lexsort((x[rows], self.bins[rows]))]
        middles = (counts.cumsum() - counts + [(counts - 1) // 2, counts // 2]).clip(
            0, len(rows) - 1
        )
        medians, is_seen = ordered[middles].mean(axis=0), counts > 0
        if counts.min() < _FEWEST_FOR_MEDIAN:  # such a bin goes by its neighbours
            near = running_median(medians[is_seen], _FEWEST_FOR_MEDIAN - 1)
            medians = np.where(
                counts < _FEWEST_FOR_MEDIAN, near[(is_seen.cumsum() - 1).clip(0)], medians
            )
        usual = medians[self.bins]
        errors = x - usual
        # The median of a few values lies nearer to them than their mean does.
        reach = (
            CLIP
            * robust_scale(errors)
            * (1 + len(counts) / len(rows) * (counts.max() >= _FEWEST_FOR_MEDIAN))
        )
        return usual + errors.clip(-reach, reach) if reach else x


def _is_on_grid(positions: FloatArray) -> bool:
    sample = sample_of(positions)
    return bool(np.abs(sample - np.rint(sample)).max(initial=0) < _ON_GRID)


class Cycle(NamedTuple):
    """One period's share of the season. ``shape`` starts at the tick ``origin``."""

    period: Period
    origin: float
    shape: FloatArray
    n_harmonics: int | None = None  # the most that the rows can show, if not all

    @classmethod
    def flat(cls, period: Period, clock: Clock) -> Self:
        ticks, n_rows = clock.ticks(period.unit), clock.in_rows(period)
        if _is_on_grid((sample_of(ticks) - ticks[0]) * (round(n_rows) / period.length)):
            return cls(period, float(ticks[0]), np.zeros(round(n_rows)))
        n_bins = max(
            _FEWEST_BINS_OFF_GRID, fft.next_fast_len(_BINS_PER_ROW * round(n_rows), real=True)
        )
        # At even steps, a harmonic beyond half the sampling rate would alias, and fit the level.
        own = clock.ticks(clock.unit)
        is_even = _is_on_grid((sample_of(own) - own[0]) / clock.step(clock.unit))
        return cls(period, float(ticks[0]), np.zeros(n_bins), int(n_rows / 2) if is_even else None)

    def phases(self, clock: Clock, rows: IntArray | None, delays: FloatArray | float = 0) -> Phases:
        """Where those rows fall, if the season comes later by so many usual steps."""
        ticks, n_bins = clock.ticks(self.period.unit), len(self.shape)
        positions = ((ticks if rows is None else ticks[rows]) - self.origin) * (
            n_bins / self.period.length
        )
        if np.any(delays):
            positions -= delays * (n_bins / clock.in_rows(self.period))
        return Phases(positions, n_bins)

    def fitted_to(self, x: FloatArray, phases: Phases) -> Self:
        """A quick fit to a series without its level: the harmonics that noise would not give."""
        x = phases.without_outliers(x)
        means = phases.filled(phases.totals(x) / np.maximum(phases.counts, _ON_GRID))
        n_free = max(len(x) - np.count_nonzero(phases.counts), len(x) / 2)
        variance = np.var(sample_of(x - phases.read(means))) * len(x) / n_free
        coefficients = fft.rfft(means, norm="forward")
        coefficients[len(x) * np.abs(coefficients) ** 2 < phases.charge * variance] = 0
        coefficients[0] = coefficients[1 + (self.n_harmonics or len(means)) :] = 0
        return self._replace(shape=fft.irfft(coefficients, len(means), norm="forward"))


def robust_scale(residuals: FloatArray) -> float:
    """0 if all are equal."""
    sample = sample_of(residuals)
    return spread_despite_ties(sample - median(sample), sample)


def moving_average(x: FloatArray, rows: IntArray, window: int) -> FloatArray:
    """The centred mean over whole windows. Near the ends it stays at the first or last one."""
    low, high = np.quantile(sample_of(x), [_EXTREME, 1 - _EXTREME])
    x, span = x.clip(low - (high - low) / 2, high + (high - low) / 2), int(rows[-1]) + 1
    window = min(window, span)
    if span == len(x):
        totals = np.append(0, x).cumsum()
        means = (totals[window:] - totals[:-window]) / window
        return np.pad(means, (window // 2, window - 1 - window // 2), "edge")
    totals, counts = (np.append(0, np.bincount(rows, each, span).cumsum()) for each in (x, None))
    starts = np.clip(rows - window // 2, 0, span - window)
    return (totals[starts + window] - totals[starts]) / (counts[starts + window] - counts[starts])
