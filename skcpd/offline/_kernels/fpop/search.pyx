"""Optimal partitioning by functional pruning, for piecewise quadratic losses.

Q_t(level) is the best objective of the first t samples whose last segment has that level:

    Q_t = min(Q_{t-1}, min Q_{t-1} + penalty_t) + loss(x_t - level)

Q is kept with its minimum subtracted, so the cap in this recurrence is just the penalty.

Most of the time goes into new segments that die within a few samples. Quiet stretches are
therefore crossed without opening any, while a bound proves that none could have become the best.
Where the proof fails the search goes back and opens them, so the result is always exact.
"""

from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t
from libc.stdlib cimport free
from libc.string cimport memset

from skcpd._native.simd cimport *
from skcpd._native.support cimport Pulse, start_pulse, tick

import numpy as np

include "skcpd/offline/_kernels/fpop/pieces.pxi"
include "skcpd/offline/_kernels/fpop/losses.pxi"
include "skcpd/offline/_kernels/fpop/pruning.pxi"
include "skcpd/offline/_kernels/fpop/steps.pxi"
include "skcpd/offline/_kernels/fpop/quiet.pxi"


cdef int forward_pass(Search* s, Checkpoint* saved, double most_pieces,
                      Pulse* pulse) except -1 nogil:
    """Run the recurrence, recording the endings."""
    cdef Checkpoint* origin = &saved[0]
    cdef Bound bound
    cdef Stretch quiet = Stretch(0, 0, 0)
    cdef Py_ssize_t resume = SHORTEST_QUIET, crossed_to = 0, failed_at, retries = 0
    cdef double gain
    cdef bint may_skip = s.parabolic and s.penalty_step == 0 and 8 < s.penalty[0] < INFINITY
    bound.open_cells = 0
    while s.t < s.n and s.q.tail - s.q.head <= most_pieces:
        if may_skip and s.t >= resume and s.best and s.q.a[s.best] >= SETTLED:
            # A grid is kept while its segments are unbeaten, and serves on after a false alarm.
            if not bound.open_cells or (s.t >= quiet.alarm and s.q.start[s.best] < origin.t):
                quiet = scout(s)
                resume = quiet.alarm
                if quiet.stop - s.t >= SHORTEST_QUIET and not bound.open_cells:
                    lay_grid(&bound, quiet.level, quiet.stop - s.t)
                    save(origin, s, &bound)
                    retries = 0
            if bound.open_cells and quiet.stop - s.t >= SHORTEST_QUIET:
                failed_at = cross_quiet_stretch(s, &bound, quiet.stop, &saved[1], pulse)
                resume = failed_at + SETTLED if failed_at else quiet.alarm
                crossed_to = s.t
                continue
        gain = full_step(s)
        if bound.open_cells and not follow_unopened(&bound, s, gain):
            # Start again and stop skipping earlier, or in the end do not skip at all.
            quiet.stop, quiet.alarm = s.t - 4 * (s.t - crossed_to + BLOCK), s.t + SETTLED
            go_back(origin, s, &bound)
            retries += 1
            resume = s.t
            if retries > 3 or quiet.stop - s.t < SHORTEST_QUIET:
                bound.open_cells, resume = 0, quiet.alarm
        tick(pulse, 100 + 4 * (s.q.tail - s.q.head), 0)
    return 0


cdef Py_ssize_t trace_back(Search* s) noexcept nogil:
    """Pack the optimal segments at the end of the endings. Returns the index of the first."""
    cdef Py_ssize_t first = s.n_endings, stop = s.n, i
    for i in range(s.n_endings - 1, -1, -1):
        if s.endings[i].stop == stop:
            first, stop = first - 1, s.endings[i].start
            s.endings[first] = s.endings[i]
    return first


cdef void move_ties_earlier(const Search* s, int64_t* start, const double* level,
                            Py_ssize_t count) noexcept nogil:
    """Outliers between two segments cost the same in both. They join the later one."""
    cdef Py_ssize_t k, row
    for k in range(1, count):
        row = start[k] - 1
        while (row > start[k - 1] and cap_at(s, row) <= cap_at(s, start[k])
               and min(fabs(s.x[row] - level[k - 1]), fabs(s.x[row] - level[k])) > s.loss.reach):
            start[k] = row
            row -= 1


def segment(const double[::1] x, const double[::1] penalty, double reach, double offset,
            double slope_above, double slope_below, double most_pieces=INFINITY):
    """The optimal change points and levels, and the total loss.

    `penalty` has one entry for all rows, or one for each. The result is None if Q comes to have
    more than `most_pieces`, as it does on smooth data, where pruning removes next to nothing.
    """
    cdef Py_ssize_t n = x.shape[0], first, count, k, i
    cdef Pulse pulse = start_pulse(None)
    cdef Search s
    cdef Checkpoint saved[3]
    cdef double total = 0, largest = 0
    cdef int64_t[::1] starts
    cdef double[::1] levels
    memset(&s, 0, sizeof(s))
    memset(saved, 0, sizeof(saved))
    s.x, s.n = &x[0], n
    s.penalty, s.penalty_step = &penalty[0], penalty.shape[0] > 1
    s.loss = Loss(reach, offset, slope_above, slope_below)
    s.parabolic = slope_above == 0 and slope_below == 0
    try:
        with nogil:
            s.endings = <Ending*>resize(NULL, n, sizeof(Ending))  # few of its pages get touched
            for i in range(n):
                largest = max(largest, fabs(x[i]))
            s.widest = 2 * largest + 1e3 + (2 * reach if reach < INFINITY else 0)
            make_room(&s.q, 1)
            append_flat(&s.q, -s.widest, 0, 0)
            s.q.edge[s.q.tail] = s.widest
            forward_pass(&s, saved, most_pieces, &pulse)
        if s.t < n:
            return None
        first = trace_back(&s)
        count = s.n_endings - first
        starts, levels = np.empty(count, dtype=np.int64), np.empty(count)
        with nogil:
            for k in range(count):
                starts[k], levels[k] = s.endings[first + k].start, s.endings[first + k].level
                for i in range(starts[k], s.endings[first + k].stop):
                    total += loss_of(&s.loss, x[i] - levels[k])
            if s.parabolic:
                move_ties_earlier(&s, &starts[0], &levels[0], count)
    finally:
        free(s.endings)
        free(s.q.block)
        free(s.spare.block)
        free(s.batch)
        for i in range(3):
            free(saved[i].q.block)
    return starts.base[1:], levels.base, total


def far_from_level(const double[::1] x, const int64_t[::1] bounds, const double[::1] levels,
                   double reach):
    """The mask of samples more than `reach` from the level of their segment."""
    cdef unsigned char[::1] mask = np.empty(x.shape[0], dtype=np.uint8)
    cdef Py_ssize_t k, i
    with nogil:
        for k in range(levels.shape[0]):
            for i in range(bounds[k], bounds[k + 1]):
                mask[i] = fabs(x[i] - levels[k]) > reach
    return mask.base.view(np.bool_)
