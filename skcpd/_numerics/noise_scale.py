"""The noise scale of a series, from its differences."""

import numpy as np
from scipy import ndimage

from skcpd._numerics._kernels.medians import deviation_without_ties
from skcpd._numerics.scale import NORMAL_QUARTILE, scale_function
from skcpd._typing import FloatArray

_ROUNDING = 8 * np.finfo(np.float64).eps
_TIED_SHARE = 0.05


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
        if spread > 1e-6 * deviation:
            return spread
    size = np.abs(d)
    moves = size > _ROUNDING * np.abs(magnitude)
    n_moves = np.count_nonzero(moves)
    if n_moves == 0:
        return 0.0

    # A few lone moves are the steps of a noiseless series, and the smallest should be found too.
    lone = n_moves < 20 and not (moves[1:] & moves[:-1]).any()
    step = (
        float(size[moves].min()) if lone else float(np.quantile(size[moves], 0.5, method="lower"))
    )
    active = size[ndimage.maximum_filter1d(moves, 5) & (size <= 4.51 * step)]
    return step * float(np.sqrt(np.mean((active / step) ** 2)))
