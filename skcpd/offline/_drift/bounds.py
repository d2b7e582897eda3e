"""The bounds by which DeCAFS prunes its parabolas."""

import numpy as np

from skcpd._typing import FloatArray

# The pruning bounds hold for any number of rows k. They take the best of these.
_LONGEST_SERIES, _N_WIDTHS, _LONGEST_CROSSING = 1e9, 100, 64


def widest_noise(y: FloatArray, phi: float, penalty: float) -> float:
    """A bound on the noise of the optimum, so that parabolas beyond it can be dropped."""
    # Changes at 2 k rows free the noise at their centre, which cannot save more than they cost.
    k = np.unique(np.geomspace(1, _LONGEST_SERIES, _N_WIDTHS).round())
    decay = abs(phi) ** k
    by_changes = np.sqrt(2 * k * penalty) * (1 + decay**2) / (1 - decay) ** 2
    # Nor can it cost more than calling all of y noise.
    return 1 + min(by_changes.min(), 2 * np.linalg.norm(y)) / np.sqrt(1 - phi**2)


def cost_of_crossing(phi: float, penalty: float, widest: float) -> tuple[float, float]:
    """A bound on what it costs one path to join another, as slack + slope |difference in noise|."""
    if penalty == np.inf:
        return np.inf, 0.0
    # With changes at the next k rows, only the noise's own term over those rows can differ.
    k = np.arange(1, _LONGEST_CROSSING + 1)
    decay = abs(phi) ** k
    slack, slope = k * penalty + 1, 2 * widest * decay * (1 - phi**2) / (1 - decay)
    # Any k is valid. This one cuts nearest on the flattest parabola there can be.
    best = np.argmin(slope + np.sqrt(slope**2 + 4 * (1 - phi**2) * (slack - slack[0] / 2)))
    return float(slack[best]), float(slope[best])
