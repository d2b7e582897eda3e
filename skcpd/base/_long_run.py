"""The long-run variance of each column's residuals, for the intervals of several columns.

It is that of AR(1) noise with their autocorrelation, unless the contrasts between the halves, the
quarters or the finer parts of the segments are clearly larger. They are wherever a column drifts,
however much white noise hides that at lag 1. They are not where it only steps.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from skcpd._numerics.conventions import CERTAIN_Z, SIGNIFICANT_Z, TELLING_ROWS
from skcpd._numerics.dependence import (
    ar1_factor,
    kendall_correction,
    von_neumann_phi,
)
from skcpd._numerics.quadratic_form import Spectrum
from skcpd._typing import BoolArray, FloatArray, IntArray
from skcpd.base._kernels.contrasts import batch_innovations, haar_sums, row_sums
from skcpd.base._noise import HARMFUL_PHI

_N_LEVELS = 5  # down to a 32nd of a segment
_ALPHA = 0.05  # shared among the columns
_DRIFT_GROWTH = 2.0  # a drift grows with the span, and a change spans two segments
# AR(1) noise counts up to this memory, as a share of a segment. What a column that moves abruptly
# leaves at its edges looks like a long memory, and is none.
_LONGEST_MEMORY = 0.25
_WALK_MEMORY = 2.0  # what a change saves of a random walk, in variances times the segment's length
_BLOCK = 8
_FEWEST_TO_POOL = 10
_WEAK_PHI = 0.5  # above it, prewhitening leaves too uncertain a size
_LARGEST_PHI = 1 - 1e-9
_EXACT_FIT = 1e-12  # in squared scales; what is left below it is rounding error
_TINY = 1e-300


class LongRun(NamedTuple):
    """Each array has an entry for each column."""

    n_segments: int
    variance: FloatArray
    phi: FloatArray  # 0 unless clearly positive
    total: FloatArray  # the long-run variance, with any drift


def long_run_variances(
    z: FloatArray, bounds: IntArray, is_gradual: BoolArray | bool = False
) -> LongRun:
    """Estimate each column's long-run variance. One that moves gradually may be a walk."""
    z = np.ascontiguousarray(z)
    memory = np.where(is_gradual, _WALK_MEMORY, _LONGEST_MEMORY)
    variance, phi, of_autoregression = _fit_autoregression(z, bounds, memory)
    means, n_contrasts = _mean_contrasts(z, bounds)
    ratios = means / np.where(of_autoregression > _EXACT_FIT, of_autoregression, np.inf)
    is_clear = special.chdtrc(n_contrasts, n_contrasts * ratios) < _ALPHA / max(z.shape[1], 2)
    drift = np.where(is_clear, means, 0).max(axis=0)
    total = np.maximum(of_autoregression, _DRIFT_GROWTH * drift)
    if phi.any() and len(z) >= TELLING_ROWS * _BLOCK:
        # White noise on top hides much of the memory at lag 1, and less of it in sums of rows.
        sums = batch_innovations(z, np.zeros(len(phi)), _BLOCK)
        _, coarse_phi, coarse = _fit_autoregression(sums, np.unique(bounds // _BLOCK), memory)
        total = np.maximum(total, coarse * ((phi > 0) & (coarse_phi > 0) & is_gradual))
    total *= _shared_excess(means[0], n_contrasts[0], total)
    return LongRun(len(bounds) - 1, variance, phi, total)


def _fit_autoregression(
    z: FloatArray, bounds: IntArray, memory: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The variance, phi, and the long-run variance with that longest memory."""
    squares, differences, counts, n_segments = row_sums(z, bounds)
    degrees_of_freedom = np.maximum(counts - n_segments, 1)
    fitted_share = n_segments / np.maximum(counts, 1)
    phi = np.where(
        squares > _EXACT_FIT, von_neumann_phi(np.maximum(squares, _TINY), differences), 0
    )
    phi -= fitted_share  # for the differences across changes, which are left out
    corrected = np.clip(phi + kendall_correction(phi, fitted_share), 0, _LARGEST_PHI)
    is_significant = phi * np.sqrt(degrees_of_freedom) > SIGNIFICANT_Z
    phi = corrected * (is_significant | ((phi > 0) & (corrected > HARMFUL_PHI)))
    # Near 1, an error in phi is large in the factor. One standard error is added for safety.
    reversion = 1 - phi - (phi > 0) * np.sqrt((1 - phi**2) / degrees_of_freedom)
    factor = ar1_factor(phi, np.maximum(reversion, 1 - _LARGEST_PHI))
    shares, variance = np.diff(bounds) / len(z), squares / degrees_of_freedom
    length = (shares @ shares) * counts  # the rows in a typical row's segment
    return (variance, phi, variance * np.minimum(factor, 1 + memory * length))


def _mean_contrasts(z: FloatArray, bounds: IntArray) -> tuple[FloatArray, FloatArray]:
    """The mean Haar contrast of each column down to each level, and their effective number."""
    totals, weights, squared_weights = haar_sums(z, bounds, _N_LEVELS).cumsum(axis=1)
    n_contrasts = np.maximum(weights**2 / np.maximum(squared_weights, 1), 1)
    return totals / np.maximum(weights, 1), n_contrasts


def _shared_excess(contrasts: FloatArray, counts: FloatArray, expected: FloatArray) -> float:
    """The factor for a drift that is too weak to show in any column, but shows in most together."""
    # With few contrasts, correlated columns would often share an excess by chance.
    varies = (expected > _EXACT_FIT) & (counts >= _FEWEST_TO_POOL)
    if varies.sum() < _FEWEST_TO_POOL:
        return 1.0
    ratios, counts = contrasts[varies] / expected[varies], counts[varies]
    # The scores are bounded, so that a few columns with a missed step do not decide.
    scores = special.ndtri(special.chdtr(counts, counts * ratios).clip(1e-3, 1 - 1e-3))
    is_clear = scores.mean() * math.sqrt(len(scores)) > CERTAIN_Z
    return _DRIFT_GROWTH * max(float(np.median(ratios)), 1) if is_clear else 1.0


def long_run_spectrum(z: FloatArray, noise: LongRun, variances: FloatArray) -> Spectrum:
    """The spectrum of columns with those variances and the correlation of their batch sums.

    These are prewhitened (Andrews and Monahan, 1992). They also show dependence that is too weak
    to count in any one column, and adds up over many.
    """
    batches = batch_innovations(np.ascontiguousarray(z), noise.phi, max(math.isqrt(len(z)) // 2, 1))
    spectrum = Spectrum.from_sample(batches, variances, noise.n_segments)
    is_measured = ~np.isnan(batches) & (noise.total > _EXACT_FIT) & (noise.phi < _WEAK_PHI)
    if not is_measured.any():
        return spectrum
    expected = np.maximum(noise.total * (1 - noise.phi) ** 2, _TINY)
    ratio = float(np.mean((batches**2 / expected)[is_measured]))
    error = math.sqrt(2 * spectrum.second / len(batches)) / max(spectrum.first, _TINY)
    ratio /= 1 - min(noise.n_segments / len(batches), 1 / 2)  # for the levels that were fitted
    return spectrum.scaled(ratio if ratio > 1 + SIGNIFICANT_Z * error else 1)
