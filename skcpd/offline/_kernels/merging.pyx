"""Bottom-up merging of neighbouring segments.

A greedy search for a low sum of segment costs plus penalties; it need not find the optimum. It
starts from the shortest segments that the cost can measure. The gain of a change t between its
neighbours a and b is

    gain(t) = cost(a, b) - cost(a, t) - cost(t, b).

Each step removes the change with the least gain net of its penalty, and updates its neighbours.

Keogh, Chu, Hart and Pazzani (2001). An online algorithm for segmenting time series. IEEE
International Conference on Data Mining.
"""

from libc.math cimport INFINITY, floor
from libc.stdint cimport int64_t

from skcpd._native.constants cimport TIE
from skcpd._native.support cimport Pulse, start_pulse, tick
from skcpd._native.scanner cimport CostKernel

import numpy as np

cdef enum:
    SIFT_WORK = 100  # nanoseconds for one update of the heap
    UPDATES_PER_MERGE = 3  # the merged segment and its two neighbours

# Gains are rounded to multiples of TIE, so that rounding error does not break ties.
cdef double TIES_PER_UNIT = round(1 / TIE)
# Forbidden changes get priorities of this order, below that of any gain.
cdef double FORBIDDEN = -1e200


cdef class Boundaries:
    """The remaining change points, linked to their neighbours and in a heap by their gain."""

    cdef CostKernel cost
    cdef const double[::1] penalty
    cdef int64_t[::1] previous, following, heap, heap_index
    cdef double[::1] cost_from, gain, priority
    cdef Py_ssize_t size, min_length

    def __init__(self, CostKernel cost, Py_ssize_t min_length, penalty):
        cdef Py_ssize_t n = cost.n_rows
        self.cost, self.min_length, self.penalty = cost, min_length, penalty
        self.previous, self.following = np.zeros((2, n + 1), dtype=np.int64)
        self.heap, self.heap_index = np.zeros((2, n + 1), dtype=np.int64)
        self.cost_from, self.gain, self.priority = np.zeros((3, n + 1))

    cdef inline bint precedes(self, Py_ssize_t a, Py_ssize_t b) noexcept nogil:
        """In a tie the shorter merge goes first, so that flat data merges evenly."""
        if self.priority[a] != self.priority[b]:
            return self.priority[a] < self.priority[b]
        cdef Py_ssize_t longer = (self.following[a] - self.previous[a]
                                  - self.following[b] + self.previous[b])
        return longer < 0 if longer else a < b

    cdef void sift(self, Py_ssize_t row) noexcept nogil:
        """Move a change up or down the heap to where its priority belongs."""
        cdef Py_ssize_t i = self.heap_index[row], child
        while i and self.precedes(row, self.heap[(i - 1) // 2]):
            self.heap[i] = self.heap[(i - 1) // 2]
            self.heap_index[self.heap[i]] = i
            i = (i - 1) // 2
        while 2 * i + 1 < self.size:
            child = 2 * i + 1
            child += child + 1 < self.size and self.precedes(self.heap[child + 1],
                                                             self.heap[child])
            if not self.precedes(self.heap[child], row):
                break
            self.heap[i] = self.heap[child]
            self.heap_index[self.heap[i]] = i
            i = child
        self.heap[i], self.heap_index[row] = row, i

    cdef inline bint is_forbidden(self, Py_ssize_t row) noexcept nogil:
        """Whether it bounds too short a segment, or has an infinite penalty."""
        return (min(row - self.previous[row], self.following[row] - row) < self.min_length
                or self.penalty.shape[0] > 1 and self.penalty[row] == INFINITY)

    cdef int update_priority(self, Py_ssize_t row) except -1 nogil:
        cdef double merged, net
        self.cost.measure(self.previous[row], self.following[row], &merged)
        self.gain[row] = merged - self.cost_from[self.previous[row]] - self.cost_from[row]
        net = self.gain[row]
        if self.penalty.shape[0] > 1 and self.penalty[row] < INFINITY:
            net -= self.penalty[row]
        net = floor(net * TIES_PER_UNIT + 0.5) * TIE
        if self.is_forbidden(row):
            net = FORBIDDEN * (2 - net / (1 + abs(net)))  # increasing in net, so order is kept
        self.priority[row] = net
        self.sift(row)
        return 0

    def merge(self, double enough, double critical, Py_ssize_t at_most, progress):
        """Merge until the weakest change saves `enough` beyond any per-row penalty, and more
        than `critical`.

        At most `at_most` remain. Returns their positions, strongest first, with their gains and
        the start and stop of the two segments around each.
        """
        cdef Py_ssize_t n = self.cost.n_rows, step = self.cost.shortest, row, left, right, total
        cdef Py_ssize_t count = max(n // step, 1)
        cdef Pulse pulse = start_pulse(progress)
        with nogil:
            for row from 0 <= row < count * step by step:
                self.following[row] = row + step if row + step < count * step else n
                self.previous[self.following[row]] = row
                self.cost.measure(row, self.following[row], &self.cost_from[row])
                tick(&pulse, SIFT_WORK + step * self.cost.effort, 0)
            for row from step <= row < count * step by step:
                self.heap_index[row] = self.size
                self.size += 1
                self.update_priority(row)
                tick(&pulse, SIFT_WORK + 2 * step * self.cost.effort, 0)
            total = self.size
            while self.size:
                row = self.heap[0]
                if (self.size <= at_most and not self.is_forbidden(row)
                        and self.priority[row] > enough
                        and self.gain[row] > critical):
                    break
                self.size -= 1
                if self.size:
                    self.heap_index[self.heap[self.size]] = 0
                    self.sift(self.heap[self.size])
                left, right = self.previous[row], self.following[row]
                self.cost.measure(left, right, &self.cost_from[left])
                if left > 0:
                    self.following[left] = right
                    self.update_priority(left)
                self.following[left], self.previous[right] = right, left
                if right < n:
                    self.update_priority(right)
                tick(&pulse, UPDATES_PER_MERGE * (SIFT_WORK + (right - left) * self.cost.effort),
                     1 - <double>self.size / total)
        rows = np.sort(np.asarray(self.heap)[:self.size])
        rows = rows[np.argsort(-np.asarray(self.priority)[rows], kind="stable")]
        return (rows, np.asarray(self.gain)[rows], np.asarray(self.previous)[rows],
                np.asarray(self.following)[rows])
