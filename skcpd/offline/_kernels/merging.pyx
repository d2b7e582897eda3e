"""Bottom-up merging of neighbouring segments.

A greedy search for a low sum of segment costs plus penalties; it need not find the optimum. It
starts from the shortest segments that the cost can measure. The gain of a change t between its
neighbours a and b is

    gain(t) = cost(a, b) - cost(a, t) - cost(t, b).

Each step removes the change with the least gain net of its penalty, and updates its neighbours.

Keogh, Chu, Hart and Pazzani (2001). An online algorithm for segmenting time series. IEEE
International Conference on Data Mining.
"""

from libc.float cimport DBL_MAX
from libc.math cimport INFINITY, floor
from libc.stdint cimport int64_t
from libc.stdlib cimport free

from skcpd._native.constants cimport TIE
from skcpd._native.shapes cimport check_per_row
from skcpd._native.simd cimport lowest_bit
from skcpd._native.support cimport Pulse, resize, start_pulse, tick
from skcpd._native.scanner cimport CostKernel

import numpy as np

cdef enum:
    UPDATE_WORK = 100  # nanoseconds for one update of the tournament
    UPDATES_PER_MERGE = 2  # the neighbours of the change removed
    FAN_OUT = 8  # entries of the tournament that meet in one match: a cache line of them

# Gains are rounded to multiples of TIE, so that rounding error does not break ties.
cdef double TIES_PER_UNIT = round(1 / TIE)
# Forbidden changes get priorities of this order, below that of any gain.
cdef double FORBIDDEN = -1e200

cdef struct Boundary:
    int64_t previous, following
    double cost_from  # the cost of the segment that starts here
    double merged  # the cost of that segment and the one before, as one


cdef class Boundaries:
    """The remaining change points, linked to their neighbours and in a tournament by their gain.

    The first round has an entry for each row, and each later one the winners of the round before.
    Neighbours meet early, so their updates share most of their matches.
    """

    cdef CostKernel cost
    cdef const double[::1] penalty
    cdef Boundary* at
    cdef double[::1] priority  # of each entry, round after round; infinite if it has no change
    cdef int64_t[::1] winner  # the row of each entry after the first round
    cdef int64_t[::1] rounds  # where each starts
    cdef Py_ssize_t min_length

    def __init__(self, CostKernel cost, Py_ssize_t min_length, penalty):
        check_per_row("penalty", len(penalty), cost.n_rows)
        self.cost, self.min_length, self.penalty = cost, min_length, penalty
        self.at = <Boundary*>resize(NULL, cost.n_rows + 1, sizeof(Boundary))
        sizes = [cost.n_rows + 1]
        while sizes[len(sizes) - 1] > 1:
            sizes.append((sizes[len(sizes) - 1] + FAN_OUT - 1) // FAN_OUT)
        self.rounds = np.cumsum([0] + [size + -size % <object>FAN_OUT for size in sizes])
        self.priority = np.full(self.rounds[len(sizes)], np.inf)
        self.winner = np.zeros(self.rounds[len(sizes)] - self.rounds[1], dtype=np.int64)

    def __dealloc__(self):
        free(self.at)

    cdef inline Py_ssize_t row_of(self, Py_ssize_t entry) noexcept nogil:
        return entry if entry < self.rounds[1] else self.winner[entry - self.rounds[1]]

    cdef inline Py_ssize_t span(self, Py_ssize_t row) noexcept nogil:
        return self.at[row].following - self.at[row].previous

    cdef inline void play(self, Py_ssize_t round, Py_ssize_t match) noexcept nogil:
        """Decide a match. In a tie the shorter merge wins, so that flat data merges evenly."""
        cdef Py_ssize_t first = self.rounds[round] + FAN_OUT * match, k, row, other
        cdef const double* p = &self.priority[first]
        cdef double least = min(min(min(p[0], p[1]), min(p[2], p[3])),
                                min(min(p[4], p[5]), min(p[6], p[7])))
        cdef unsigned tied = 0
        for k in range(FAN_OUT):
            tied |= <unsigned>(p[k] == least) << k
        row = self.row_of(first + lowest_bit(tied))
        if tied & (tied - 1) and least < INFINITY:
            for k in range(FAN_OUT):
                other = self.row_of(first + k)
                row = other if p[k] == least and self.span(other) < self.span(row) else row
        self.priority[self.rounds[round + 1] + match] = least
        self.winner[self.rounds[round + 1] - self.rounds[1] + match] = row

    cdef void replay(self, Py_ssize_t left, Py_ssize_t middle, Py_ssize_t right) noexcept nogil:
        """The matches of three rows, in order."""
        cdef Py_ssize_t round
        for round in range(self.rounds.shape[0] - 2):
            left, middle, right = left // FAN_OUT, middle // FAN_OUT, right // FAN_OUT
            self.play(round, middle)
            if left != middle:
                self.play(round, left)
            if right != middle:
                self.play(round, right)

    cdef inline bint is_forbidden(self, Py_ssize_t row) noexcept nogil:
        """Whether it bounds too short a segment, or has an infinite penalty."""
        return (min(row - self.at[row].previous, self.at[row].following - row) < self.min_length
                or self.penalty.shape[0] > 1 and self.penalty[row] == INFINITY)

    cdef inline double gain(self, Py_ssize_t row) noexcept nogil:
        cdef const Boundary* b = &self.at[row]
        return b.merged - self.at[b.previous].cost_from - b.cost_from

    cdef int update_priority(self, Py_ssize_t row) except -1 nogil:
        self.cost.measure(self.at[row].previous, self.at[row].following, &self.at[row].merged)
        cdef double net = self.gain(row)
        if self.penalty.shape[0] > 1 and self.penalty[row] < INFINITY:
            net -= self.penalty[row]
        net = floor(net * TIES_PER_UNIT + 0.5) * TIE
        if self.is_forbidden(row):
            net = FORBIDDEN * (2 - net / (1 + abs(net)))  # increasing in net, so order is kept
        self.priority[row] = net if net < DBL_MAX else DBL_MAX
        return 0

    def merge(self, double enough, double critical, Py_ssize_t at_most, progress):
        """Merge until the weakest change saves `enough` beyond any per-row penalty, and more
        than `critical`.

        At most `at_most` remain. Returns their positions, strongest first, with their gains and
        the start and stop of the two segments around each.
        """
        cdef Py_ssize_t n = self.cost.n_rows, step = self.cost.shortest, row, left, right, k
        cdef Py_ssize_t total = max(n // step, 1) - 1, size = total
        cdef Py_ssize_t final = self.rounds[self.rounds.shape[0] - 2]
        cdef Pulse pulse = start_pulse(progress)
        with nogil:
            for row from 0 <= row <= total * step by step:
                right = row + step if row < total * step else n
                self.at[row].following, self.at[right].previous = right, row
                self.cost.measure(row, right, &self.at[row].cost_from)
                if row:
                    self.update_priority(row)
                tick(&pulse, UPDATE_WORK + 3 * step * self.cost.effort, 0)
            for k in range(self.rounds.shape[0] - 2):
                for row in range((self.rounds[k + 1] - self.rounds[k]) // FAN_OUT):
                    self.play(k, row)
            while size:
                row = self.row_of(final)
                if (size <= at_most and not self.is_forbidden(row) and self.priority[row] > enough
                        and self.gain(row) > critical):
                    break
                left, right = self.at[row].previous, self.at[row].following
                self.at[left].following, self.at[right].previous = right, left
                self.at[left].cost_from, self.priority[row] = self.at[row].merged, INFINITY
                if left > 0:
                    self.update_priority(left)
                if right < n:
                    self.update_priority(right)
                self.replay(left, row, right)
                size -= 1
                tick(&pulse, UPDATES_PER_MERGE * (UPDATE_WORK + (right - left) * self.cost.effort),
                     1 - <double>size / total)
        priority = self.priority.base[:n]
        cdef int64_t[::1] rows = np.flatnonzero(priority < np.inf)
        rows = rows.base[np.argsort(-priority[rows.base], kind="stable")]
        cdef int64_t[:, ::1] ends = np.empty((2, size), dtype=np.int64)
        cdef double[::1] gains = np.empty(size)
        for k in range(size):
            ends[0, k], ends[1, k] = self.at[rows[k]].previous, self.at[rows[k]].following
            gains[k] = self.gain(rows[k])
        return rows.base, gains.base, *ends.base
