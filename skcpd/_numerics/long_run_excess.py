"""The dependence that is left in innovations which should have none."""

import math

import numpy as np
from scipy import special

from skcpd._numerics.conventions import CERTAIN_Z, NOTABLE_PHI
from skcpd._numerics.dependence import (
    ar1_factor,
    lag1_correlation,
)
from skcpd._typing import FloatArray

FEWEST_ROWS, _FEWEST_CONTRASTS = 30, 20
_BLOCKS = (4, 16, 64)


def long_run_excess(z: FloatArray) -> float:
    """How many times more a long mean varies than under independence, if that is significant.

    Differences of adjacent block means show it, and their median ignores a few changes.
    """
    if len(z) < FEWEST_ROWS or not (variance := float(z @ z) / len(z)):
        return 1.0
    excess, phi = 1.0, min(lag1_correlation(z), 0.99)
    if phi > max(CERTAIN_Z / math.sqrt(len(z)), NOTABLE_PHI):
        excess = ar1_factor(phi)
    for size in _BLOCKS:
        if (count := len(z) // size - 1) >= _FEWEST_CONTRASTS:
            contrasts = np.diff(z[: (count + 1) * size].reshape(-1, size).sum(axis=1))
            ratio = np.median(contrasts**2) / special.chdtri(1, 0.5) / (2 * size * variance)
            # The log of such a median has a variance of about 6 / count.
            if ratio > math.exp(CERTAIN_Z * math.sqrt(6 / count)):
                excess = max(excess, float(ratio))
    return excess
