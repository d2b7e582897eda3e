"""How far the residuals of a segmentation call for more than BIC."""

import math
from typing import NamedTuple

import numpy as np

from skcpd._numerics.standardize import median_differences
from skcpd._typing import FloatArray, IntArray
from skcpd.base._kernels.residual_sums import residual_sums
from skcpd.base._noise import (
    RESIDUAL_CLIP,
    SIGNIFICANT_Z,
    lag1_autocorrelation,
    long_run_factor,
    phi_from_differences,
)
from skcpd.base._segmentation import Segmentation

# Cut into equal segments, a steady trend steps by sqrt(12) = 3.5 standard deviations of its
# residuals. A step of 4 is therefore real, however slowly the residuals move.
_SUFFICIENT_STEP = 4.0
_EXACT_FIT = 1e-9  # a sum of squares this small, in units of the scale, is rounding error
_LARGEST_PHI = 1 - 1e-12  # keeps the long-run variance finite
# Savings within about 20% of each other count as a tie, so that a long trend takes few rounds.
_TIES_PER_DOUBLING = 4
_TINY = 1e-300


class Inflation(NamedTuple):
    """BIC must be multiplied by ``variance`` times ``factor``."""

    variance: float  # of the residuals, in units of the scale
    phi: float  # their lag-1 autocorrelation; 0 unless clearly positive
    factor: float  # the long-run variance over the variance, unless capped
    capped: bool  # the factor is lower than that, and just silences a steady trend


class Residuals:
    """The sums of squares that a segmentation leaves, with outliers clipped."""

    def __init__(
        self, values: FloatArray, result: Segmentation, scale: FloatArray, bic: float
    ) -> None:
        self.bic, self.n, bounds = bic, len(values), result.bounds(len(values))
        # On a steep trend, neighbouring rows are further apart than the scale says.
        clip = RESIDUAL_CLIP * np.maximum(median_differences(values) / scale, 1)
        sums = residual_sums(values, result.levels, result.signal, bounds, scale, clip)
        self.squares, self.within, self.across, self.means, of_differences = sums
        self.lengths = np.diff(bounds).astype(np.float64)
        # No segmentation, however fine, can hide the dependence that the differences show.
        standard_error = math.sqrt(2 / self.n)
        self.least_phi = phi_from_differences(*of_differences) - SIGNIFICANT_Z * standard_error

    def inflation(self) -> Inflation:
        """That of the segmentation as it is."""
        return self._inflation(self.squares, self.within, len(self.lengths))

    def inflation_after_merging(self) -> Inflation:
        """That of constant levels, merged until each change saves more than the inflated BIC."""
        squares, within, across = self.squares, self.within, self.across
        lengths, means = self.lengths, self.means
        while True:
            inflation = self._inflation(squares, within, len(lengths), self.least_phi)
            squared_steps = ((means[1:] - means[:-1]) ** 2).sum(axis=1)
            savings = squared_steps / (1 / lengths[1:] + 1 / lengths[:-1])
            penalty = self.bic * inflation.factor * inflation.variance
            if not (savings < penalty).any() or not len(weak := _local_minima(savings, penalty)):
                return self._inflation(squares, within, len(lengths))
            squares, within = squares + savings[weak].sum(), within + across[weak].sum()
            starts = np.delete(np.arange(len(lengths)), weak + 1)
            totals = np.add.reduceat(means * lengths[:, None], starts)
            lengths = np.add.reduceat(lengths, starts)
            means, across = totals / lengths[:, None], np.delete(across, weak)

    def _inflation(
        self, squares: float, squared_differences: float, n_segments: int, least_phi: float = 0
    ) -> Inflation:
        degrees_of_freedom = max(self.n - n_segments, 1)
        phi = lag1_autocorrelation(squares, squared_differences) if squares > _EXACT_FIT else 0.0
        is_significant = phi * math.sqrt(degrees_of_freedom) > SIGNIFICANT_Z
        # Each fitted level takes the slowest part out of the residuals, which biases phi down.
        phi = phi * (1 + 2 * n_segments / self.n) if is_significant else 0.0
        phi = min(max(phi, least_phi), _LARGEST_PHI)
        # What a sufficient step saves, in units of the variance after the split or before it.
        step = _SUFFICIENT_STEP**2
        saving = step / 2 * self.n / n_segments if n_segments > 1 else step / (step + 4) * self.n
        long_run, cap = long_run_factor(phi), saving / self.bic
        variance = squares / (degrees_of_freedom * self.means.shape[1])
        return Inflation(variance, phi, max(min(long_run, cap), 1.0), cap < long_run)


def _local_minima(savings: FloatArray, penalty: float) -> IntArray:
    """The changes that save less than the penalty and than both neighbours; parity breaks ties."""
    relative = np.maximum(savings / max(penalty, _TINY), _TINY)
    rank = 2 * np.floor(_TIES_PER_DOUBLING * np.log2(relative)) + np.arange(len(savings)) % 2
    rank = np.pad(rank, 1, constant_values=np.inf)
    return np.flatnonzero((savings < penalty) & (rank[1:-1] < rank[:-2]) & (rank[1:-1] < rank[2:]))
