"""Scatter in the feature space of a Gaussian kernel, without a Gram matrix."""

from skcpd._native.constants cimport PAD
from skcpd._native.simd cimport *
from skcpd._native.support cimport Pulse, tick
from skcpd._native.scanner cimport CostKernel, Summary, next_row

import numpy as np


cdef class RBFKernel(CostKernel):
    """weight (n - sum of exp(-|x_i - x_j|^2) over all i, j in the segment / n)."""

    cdef double[:, ::1] columns
    cdef const double* first_column  # a function that returns `vec` cannot check bounds
    cdef Py_ssize_t n_columns
    cdef double weight
    # later[i] sums the kernel between row i and the rows after it, for known_start <= i <
    # known_stop. A search that sweeps back from each row in turn then adds one column per row.
    cdef double[::1] later
    cdef Py_ssize_t known_start, known_stop

    def __init__(self, values, double weight):
        self.n_rows, self.weight, self.pairwise = len(values), weight, True
        self.columns = np.ascontiguousarray(np.pad(values.T, [(0, 0), (0, PAD)]))
        self.first_column, self.n_columns = &self.columns[0, 0], values.shape[1]
        self.later = np.zeros(self.n_rows + PAD)
        self.effort = 100 * values.shape[1]

    cdef inline vec similarity(self, Py_ssize_t row, Py_ssize_t first,
                               Py_ssize_t stop) noexcept nogil:
        """The kernel between `row` and a vector of rows from `first`; 0 from `stop` on."""
        cdef vec distance = splat(0), d
        cdef const double* column = self.first_column
        for _ in range(self.n_columns):
            d = load(column + first) - column[row]
            distance = distance + d * d
            column += self.n_rows + PAD
        return where_less(lane_numbers(), splat(stop - first),
                          vexp(-vmin(distance, splat(300))), splat(0))

    cdef int grow(self, Summary* segment, Py_ssize_t count, bint backward,
                  double* cost) except -1 nogil:
        cdef Py_ssize_t k, i, row, start, stop = segment.stop
        cdef Pulse pulse = Pulse(0, NULL)
        cdef vec total
        cdef double n
        cdef bint remember = backward and segment.start == stop
        cdef bint known = (remember and stop == self.known_stop + 1
                           and stop - count >= self.known_start)
        self.reserve(segment, 1)
        if known:
            self.later[stop - 1] = 0
            for i from stop - count <= i < stop - 1 by LANES:
                store(&self.later[i], load(&self.later[i]) + self.similarity(stop - 1, i, stop - 1))
        if remember:
            self.known_start, self.known_stop = stop - count, stop
        for k in range(count):
            start, stop = segment.start, segment.stop
            row = next_row(segment, backward)
            if known:
                segment.state[0] += self.later[row]
            else:
                total = splat(0)
                for i from start <= i < stop by LANES:
                    total = total + self.similarity(row, i, stop)
                segment.state[0] += sum_lanes(total)
                if remember:
                    self.later[row] = sum_lanes(total)
                tick(&pulse, (stop - start) * self.n_columns, 0)
            n = stop - start + 1
            if cost != NULL:
                cost[k] = self.weight * (n - 1 - 2 * segment.state[0] / n)
        return 0
