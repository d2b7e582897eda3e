"""The season of one column: a shape for each period."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import fft

from skcpd._numerics.conventions import CERTAIN_Z, TELLING_ROWS
from skcpd._numerics.noise_scale import spread_despite_ties
from skcpd._numerics.sampling import sample_of
from skcpd._numerics.scale import median
from skcpd._typing import FloatArray, IntArray
from skcpd.compose._seasons.clock import Clock, Period
from skcpd.compose._seasons.gain import UNIT_GAIN, Gain

_FEWEST_BINS_OFF_GRID, _BINS_PER_ROW = 512, 2  # for phases that do not recur exactly
_ON_GRID = 1e-3  # the tolerance, as a share of a step
_CLIP = 2.5  # scales; with that a mean is 98% efficient, and an outlier counts little
_LEAST_HARMONIC_POWER = 3.0  # over that of the noise
_FEWEST_FOR_SHARP = 3  # values of a phase, to show that the harmonics miss it
_NEGLIGIBLE_POWER = 1e-3  # a share of the strongest harmonic's power


@dataclass(frozen=True, eq=False)
class Phases:
    """The positions of some rows within a cycle of ``n_bins``."""

    positions: FloatArray
    n_bins: int
    n_harmonics: int | None = None  # the most that the rows can show, if not all

    @cached_property
    def bins(self) -> IntArray:
        return np.rint(self.positions).astype(np.int64) % self.n_bins

    @cached_property
    def counts(self) -> IntArray:
        return np.bincount(self.bins, minlength=self.n_bins)

    @cached_property
    def is_on_grid(self) -> bool:
        return _is_on_grid(self.positions)

    def read(self, shape: FloatArray) -> FloatArray:
        if self.is_on_grid:
            return shape[self.bins]
        return np.interp(
            self.positions % self.n_bins, np.arange(self.n_bins + 1), np.append(shape, shape[0])
        )


def _is_on_grid(positions: FloatArray) -> bool:
    sample = sample_of(positions)
    return bool(np.abs(sample - np.rint(sample)).max(initial=0) < _ON_GRID)


class Cycle(NamedTuple):
    """One period's share of the season. ``shape`` starts at the tick ``origin``."""

    period: Period
    origin: float
    shape: FloatArray
    n_harmonics: int | None = None

    @classmethod
    def flat(cls, period: Period, clock: Clock) -> Self:
        ticks, n_rows = clock.ticks(period.unit), clock.in_rows(period)
        if _is_on_grid((ticks - ticks[0]) * (round(n_rows) / period.length)):
            return cls(period, float(ticks[0]), np.zeros(round(n_rows)))
        n_bins = max(
            _FEWEST_BINS_OFF_GRID, fft.next_fast_len(_BINS_PER_ROW * round(n_rows), real=True)
        )
        # At even steps, a harmonic beyond half the sampling rate would alias, and fit the level.
        is_even = _is_on_grid(
            (clock.ticks(clock.unit) - clock.ticks(clock.unit)[0]) / clock.step(clock.unit)
        )
        return cls(period, float(ticks[0]), np.zeros(n_bins), int(n_rows / 2) if is_even else None)

    @property
    def n_parameters(self) -> int:
        """Two for each harmonic that the shape has."""
        powers = np.abs(fft.rfft((self.shape - self.shape[0]) / (np.ptp(self.shape) or 1))[1:]) ** 2
        return 2 * int(np.count_nonzero(powers > _NEGLIGIBLE_POWER * powers.max()))

    def phases(self, clock: Clock, rows: IntArray | None) -> Phases:
        ticks = clock.ticks(self.period.unit)
        elapsed = (ticks if rows is None else ticks[rows]) - self.origin
        return Phases(
            elapsed * (len(self.shape) / self.period.length), len(self.shape), self.n_harmonics
        )


def robust_scale(residuals: FloatArray) -> float:
    """0 if all are equal."""
    sample = sample_of(residuals)
    return spread_despite_ties(sample - median(sample), sample)


def fit_shapes(
    x: FloatArray,
    shapes: list[FloatArray],
    phases: list[Phases],
    gain: FloatArray | None,
    n_sweeps: int,
) -> tuple[list[FloatArray], FloatArray]:
    """Improve the shapes of a series without its level. Returns them, and their sum at each row.

    Each sweep is a step towards Huber's estimate of each phase's mean, period by period.
    """
    shapes = list(shapes)
    parts = [each.read(shape) for each, shape in zip(phases, shapes)]
    for _ in range(n_sweeps):
        for k, each in enumerate(phases):
            total = sum(parts[1:], parts[0])
            residuals = x - (total if gain is None else gain * total)
            if not (scale := robust_scale(residuals)):
                continue
            offset = median(sample_of(residuals))
            pulls = np.clip((residuals - offset) / scale, -_CLIP, _CLIP)
            weights = each.counts if gain is None else np.bincount(each.bins, gain**2, each.n_bins)
            totals = np.bincount(each.bins, pulls if gain is None else gain * pulls, each.n_bins)
            means = shapes[k] / scale + totals / np.maximum(weights, 1e-3)
            shapes[k] = scale * _without_noise(means, each, len(x))
            parts[k] = each.read(shapes[k])
    return shapes, sum(parts[1:], parts[0])


def phase_medians(x: FloatArray, phases: Phases) -> FloatArray:
    """Interpolated where a phase has no value."""
    ordered, counts = x[np.lexsort((x, phases.bins))], phases.counts
    starts, seen = (counts.cumsum() - counts)[counts > 0], counts[counts > 0]
    medians = np.zeros(phases.n_bins)
    medians[counts > 0] = ordered[starts + (seen - 1) // 2] / 2 + ordered[starts + seen // 2] / 2
    return _fill(medians, counts)


def median_shape(x: FloatArray, phases: Phases) -> FloatArray:
    """A start that no outlier disturbs, from the first rows of a long series."""
    n = TELLING_ROWS * phases.n_bins
    first = Phases(phases.positions[:n], phases.n_bins)
    if first.counts[first.counts > 0].mean() < _FEWEST_FOR_SHARP:  # they would be the values
        return np.zeros(phases.n_bins)
    shape = phase_medians(x[:n], first)
    return shape - shape.mean()


def _fill(means: FloatArray, counts: IntArray) -> FloatArray:
    seen = np.flatnonzero(counts)
    return (
        means
        if len(seen) == len(means)
        else np.interp(np.arange(len(means)), seen, means[seen], period=len(means))
    )


def _without_noise(means: FloatArray, phases: Phases, n: int) -> FloatArray:
    """Keep the harmonics that noise of unit size would not give, and then the phases they miss."""
    counts, means = phases.counts, _fill(means, phases.counts)
    coefficients = fft.rfft(means, norm="forward")
    least = max(math.log(min(len(means), n)), _LEAST_HARMONIC_POWER) / n
    coefficients[1:][np.abs(coefficients[1:]) ** 2 < least] = 0
    if phases.n_harmonics is not None:
        coefficients[phases.n_harmonics + 1 :] = 0
    shape = fft.irfft(coefficients, len(means), norm="forward")
    is_sharp = (np.abs(means - shape) * np.sqrt(counts) > CERTAIN_Z) & (counts >= _FEWEST_FOR_SHARP)
    shape = np.where(is_sharp & (phases.n_harmonics is None), means, shape)
    return shape - shape @ counts / counts.sum()


@dataclass(frozen=True, eq=False)
class Season:
    """What is learned of one column. It has no season if there are no ``cycles``."""

    cycles: tuple[Cycle, ...] = ()
    gain: Gain = UNIT_GAIN

    def with_shapes(self, shapes: list[FloatArray]) -> "Season":
        return replace(
            self,
            cycles=tuple(cycle._replace(shape=shape) for cycle, shape in zip(self.cycles, shapes)),
        )

    def pattern(self, clock: Clock) -> FloatArray:
        """The sum of the cycles at every row, before the gain."""
        parts = [cycle.phases(clock, None).read(cycle.shape) for cycle in self.cycles]
        return sum(parts, np.zeros(clock.n_samples))
