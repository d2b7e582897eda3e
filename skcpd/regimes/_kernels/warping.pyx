"""Dynamic time warping, with the symmetric step pattern and no band.

With d = |a_i - b_j|, the least cost of aligning a_1..a_i with b_1..b_j is

    D(i, j) = min(D(i - 1, j - 1) + 2 d, D(i - 1, j) + d, D(i, j - 1) + d),   D(0, 0) = 0.

The weights on every path add up to n + m, so D(n, m) / (n + m) is a mean distance in the data's
units. Only one row of D is kept.

Sakoe and Chiba (1978), Dynamic programming algorithm optimization for spoken word recognition.
IEEE Transactions on Acoustics, Speech, and Signal Processing 26(1).
"""

from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t

from skcpd._native.shapes cimport check_bounds
from skcpd._native.support cimport Pulse, start_pulse, tick

import numpy as np

cdef enum:
    EFFORT_PER_CELL = 3  # nanoseconds


cdef inline void advance(double* row, double a, const double* b, Py_ssize_t m,
                         double diagonal) noexcept nogil:
    """Turn D(i - 1, 1..m) into D(i, 1..m). `diagonal` starts as D(i - 1, 0)."""
    cdef double left = INFINITY, above, d
    cdef Py_ssize_t j
    for j in range(m):
        above, d = row[j], fabs(a - b[j])
        left = d + min(min(diagonal + d, above), left)
        row[j], diagonal = left, above


def warping_distances(const double[::1] values, const int64_t[::1] bounds):
    """The distances between all pairs of pieces of `values`, in SciPy's condensed order."""
    check_bounds(bounds, bounds.shape[0] - 1, values.shape[0])
    cdef Py_ssize_t count = bounds.shape[0] - 1, p, q, i, k = 0, n, m
    cdef double[::1] distances = np.empty(count * (count - 1) // 2)
    cdef double[::1] row = np.empty(np.diff(bounds).max())
    cdef Pulse pulse = start_pulse(None)
    with nogil:
        for p in range(count):
            for q in range(p + 1, count):
                n, m = bounds[p + 1] - bounds[p], bounds[q + 1] - bounds[q]
                row[:] = INFINITY
                for i in range(n):
                    advance(&row[0], values[bounds[p] + i], &values[bounds[q]], m,
                            INFINITY if i else 0)
                    tick(&pulse, EFFORT_PER_CELL * m, 0)
                distances[k] = row[m - 1] / (n + m)
                k += 1
    return distances.base
