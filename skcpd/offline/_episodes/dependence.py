"""How far dependence, in time and between columns, raises what a stretch saves by chance.

Episodes that are not found yet are still among the rows, and must not pass for dependence.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from skcpd._numerics.dependence import (
    ar1_factor,
    kendall_correction,
    von_neumann_phi,
)
from skcpd._numerics.quadratic_form import pairwise_correlation
from skcpd._typing import FloatArray
from skcpd.offline._episodes.baseline import COARSE_VARIANCE, robust_variance

_CLIP = 3.0
_FIRST_PHI = 0.9  # at most; a noiseless series has no differences
_SIGNIFICANT_Z, _HARMFUL_PHI = 2.5, 0.1
_GROWTH, _FEWEST_BATCHES, _BATCH_Z = 4, 12, 3.0
_ROBUST_ERROR = 2.33  # the standard error of a robust log variance, times the root of the count


class Dependence(NamedTuple):
    """The dependence of one column's scores."""

    phi: float = 0.0
    factor: float = 1.0  # the long-run variance, and at least 1

    @classmethod
    def from_differences(cls, z: FloatArray) -> Self:
        """A first guess, for scores of unit variance. No episode hides behind it."""
        if len(z) < _FEWEST_BATCHES:
            return cls()
        phi = float(
            np.clip(von_neumann_phi(1, np.mean(np.diff(z).clip(-_CLIP, _CLIP) ** 2)), 0, _FIRST_PHI)
        )
        return cls(phi, ar1_factor(phi))

    @classmethod
    def of(cls, z: FloatArray) -> Self:
        """Estimate it as AR(1), unless sums of 4, 16, 64 or more rows clearly vary more."""
        z = z.clip(-_CLIP, _CLIP)
        if len(z) < _FEWEST_BATCHES or not (variance := float(z.var())):
            return cls()
        phi = von_neumann_phi(variance, float(np.mean(np.diff(z) ** 2)))
        is_evident = phi > min(_SIGNIFICANT_Z / math.sqrt(len(z)), _HARMFUL_PHI)
        if variance < COARSE_VARIANCE:
            # Runs of coarse readings follow what was rounded. This is exact for its sign.
            phi = math.sin(math.pi / 2 * phi)
        factor = max(variance, 1) * _autoregressive_factor(phi, len(z)) if is_evident else 1.0
        sums, longest = z, factor
        while (count := len(sums) // _GROWTH) >= _FEWEST_BATCHES:
            sums = sums[: count * _GROWTH].reshape(count, -1).sum(axis=1) / math.sqrt(_GROWTH)
            coarse = robust_variance(sums)
            if coarse > factor * math.exp(_BATCH_Z * _ROBUST_ERROR / math.sqrt(count)):
                coarse_phi = max(von_neumann_phi(coarse, robust_variance(np.diff(sums))), 0)
                longest = max(longest, coarse * _autoregressive_factor(coarse_phi, count))
        return cls(phi * is_evident, longest)


def _autoregressive_factor(phi: float, n: int) -> float:
    """The AR(1) factor, with Kendall's correction and one standard error added to phi."""
    phi += kendall_correction(phi, 1 / n) + math.sqrt(max(1 - phi * phi, 0) / n)
    return ar1_factor(phi, max(1 - phi, 2 / n))


def redundancy(z: FloatArray) -> float:
    """The most columns that vary as one: the largest eigenvalue, less what chance gives it."""
    n, width = z.shape
    if width == 1 or n < _FEWEST_BATCHES:
        return 1.0
    correlation = np.nan_to_num(pairwise_correlation(z.clip(-_CLIP, _CLIP))[0])
    by_chance = (1 + math.sqrt(width / n)) ** 2 - 1
    return max(float(np.linalg.eigvalsh(correlation)[-1]) - by_chance, 1.0)
