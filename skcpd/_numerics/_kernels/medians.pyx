"""Medians that every fit needs. In NumPy they cost short series more than the search does.

All are found by selection in expected linear time: see select.pxd.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport fabs, isnan

from skcpd._native.constants cimport TIE
from skcpd._native.select cimport Middle, median_of, middle_of, select
from skcpd._native.shapes cimport check_size, require

import numpy as np

cdef enum:
    ROUNDING_ULPS = 8  # the error of a difference of readings that were scaled or shifted before
    # Longer series are thinned to between one and two times this many values.
    CENTRE_SAMPLE = 1000  # any value near the middle serves as a centre
    DIFFERENCE_SAMPLE = 20_000  # gives their median to within about 1%


def median(const double[::1] x):
    """The median of finite values."""
    require(x.shape[0] > 0, "x has a value")
    cdef double[::1] work = np.empty(x.shape[0])
    cdef Middle middle
    with nogil:
        middle = middle_of(&x[0], x.shape[0], 0, False, &work[0])
    return middle.median


def deviation_without_ties(const double[::1] d, const double[:] magnitude, double tied_share):
    """The median absolute deviation of d, or 0 if too many are zero or tie with it."""
    require(0 < d.shape[0] <= magnitude.shape[0], "each of one or more values has a magnitude")
    cdef Py_ssize_t n = d.shape[0], i, n_zero = 0, n_tied = 0
    cdef double[::1] work = np.empty(n)
    cdef double centre, rounding
    cdef Middle deviation
    with nogil:
        centre = middle_of(&d[0], n, 0, False, &work[0]).median
        deviation = middle_of(&d[0], n, centre, True, &work[0])
        for i in range(n):
            rounding = ROUNDING_ULPS * DBL_EPSILON * fabs(magnitude[i])
            n_zero += fabs(d[i]) <= rounding
            n_tied += (fabs(fabs(d[i] - centre) - deviation.upper)
                       <= rounding + TIE * deviation.median)
    if n_zero > max(tied_share * n, 1) or n - n_zero < 2 or n_tied > max(tied_share * n, 2):
        return 0.0
    return deviation.median


def approximate_medians(const double[:, :] values):
    """A median of each column, from evenly spaced rows. NaN is skipped, and no value gives 0."""
    cdef Py_ssize_t n = values.shape[0], stride = max(n // CENTRE_SAMPLE, 1), count, i, j
    cdef double[::1] row = np.empty(values.shape[1])
    cdef double work[2 * CENTRE_SAMPLE]
    for j in range(values.shape[1]):
        count = i = 0
        while i < n:
            work[count] = values[i, j]
            count += not isnan(values[i, j])
            i += 1 if isnan(values[i, j]) else stride
        row[j] = select(work, count, count // 2) if count else 0
    return row.base


def median_differences(const double[:, :] values):
    """The median absolute first difference of each column, from evenly spaced pairs."""
    require(values.shape[0] > 1, "a difference takes two rows")
    cdef Py_ssize_t n = values.shape[0], stride = max(n // DIFFERENCE_SAMPLE, 1)
    cdef Py_ssize_t count = (n - 2) // stride + 1
    cdef double[::1] medians = np.empty(values.shape[1]), work = np.empty(count)
    cdef Py_ssize_t i, j
    with nogil:
        for j in range(values.shape[1]):
            for i in range(count):
                # Halved, so that the difference cannot overflow.
                work[i] = fabs(values[i * stride + 1, j] / 2 - values[i * stride, j] / 2)
            medians[j] = 2 * median_of(&work[0], count)
    return medians.base


def spike_heights(const double[:] x, double scale, const double[:] row_scale, double least):
    """How far rows lie from the median of themselves and their two neighbours, in scales.

    Only the heights above `least` are returned. `row_scale` multiplies the scale, unless None.
    """
    if row_scale is not None:
        check_size("row_scale", row_scale.shape[0], x.shape[0])
    cdef double[::1] heights = np.empty(x.shape[0])
    cdef Py_ssize_t t, count = 0
    cdef bint is_weighted = row_scale is not None
    cdef double height
    with nogil:
        for t in range(1, x.shape[0] - 1):
            height = max(x[t] - max(x[t - 1], x[t + 1]), min(x[t - 1], x[t + 1]) - x[t])
            heights[count] = height / (scale * row_scale[t] if is_weighted else scale)
            count += heights[count] > least
    return heights.base[:count]


def half_differences(const double[:] x):
    """Half of each first difference, which cannot overflow."""
    cdef double[::1] d = np.empty(x.shape[0] - 1)
    cdef Py_ssize_t t
    with nogil:
        for t in range(d.shape[0]):
            d[t] = x[t + 1] / 2 - x[t] / 2
    return d.base
