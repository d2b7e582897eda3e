"""Functional pruning under a convex loss, with one penalty for all rows.

It minimises the sum of loss(w_t (x_t - level_t)), plus the penalty for each change. With
Q_t(level) the best objective of x[:t + 1] whose last segment has that level, as in `fpop`:

    Q_t(level) = min(Q_{t-1}(level), min Q_{t-1} + penalty) + loss(w_t (x_t - level)).

Under the Huber and absolute losses each sample puts kinks into Q, and a long segment comes to hold
thousands. But each start of the last segment gives a convex function, which is under the penalty
on a range of levels. So a sample is added at three points of each range only: its ends and its
minimum. Kinks are just stored, and read when a point passes one.

Fearnhead and Rigaill (2019). Changepoint detection in the presence of outliers. Journal of the
American Statistical Association 114.
"""

from libc.math cimport INFINITY
from libc.stdint cimport int64_t
from libc.stdlib cimport free
from libc.string cimport memset

from skcpd._native.constants cimport TIE
from skcpd._native.shapes cimport check_size, require
from skcpd._native.support cimport Pulse, resize, start_pulse, tick
from skcpd.offline._kernels.ancestry cimport last_certain_change
from skcpd.offline._kernels.convex_fpop.ranges cimport (
    Loss, Range, Sample, add_sample, find_minimum, inverse_loss, loss_of, shrink_to_cap,
    start_range,
)
from skcpd.offline._kernels.limits cimport MIN_PENALTY

import numpy as np

cdef enum:
    PIECES_PER_RANGE = 4  # a range takes as long in a step as this many pieces of `fpop`
    MIN_RANGES = 32  # the first allocation
    STEP_WORK = 100  # nanoseconds for a step
    RANGE_WORK = 20  # and for each of its ranges
    KINKS_PER_NANOSECOND = 4  # moved aside for a new one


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

    cdef int reserve(self) except -1 nogil:
        """Make room for a new range in every gap."""
        cdef Py_ssize_t k, capacity = 4 * self.count + MIN_RANGES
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

    cdef double add(self, const Sample* s, int64_t* start, double* level) except? -1 nogil:
        """Add a sample to the ranges. Returns the new minimum of Q, and gives where it is.

        `start` comes in as the sample's own row, where a segment in a gap would start.
        """
        cdef double x = s.x, least = INFINITY, gap_from = -INFINITY
        cdef bint in_gap = False
        cdef const Range* best = NULL
        cdef Range* r
        cdef Py_ssize_t k
        self.n_kinks = 0
        for k in range(self.count):
            r = &self.ranges[self.order[k]]
            add_sample(r, &self.loss, s)
            find_minimum(r, &self.loss)
            self.n_kinks += r.right.next_kink - r.left.next_kink
            if r.minimum.value < least + TIE:
                if r.minimum.value < least - TIE or r.start < best.start:
                    best = r
                least = min(least, r.minimum.value)
            in_gap |= (gap_from < x) & (x < r.left.level)
            gap_from = r.right.level
        # Q is continuous, so a gap that does not hold x is no lower than the ranges beside it.
        if (in_gap or gap_from < x) and self.penalty < least - TIE:
            level[0] = x
            return self.penalty
        start[0], level[0] = best.start, best.minimum.level
        return least

    cdef Py_ssize_t open_range(self, double left, double right, const Sample* s, double value,
                               Py_ssize_t t) except -1 nogil:
        self.n_unused -= 1
        start_range(&self.ranges[self.unused[self.n_unused]], &self.loss, left, right, s, value, t)
        return self.unused[self.n_unused]

    cdef int prune(self, const Sample* s, double increment, Py_ssize_t t) except -1 nogil:
        """Subtract `increment`, keep what is under the penalty, and open segments in the gaps."""
        # A segment opened at t is under the penalty where its loss is less than the increment.
        cdef double down = inverse_loss(&self.loss, increment - TIE, self.loss.slope_above)
        cdef double up = inverse_loss(&self.loss, increment - TIE, self.loss.slope_below)
        cdef double first = s.x - down / s.weight, last = s.x + up / s.weight
        cdef double gap_from = -INFINITY, gap_to
        cdef Py_ssize_t k, kept = 0
        cdef Range* r = NULL
        for k in range(self.count + 1):
            r = &self.ranges[self.order[k]] if k < self.count else NULL
            gap_to = r.left.level if r else INFINITY
            if increment > TIE and gap_from < gap_to and gap_from < last and first < gap_to:
                self.next_order[kept] = self.open_range(
                    max(gap_from, first), min(gap_to, last), s, self.penalty - increment, t)
                kept += 1
            if r:
                gap_from = r.right.level
                if shrink_to_cap(r, &self.loss, increment, self.penalty):
                    self.next_order[kept] = self.order[k]
                    kept += 1
                else:
                    self.unused[self.n_unused] = self.order[k]
                    self.n_unused += 1
        self.order, self.next_order, self.count = self.next_order, self.order, kept
        return 0


def segment(const double[::1] x, double penalty, double reach, double slope_above,
            double slope_below, double most_pieces=INFINITY, const double[::1] weights=None):
    """Return what `fpop.search.segment` does, for a convex loss and one finite penalty."""
    require(x.shape[0] > 0, "x has a value")
    if weights is not None:
        check_size("weights", weights.shape[0], x.shape[0])
    cdef Py_ssize_t n = x.shape[0], t = 0, stop = n, oldest = n, k = 0, certain, i
    cdef Pulse pulse = start_pulse(None)
    cdef Search search = Search()
    cdef double increment, weight, total
    cdef bint is_weighted = weights is not None
    cdef Sample s
    cdef int64_t[::1] start = np.empty(n, dtype=np.int64)
    cdef double[::1] level = np.empty(n), cost = np.empty(n)
    search.loss = Loss(reach, slope_above, slope_below)
    search.penalty = max(penalty, MIN_PENALTY)
    with nogil:
        while t < n and PIECES_PER_RANGE * search.count <= most_pieces:
            search.reserve()
            start[t] = t
            weight = weights[t] if is_weighted else 1
            s = Sample(x[t], weight, x[t] - reach / weight, x[t] + reach / weight)
            increment = search.add(&s, &start[t], &level[t])
            search.prune(&s, increment, t)
            t += 1
            tick(&pulse, STEP_WORK + RANGE_WORK * search.count
                 + search.n_kinks // KINKS_PER_NANOSECOND, 0)
        for i in range(search.count):
            oldest = min(oldest, search.ranges[search.order[i]].start)
        certain = last_certain_change(&start[0], NULL, 1, t, min(oldest, t))
        # Walk back, packing each segment's start and level at the end of the same arrays.
        while stop > 0 and t == n:
            k += 1
            start[n - k], level[n - k], total = start[stop - 1], level[stop - 1], 0
            for i in range(start[n - k], stop):
                weight = weights[i] if is_weighted else 1
                total += loss_of(&search.loss, weight * (level[n - k] - x[i]))
            tick(&pulse, stop - start[n - k], 0)
            stop, cost[n - k] = start[n - k], total
    if t < n:
        return None
    table = np.column_stack([level.base[n - k:], cost.base[n - k:]])
    return start.base[n - k + 1:].copy(), table, certain
