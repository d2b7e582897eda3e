"""CAPA's objective, and the alternation between its search and the baseline."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from skcpd._native import widest_build
from skcpd._numerics.conventions import CLIP, MOST_ROUNDS, SAMPLE_ROWS
from skcpd._numerics.standardize import noise_scales, standardize
from skcpd._typing import BoolArray, FloatArray, IntArray
from skcpd.offline._episodes.baseline import Baseline, spikes
from skcpd.offline._episodes.dependence import Dependence, redundancy

find_episodes = widest_build("skcpd.offline._kernels.episodes").find_episodes

# These three are calibrated together, so that about 3% of normal series have a false episode.
SPREAD_CHARGE = 8.0
_THRESHOLD_OFFSET = -4.2
# Short stretches are many more than long ones. Each length up to this gets the same false rate.
_LONG_EPISODE = 100
SURCHARGES = 2 * np.log(_LONG_EPISODE / np.arange(_LONG_EPISODE).clip(1))
OUTLIER_CHARGE = 12.2  # what a value saves at four standard deviations
_MEAN_SIZE = math.sqrt(2 / math.pi)  # of a standard normal value
_BLATANT_SHIFT = 0.8
_LONGEST_STRIDE = 4
# Shares of the rows: so few do not move the baseline, and fewer than these are no baseline.
_SETTLED, _LEAST_BASELINE = 0.005, 1 / 3


class Found(NamedTuple):
    """The optimum. It counts observed rows."""

    stretches: IntArray  # start and end
    saving: float
    is_outlier: BoolArray  # for each row and column
    scores: FloatArray

    def is_inside(self) -> BoolArray:
        lengths = np.diff(self.stretches.ravel(), prepend=0, append=len(self.is_outlier))
        return np.repeat(np.arange(len(lengths)) % 2 == 1, lengths)

    def blatant(self, threshold: float) -> Self:
        """Keep the stretches whose values, or their sizes, are far out. Skewed noise has few."""
        if not len(self.stretches):
            return self
        z = self.scores
        sizes = (np.abs(z).clip(max=CLIP) - _MEAN_SIZE) / math.sqrt(1 - _MEAN_SIZE**2)
        starts, ends = self.stretches.T
        is_blatant = np.zeros(len(starts), dtype=bool)
        for scores in (z.clip(-CLIP, CLIP), sizes):
            totals = np.nancumsum(np.vstack([np.zeros(z.shape[1]), scores]), axis=0)
            shifts = np.abs(totals[ends] - totals[starts]).max(axis=1, initial=0) / (ends - starts)
            is_blatant |= (shifts > _BLATANT_SHIFT) & (shifts**2 * (ends - starts) > threshold)
        return self._replace(stretches=self.stretches[is_blatant])


@dataclass(frozen=True, eq=False)
class Objective:
    """All that CAPA learns of a series, but for the penalty."""

    baselines: tuple[Baseline, ...]
    dependence: tuple[Dependence, ...]
    redundancy: float
    n_rows: int
    min_length: int
    max_length: int | None
    is_plain: bool  # the scale is given: the scores are linear, and no row is left out

    @classmethod
    def learn(
        cls, values: FloatArray, scale: FloatArray | None, min_length: int, max_length: int | None
    ) -> tuple[Self, Found]:
        """The rows outside the episodes give the baseline, which gives the episodes.

        Returns the optimum under the automatic penalty too.
        """
        columns = _observed(values)
        if scale is None:
            baselines = tuple(map(Baseline.from_blocks, columns, noise_scales(values)))
        else:
            medians = (2 * float(np.median(x / 2)) for x in columns)
            baselines = tuple(map(Baseline, medians, scale))
        own = cls(baselines, (), 1.0, len(values), min_length, max_length, scale is not None)
        z = own.scores(values)  # they are still linear, so their gaps are the far values
        is_spike, outside = np.isnan(z), ~own.blatant_rows(z)
        own = own.refitted(values[outside], is_spike[outside])
        for round_ in range(MOST_ROUNDS):
            z = own.scores(values)
            own = own.with_noise_of(z[outside])
            found = own.optimum(z, np.array([own.penalty]))
            before, outside = outside, ~found.is_inside()
            n_moved = np.count_nonzero(before != outside)
            if n_moved <= _SETTLED * len(z) or outside.mean() < _LEAST_BASELINE:
                break
            if round_ < MOST_ROUNDS - 1:
                own = own.refitted(values[outside], is_spike[outside])
        return own, found

    def blatant_rows(self, z: FloatArray) -> BoolArray:
        """Mark the rows of episodes that show before the noise's distribution is known."""
        first = replace(self, dependence=tuple(map(Dependence.from_differences, _observed(z))))
        stride = min(max(len(z) // SAMPLE_ROWS, 1), _LONGEST_STRIDE)
        found = first.optimum(np.ascontiguousarray(z[::stride]), np.array([first.penalty]))
        rows = np.repeat(found.blatant(self.threshold).is_inside(), stride)[: len(z)]
        return rows & (1 - rows.mean() >= _LEAST_BASELINE)

    def refitted(self, outside: FloatArray, is_spike: BoolArray) -> Self:
        if self.is_plain:
            return self
        columns = zip(self.baselines, outside.T, is_spike.T, ~np.isnan(outside.T))
        baselines = (each.refitted(x[has], far[has]) for each, x, far, has in columns)
        return replace(self, baselines=tuple(baselines))

    def with_noise_of(self, z: FloatArray) -> Self:
        dependence = tuple(map(Dependence.of, _observed(z)))
        return replace(self, dependence=dependence, redundancy=redundancy(z))

    @cached_property
    def levels(self) -> FloatArray:
        return np.array([each.level for each in self.baselines])

    @cached_property
    def scale(self) -> FloatArray:
        return np.array([each.scale for each in self.baselines])

    @cached_property
    def factors(self) -> FloatArray:
        return np.array([each.factor for each in self.dependence])

    @cached_property
    def least_variances(self) -> FloatArray:
        return np.array([each.least_variance for each in self.baselines])

    @property
    def threshold(self) -> float:
        """The threshold for a column of white noise (Siegmund and Venkatraman, 1995)."""
        leading = 2 * math.log(max(self.n_rows, _LONG_EPISODE))
        return leading + 3 * math.log(leading) + _THRESHOLD_OFFSET

    @property
    def penalty(self) -> float:
        """The automatic one: the part of the threshold that the columns pay together."""
        if self.is_plain:
            return self.threshold * float(self.factors.max()) * self.redundancy
        shared = self.threshold
        if len(self.baselines) > 1:
            # Columns that vary as one must together pay the threshold of each.
            count = max(self.redundancy, 2)
            spare = (count - self.redundancy) * self.threshold + self._choice_charge
            shared = min(spare / (count - 1), shared / self.redundancy)
        return shared * float(self.factors.min())

    @property
    def _choice_charge(self) -> float:
        return 2 * math.log(2 * len(self.baselines) - 1)

    @property
    def mean_charges(self) -> FloatArray:
        """What a column pays to take part in an episode: the rest of its own threshold."""
        choice = np.full(len(self.baselines), self._choice_charge)
        return choice if self.is_plain else self.factors * (self.threshold + choice) - self.penalty

    def scores(self, values: FloatArray) -> FloatArray:
        """Spikes are missing in them. Inside an episode they would make it one of spread."""
        z = np.column_stack([each.scores(x) for each, x in zip(self.baselines, values.T)])
        if not self.is_plain:
            z[spikes(z, self.min_length)] = np.nan
        return z

    def far_values(self, values: FloatArray) -> BoolArray:
        """Spikes in the data's own units. Where they are common, their scores are ordinary."""
        if self.is_plain:
            return np.zeros(values.shape, dtype=bool)
        return spikes(standardize(values, self.levels, self.scale, clip=True), self.min_length)

    def optimum(self, z: FloatArray, penalties: FloatArray) -> Found:
        """Find the best episodes in scores with gaps, at a penalty for all rows or for each."""
        rows, columns = np.nonzero(z * z > OUTLIER_CHARGE)
        squares = z[rows, columns] ** 2
        savings = squares - 1 - np.log(squares) - OUTLIER_CHARGE - 2 * math.log(z.shape[1])
        stretches, saving = find_episodes(
            z,
            np.bincount(rows, savings.clip(0), len(z)).astype(np.float64, copy=False),
            np.ascontiguousarray(penalties),
            SURCHARGES,
            self.mean_charges,
            self.mean_charges + SPREAD_CHARGE,
            self.least_variances,
            self.min_length,
            self.max_length or len(z),
        )
        found = Found(stretches, saving, np.zeros(z.shape, dtype=bool), z)
        found.is_outlier[rows, columns] = (savings > 0) & ~found.is_inside()[rows]
        return found


def _observed(values: FloatArray) -> list[FloatArray]:
    """Even a single column has gaps here, where values are left out."""
    return [x[~np.isnan(x)] for x in values.T]
