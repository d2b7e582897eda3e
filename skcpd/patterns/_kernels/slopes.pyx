"""The least-squares slope within each segment, with outliers clipped.

For residuals r_t at the rows of a segment of length n, the line through them rises over it by
12 sum (t - mean t) r_t / n^2, up to terms of order 1 / n^2.
"""

from libc.stdint cimport int64_t

import numpy as np


def clipped_rises(const double[:] x, const double[:] levels, const int64_t[::1] bounds,
                  double scale, double reach):
    """How much a line through each segment's clipped residuals rises over it, in scales."""
    cdef double[::1] rises = np.empty(levels.shape[0])
    cdef double middle, length, total
    cdef Py_ssize_t k, t
    with nogil:
        for k in range(levels.shape[0]):
            length, total = bounds[k + 1] - bounds[k], 0
            middle = bounds[k] + (length - 1) / 2
            for t in range(bounds[k], bounds[k + 1]):
                total += (t - middle) * min(max((x[t] - levels[k]) / scale, -reach), reach)
            rises[k] = 12 * total / (length * length)
    return rises.base
