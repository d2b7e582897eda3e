"""The cost of a multivariate normal distribution: n log det(covariance + diag(floors)).

The state is the mean, then the factor of the scatter around it, as in `triangular.pyx`. The n-th
row adds its difference from the old mean with weight (n - 1) / n, as in Welford's update. For each
cost asked for, the floors enter a copy of the factor as d more rows, and the determinant is the
product of the D_j / n. That takes time in the cube of d, so the copies of consecutive rows are
floored together, one in each lane of a vector.
"""

from skcpd._native.constants cimport MAX_LANES, TINY
from skcpd._native.scanner cimport CostKernel, Summary, next_row
from skcpd._native.shapes cimport check_size
from skcpd._native.simd cimport *
from skcpd._native.support cimport Pulse, tick

import numpy as np

cdef enum:
    EFFORT_PER_ROTATION = 10  # nanoseconds, besides one for each column


cdef inline void add_row(double* factor, double* row, Py_ssize_t d, double weight) noexcept nogil:
    """Rotate a row into the factor."""
    cdef Py_ssize_t j, k
    cdef double lead, pivot, cosine, sine, entry
    for j in range(d):
        lead = row[j]
        pivot = factor[j * d + j] + weight * lead * lead
        if not pivot > 0:
            continue
        cosine, sine = factor[j * d + j] / pivot, weight * lead / pivot
        factor[j * d + j], weight = pivot, weight * cosine
        for k in range(j + 1, d):
            entry = row[k]
            row[k] = entry - lead * factor[j * d + k]
            factor[j * d + k] = cosine * factor[j * d + k] + sine * entry
        if weight == 0:
            break


cdef inline vec floored_cost(double* factors, double* rows, const double* floors, Py_ssize_t d,
                             vec n) noexcept nogil:
    """The cost in each lane. Each entry of `factors` and `rows` is a vector."""
    cdef Py_ssize_t i, j, k
    cdef vec total = splat(0), zero = splat(0), one = splat(1), tiny = splat(TINY)
    cdef vec weight, lead, old, pivot, inverse, cosine, sine, entry
    for i in range(d):
        weight = n * floors[i]
        for k in range(i, d):
            store(rows + k * LANES, one if k == i else zero)
        for j in range(i, d):
            lead, old = load(rows + j * LANES), load(factors + (j * d + j) * LANES)
            pivot = old + weight * lead * lead
            inverse = one / vmax(pivot, tiny)
            cosine, sine = where_less(pivot, tiny, one, old * inverse), weight * lead * inverse
            store(factors + (j * d + j) * LANES, pivot)
            weight = weight * cosine
            for k in range(j + 1, d):
                entry, old = load(rows + k * LANES), load(factors + (j * d + k) * LANES)
                store(rows + k * LANES, entry - lead * old)
                store(factors + (j * d + k) * LANES, cosine * old + sine * entry)
        total = total + vlog(vmax(load(factors + (i * d + i) * LANES) / n, tiny))
    return n * total


cdef class CovarianceKernel(CostKernel):
    cdef const double[:, ::1] values
    cdef const double[::1] floors
    cdef double[::1] rows, copies
    cdef Py_ssize_t d

    def __init__(self, values, floors):
        check_size("floors", len(floors), values.shape[1])
        self.values, self.floors = values, floors
        self.n_rows, self.d = values.shape
        self.rows, self.copies = np.zeros(self.d * MAX_LANES), np.zeros(self.d**2 * MAX_LANES)
        self.effort = self.d * self.d * (EFFORT_PER_ROTATION + self.d)

    cdef int grow(self, Summary* segment, Py_ssize_t count, bint backward,
                  double* cost) except -1 nogil:
        cdef Py_ssize_t d = self.d, k, i, j, lane
        cdef double* copies = &self.copies[0]
        cdef double* row = &self.rows[0]
        cdef double costs[MAX_LANES]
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
            add_row(factor, row, d, (n - 1) / n)
            tick(&pulse, self.effort, 0)
            if cost == NULL:
                continue
            lane = k % LANES
            for i in range(d):
                for j in range(i * d + i, i * d + d):
                    copies[j * LANES + lane] = factor[j]
            if lane == LANES - 1 or k == count - 1:
                store(costs, floored_cost(copies, row, &self.floors[0], d,
                                          lane_numbers() + (n - lane)))
                for j in range(lane + 1):
                    cost[k - lane + j] = costs[j]
        return 0
