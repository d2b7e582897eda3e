"""Functional pruning under a convex loss, with one penalty for all rows.

The recurrence is that of `_fpop`. Under the Huber and absolute losses each sample puts kinks into
Q, and a long segment comes to hold thousands. But each start of the last segment gives a convex
function, which is under the penalty on a range of levels. So a sample is added at three points of
each range only: its ends and its minimum. Kinks are just stored, and read when a point passes one.
"""

from libc.math cimport INFINITY
from libc.stdint cimport int64_t
from libc.stdlib cimport free
from libc.string cimport memset

from skcpd._native.constants cimport TIE
from skcpd._native.support cimport Pulse, resize, start_pulse, tick

import numpy as np

include "skcpd/offline/_kernels/convex_fpop/ranges.pxi"

# A slope this small is what rounding left of zero.
cdef double LEVEL_SLOPE = 1e-12
# What a range costs a step, in the pieces of `_fpop`.
cdef Py_ssize_t PIECES_PER_RANGE = 4


cdef class Search:
    """Q less its minimum: ranges from left to right, with the penalty in the gaps between them."""

    cdef Loss loss
    cdef double penalty
    cdef Range* ranges
    cdef Py_ssize_t* order  # the `count` ranges in use
    cdef Py_ssize_t* next_order
    cdef Py_ssize_t* unused
    cdef Py_ssize_t count, n_unused, capacity
    cdef Py_ssize_t n_kinks

    def __dealloc__(self):
        cdef Py_ssize_t k
        for k in range(self.capacity):
            free(self.ranges[k].kinks)
        free(self.ranges)
        free(self.order)
        free(self.next_order)
        free(self.unused)

    cdef int make_room(self) except -1 nogil:
        """For a new range in every gap."""
        cdef Py_ssize_t k, capacity = 4 * self.count + 32
        if self.n_unused > self.count:
            return 0
        self.order = <Py_ssize_t*>resize(self.order, capacity, sizeof(Py_ssize_t))
        self.next_order = <Py_ssize_t*>resize(self.next_order, capacity, sizeof(Py_ssize_t))
        self.unused = <Py_ssize_t*>resize(self.unused, capacity, sizeof(Py_ssize_t))
        self.ranges = <Range*>resize(self.ranges, capacity, sizeof(Range))
        for k in range(self.capacity, capacity):
            memset(&self.ranges[k], 0, sizeof(Range))
            self.unused[self.n_unused] = k
            self.n_unused += 1
        self.capacity = capacity
        return 0

    cdef double add(self, double x, int64_t* start, double* level) except? -1 nogil:
        """Add a sample to the ranges. Returns the new minimum of Q, and gives where it is.

        `start` comes in as the sample's own row, where a segment in a gap would start.
        """
        cdef double least = INFINITY, gap_from = -INFINITY
        cdef bint in_gap = False
        cdef const Range* best = NULL
        cdef Range* r
        cdef Py_ssize_t k
        self.n_kinks = 0
        for k in range(self.count):
            r = &self.ranges[self.order[k]]
            add_sample(r, &self.loss, x)
            find_lowest(r, &self.loss)
            self.n_kinks += r.right.next_kink - r.left.next_kink
            if r.lowest.value < least + TIE:
                if r.lowest.value < least - TIE or r.start < best.start:
                    best = r
                least = min(least, r.lowest.value)
            in_gap |= (gap_from < x) & (x < r.left.level)
            gap_from = r.right.level
        # Q is continuous, so a gap that does not hold x is no lower than the ranges beside it.
        if (in_gap or gap_from < x) and self.penalty < least - TIE:
            level[0] = x
            return self.penalty
        start[0], level[0] = best.start, best.lowest.level
        return least

    cdef Py_ssize_t open_range(self, double left, double right, double x, double value,
                               Py_ssize_t t) except -1 nogil:
        self.n_unused -= 1
        begin(&self.ranges[self.unused[self.n_unused]], &self.loss, left, right, x, value, t)
        return self.unused[self.n_unused]

    cdef int prune(self, double x, double gain, Py_ssize_t t) except -1 nogil:
        """Subtract `gain`, keep what is under the penalty, and open segments at t in the gaps."""
        cdef double first = x - distance_with_loss(&self.loss, gain - TIE, self.loss.slope_above)
        cdef double last = x + distance_with_loss(&self.loss, gain - TIE, self.loss.slope_below)
        cdef double gap_from = -INFINITY, gap_to
        cdef Py_ssize_t k, kept = 0
        cdef Range* r = NULL
        for k in range(self.count + 1):
            r = &self.ranges[self.order[k]] if k < self.count else NULL
            gap_to = r.left.level if r else INFINITY
            if gain > TIE and gap_from < gap_to and gap_from < last and first < gap_to:
                self.next_order[kept] = self.open_range(
                    max(gap_from, first), min(gap_to, last), x, self.penalty - gain, t)
                kept += 1
            if r:
                gap_from = r.right.level
                if keep_under(r, &self.loss, gain, self.penalty):
                    self.next_order[kept] = self.order[k]
                    kept += 1
                else:
                    self.unused[self.n_unused] = self.order[k]
                    self.n_unused += 1
        self.order, self.next_order, self.count = self.next_order, self.order, kept
        return 0


def segment(const double[::1] x, double penalty, double reach, double slope_above,
            double slope_below, double most_pieces=INFINITY):
    """As `_fpop.segment`, for a finite penalty."""
    cdef Py_ssize_t n = x.shape[0], t = 0, stop = n, k = 0, i
    cdef Pulse pulse = start_pulse(None)
    cdef Search search = Search()
    cdef double gain, total = 0
    cdef int64_t[::1] start = np.empty(n, dtype=np.int64)
    cdef double[::1] level = np.empty(n)
    search.loss, search.penalty = Loss(reach, slope_above, slope_below), max(penalty, 4 * TIE)
    with nogil:
        while t < n and PIECES_PER_RANGE * search.count <= most_pieces:
            search.make_room()
            start[t] = t
            gain = search.add(x[t], &start[t], &level[t])
            search.prune(x[t], gain, t)
            t += 1
            tick(&pulse, 100 + 20 * search.count + search.n_kinks // 4, 0)
        # Walk back, packing each segment's start and level at the end of the same arrays.
        while stop > 0 and t == n:
            k += 1
            start[n - k], level[n - k] = start[stop - 1], level[stop - 1]
            for i in range(start[n - k], stop):
                total += loss_of(&search.loss, level[n - k] - x[i])
            stop = start[n - k]
    if t < n:
        return None
    return start.base[n - k + 1:].copy(), level.base[n - k:].copy(), total
