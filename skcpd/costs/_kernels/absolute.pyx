"""Absolute error around the median: C = sum of |x - median| over the rows and columns.

Each column keeps its lower half in a max-heap and its upper half in a min-heap. The medians are
the interval between their tops, and a new value raises C by its distance to that interval, so a
row takes O(log n) time.

Bai (1995), Least absolute deviation estimation of a shift. Econometric Theory 11(3).
"""

from skcpd._native.support cimport Pulse, tick
from skcpd._native.scanner cimport CostKernel, Summary, next_row

cdef enum:
    EFFORT_PER_COLUMN = 40  # nanoseconds for two heap operations


cdef inline void push(double* heap, Py_ssize_t stride, Py_ssize_t size, double x) noexcept nogil:
    """Add x to a min-heap of `size` entries that lie `stride` apart."""
    while size and x < heap[(size - 1) // 2 * stride]:
        heap[size * stride] = heap[(size - 1) // 2 * stride]
        size = (size - 1) // 2
    heap[size * stride] = x


cdef inline double push_pop(double* heap, Py_ssize_t stride, Py_ssize_t size,
                            double x) noexcept nogil:
    """Add x, then remove and return the smallest entry."""
    if size == 0 or x <= heap[0]:
        return x
    cdef double smallest = heap[0]
    cdef Py_ssize_t parent = 0, child = 1
    while child < size:
        child += child + 1 < size and heap[(child + 1) * stride] < heap[child * stride]
        if x <= heap[child * stride]:
            break
        heap[parent * stride] = heap[child * stride]
        parent, child = child, 2 * child + 1
    heap[parent * stride] = x
    return smallest


cdef class AbsoluteErrorKernel(CostKernel):
    """The state is the cost, then interleaved min-heaps of the upper and negated lower halves."""

    cdef const double[:, ::1] values

    def __init__(self, values):
        self.values, self.n_rows = values, len(values)
        self.effort = EFFORT_PER_COLUMN * values.shape[1]

    cdef int grow(self, Summary* segment, Py_ssize_t count, bint backward,
                  double* cost) except -1 nogil:
        cdef Py_ssize_t stride = 2 * self.values.shape[1], k, column, row, half
        cdef Pulse pulse = Pulse(0, NULL)
        cdef double* lower
        cdef double* upper
        cdef double x
        cdef bint was_odd
        self.reserve(segment, 1 + stride * ((segment.stop - segment.start + count) // 2 + 1))
        for k in range(count):
            half, was_odd = (segment.stop - segment.start) // 2, (segment.stop - segment.start) % 2
            row = next_row(segment, backward)
            for column in range(stride // 2):
                x, lower = self.values[row, column], segment.state + 1 + 2 * column
                upper = lower + 1
                if was_odd:
                    segment.state[0] += abs(x + lower[0])
                    push(upper, stride, half, -push_pop(lower, stride, half + 1, -x))
                else:
                    if half:
                        segment.state[0] += max(-lower[0] - x, x - upper[0], 0.0)
                    push(lower, stride, half, -push_pop(upper, stride, half, x))
            if cost != NULL:
                cost[k] = segment.state[0]
            tick(&pulse, self.effort, 0)
        return 0
