"""Parameters that costs and tests hold fixed, estimated so that changes hardly affect them."""

import numpy as np
from scipy import optimize, special

from skcpd._numerics.standardize import noise_scales
from skcpd._typing import FloatArray

_RATIO_CLIP = 8  # in medians; larger log ratios are changes or outliers
_TRIGAMMA_RANGE = (1e-12, 1e6)
_LOG_SHAPE_BRACKET = (-9, 30)  # holds every root for that range
_SMALLEST_SD_SHARE = 0.01  # a share of the noise scale
_WIDEST_ROUNDING = 5  # in noise scales; a wider gap between readings is a change
_ROUNDING_ERROR = 1e-15


def estimate_gamma_shape(x: FloatArray) -> float:
    """The shape of gamma data from ratios of neighbours, which changes in scale hardly touch."""
    ratios = np.abs(np.diff(np.log(x)))
    if not ratios.any():
        return 1.0
    variance = np.mean(np.minimum(ratios, _RATIO_CLIP * np.median(ratios[ratios > 0])) ** 2) / 2
    target = np.clip(variance, *_TRIGAMMA_RANGE)
    return float(
        np.exp(
            optimize.brentq(lambda t: special.polygamma(1, np.exp(t)) - target, *_LOG_SHAPE_BRACKET)
        )
    )


def smallest_sd(values: FloatArray) -> FloatArray:
    """For each column, the standard deviation below which ties would pass for a change.

    It is 1% of the noise or, for rounded readings, that at which a tie has probability 1.
    """
    ordered = np.sort(values, axis=0)
    gaps = np.diff(ordered / 2, axis=0)
    distinct = gaps > _ROUNDING_ERROR * np.abs(ordered[1:])
    step = 2 * gaps.min(axis=0, where=distinct, initial=np.inf)
    scale = noise_scales(values)
    rounded = np.minimum(np.where(np.isfinite(step), step, 0), _WIDEST_ROUNDING * scale) / np.sqrt(
        2 * np.pi
    )
    return np.maximum(_SMALLEST_SD_SHARE * scale, rounded)
