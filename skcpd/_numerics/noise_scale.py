"""The noise scale of a series, from its differences."""

import numpy as np
from scipy import ndimage

from skcpd._numerics._kernels.medians import deviation_without_ties
from skcpd._numerics.scale import NORMAL_QUARTILE, scale_function
from skcpd._typing import FloatArray

_ROUNDING = 8 * np.finfo(np.float64).eps
_TIED_SHARE = 0.05  # more ties than this bias a median
_COLLAPSED = 1e-6  # of the median deviation: ties have brought the chosen scale to zero
_MOST_NOISELESS_STEPS = 20
_ACTIVE_WINDOW = 5  # rows around a difference that count as outside a flat stretch
# Larger differences are changes or outliers. It is no simple ratio, so rounded readings never tie.
_TRIMMED_BEYOND = 4.51


def column_noise_scale(x: FloatArray, method: str = "mad") -> float:
    """A robust scale of the first differences over the square root of 2; 1 if there is none."""
    if len(x) < 2:
        return 1.0
    halves = x / 2  # their differences cannot overflow
    return 2**0.5 * spread_despite_ties(halves[1:] - halves[:-1], halves[1:], method) or 1.0


def spread_despite_ties(d: FloatArray, magnitude: FloatArray, method: str = "mad") -> float:
    """A robust scale of values near zero, in their order in time; 0 if all are zero.

    ``magnitude`` holds numbers that ``d`` was computed from; their size sets what is zero.
    """
    if deviation := deviation_without_ties(np.ascontiguousarray(d), magnitude, _TIED_SHARE):
        spread = deviation / NORMAL_QUARTILE if method == "mad" else scale_function(method)(d)
        if spread > _COLLAPSED * deviation:
            return spread
    size = np.abs(d)
    nonzero = size > _ROUNDING * np.abs(magnitude)
    n_nonzero = np.count_nonzero(nonzero)
    if n_nonzero == 0:
        return 0.0

    # A few lone differences are the steps of a noiseless series. The smallest must be found too.
    lone = n_nonzero < _MOST_NOISELESS_STEPS and not (nonzero[1:] & nonzero[:-1]).any()
    step = (
        float(size[nonzero].min())
        if lone
        else float(np.quantile(size[nonzero], 0.5, method="lower"))
    )
    active = size[
        ndimage.maximum_filter1d(nonzero, _ACTIVE_WINDOW) & (size <= _TRIMMED_BEYOND * step)
    ]
    return step * float(np.sqrt(np.mean((active / step) ** 2)))
