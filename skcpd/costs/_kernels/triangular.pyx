"""Costs that keep a triangular factor of the segment's rows, updated by Givens rotations.

The rows A of a segment are held as A'A = U'DU, with U unit upper triangular and D diagonal. A new
row x of weight w is rotated into row j of the factor, for j = 0, 1, ... in turn:

    D_j' = D_j + w x_j^2                        w'   = w D_j / D_j'
    U_jk' = (D_j U_jk + w x_j x_k) / D_j'       x_k' = x_k - x_j U_jk       for k > j.

This needs no square roots, and never forms A'A, which would square the condition number. After the
regressors' rotations, w x_k^2 is what the row adds to the residual sum of squares of column k.
A factor is stored by rows, with D in place of the diagonal of U.

Gentleman (1973), Least squares computations by Givens transformations without square roots.
Journal of the Institute of Mathematics and its Applications 12(3).
"""

from libc.math cimport fabs

from skcpd._native.select cimport select
from skcpd._native.shapes cimport require
from skcpd._native.support cimport Pulse, tick
from skcpd._native.scanner cimport CostKernel, Summary, next_row

import numpy as np

cdef enum:
    EFFORT_PER_ROTATION = 10  # nanoseconds, besides one for each column
    MOST_UNROLLED = 6  # regressors
    SIZE_SAMPLE = 256  # nonzero entries whose median is a column's typical size

# A column that depends on the earlier ones leaves a residual of rounding error, from two sources.
# The data was rounded before it was centred, so at a size that may be far above its spread.
cdef double DATA_TOLERANCE = 1e-10
# The rotations err by some hundreds of ulps of the terms that cancel, on the longest segments.
cdef double ARITHMETIC_TOLERANCE = 1e-13


cdef inline double rotate(double* factor_row, double* row, Py_ssize_t j, Py_ssize_t width,
                          double weight) noexcept nogil:
    """Eliminate row[j] against row j of the factor. Returns the weight of what is left.

    The new pivot must be positive.
    """
    cdef double lead = row[j], pivot = factor_row[j] + weight * lead * lead, cosine, sine, entry
    cdef Py_ssize_t k
    cosine, sine = factor_row[j] / pivot, weight * lead / pivot
    factor_row[j] = pivot
    for k in range(j + 1, width):
        entry = row[k]
        row[k] = entry - lead * factor_row[k]
        factor_row[k] = cosine * factor_row[k] + sine * entry
    return weight * cosine


cdef inline bint has_full_rank(const Summary* segment, Py_ssize_t p) noexcept nogil:
    """Whether all of p regressors, with one response, take part."""
    cdef Py_ssize_t j
    for j in range(p):
        if segment.stop == segment.start or not segment.state[1 + j * (p + 2)] > 0:
            return False
    return True


cdef inline void add_at_full_rank(double* state, const double* row, Py_ssize_t step,
                                  Py_ssize_t count, double* cost, Py_ssize_t p) noexcept nogil:
    """Add rows of p regressors and one response, which lie `step` entries apart."""
    # The pivots are kept apart, or vector stores and loads would overlap and stall.
    cdef double pivots[MOST_UNROLLED]
    cdef double factor[MOST_UNROLLED * (MOST_UNROLLED + 1)]
    cdef double x[MOST_UNROLLED + 1]
    cdef double total = state[0], weight, pivot, inverse, cosine, sine, entry
    cdef Py_ssize_t i, j, k, width = p + 1
    for j in range(p):
        pivots[j] = state[1 + j * width + j]
        for k in range(j + 1, width):
            factor[j * width + k] = state[1 + j * width + k]
    for i in range(count):
        weight = 1
        for k in range(width):
            x[k] = row[i * step + k]
        for j in range(p):
            pivot = pivots[j] + weight * (x[j] * x[j])
            inverse = 1 / pivot
            cosine, sine = pivots[j] * inverse, weight * x[j] * inverse
            pivots[j], weight = pivot, weight * cosine
            for k in range(j + 1, width):
                entry = x[k]
                x[k] = entry - x[j] * factor[j * width + k]
                factor[j * width + k] = cosine * factor[j * width + k] + sine * entry
        total += weight * x[p] * x[p]
        if cost != NULL:
            cost[i] = total
    state[0] = total
    for j in range(p):
        state[1 + j * width + j] = pivots[j]
        for k in range(j + 1, width):
            state[1 + j * width + k] = factor[j * width + k]


cdef inline double squared_norm(const double* factor, Py_ssize_t j,
                                Py_ssize_t width) noexcept nogil:
    """The squared norm of column j of the rows that the factor holds."""
    cdef double total = factor[j * width + j]
    cdef Py_ssize_t i
    for i in range(j):
        total += factor[i * width + i] * factor[i * width + j] * factor[i * width + j]
    return total


cdef double typical_size(const double[:, ::1] table, Py_ssize_t j) noexcept nogil:
    """A median of the nonzero magnitudes in column j, from evenly spaced rows; 0 if it has none."""
    cdef double sizes[SIZE_SAMPLE]
    cdef Py_ssize_t stride = table.shape[0] // SIZE_SAMPLE + 1, count = 0, i = 0
    while i < table.shape[0]:
        if table[i, j] == 0:
            i += 1
        else:
            sizes[count] = fabs(table[i, j])
            count, i = count + 1, i + stride
    return select(sizes, count, (count - 1) // 2) if count else 0


cdef class LeastSquaresKernel(CostKernel):
    """The residual sum of squares of the last columns on the first `n_regressors`.

    A regressor takes no part, and has D_j = 0, for as long as it depends on the earlier ones
    within the segment. The state is the cost, then the regressors' rows of the factor.
    """

    cdef const double[:, ::1] table
    cdef double[::1] row, coefficients, typical_sizes
    cdef Py_ssize_t n_regressors, width

    def __init__(self, table, Py_ssize_t n_regressors):
        require(0 <= n_regressors <= table.shape[1], "the table holds the regressors")
        self.table, self.n_regressors = table, n_regressors
        self.n_rows, self.width = table.shape
        self.row, self.coefficients = np.empty(self.width), np.empty(n_regressors)
        self.typical_sizes = np.empty(n_regressors)
        self.effort = n_regressors * (EFFORT_PER_ROTATION + self.width)
        cdef Py_ssize_t j
        for j in range(n_regressors):
            self.typical_sizes[j] = typical_size(self.table, j)

    cdef inline bint is_rounding_error(self, const double* factor, Py_ssize_t j,
                                       double squared_residual) noexcept nogil:
        """Whether column j, which depended on the earlier ones, still does with this residual.

        The row's own entry is no yardstick, as it may be zero. Nor is the largest in the series,
        beside which an outlier would make all others look like rounding error.
        """
        if j == 0 or squared_residual == 0:
            return squared_residual == 0
        cdef double* coefficients = &self.coefficients[0]
        cdef double size = self.typical_sizes[j], cancelled = squared_norm(factor, j, self.width)
        cdef Py_ssize_t i, k
        if squared_residual <= DATA_TOLERANCE * DATA_TOLERANCE * min(size * size, cancelled):
            return True
        # Back substitution writes the column as a sum of the earlier ones, which may be far larger.
        for i in range(j - 1, -1, -1):
            coefficients[i] = factor[i * self.width + j]
            for k in range(i + 1, j):
                coefficients[i] -= factor[i * self.width + k] * coefficients[k]
            cancelled += squared_norm(factor, i, self.width) * coefficients[i] * coefficients[i]
        return squared_residual <= ARITHMETIC_TOLERANCE * ARITHMETIC_TOLERANCE * cancelled

    cdef int grow(self, Summary* segment, Py_ssize_t count, bint backward,
                  double* cost) except -1 nogil:
        cdef Py_ssize_t p = self.n_regressors
        if self.width != p + 1 or not 0 < p <= MOST_UNROLLED:
            return self.add_rows(segment, count, backward, cost, p, self.width)
        while count and not has_full_rank(segment, p):
            self.add_rows(segment, 1, backward, cost, p, p + 1)
            count, cost = count - 1, cost + 1 if cost != NULL else NULL
        if not count:
            return 0
        cdef const double* row = &self.table[segment.start - 1 if backward else segment.stop, 0]
        cdef Py_ssize_t step = -self.width if backward else self.width
        # With a constant size, the compiler unrolls the loops and keeps the factor in registers.
        if p == 1:
            add_at_full_rank(segment.state, row, step, count, cost, 1)
        elif p == 2:
            add_at_full_rank(segment.state, row, step, count, cost, 2)
        elif p == 3:
            add_at_full_rank(segment.state, row, step, count, cost, 3)
        elif p == 4:
            add_at_full_rank(segment.state, row, step, count, cost, 4)
        elif p == 5:
            add_at_full_rank(segment.state, row, step, count, cost, 5)
        else:
            add_at_full_rank(segment.state, row, step, count, cost, MOST_UNROLLED)
        segment.start -= count if backward else 0
        segment.stop += 0 if backward else count
        return 0

    cdef inline int add_rows(self, Summary* segment, Py_ssize_t count, bint backward, double* cost,
                             Py_ssize_t n_regressors, Py_ssize_t width) except -1 nogil:
        cdef Py_ssize_t k, j
        cdef const double* source
        cdef double* row = &self.row[0]
        cdef double weight
        cdef Pulse pulse = Pulse(0, NULL)
        self.reserve(segment, 1 + n_regressors * width)
        cdef double* factor = segment.state + 1
        for k in range(count):
            source, weight = &self.table[next_row(segment, backward), 0], 1
            for j in range(width):
                row[j] = source[j]
            for j in range(n_regressors):
                if factor[j * width + j] > 0 or not self.is_rounding_error(
                        factor, j, weight * row[j] * row[j]):
                    weight = rotate(factor + j * width, row, j, width, weight)
                    if weight == 0:  # the row raised the rank, and is fitted exactly
                        break
            for j in range(n_regressors, width):
                segment.state[0] += weight * row[j] * row[j]
            if cost != NULL:
                cost[k] = segment.state[0]
            tick(&pulse, self.effort, 0)
        return 0
