"""Costs that keep a triangular factor of the segment's rows, updated by Givens rotations."""

from libc.math cimport fabs, log

from skcpd._native.support cimport Pulse, tick
from skcpd._native.scanner cimport CostKernel, Summary, next_row

import numpy as np


cdef inline double rotate_in(double* factor, double* row, const double* original, Py_ssize_t rank,
                             Py_ssize_t width, double weight) noexcept nogil:
    """Gentleman's update without square roots. Returns the weight of what is left of the row.

    `factor` has `rank` rows of a unit upper triangle, with the squared pivots on its diagonal.
    """
    cdef Py_ssize_t j, k
    cdef double pivot, keep, take, entry
    for j in range(rank):
        # A column that repeats the earlier ones leaves only rounding error, which fits nothing.
        if weight == 0 or (factor[j] == 0 and fabs(row[j]) <= 1e-10 * fabs(original[j])):
            factor += width
            continue
        pivot = factor[j] + weight * row[j] * row[j]
        if pivot > 0:
            keep, take = factor[j] / pivot, weight * row[j] / pivot
            factor[j] = pivot
            weight *= keep
            for k in range(j + 1, width):
                entry = row[k]
                row[k] -= row[j] * factor[k]
                factor[k] = keep * factor[k] + take * entry
        factor += width
    return weight


cdef class LeastSquaresKernel(CostKernel):
    """The residual sum of squares of the last columns on the first `n_regressors`."""

    cdef const double[:, ::1] table
    cdef double[::1] row
    cdef Py_ssize_t n_regressors, width

    def __init__(self, table, Py_ssize_t n_regressors):
        self.table, self.n_regressors = table, n_regressors
        self.n_rows, self.width = table.shape
        self.row = np.empty(self.width)
        self.effort = n_regressors * (10 + self.width)

    cdef int grow(self, Summary* segment, Py_ssize_t count, bint backward,
                  double* cost) except -1 nogil:
        cdef Py_ssize_t k, j
        cdef const double* original
        cdef double* row = &self.row[0]
        cdef double weight
        cdef Pulse pulse = Pulse(0, NULL)
        self.reserve(segment, 1 + self.n_regressors * self.width)
        for k in range(count):
            original = &self.table[next_row(segment, backward), 0]
            for j in range(self.width):
                row[j] = original[j]
            weight = rotate_in(segment.state + 1, row, original, self.n_regressors, self.width, 1)
            for j in range(self.n_regressors, self.width):
                segment.state[0] += weight * row[j] * row[j]
            if cost != NULL:
                cost[k] = segment.state[0]
            tick(&pulse, self.effort, 0)
        return 0


cdef class CovarianceKernel(CostKernel):
    """n log det(covariance + floor).

    The floor is added to the factor as d extra rows, on a copy, for each cost asked for. Forming
    the covariance instead would square the condition number.
    """

    cdef const double[:, ::1] values
    cdef const double[::1] floors
    cdef double[:, ::1] work
    cdef Py_ssize_t d

    def __init__(self, values, floors):
        self.values, self.floors = values, floors
        self.n_rows, self.d = values.shape
        self.work = np.zeros((self.d + 2, self.d))
        self.effort = self.d * self.d * (10 + self.d)

    cdef int grow(self, Summary* segment, Py_ssize_t count, bint backward,
                  double* cost) except -1 nogil:
        cdef Py_ssize_t d = self.d, k, i, j
        cdef double* floored = &self.work[0, 0]
        cdef double* row = &self.work[d, 0]
        cdef const double* zeros = &self.work[d + 1, 0]
        cdef Pulse pulse = Pulse(0, NULL)
        cdef double n
        self.reserve(segment, d + d * d)
        cdef double* mean = segment.state
        cdef double* factor = segment.state + d
        for k in range(count):
            i = next_row(segment, backward)
            n = segment.stop - segment.start
            for j in range(d):
                row[j] = self.values[i, j] - mean[j]
                mean[j] += row[j] / n
            rotate_in(factor, row, zeros, d, d, (n - 1) / n)
            tick(&pulse, self.effort, 0)
            if cost == NULL:
                continue
            for j in range(d * d):
                floored[j] = factor[j]
            cost[k] = 0
            for i in range(d):
                for j in range(d):
                    row[j] = i == j
                rotate_in(floored, row, zeros, d, d, n * self.floors[i])
                cost[k] += n * log(floored[i * d + i] / n)
        return 0
