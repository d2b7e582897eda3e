"""Hampel's filter, with a scale that follows the noise."""

from typing import TYPE_CHECKING

import numpy as np
from scipy import ndimage, special

from skcpd._native import widest_build
from skcpd._numerics.conventions import LONGEST_SPIKE
from skcpd._numerics.noise_scale import column_noise_scale
from skcpd._typing import BoolArray, FloatArray, IntArray

if TYPE_CHECKING:
    from skcpd._numerics._kernels import running_median as kernel
else:
    kernel = widest_build("skcpd._numerics._kernels.running_median")

_BLOCK_IN_WINDOWS = 6  # the local scale comes from so many rows
_QUANTILE = 0.7  # a fifth of the rows may be spikes before it gives way
_HEADROOM = 8  # lets a line through the largest floats be extended
_LARGEST = np.finfo(np.float64).max / _HEADROOM


def without_spikes(
    values: FloatArray,
    threshold: float,
    max_length: int = 2,
    max_noise: FloatArray | None = None,
    known_noise: FloatArray | None = None,
) -> tuple[FloatArray, BoolArray]:
    """Each column with a running median in place of its spikes, and where those are.

    The median follows a step, and any excursion of more than ``max_length`` rows. ``max_noise``
    bounds each column's noise scale, which among ties is the size of the rare other values.
    ``known_noise`` takes the place of its estimate.
    """
    cleaned, is_spike = values.copy(), np.zeros(values.shape, dtype=bool)
    for j, column in enumerate(values.T):
        rows = np.flatnonzero(~np.isnan(column))
        x = column[rows] / _HEADROOM
        noise = column_noise_scale(x) if known_noise is None else known_noise[j] / _HEADROOM
        if max_noise is not None and max_noise[j]:
            noise = min(noise, max_noise[j] / _HEADROOM)
        far = _spike_rows(x, noise, threshold, max_length)
        if len(far):
            usual = _HEADROOM * _medians_along_slope(x, far, max_length)
            cleaned[rows[far], j] = _like(column[rows], usual, _HEADROOM * noise)
            is_spike[rows[far], j] = True
    return cleaned, is_spike


def lookahead(max_length: int) -> int:
    """How many later values of its column can have a say in whether a value is a spike."""
    return _BLOCK_IN_WINDOWS * (2 * max_length + 1) + max_length


def _spike_rows(x: FloatArray, noise: float, threshold: float, max_length: int) -> IntArray:
    """The rows that lie more than ``threshold`` scales from a running median.

    The scale is ``noise``, or the local one where that is larger. Differences of x must be finite.
    """
    window = 2 * max_length + 1
    if len(x) < 2 * window:
        return np.empty(0, dtype=np.int64)
    distances = median_distances(x, max_length)
    far = np.flatnonzero(distances / threshold > noise)
    # A wave strays further from its median than its differences say.
    for sizes in (np.abs(np.diff(x, prepend=x[1])) / 2**0.5, distances):
        scales = _local_scales(sizes, far, _BLOCK_IN_WINDOWS * window)
        far = far[distances[far] / threshold > scales]
    return far


def running_median(x: FloatArray, half: int = LONGEST_SPIKE) -> FloatArray:
    """The median of each row and ``half`` rows on each side, with the ends mirrored."""
    if half <= kernel.WIDEST_HALF:
        return kernel.running_median(x, half)
    return ndimage.median_filter(x, 2 * half + 1, mode="mirror")


def median_distances(x: FloatArray, max_length: int = LONGEST_SPIKE) -> FloatArray:
    """Each row's distance from a running median that no run of ``max_length`` rows can move."""
    medians = running_median(x, max_length)
    # A mirror would double a spike at either end, and take a trend there for one.
    ends = np.r_[:max_length, len(x) - max_length : len(x)]
    medians[ends] = _medians_along_slope(x, ends, max_length)
    return np.abs(x - medians)


def _medians_along_slope(x: FloatArray, rows: IntArray, half: int) -> FloatArray:
    """The median of each row's window, with the local slope taken out.

    On a steep trend, a plain median puts the value of a neighbour in the place of a spike.
    """
    window, medians = 2 * half + 1, []
    for batch in np.array_split(rows[:, None], 1 + len(rows) * window // len(x)):
        around = x[(batch - window).clip(0, len(x) - 2 * window) + np.arange(2 * window)]
        slopes = np.median(around[:, half:] - around[:, :-half], axis=1, keepdims=True) / half
        near = (batch - half).clip(0, len(x) - window) + np.arange(window)
        medians.append(np.median(x[near] - slopes * (near - batch), axis=1))
    return np.concatenate(medians).clip(-_LARGEST, _LARGEST)


def _like(readings: FloatArray, values: FloatArray, near_zero: float) -> FloatArray:
    """Counts, flags or positive, if the readings are: some costs take nothing else."""
    if (readings == readings.round()).all():
        values = np.minimum(values.round(), 1 if readings.max() == 1 else np.inf)
        near_zero = 1
    least = readings.min()
    # On a steep line from zero, the least reading lies a whole step above the line.
    return values if least < 0 else np.where(values > 0, values, min(least, near_zero))


def _local_scales(sizes: FloatArray, rows: IntArray, width: int) -> FloatArray:
    """The noise scale at each row: the larger of the two half-overlapping blocks around it."""
    width = min(width, len(sizes))
    halves = rows // (width // 2)
    blocks, which = np.unique([halves - 1, halves], return_inverse=True)
    starts = (blocks * (width // 2)).clip(0, len(sizes) - width)
    rank = int(_QUANTILE * width)
    quantiles = np.partition(sizes[starts[:, None] + np.arange(width)], rank)[:, rank]
    return quantiles[which.reshape(2, -1)].max(axis=0) / special.ndtri((1 + _QUANTILE) / 2)
