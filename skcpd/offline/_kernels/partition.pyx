"""Optimal partitioning for any cost:

    best[t] = min over s <= t - min_length of opening[s] + cost(s, t)

With a penalty, opening[s] = best[s] + penalty[s]. For a fixed number of changes it is `best` for
one change fewer.

Splitting never raises a cost, so for starts s before an anchor b,

    opening[s] + cost(s, t) >= min over s of (opening[s] + cost(s, b)) + cost(b, t).

One cost per step therefore bounds a whole group of starts. A group is split only when its bound
falls under best[t], and groups that stay clear merge as they age, so a step takes about log n
costs where PELT takes one per start still alive. PELT's rule drops groups that cannot recover.
"""

from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t
from libc.stdlib cimport free
from libc.string cimport memmove

from skcpd._native.constants cimport PAD, TIE
from skcpd._native.support cimport Pulse, resize, start_pulse, tick
from skcpd._native.scanner cimport CostKernel, Summary

import numpy as np

cdef enum:
    BLOCK = 24  # steps taken per call to the cost


cdef struct Group:
    Py_ssize_t first, stop  # its starts; a group of one is exact
    double offset  # the least objective of its starts at the anchor
    Summary since_anchor
    Py_ssize_t expires, next_merge
    double bound[BLOCK + PAD]  # at each step of the current block


cdef class Partition:
    cdef CostKernel cost
    cdef const double[::1] penalty
    cdef double[::1] best, opening, work
    cdef int64_t[::1] last_start
    cdef Py_ssize_t n, min_length, n_groups, capacity
    cdef Py_ssize_t now, until  # the block is now < t <= until
    cdef bint penalised, improved
    cdef double margin
    cdef Group* groups
    cdef Pulse pulse
    cdef object progress

    def __init__(self, CostKernel cost, Py_ssize_t min_length, penalty, opening, double margin,
                 progress):
        self.cost, self.n, self.min_length, self.margin = cost, cost.n_rows, min_length, margin
        self.penalised = penalty is not None
        if self.penalised:
            self.penalty, opening = penalty, np.zeros(self.n + 1)
        self.opening = opening
        self.best = np.full(self.n + 1, np.inf)
        self.last_start = np.zeros(self.n + 1, dtype=np.int64)
        self.work = np.empty(self.n + PAD)
        self.progress = progress
        self.pulse = start_pulse(progress)

    def __dealloc__(self):
        for i in range(self.n_groups):
            free(self.groups[i].since_anchor.state)
        free(self.groups)

    def solve(self):
        """`best`, and for each t the start of the last segment."""
        with nogil:
            if self.cost.superadditive and not self.cost.pairwise:
                self.search_groups()
            else:
                self.search_all_starts()
        return self.best.base, self.last_start.base

    cdef inline void open_at(self, Py_ssize_t s) noexcept nogil:
        if self.penalised and 0 < s < self.n:
            self.opening[s] = self.best[s] + self.penalty[s if self.penalty.shape[0] > 1 else 0]

    cdef inline void offer(self, Py_ssize_t s, double offset, const double* cost,
                           Py_ssize_t cost_from) noexcept nogil:
        """Try start s at each step of the block. cost[0] is its cost up to row `cost_from`."""
        cdef double* best = &self.best[0]
        cdef Py_ssize_t t
        for t in range(max(s + self.min_length, self.now + 1), self.until + 1):
            if offset + cost[t - cost_from] < best[t] + TIE:
                if offset + cost[t - cost_from] < best[t] - TIE or s < self.last_start[t]:
                    best[t], self.last_start[t] = offset + cost[t - cost_from], s
                    self.improved = True

    cdef int search_all_starts(self) except -1 nogil:
        """Plain PELT, for costs that cannot be bounded, or not cheaply."""
        cdef Py_ssize_t oldest = 0, beaten = 0, beaten_from = 0, t, s
        cdef double* cost = &self.work[0]
        for t in range(1, self.n + 1):
            oldest = beaten if t >= beaten_from else oldest
            self.cost.sweep(t, t - oldest, True, cost)
            for s in range(oldest, t - self.min_length + 1):
                if self.opening[s] + cost[t - s - 1] < self.best[t] - TIE:
                    self.best[t], self.last_start[t] = self.opening[s] + cost[t - s - 1], s
            self.open_at(t)
            # A start that t beats may still be needed until a segment from t is long enough.
            if self.cost.superadditive and beaten == oldest and self.opening[t] < INFINITY:
                while (beaten + self.min_length <= t
                       and self.opening[beaten] + cost[t - beaten - 1] > self.opening[t]):
                    beaten, beaten_from = beaten + 1, t + self.min_length
            tick(&self.pulse, (t - oldest) * self.cost.effort, <double>t / self.n)
        return 0

    cdef int search_groups(self) except -1 nogil:
        cdef Py_ssize_t young = 0, careful_until = 0, i, t
        cdef double far = 1e9 * max(self.margin, 1.0)
        cdef bint jumped
        while self.now < self.n:
            self.until = min(self.now + (1 if self.now < careful_until else <int>BLOCK), self.n)
            self.solve_block(young)
            jumped = False
            for t in range(self.now + 1, self.until + 1):
                jumped |= self.penalised and far < fabs(self.best[t]) < INFINITY
            if jumped and self.until > self.now + 1:
                # A wild reading would swamp all that follows it: redo the block step by step.
                careful_until = self.until + self.min_length
                for t in range(self.now + 1, self.until + 1):
                    self.best[t] = INFINITY
                self.until = self.now
                for i in range(self.n_groups):
                    self.build(&self.groups[i], self.groups[i].first, self.groups[i].stop)
                continue
            if jumped:
                self.rebase(young)
            self.open_at(self.until)
            young = self.tidy(young)
            tick(&self.pulse, (self.n_groups + BLOCK) * BLOCK * self.cost.effort,
                 <double>self.now / self.n)
        return 0

    cdef int solve_block(self, Py_ssize_t young) except -1 nogil:
        cdef Py_ssize_t i
        for i in range(self.n_groups):
            self.advance(&self.groups[i])
        self.offer_young(young)
        self.improved, i = False, 0
        while i < self.n_groups:
            if self.in_doubt(&self.groups[i]):
                self.split(i)
            else:
                i += 1
        if self.improved and self.penalised:
            self.offer_young(young)
        return 0

    cdef int offer_young(self, Py_ssize_t young) except -1 nogil:
        """The starts too recent for a group are tried one by one."""
        cdef Py_ssize_t s
        for s in range(young, self.until):
            if s > self.now:
                self.open_at(s)
            if s + self.min_length <= self.until and self.opening[s] < INFINITY:
                self.cost.sweep(s, self.until - s, False, &self.work[0])
                self.offer(s, self.opening[s], &self.work[0], s + 1)
        return 0

    cdef int advance(self, Group* g) except -1 nogil:
        self.cost.grow(&g.since_anchor, self.until - self.now, False, g.bound)
        if g.stop - g.first == 1:
            self.offer(g.first, g.offset, g.bound, self.now + 1)
        return 0

    cdef inline bint in_doubt(self, Group* g) noexcept nogil:
        cdef const double* best = &self.best[self.now + 1]
        cdef Py_ssize_t k
        if g.stop - g.first > 1:
            for k in range(max(g.first + self.min_length - self.now - 1, 0), self.until - self.now):
                if g.offset + g.bound[k] < best[k] - TIE:
                    return True
        return False

    cdef int build(self, Group* g, Py_ssize_t first, Py_ssize_t stop) except -1 nogil:
        """Set up a group of the starts first <= s < stop, as of `now`."""
        cdef Py_ssize_t anchor = first, s
        g.first, g.stop, g.offset = first, stop, self.opening[first]
        if stop - first > 1:
            anchor, g.offset = stop - 1 + self.cost.shortest, INFINITY
            self.cost.sweep(anchor, anchor - first, True, &self.work[0])
            for s in range(first, stop):
                g.offset = min(g.offset, self.opening[s] + self.work[anchor - s - 1])
        g.since_anchor.start = g.since_anchor.stop = anchor
        self.cost.grow(&g.since_anchor, self.now - anchor, False, NULL)
        return tick(&self.pulse, (self.now - first) * self.cost.effort, <double>self.now / self.n)

    cdef Group* insert(self, Py_ssize_t i) except NULL nogil:
        if self.n_groups == self.capacity:
            self.groups = <Group*>resize(self.groups, 2 * self.capacity + 16, sizeof(Group))
            self.capacity = 2 * self.capacity + 16
        memmove(&self.groups[i + 1], &self.groups[i], (self.n_groups - i) * sizeof(Group))
        self.n_groups += 1
        self.groups[i].since_anchor = Summary(0, 0, NULL, 0)
        self.groups[i].expires, self.groups[i].next_merge = self.n + 1, 0
        return &self.groups[i]

    cdef void remove(self, Py_ssize_t i) noexcept nogil:
        free(self.groups[i].since_anchor.state)
        self.n_groups -= 1
        memmove(&self.groups[i], &self.groups[i + 1], (self.n_groups - i) * sizeof(Group))

    cdef int split(self, Py_ssize_t i) except -1 nogil:
        cdef Group* older = self.insert(i)
        cdef Group* newer = older + 1
        cdef Py_ssize_t middle = (newer.first + newer.stop) // 2
        older.expires = newer.expires
        older.next_merge = newer.next_merge = 2 * self.until - middle
        self.build(older, newer.first, middle)
        self.build(newer, middle, newer.stop)
        self.advance(older)
        return self.advance(newer)

    cdef Py_ssize_t tidy(self, Py_ssize_t young) except -1 nogil:
        """End the block: drop, merge and add groups. Returns the first start left ungrouped."""
        cdef Py_ssize_t last = self.until - self.now - 1, i, t = self.until
        cdef Py_ssize_t stop = t + 2 - 2 * self.cost.shortest
        cdef double clear = self.best[t] + self.margin
        cdef Group* g
        self.now = t
        for i in range(self.n_groups - 1, -1, -1):
            g = &self.groups[i]
            g.bound[0] = g.bound[last]
            if g.offset + g.bound[0] >= self.opening[t]:
                g.expires = min(g.expires, t + self.min_length)
            if g.expires <= t + 1 or g.offset == INFINITY:
                self.remove(i)
        for i in range(self.n_groups - 2, -1, -1):
            g = &self.groups[i]
            if (g[1].stop - g.first <= 2 * (t - g[1].stop) and t - g[1].stop >= BLOCK
                    and g.next_merge <= t and t - g[1].stop >= 2 * self.cost.shortest
                    and min(g.offset + g.bound[0], g[1].offset + g[1].bound[0]) >= clear):
                self.try_merge(i, clear)
        if stop > young:
            self.build(self.insert(self.n_groups), young, stop)
        return max(stop, young)

    cdef int try_merge(self, Py_ssize_t i, double clear) except -1 nogil:
        cdef Group* merged = self.insert(i)
        self.now -= 1
        self.build(merged, merged[1].first, merged[2].stop)
        self.now += 1
        self.cost.grow(&merged.since_anchor, 1, False, merged.bound)
        if merged.offset + merged.bound[0] >= clear:
            merged.expires = max(merged[1].expires, merged[2].expires)
            self.remove(i + 1)
            self.remove(i + 1)
        else:
            merged[1].next_merge = 2 * self.now - merged.first
            self.remove(i)
        return 0

    cdef void rebase(self, Py_ssize_t young) noexcept nogil:
        """Measure the objective from its current value."""
        cdef double base = self.best[self.until]
        cdef Py_ssize_t i
        for i in range(self.groups[0].first if self.n_groups else young, self.until):
            self.opening[i] -= base
        for i in range(self.n_groups):
            self.groups[i].offset -= base
        self.best[self.until] = 0


def trace_back(const int64_t[::1] last_start):
    """The change points of the best segmentation of all rows."""
    cdef Py_ssize_t t = last_start[last_start.shape[0] - 1]
    changes = []
    while t > 0:
        changes.append(t)
        t = last_start[t]
    return np.array(changes[::-1], dtype=np.int64)
