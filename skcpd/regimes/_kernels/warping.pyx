"""Dynamic time warping."""

from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t

from skcpd._native.support cimport Pulse, start_pulse, tick

import numpy as np


def warping_distances(const double[::1] values, const int64_t[::1] bounds):
    """Between all pairs of pieces of `values`, in SciPy's condensed order.

    Diagonal steps count twice, so every path weighs the sum of the lengths, and dividing by that
    gives a mean distance in the data's units.
    """
    cdef Py_ssize_t count = bounds.shape[0] - 1, p, q, i, j, k = 0, n, m
    cdef double[::1] distances = np.empty(count * (count - 1) // 2)
    cdef double[::1] row = np.empty(np.diff(bounds).max() + 1)
    cdef double diagonal, d
    cdef Pulse pulse = start_pulse(None)
    with nogil:
        for p in range(count):
            for q in range(p + 1, count):
                n, m = bounds[p + 1] - bounds[p], bounds[q + 1] - bounds[q]
                row[:] = INFINITY
                for i in range(n):
                    diagonal = INFINITY if i else 0
                    for j in range(1, m + 1):
                        d = fabs(values[bounds[p] + i] - values[bounds[q] + j - 1])
                        diagonal, row[j] = row[j], d + min(min(diagonal + d, row[j]), row[j - 1])
                distances[k] = row[m] / (n + m)
                k += 1
                tick(&pulse, 3 * n * m, 0)
    return distances.base
