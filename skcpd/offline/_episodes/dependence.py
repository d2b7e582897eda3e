"""How far dependence, in time and between columns, raises what a stretch saves by chance.

Episodes that are not found yet are still among the rows, and must not pass for dependence.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from skcpd._numerics.conventions import CLIP, FEWEST_ROWS, WANDERING_PHI
from skcpd._numerics.dependence import (
    ar1_factor,
    von_neumann_phi,
)
from skcpd._numerics.quadratic_form import pairwise_correlation
from skcpd._typing import FloatArray
from skcpd.base import Inflation
from skcpd.offline._episodes.baseline import COARSE_VARIANCE


class Dependence(NamedTuple):
    """The dependence of one column's scores."""

    phi: float = 0.0
    factor: float = 1.0  # the long-run variance, and at least 1

    @classmethod
    def from_differences(cls, z: FloatArray) -> Self:
        """A first guess, for scores of unit variance. No episode hides behind it."""
        if len(z) < FEWEST_ROWS:
            return cls()
        phi = float(
            np.clip(
                von_neumann_phi(1, np.mean(np.diff(z).clip(-CLIP, CLIP) ** 2)), 0, WANDERING_PHI
            )
        )
        return cls(phi, ar1_factor(phi))

    @classmethod
    def of(cls, z: FloatArray) -> Self:
        """Fit the noise that the automatic penalty fits: white, AR(1) or slow."""
        z = z.clip(-CLIP, CLIP)
        if len(z) < FEWEST_ROWS or not (variance := float(z.var())):
            return cls()
        noise = Inflation.from_scores(z[:, None], np.array([0, len(z)]), 0.0)
        phi, factor = noise.phi, noise.factor
        if variance < COARSE_VARIANCE:
            # Runs of coarse readings follow what was rounded. This is exact for its sign.
            phi = min(math.sin(math.pi / 2 * phi), 1 - 1 / len(z))
            factor = max(factor, ar1_factor(phi))
        return cls(phi, max(variance, 1) * factor) if phi else cls()


def redundancy(z: FloatArray) -> float:
    """The most columns that vary as one: the largest eigenvalue, less what chance gives it."""
    n, width = z.shape
    if width == 1 or n < FEWEST_ROWS:
        return 1.0
    correlation = np.nan_to_num(pairwise_correlation(z.clip(-CLIP, CLIP))[0])
    by_chance = (1 + math.sqrt(width / n)) ** 2 - 1
    return max(float(np.linalg.eigvalsh(correlation)[-1]) - by_chance, 1.0)
