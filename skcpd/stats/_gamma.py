"""The likelihood ratio of a change in the shape of gamma data."""

from functools import cache

import numpy as np
from scipy import interpolate, special

from skcpd._typing import FloatArray


@cache
def _best_log_likelihood() -> interpolate.CubicHermiteSpline:
    """m -> the largest ``shape m - log Gamma(shape)``, which is where digamma(shape) = m."""
    shape = np.geomspace(1e-4, 1e12, 4000)
    m = special.digamma(shape)
    return interpolate.CubicHermiteSpline(m, shape * m - special.gammaln(shape), shape)


def shape_likelihood_ratios(x: FloatArray) -> FloatArray:
    """The likelihood ratio for a change of shape at each split, at the scale of all ``x``."""
    relative, n = x / x.max(), len(x)
    logs = np.log(relative / relative.mean())
    spread = max(-float(logs.mean()), 1e-11)
    shape = (3 - spread + np.sqrt((spread - 3) ** 2 + 24 * spread)) / (12 * spread)
    for _ in range(3 if shape < 1e4 else 0):
        shape -= (np.log(shape) - special.digamma(shape) - spread) / (
            1 / shape - special.polygamma(1, shape)
        )
    sums, left, best = np.cumsum(logs + np.log(shape)), np.arange(1, n), _best_log_likelihood()
    split = left * best(sums[:-1] / left) + (n - left) * best((sums[-1] - sums[:-1]) / (n - left))
    return 2 * (split - n * best(sums[-1] / n))
