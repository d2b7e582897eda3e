"""The noise scale of a series, from its differences."""

import numpy as np
from scipy import ndimage

from skcpd._numerics._kernels.medians import deviation_without_ties, half_differences
from skcpd._numerics.scale import NORMAL_QUARTILE, scale_function
from skcpd._typing import FloatArray

_ROUNDING = 8 * np.finfo(np.float64).eps
_TIED_SHARE = 0.05  # more ties than this bias a median
_COLLAPSED = 1e-6  # below this share of the median deviation, ties have zeroed the scale
# A noiseless series is flat at most rows. Its scale makes the smallest step or spike an outlier.
_NOISELESS_SHARE, MOST_NOISELESS_STEPS, _MOST_FLICKERS = 0.3, 20, 2
_NOISELESS_STEP = 5.0
_ACTIVE_WINDOW = 5  # rows around a difference that count as outside a flat stretch
# Larger differences are changes or outliers. It is no simple ratio, so rounded readings never tie.
_TRIMMED_BEYOND = 4.51
_N_STRETCHES, _STRETCH = 1000, 250  # this sample gives a long series' scale to about 0.3%


def column_noise_scale(x: FloatArray, method: str = "mad") -> float:
    """A robust scale of the first differences over the square root of 2; 1 if there is none."""
    if len(x) < 2:
        return 1.0
    if len(x) > 2 * _N_STRETCHES * _STRETCH:
        starts = np.linspace(0, len(x) - _STRETCH - 1, _N_STRETCHES).astype(np.int64)
        halves = np.lib.stride_tricks.sliding_window_view(x, _STRETCH + 1)[starts] / 2
        if spread := _spread_without_ties(
            np.diff(halves).ravel(), 2 * halves[:, 1:].ravel(), method
        ):
            return 2**0.5 * spread
    d = half_differences(x)
    spread = _spread_without_ties(d, x[1:], method)
    if not spread and (step := _smallest_noiseless_step(d, x[1:])):
        return step * (2 / _NOISELESS_STEP)
    return 2**0.5 * (spread or _spread_of_ties(d, x[1:])) or 1.0


def _smallest_noiseless_step(d: FloatArray, magnitude: FloatArray) -> float:
    """The smallest step of a series that is flat but for a few steps and spikes; else 0."""
    rows = np.flatnonzero(np.abs(d) > _ROUNDING * np.abs(magnitude))
    if not 0 < len(rows) < _NOISELESS_SHARE * (len(d) + 1):
        return 0.0
    steps, adjacent = d[rows], np.diff(rows) == 1
    is_spike = adjacent & (steps[1:] * np.sign(steps[:-1]) < 0)
    smallest = float(np.abs(steps).min())
    # Spikes that are about the smallest step, and recur, are the flicker of rounded noise.
    heights = np.minimum(np.abs(steps[1:]), np.abs(steps[:-1]))[is_spike]
    n_flickers = np.count_nonzero(heights / _TRIMMED_BEYOND <= smallest)
    n_steps = len(rows) - 2 * np.count_nonzero(is_spike)
    is_noiseless = n_flickers <= _MOST_FLICKERS and n_steps < MOST_NOISELESS_STEPS
    return smallest if is_noiseless and not (adjacent & ~is_spike).any() else 0.0


def spread_despite_ties(d: FloatArray, magnitude: FloatArray, method: str = "mad") -> float:
    """A robust scale of values near zero, in their order in time; 0 if all are zero.

    ``magnitude`` holds numbers that ``d`` was computed from; their size sets what is zero.
    """
    return _spread_without_ties(d, magnitude, method) or _spread_of_ties(d, magnitude)


def _spread_without_ties(d: FloatArray, magnitude: FloatArray, method: str) -> float:
    if deviation := deviation_without_ties(np.ascontiguousarray(d), magnitude, _TIED_SHARE):
        spread = deviation / NORMAL_QUARTILE if method == "mad" else scale_function(method)(d)
        if spread > _COLLAPSED * deviation:
            return spread
    return 0.0


def _spread_of_ties(d: FloatArray, magnitude: FloatArray) -> float:
    """A trimmed root mean square, outside flat stretches."""
    size = np.abs(d)
    nonzero = size > _ROUNDING * np.abs(magnitude)
    n_nonzero = np.count_nonzero(nonzero)
    if n_nonzero == 0:
        return 0.0

    # A few lone differences are the steps of a noiseless series. The smallest must be found too.
    lone = n_nonzero < MOST_NOISELESS_STEPS and not (nonzero[1:] & nonzero[:-1]).any()
    step = (
        float(size[nonzero].min())
        if lone
        else float(np.quantile(size[nonzero], 0.5, method="lower"))
    )
    active = size[
        ndimage.maximum_filter1d(nonzero, _ACTIVE_WINDOW) & (size <= _TRIMMED_BEYOND * step)
    ]
    return step * float(np.sqrt(np.mean((active / step) ** 2)))
