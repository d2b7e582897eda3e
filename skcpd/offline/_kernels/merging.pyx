"""Bottom-up merging of neighbouring segments."""

from libc.math cimport INFINITY, floor
from libc.stdint cimport int64_t

from skcpd._native.support cimport Pulse, start_pulse, tick
from skcpd._native.scanner cimport CostKernel

import numpy as np


cdef class Boundaries:
    """The remaining change points, linked to their neighbours and in a heap by what they save."""

    cdef CostKernel cost
    cdef const double[::1] penalty
    cdef int64_t[::1] previous, following, heap, slot
    cdef double[::1] cost_from, gain, priority
    cdef Py_ssize_t size, min_length

    def __init__(self, CostKernel cost, Py_ssize_t min_length, penalty):
        cdef Py_ssize_t n = cost.n_rows
        self.cost, self.min_length, self.penalty = cost, min_length, penalty
        self.previous, self.following, self.heap, self.slot = np.zeros((4, n + 1), dtype=np.int64)
        self.cost_from, self.gain, self.priority = np.zeros((3, n + 1))

    cdef inline bint goes_first(self, Py_ssize_t a, Py_ssize_t b) noexcept nogil:
        """In a tie the shorter merge goes first, so that flat data merges evenly."""
        if self.priority[a] != self.priority[b]:
            return self.priority[a] < self.priority[b]
        cdef Py_ssize_t longer = (self.following[a] - self.previous[a]
                                  - self.following[b] + self.previous[b])
        return longer < 0 if longer else a < b

    cdef void settle(self, Py_ssize_t row) noexcept nogil:
        cdef Py_ssize_t i = self.slot[row], child
        while i and self.goes_first(row, self.heap[(i - 1) // 2]):
            self.heap[i] = self.heap[(i - 1) // 2]
            self.slot[self.heap[i]] = i
            i = (i - 1) // 2
        while 2 * i + 1 < self.size:
            child = 2 * i + 1
            child += child + 1 < self.size and self.goes_first(self.heap[child + 1],
                                                               self.heap[child])
            if not self.goes_first(self.heap[child], row):
                break
            self.heap[i] = self.heap[child]
            self.slot[self.heap[i]] = i
            i = child
        self.heap[i], self.slot[row] = row, i

    cdef inline bint must_go(self, Py_ssize_t row) noexcept nogil:
        return (min(row - self.previous[row], self.following[row] - row) < self.min_length
                or self.penalty.shape[0] > 1 and self.penalty[row] == INFINITY)

    cdef int assess(self, Py_ssize_t row) except -1 nogil:
        cdef double merged, net
        self.cost.measure(self.previous[row], self.following[row], &merged)
        self.gain[row] = merged - self.cost_from[self.previous[row]] - self.cost_from[row]
        net = self.gain[row]
        if self.penalty.shape[0] > 1 and self.penalty[row] < INFINITY:
            net -= self.penalty[row]
        net = floor(net * 1e9 + 0.5) * 1e-9  # rounding error must not break ties
        # Those that must go come before all others, and keep their order among themselves.
        self.priority[row] = -1e200 * (2 - net / (1 + abs(net))) if self.must_go(row) else net
        self.settle(row)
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
            for row from step <= row < count * step by step:
                self.slot[row] = self.size
                self.size += 1
                self.assess(row)
                tick(&pulse, 100 + self.cost.effort, 0)
            total = self.size
            while self.size:
                row = self.heap[0]
                if (self.size <= at_most and not self.must_go(row)
                        and self.priority[row] > enough
                        and self.gain[row] > critical):
                    break
                self.size -= 1
                if self.size:
                    self.slot[self.heap[self.size]] = 0
                    self.settle(self.heap[self.size])
                left, right = self.previous[row], self.following[row]
                self.cost.measure(left, right, &self.cost_from[left])
                if left > 0:
                    self.following[left] = right
                    self.assess(left)
                self.following[left], self.previous[right] = right, left
                if right < n:
                    self.assess(right)
                tick(&pulse, 300 + 3 * (right - left) * self.cost.effort,
                     1 - <double>self.size / total)
        rows = np.sort(np.asarray(self.heap)[:self.size])
        rows = rows[np.argsort(-np.asarray(self.priority)[rows], kind="stable")]
        return (rows, np.asarray(self.gain)[rows], np.asarray(self.previous)[rows],
                np.asarray(self.following)[rows])
