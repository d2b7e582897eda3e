"""Costs for a change in level or rate, where each value x has its own scale s.

    squared error    C = min over m of sum ((x - m) / s)^2
    absolute error   C = min over m of sum |x - m| / s
    rate             C = -2 S log(S / (W c)) + 2 (S - W c),  with S = sum w x, for any fixed c
    share            C = -2 S log(S / W), plus the same of 1 - x

All are summed over the columns. With w = 1 / s^2, a new value moves the mean by w (x - m) / W and
raises the squared error by w (x - m_old) (x - m_new), where W is the total weight with it.

The absolute error is least at the weighted median. As in `absolute`, the values lie in two heaps
around it, and after a new one the median moves until neither side holds over half of the weight.

West (1979), Updating mean and variance estimates: an improved method. Communications of the
ACM 22(9).
"""

from libc.math cimport log

from skcpd._native.scanner cimport CostKernel, Summary, next_row
from skcpd._native.shapes cimport require
from skcpd._native.support cimport Pulse, tick

import numpy as np

cdef enum:
    RATE_EFFORT = 25
    SQUARED_EFFORT = 8  # nanoseconds for one value
    ABSOLUTE_EFFORT = 60

cdef struct WeightedMean:
    double mean, weight

cdef struct Entry:
    double value, weight

# Then come the entries of the min-heaps: the negated lower values, with the median on top, and the
# upper ones.
cdef struct Sides:
    double n_lower, n_upper, lower_weight, upper_weight


cdef class WeightedKernel(CostKernel):
    """`inverse_scales` is shaped like `values`."""

    cdef const double[:, ::1] values, inverse_scales

    def __init__(self, values, inverse_scales):
        require(inverse_scales.shape == values.shape, "every value has a scale")
        self.values, self.inverse_scales, self.n_rows = values, inverse_scales, len(values)


cdef class WeightedSquaredErrorKernel(WeightedKernel):
    """The state is the cost, then each column's mean and weight."""

    def __init__(self, values, inverse_scales):
        super().__init__(values, inverse_scales)
        self.effort = SQUARED_EFFORT * values.shape[1]

    cdef int grow(self, Summary* segment, Py_ssize_t count, bint backward,
                  double* cost) except -1 nogil:
        cdef Py_ssize_t width = self.values.shape[1], k, j, row
        cdef double weight, difference, share
        self.reserve(segment, 1 + 2 * width)
        cdef WeightedMean* columns = <WeightedMean*>(segment.state + 1)
        for k in range(count):
            row = next_row(segment, backward)
            for j in range(width):
                weight = self.inverse_scales[row, j] * self.inverse_scales[row, j]
                difference = self.values[row, j] - columns[j].mean
                share = weight / (columns[j].weight + weight)
                segment.state[0] += columns[j].weight * share * difference * difference
                columns[j].mean += share * difference
                columns[j].weight += weight
            if cost != NULL:
                cost[k] = segment.state[0]
        return 0


cdef inline double x_log_ratio(double x, double y) noexcept nogil:
    return x * log(x / y) if x > 0 else 0


cdef class WeightedRateKernel(WeightedKernel):
    """The state has, for each column, W, S and the S of 1 - x."""

    cdef const double[::1] references
    cdef bint is_share

    def __init__(self, values, inverse_scales, bint is_share):
        super().__init__(values, inverse_scales)
        self.effort, self.is_share = RATE_EFFORT * values.shape[1], is_share
        # Measuring against the mean rate keeps the costs of large counts small, and so precise.
        means = np.average(values, axis=0, weights=np.square(inverse_scales))
        self.references = np.where(means > 0, means, 1)

    cdef int grow(self, Summary* segment, Py_ssize_t count, bint backward,
                  double* cost) except -1 nogil:
        cdef Py_ssize_t width = self.values.shape[1], k, j, row
        cdef double weight, total, expected
        cdef double* sums
        self.reserve(segment, 3 * width)
        for k in range(count):
            row, total = next_row(segment, backward), 0
            for j in range(width):
                weight, sums = self.inverse_scales[row, j] ** 2, segment.state + 3 * j
                sums[0] += weight
                sums[1] += weight * self.values[row, j]
                sums[2] += weight * (1 - self.values[row, j])
                if cost != NULL and self.is_share:
                    total -= x_log_ratio(sums[1], sums[0]) + x_log_ratio(sums[2], sums[0])
                elif cost != NULL:
                    expected = sums[0] * self.references[j]
                    total += sums[1] - expected - x_log_ratio(sums[1], expected)
            if cost != NULL:
                cost[k] = 2 * total
        return 0


cdef inline void push(Entry* heap, Py_ssize_t stride, Py_ssize_t size, Entry new) noexcept nogil:
    while size and new.value < heap[(size - 1) // 2 * stride].value:
        heap[size * stride] = heap[(size - 1) // 2 * stride]
        size = (size - 1) // 2
    heap[size * stride] = new


cdef inline Entry pop(Entry* heap, Py_ssize_t stride, Py_ssize_t size) noexcept nogil:
    """Remove the top, and return it negated, as the other heap holds it."""
    cdef Entry top = heap[0], last = heap[(size - 1) * stride]
    cdef Py_ssize_t parent = 0, child = 1
    size -= 1
    while child < size:
        child += child + 1 < size and heap[(child + 1) * stride].value < heap[child * stride].value
        if last.value <= heap[child * stride].value:
            break
        heap[parent * stride] = heap[child * stride]
        parent, child = child, 2 * child + 1
    heap[parent * stride] = last
    return Entry(-top.value, top.weight)


cdef inline double add_value(Sides* s, Entry* lower, Entry* upper, Py_ssize_t stride,
                             Entry new) noexcept nogil:
    """Returns the rise in the cost.

    The new value is charged last, at the new median, so a distant one cancels nothing.
    """
    cdef double rise = 0, median = -lower[0].value if s.n_lower else new.value, gap
    cdef bint is_lower = new.value <= median
    cdef double below = new.weight if is_lower else 0, above = new.weight - below
    cdef Entry moved
    # The median moves towards the new value, and stops at it at the latest.
    while (is_lower and new.value < median
           and s.lower_weight + below - lower[0].weight >= s.upper_weight + lower[0].weight):
        moved = pop(lower, stride, <Py_ssize_t>s.n_lower)
        push(upper, stride, <Py_ssize_t>s.n_upper, moved)
        s[0] = Sides(s.n_lower - 1, s.n_upper + 1, s.lower_weight - moved.weight,
                     s.upper_weight + moved.weight)
        gap = median - (max(-lower[0].value, new.value) if s.n_lower else new.value)
        rise += gap * (s.upper_weight - s.lower_weight)
        median = max(-lower[0].value, new.value) if s.n_lower else new.value
    while not is_lower and s.upper_weight + above > s.lower_weight:
        if not s.n_upper or new.value <= upper[0].value:
            rise += (new.value - median) * (s.lower_weight - s.upper_weight)
            median, is_lower = new.value, True
            break
        rise += (upper[0].value - median) * (s.lower_weight - s.upper_weight)
        median, moved = upper[0].value, pop(upper, stride, <Py_ssize_t>s.n_upper)
        push(lower, stride, <Py_ssize_t>s.n_lower, moved)
        s[0] = Sides(s.n_lower + 1, s.n_upper - 1, s.lower_weight + moved.weight,
                     s.upper_weight - moved.weight)
    if is_lower:
        push(lower, stride, <Py_ssize_t>s.n_lower, Entry(-new.value, new.weight))
        s.n_lower, s.lower_weight = s.n_lower + 1, s.lower_weight + new.weight
    else:
        push(upper, stride, <Py_ssize_t>s.n_upper, new)
        s.n_upper, s.upper_weight = s.n_upper + 1, s.upper_weight + new.weight
    return rise + new.weight * abs(new.value - median)


cdef class WeightedAbsoluteErrorKernel(WeightedKernel):
    """The state is the cost, each column's `Sides`, then all the heaps, interleaved."""

    def __init__(self, values, inverse_scales):
        super().__init__(values, inverse_scales)
        self.effort = ABSOLUTE_EFFORT * values.shape[1]

    cdef int grow(self, Summary* segment, Py_ssize_t count, bint backward,
                  double* cost) except -1 nogil:
        cdef Py_ssize_t width = self.values.shape[1], k, j, row
        cdef Py_ssize_t side_size = sizeof(Sides) // sizeof(double), stride = 2 * width
        cdef Pulse pulse = Pulse(0, NULL)
        # Either heap may come to hold all the values.
        self.reserve(segment, 1 + width * side_size
                     + 2 * stride * (segment.stop - segment.start + count))
        cdef Sides* sides = <Sides*>(segment.state + 1)
        cdef Entry* heaps = <Entry*>(sides + width)
        for k in range(count):
            row = next_row(segment, backward)
            for j in range(width):
                segment.state[0] += add_value(
                    &sides[j], heaps + 2 * j, heaps + 2 * j + 1, stride,
                    Entry(self.values[row, j], self.inverse_scales[row, j]))
            if cost != NULL:
                cost[k] = segment.state[0]
            tick(&pulse, self.effort, 0)
        return 0
