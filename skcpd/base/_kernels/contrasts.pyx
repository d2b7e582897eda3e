"""What the residuals of each column vary by within segments, from row to row and between halves.

A contrast compares the means m of two adjacent blocks with c values each:

    (m_1 - m_2)^2 / (1 / c_1 + 1 / c_2).

Its expectation is the long-run variance, once the blocks are long beside the noise's memory. The
blocks are each segment's halves, its quarters, and so on: these are its Haar coefficients.

Percival (1995). On estimation of the wavelet variance. Biometrika 82(3).
"""

from libc.math cimport isnan
from libc.stdint cimport int64_t

from skcpd._native.shapes cimport check_bounds, check_size, require

import numpy as np


cdef inline double or_zero(double x) noexcept nogil:
    return x if x == x else 0.0


cdef inline double is_number(double x) noexcept nogil:
    return 1.0 if x == x else 0.0


cdef inline void add_row(const double* row, double* last, double* sums,
                         Py_ssize_t width) noexcept nogil:
    cdef double value, earlier
    cdef Py_ssize_t j
    for j in range(width):
        value, earlier = row[j], last[j]
        sums[j] += or_zero(value * value)
        sums[width + j] += or_zero((value - earlier) * (value - earlier))
        sums[2 * width + j] += is_number(value)
        last[j] = value if value == value else earlier


cdef inline void add_values(const double* row, double* totals, double* counts,
                            Py_ssize_t width) noexcept nogil:
    cdef double value
    cdef Py_ssize_t j
    for j in range(width):
        value = row[j]
        totals[j] += or_zero(value)
        counts[j] += is_number(value)


def row_sums(const double[:, ::1] z, const int64_t[::1] bounds):
    """For each column: the sums of squares and of squared differences of neighbours within
    segments, the number of values, and the number of segments that have any. NaN is skipped."""
    check_bounds(bounds, bounds.shape[0] - 1, z.shape[0])
    cdef Py_ssize_t width = z.shape[1], k, t, j
    cdef double[:, ::1] sums = np.zeros((4, width))
    cdef double[::1] last = np.empty(width)
    cdef double nothing = np.nan
    with nogil:
        for k in range(bounds.shape[0] - 1):
            last[:] = nothing
            for t in range(bounds[k], bounds[k + 1]):
                add_row(&z[t, 0], &last[0], &sums[0, 0], width)
            for j in range(width):
                sums[3, j] += not isnan(last[j])
    return sums.base


def haar_sums(const double[:, ::1] z, const int64_t[::1] bounds, Py_ssize_t n_levels):
    """For each level and column: the sums of w times the contrast, of w and of w^2.

    The weight w is the length of the contrast's segment. Level 0 compares halves.
    """
    check_bounds(bounds, bounds.shape[0] - 1, z.shape[0])
    cdef Py_ssize_t width = z.shape[1], k, level, levels, block, n_blocks, t, j, length
    cdef double[:, :, ::1] sums = np.zeros((3, n_levels, width))
    cdef double[:, ::1] totals = np.empty((1 << n_levels, width)), counts = totals.copy()
    cdef double first, second, difference
    with nogil:
        for k in range(bounds.shape[0] - 1):
            length, levels = bounds[k + 1] - bounds[k], n_levels
            while 1 << levels > length:
                levels -= 1
            n_blocks = 1 << levels
            for block in range(n_blocks):
                for j in range(width):
                    totals[block, j] = counts[block, j] = 0
                for t in range(bounds[k] + length * block // n_blocks,
                               bounds[k] + length * (block + 1) // n_blocks):
                    add_values(&z[t, 0], &totals[block, 0], &counts[block, 0], width)
            for level in range(levels - 1, -1, -1):
                for block in range(1 << level):
                    for j in range(width):
                        first, second = counts[2 * block, j], counts[2 * block + 1, j]
                        if first and second:
                            difference = (totals[2 * block, j] / first
                                          - totals[2 * block + 1, j] / second)
                            sums[0, level, j] += (length * difference * difference
                                                  * first * second / (first + second))
                            sums[1, level, j] += length
                            sums[2, level, j] += <double>length * length
                        totals[block, j] = totals[2 * block, j] + totals[2 * block + 1, j]
                        counts[block, j] = first + second
    return sums.base


def batch_innovations(const double[:, ::1] z, const double[::1] phi, Py_ssize_t batch):
    """The sum of z_t - phi z_{t-1} in each batch of rows, over the root of the number of terms.

    Of each column, z_{t-1} is its last value. A batch without a term is NaN.
    """
    check_size("phi", phi.shape[0], z.shape[1])
    require(batch > 0, "a batch holds a row")
    cdef Py_ssize_t width = z.shape[1], n_batches = z.shape[0] // batch, t, j
    cdef double[:, :, ::1] sums = np.zeros((2, n_batches, width))
    cdef double[::1] last = np.full(width, np.nan)
    cdef double[::1] innovations = np.empty(width)
    cdef double value, earlier
    with nogil:
        for t in range(n_batches * batch):
            for j in range(width):
                value, earlier = z[t, j], last[j]
                innovations[j] = value - phi[j] * earlier
                last[j] = value if value == value else earlier
            add_values(&innovations[0], &sums[0, t // batch, 0], &sums[1, t // batch, 0], width)
    return sums.base[0] / np.sqrt(np.where(sums.base[1], sums.base[1], np.nan))
