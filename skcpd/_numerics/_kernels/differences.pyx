"""The first differences of many columns, in one pass over the rows.

A difference is taken from the column's last value, across any gap. It is divided by the root of 2
and by the scale, so that white noise of that scale gives it a variance of 1.
"""

from libc.math cimport M_SQRT2, fabs

from skcpd._native.shapes cimport check_size, require

import numpy as np

cdef double LARGEST = 1e100  # its square is still finite; a larger difference is skipped

cdef enum:
    N_SUMS = 6


cdef inline void take_differences(const double* row, const double* unit, double* last, double* d,
                                  Py_ssize_t width) noexcept nogil:
    """Write each column's scaled difference, or NaN. Halving first avoids overflow."""
    cdef double half, earlier
    cdef Py_ssize_t j
    for j in range(width):
        half, earlier = row[j] * 0.5, last[j]
        d[j], last[j] = (half - earlier) * unit[j], half if half == half else earlier


cdef inline void add_within(const double* d, double limit, double* sums,
                            Py_ssize_t width) noexcept nogil:
    """Add to the counts, the totals and the squares. Without branches, it is vectorised."""
    cdef double kept, count
    cdef Py_ssize_t j
    for j in range(width):
        count = 1.0 if fabs(d[j]) <= limit else 0.0
        kept = d[j] if fabs(d[j]) <= limit else 0.0
        sums[j] += count
        sums[width + j] += kept
        sums[2 * width + j] += kept * kept


def block_sums(const double[:, ::1] values, const double[::1] scale,
               const double[:, :] row_scale, Py_ssize_t block, double limit):
    """For each block of rows and each column: the number of differences, their sum, the sum of
    their squares, and the same three for those within `limit`. `row_scale` may be None."""
    check_size("scale", scale.shape[0], values.shape[1])
    require(block > 0, "a block holds a row")
    if row_scale is not None:
        check_size("row_scale", row_scale.shape[0], values.shape[0])
        require(row_scale.shape[1] >= values.shape[1], "row_scale covers every column")
    cdef Py_ssize_t n = values.shape[0], width = values.shape[1], t, j
    cdef double[:, :, ::1] sums = np.zeros(((n + block - 1) // block, N_SUMS, width))
    cdef double[::1] last = np.full(width, np.nan), unit = M_SQRT2 / np.asarray(scale)
    cdef double[::1] differences = np.empty(width)
    cdef bint is_weighted = row_scale is not None
    cdef double* d = &differences[0]
    with nogil:
        for t in range(n):
            take_differences(&values[t, 0], &unit[0], &last[0], d, width)
            for j in range(width if is_weighted else 0):
                d[j] /= row_scale[t, j]
            add_within(d, LARGEST, &sums[t // block, 0, 0], width)
            add_within(d, limit, &sums[t // block, N_SUMS // 2, 0], width)
    return sums.base.transpose(1, 0, 2)


def count_spikes(const double[:, ::1] values, const double[::1] heights):
    """The rows of each column that lie further than its height beyond both their neighbours."""
    check_size("heights", heights.shape[0], values.shape[1])
    cdef Py_ssize_t width = values.shape[1], t, j
    cdef double[::1] counts = np.zeros(width)
    cdef const double* x
    cdef double height
    with nogil:
        for t in range(1, values.shape[0] - 1):
            x = &values[t, 0]
            for j in range(width):
                height = max(x[j] - max(x[j - width], x[j + width]),
                             min(x[j - width], x[j + width]) - x[j])
                counts[j] += 1.0 if height > heights[j] else 0.0
    return counts.base
