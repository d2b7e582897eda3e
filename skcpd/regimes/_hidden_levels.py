"""Two levels that alternate so often, and lie so close, that a detector takes them for slow noise.

The two readings have the same autocorrelation. They are told apart by their likelihoods: that of a
Markov chain of two levels against that of ARMA(1, 1) noise. Both are taken of the normal scores,
so that neither gains from the shape of the noise.
"""

import numpy as np
from scipy import optimize, signal, special, stats

from skcpd._numerics.conventions import CERTAIN_Z, FEWEST_ROWS, SAMPLE_ROWS
from skcpd._typing import FloatArray, IntArray
from skcpd.regimes._kernels.viterbi import two_state_likelihood

_EDGE = 1e-4  # keeps a chance or a correlation off its bounds


def telling_blocks(residuals: FloatArray) -> IntArray | None:
    """The bounds of equal blocks whose means vary most beyond white noise, if any do."""
    sums, n, best, most = np.append(0, residuals.cumsum()), len(residuals), None, CERTAIN_Z
    variance, length = residuals.var(), FEWEST_ROWS
    while variance > 0 and n >= FEWEST_ROWS * length:
        totals = np.diff(sums[::length])
        excess = (totals.var() / (length * variance) - 1) * np.sqrt(len(totals) / 2)
        if excess > most:
            best, most = np.append(np.arange(len(totals)) * length, n), excess
        length *= 2
    return best


def alternates(x: FloatArray, states: IntArray) -> bool:
    """Whether a chain of two levels, fitted from those states on, is likelier than slow noise."""
    z, states = x[:SAMPLE_ROWS], states[:SAMPLE_ROWS]
    z = special.ndtri(stats.rankdata(z) / (len(z) + 1))
    if np.ptp(states) == 0 or np.ptp(z) == 0:
        return False
    z = (z - z.mean()) / z.std()

    def chain(parameters: FloatArray) -> float:
        low, high, log_hazard = parameters
        variance = max(1 + low * high, _EDGE)  # with the levels' own, the variance is 1
        ratios = np.exp(((high - low) * (z - (low + high) / 2) / variance).clip(-100, 100))
        in_first = -(((z - low) ** 2).sum() / variance + len(z) * np.log(variance)) / 2
        return -in_first - two_state_likelihood(ratios, np.exp(log_hazard))

    def slow_noise(parameters: FloatArray) -> float:
        phi, theta = parameters
        innovations = signal.lfilter([1, -phi], [1, -theta], z)
        return len(z) * (np.log(np.mean(innovations**2)) + 1) / 2

    hazard = min(np.mean(np.diff(states) != 0), 1 / 2)
    start = [z[states == 0].mean(), z[states != 0].mean(), np.log(hazard)]
    limits = [(None, None), (None, None), (-np.log(len(z)), np.log(1 / 2))]
    levels = optimize.minimize(chain, start, bounds=limits).fun
    starts = [(1 - 2 * hazard, 1 - np.sqrt(2 * hazard)), (1 / 2, 0)]
    bounds = [(_EDGE - 1, 1 - _EDGE)] * 2
    noise = min(optimize.minimize(slow_noise, each, bounds=bounds).fun for each in starts)
    return bool(levels + 1 < noise)  # Akaike's charge for the chain's further parameter
