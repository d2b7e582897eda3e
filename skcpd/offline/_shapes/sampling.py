"""One waveform at two phases of the sampling clock.

If a period is nearly a whole number of rows, the samples creep along the wave. Without noise,
windows then prefer neighbours from their own time, though the shape is the same throughout.
"""

import numpy as np
from scipy import ndimage, signal

from skcpd._typing import FloatArray, IntArray

_WINDOWS_PER_SIDE = 16
_HARMLESS_SHIFT = 1 / 3  # a share of a row


def is_resampled(columns: FloatArray, split: int, window: int) -> bool:
    """Whether each side's windows recur on the other, but for a small shift in time."""
    n_windows = columns.shape[1] - window + 1
    sides = [slice(0, split - window + 1), slice(split, n_windows)]
    for own, other in (sides, sides[::-1]):
        chosen = np.linspace(own.start, own.stop - 3, _WINDOWS_PER_SIDE).astype(np.int64)
        similarity = sum(_correlations(column, chosen, window) for column in columns)
        assert isinstance(similarity, np.ndarray)
        distances, rows = len(columns) - similarity, np.arange(len(chosen))
        # The distance grows with the square of a shift. That of noise is the same at both lags.
        per_squared_row = (distances[rows, chosen + 2] - distances[rows, chosen + 1]).mean() / 3
        if distances[:, other].min(axis=1).mean() >= _HARMLESS_SHIFT**2 * per_squared_row:
            return False
    return True


def _correlations(x: FloatArray, chosen: IntArray, window: int) -> FloatArray:
    """The correlation of each chosen window (rows) with every window."""
    x = x - np.median(x)
    whole = slice(window // 2, window // 2 + len(x) - window + 1)
    means, squares = (ndimage.uniform_filter1d(each, window)[whole] for each in (x, x * x))
    norms = np.sqrt(window * np.maximum(squares - means**2, 1e-12))
    backwards = x[chosen[:, None] + np.arange(window)[::-1]] - means[chosen, None]
    return signal.fftconvolve(x[None], backwards, "valid", axes=1) / norms / norms[chosen, None]
