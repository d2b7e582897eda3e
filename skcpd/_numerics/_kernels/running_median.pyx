"""The running median of a few rows. Each lane sorts a window of its own, as far as its middle."""

from skcpd._native.constants cimport PAD
from skcpd._native.shapes cimport require
from skcpd._native.simd cimport LANES, load, store, vec, vmax, vmin

import numpy as np

cpdef enum:
    WIDEST_HALF = 8  # the work grows with the square of it, so a heap is faster beyond


def running_median(x, Py_ssize_t half):
    """The median of each row and `half` rows on each side, with the ends mirrored."""
    require(0 <= half <= WIDEST_HALF and len(x) > 0, "the window is short and the series not empty")
    cdef const double[::1] padded = np.pad(x, (half, half + PAD), "reflect")
    cdef Py_ssize_t n = len(x), row, k, n_sorted
    cdef double[::1] medians = np.empty(n + PAD)
    cdef double window[(2 * WIDEST_HALF + 1) * LANES]
    cdef vec least, other
    with nogil:
        for row from 0 <= row < n by LANES:
            for k in range(2 * half + 1):
                store(window + k * LANES, load(&padded[row + k]))
            for n_sorted in range(half + 1):
                least = load(window + n_sorted * LANES)
                for k in range(n_sorted + 1, 2 * half + 1):
                    other = load(window + k * LANES)
                    store(window + k * LANES, vmax(least, other))
                    least = vmin(least, other)
            store(&medians[row], least)
    return medians.base[:n]
