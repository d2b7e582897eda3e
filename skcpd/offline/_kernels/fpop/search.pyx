"""Optimal partitioning by functional pruning (FPOP), for piecewise quadratic losses.

It minimises, over the change points and one level for each segment,

    sum over t of loss(w_t (x_t - level_t)) + sum over changes t of penalty_t,

where the weight w_t is one over the scale of x_t.

Let Q_t(level) be the best objective of x[:t + 1] whose last segment has that level. Then

    Q_t(level) = min(Q_{t-1}(level), min Q_{t-1} + penalty_t) + loss(w_t (x_t - level)).

Q is piecewise quadratic, and each piece records where its last segment starts. A start whose
pieces have all been replaced is pruned. Q is kept with its minimum subtracted, so the cap in the
recurrence is just the penalty.

Most of the time goes into new segments that are pruned within a few samples. Quiet stretches are
therefore crossed without opening any, while a bound, derived in quiet.pxd, proves that none could
have become the best. Where the proof fails the search goes back and opens them. The bound holds
for equal weights only.

Maidstone, Hocking, Rigaill and Fearnhead (2017). On optimal multiple changepoint algorithms for
large data. Statistics and Computing 27.
Fearnhead and Rigaill (2019). Changepoint detection in the presence of outliers. Journal of the
American Statistical Association 114.
"""

from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t
from libc.stdlib cimport free
from libc.string cimport memset

# Naming this module makes the build compile the kernel for each instruction set.
from skcpd._native.simd cimport LANES  # no-cython-lint
from skcpd._native.support cimport resize, start_pulse, tick
from skcpd.offline._kernels.fpop.losses cimport Loss, loss_of
from skcpd.offline._kernels.fpop.pieces cimport reset_pieces
from skcpd.offline._kernels.fpop.pruning cimport append_flat
from skcpd.offline._kernels.fpop.quiet cimport (
    MIN_SETTLED, MIN_STRETCH, Checkpoint, LeadBound, Stretch, bound_holds_after_stretch,
    cross_quiet_stretch, predict_quiet_stretch, reset_bound, restore_checkpoint, save_checkpoint,
)
from skcpd.offline._kernels.fpop.steps cimport (
    BLOCK, LastSegment, Search, full_step, penalty_at, weight_at,
)

import numpy as np

cdef enum:
    N_CHECKPOINTS = 3  # where the proof began, and two recent ones
    MAX_RETRIES = 3  # of one stretch, before it is searched in full
    BACKOFF = 4  # a retry stops skipping this many times further before the failure
    STEP_WORK = 100  # nanoseconds for a full step
    PIECE_WORK = 4  # and for each of its pieces

# Under a smaller penalty, noise alone breaks the proof so often that skipping does not pay.
cdef double MIN_SKIPPING_PENALTY = 8
# Levels extend this far beyond the data, so that Q mostly exceeds the penalty at both ends, which
# is the case that `cap_ends` takes quickly.
cdef double LEVEL_MARGIN = 1e3


cdef int forward_pass(Search* s, Checkpoint* saved, double most_pieces) except -1 nogil:
    """Run the recurrence, recording the last segments."""
    cdef Checkpoint* origin = &saved[0]
    cdef LeadBound bound
    cdef Stretch quiet = Stretch(0, 0, 0)
    cdef Py_ssize_t resume = MIN_STRETCH  # no skipping before this time
    cdef Py_ssize_t crossed_to = 0, failed_at, retries = 0
    cdef double increment
    cdef bint may_skip = (s.flat_tails and s.penalty_stride == 0 and s.weights == NULL
                          and MIN_SKIPPING_PENALTY < s.penalty[0] < INFINITY)
    bound.open_cells = 0
    while s.t < s.n and s.q.tail - s.q.head <= most_pieces:
        if may_skip and s.t >= resume and s.best and s.q.a[s.best] >= MIN_SETTLED:
            # A bound lasts until its cells are closed, and is used again after a false alarm.
            if not bound.open_cells or (s.t >= quiet.alarm and s.q.start[s.best] < origin.t):
                quiet = predict_quiet_stretch(s)
                tick(&s.pulse, quiet.alarm - s.t, 0)
                resume = quiet.alarm
                if quiet.stop - s.t >= MIN_STRETCH and not bound.open_cells:
                    reset_bound(&bound, quiet.level, quiet.stop - s.t)
                    save_checkpoint(origin, s, &bound)
                    retries = 0
            if bound.open_cells and quiet.stop - s.t >= MIN_STRETCH:
                failed_at = cross_quiet_stretch(s, &bound, quiet.stop, &saved[1])
                resume = failed_at + MIN_SETTLED if failed_at else quiet.alarm
                crossed_to = s.t
                continue
        increment = full_step(s)
        if bound.open_cells and not bound_holds_after_stretch(&bound, s, increment):
            # Start again and stop skipping earlier, or in the end do not skip at all.
            quiet.stop = s.t - BACKOFF * (s.t - crossed_to + BLOCK)
            quiet.alarm = s.t + MIN_SETTLED
            restore_checkpoint(origin, s, &bound)
            retries += 1
            resume = s.t
            if retries > MAX_RETRIES or quiet.stop - s.t < MIN_STRETCH:
                bound.open_cells, resume = 0, quiet.alarm
        tick(&s.pulse, STEP_WORK + PIECE_WORK * (s.q.tail - s.q.head), 0)
    return 0


cdef Py_ssize_t trace_back(Search* s) noexcept nogil:
    """Pack the optimal segments at the end of `last_segments`. Returns the index of the first."""
    cdef Py_ssize_t first = s.n_last_segments, stop = s.n, i
    for i in range(s.n_last_segments - 1, -1, -1):
        if s.last_segments[i].stop == stop:
            first, stop = first - 1, s.last_segments[i].start
            s.last_segments[first] = s.last_segments[i]
    return first


cdef void move_ties_earlier(const Search* s, int64_t* start, const double* level,
                            Py_ssize_t count) noexcept nogil:
    """Outliers between two segments cost the same in both. They join the later one."""
    cdef Py_ssize_t k, row
    for k in range(1, count):
        row = start[k] - 1
        while (row > start[k - 1] and penalty_at(s, row) <= penalty_at(s, start[k])
               and min(fabs(s.x[row] - level[k - 1]), fabs(s.x[row] - level[k]))
               > s.loss.reach / weight_at(s, row)):
            start[k] = row
            row -= 1


def segment(const double[::1] x, const double[::1] penalty, double reach, double offset,
            double slope_above, double slope_below, double most_pieces=INFINITY,
            const double[::1] weights=None):
    """The optimal change points and levels, and the total loss.

    `penalty` has one entry for all rows, or one for each; the next four arguments are the fields
    of `Loss`. The result is None if Q comes to have more than `most_pieces`, as it does on smooth
    data, where pruning removes next to nothing.
    """
    cdef Py_ssize_t n = x.shape[0], first, count, k, i
    cdef Search s
    cdef LastSegment last
    cdef Checkpoint saved[N_CHECKPOINTS]
    cdef double total = 0, largest = 0, least_weight = 1
    cdef int64_t[::1] starts
    cdef double[::1] levels
    memset(&s, 0, sizeof(s))
    memset(saved, 0, sizeof(saved))
    s.x, s.n = &x[0], n
    if weights is not None:
        s.weights = &weights[0]
    s.pulse = start_pulse(None)
    s.penalty, s.penalty_stride = &penalty[0], penalty.shape[0] > 1
    s.loss = Loss(reach, offset, slope_above, slope_below)
    s.flat_tails = slope_above == 0 and slope_below == 0
    try:
        with nogil:
            # Few of these pages get touched.
            s.last_segments = <LastSegment*>resize(NULL, n, sizeof(LastSegment))
            for i in range(n):
                largest = max(largest, fabs(x[i]))
                least_weight = min(least_weight, weight_at(&s, i))
            s.max_level = (2 * largest + LEVEL_MARGIN / least_weight
                           + (2 * reach / least_weight if reach < INFINITY else 0))
            reset_pieces(&s.q, 1)
            append_flat(&s.q, -s.max_level, 0, 0)
            s.q.edge[s.q.tail] = s.max_level
            forward_pass(&s, saved, most_pieces)
        if s.t < n:
            return None
        first = trace_back(&s)
        count = s.n_last_segments - first
        starts, levels = np.empty(count, dtype=np.int64), np.empty(count)
        with nogil:
            for k in range(count):
                last = s.last_segments[first + k]
                starts[k], levels[k] = last.start, last.level
                for i in range(last.start, last.stop):
                    total += loss_of(&s.loss, weight_at(&s, i) * (x[i] - last.level))
                tick(&s.pulse, last.stop - last.start, 0)
            if s.flat_tails:
                move_ties_earlier(&s, &starts[0], &levels[0], count)
    finally:
        free(s.last_segments)
        free(s.q.block)
        free(s.spare.block)
        free(s.batch)
        for i in range(N_CHECKPOINTS):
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
