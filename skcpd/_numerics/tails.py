"""Approximate chances that the largest gain over all splits exceeds a value."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from skcpd._typing import FloatArray


def _leading_term(gain: FloatArray, n_parameters: int) -> FloatArray:
    half = n_parameters / 2
    return np.exp(half * np.log(gain / 2) - gain / 2 - special.gammaln(half))


def csorgo_horvath(
    gain: ArrayLike, length: ArrayLike, min_length: int, n_parameters: int = 1
) -> FloatArray:
    """The tail of the largest chi-square along a Brownian bridge, with the ends trimmed."""
    # The expansion is only monotone beyond its peak, and the chance is large there anyway.
    start = n_parameters + 1.5 * n_parameters**0.5
    x = np.clip(gain, start, 1e6)
    span = 2 * np.log(np.maximum(np.divide(length, min_length) - 1, 1))
    tail = _leading_term(x, n_parameters) * ((1 - n_parameters / x) * span + 4 / x)
    tail = np.maximum(tail, special.chdtrc(n_parameters, x))
    return np.where(x > start, np.minimum(tail, 1), 1.0)


def discrete_tail(gain: float, length: int, min_length: int, n_parameters: int = 1) -> float:
    """:func:`csorgo_horvath` with Siegmund's correction: near the ends, splits are far apart."""
    if gain <= 0:
        return 1.0
    edge = np.log(max(length / min_length - 1, 1))
    log_odds = np.linspace(-edge, edge, 400)
    half_step = np.cosh(log_odds / 2) * np.sqrt(gain / length)
    below = special.ndtr(half_step)
    density = np.exp(-(half_step**2) / 2) / np.sqrt(2 * np.pi)
    overshoot = (below - 0.5) / (half_step * (half_step * below + density))
    x = np.float64(max(gain, n_parameters))
    crossings = _leading_term(np.asarray(x), n_parameters) * np.trapezoid(overshoot, log_odds)
    # A crossing on the way or, failing that, a start beyond the line.
    return float(special.chdtrc(n_parameters, gain) * np.exp(-crossings) - np.expm1(-crossings))


def kolmogorov(gain: ArrayLike) -> FloatArray:
    """The tail of the plain CUSUM, whose gain is four times its square."""
    return special.kolmogorov(np.sqrt(np.maximum(gain, 0)) / 2)
