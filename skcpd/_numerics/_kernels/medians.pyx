"""Passes that every fit makes. In NumPy they cost short series more than the search does."""

from libc.float cimport DBL_EPSILON
from libc.math cimport fabs

from skcpd._native.select cimport Middle, median_of, middle_of, select

import numpy as np


def median(const double[::1] x):
    """The median of finite values."""
    cdef double[::1] work = np.empty(x.shape[0])
    cdef Middle middle
    with nogil:
        middle = middle_of(&x[0], x.shape[0], 0, False, &work[0])
    return middle.median


def deviation_without_ties(const double[::1] d, const double[:] magnitude, double tied_share):
    """The median absolute deviation of d, or 0 if too many are zero or tie with it."""
    cdef Py_ssize_t n = d.shape[0], i, n_zero = 0, n_tied = 0
    cdef double[::1] work = np.empty(n)
    cdef double centre, rounding
    cdef Middle deviation
    with nogil:
        centre = middle_of(&d[0], n, 0, False, &work[0]).median
        deviation = middle_of(&d[0], n, centre, True, &work[0])
        for i in range(n):
            rounding = 8 * DBL_EPSILON * fabs(magnitude[i])
            n_zero += fabs(d[i]) <= rounding
            n_tied += (fabs(fabs(d[i] - centre) - deviation.upper)
                       <= rounding + 1e-9 * deviation.median)
    if n_zero > max(tied_share * n, 1) or n - n_zero < 2 or n_tied > max(tied_share * n, 2):
        return 0.0
    return deviation.median


def typical_row(const double[:, :] values):
    """A median of each column, from at most some 2,000 rows."""
    cdef Py_ssize_t n = values.shape[0], stride = max(n // 1000, 1), count = (n - 1) // stride + 1
    cdef double[::1] row = np.empty(values.shape[1])
    cdef double work[2000]
    cdef Py_ssize_t i, j
    for j in range(values.shape[1]):
        for i in range(count):
            work[i] = values[i * stride, j]
        row[j] = select(work, count, count // 2)
    return row.base


def usual_move(const double[:, :] values):
    """The median distance between neighbours in each column, from at most some 40,000 pairs."""
    cdef Py_ssize_t n = values.shape[0], stride = max(n // 20_000, 1), count = (n - 2) // stride + 1
    cdef double[::1] moves = np.empty(values.shape[1]), work = np.empty(count)
    cdef Py_ssize_t i, j
    with nogil:
        for j in range(values.shape[1]):
            for i in range(count):
                work[i] = fabs(values[i * stride + 1, j] / 2 - values[i * stride, j] / 2)
            moves[j] = 2 * median_of(&work[0], count)
    return moves.base
