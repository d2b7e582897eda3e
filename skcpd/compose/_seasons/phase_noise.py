"""Noise that follows the phase of a cycle, as where a shop is closed at night."""

import math

import numpy as np

from skcpd._numerics.conventions import NOTABLE_RATIO, OUTLIER, RARE
from skcpd._numerics.dependence import ar1_factor, lag1_correlation
from skcpd._numerics.sampling import middle_of
from skcpd._seasons import Clock, Cycle, Phases
from skcpd._typing import FloatArray
from skcpd.compose._seasons.shapes import simplest_shape

QUIETEST = 0.04  # the least variance of a phase, over the mean


def variances_by_phase(
    z: FloatArray, cycle: Cycle, phases: Phases, clock: Clock
) -> FloatArray | None:
    """The variance of each bin over their mean, or None unless that clearly and notably differs."""
    z, n = z.clip(-OUTLIER, OUTLIER), len(z)
    squares = z**2
    unit = float(squares.std()) or 1
    # The squares of normal noise have the square of its autocorrelation.
    phi = min(lag1_correlation(z[middle_of(n)]) ** 2, 1 - 1 / n)
    means = phases.filled(
        phases.totals(squares) / np.maximum(phases.counts, np.finfo(np.float32).eps)
    )
    shape, basis = simplest_shape(
        means / unit, cycle, phases, phases.counts, phi, clock.in_rows(cycle.period)
    )
    shape -= shape @ phases.counts / n
    saving = shape**2 @ phases.counts / ar1_factor(phi)
    if saving <= basis.n_parameters * math.log(n) - 4 * math.log(RARE):
        return None
    variances = np.maximum(1 + shape * unit / (squares.mean() or 1), QUIETEST)
    return variances if variances.max() > NOTABLE_RATIO**2 * variances.min() else None
