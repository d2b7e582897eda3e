"""The noise scale of a series, from its differences."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from skcpd._input import read_column
from skcpd._typing import FloatArray
from skcpd.robust._passes import deviation_without_ties
from skcpd.robust._scale import NORMAL_QUARTILE, scale_function

_ROUNDING = 8 * np.finfo(np.float64).eps
_TIED_SHARE = 0.05


def noise_scale(x: ArrayLike, method: str = "mad") -> float:
    """Standard deviation of the noise around a level that changes now and then.

    It is a robust scale of the first differences over the square root of 2, so neither changes nor
    outliers inflate it. Ties make such a scale zero or lock it to the rounding step. The estimate
    is then a trimmed root mean square of the differences outside flat stretches.

    Parameters
    ----------
    x : array-like of shape (n_samples,)
        The series.
    method : {"mad", "qn", "sn", "tau"}, default="mad"
        The robust scale.

    Returns
    -------
    float
        The scale, always positive: 1 for a constant series.

    Examples
    --------
    >>> import numpy as np
    >>> from skcpd.robust import noise_scale
    >>> x = np.repeat([0, 50, 20], 2000) + np.random.default_rng(0).normal(0, 2, 6000)
    >>> round(noise_scale(x), 1)
    2.0
    """
    scale_function(method)
    return column_noise_scale(read_column(x, "noise_scale"), method)


def column_noise_scale(x: FloatArray, method: str = "mad") -> float:
    """:func:`noise_scale` of a validated array."""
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
