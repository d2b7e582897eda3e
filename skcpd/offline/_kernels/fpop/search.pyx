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
from skcpd._native.shapes cimport check_bounds, check_per_row, check_size, require
from skcpd._native.simd cimport LANES  # no-cython-lint
from skcpd._native.support cimport resize, start_pulse, tick
from skcpd.offline._kernels.fpop.losses cimport Loss
from skcpd.offline._kernels.fpop.pieces cimport reset_pieces
from skcpd.offline._kernels.fpop.pruning cimport append_flat
from skcpd.offline._kernels.fpop.quiet cimport (
    MIN_SETTLED, MIN_STRETCH, Checkpoint, LeadBound, Stretch, bound_holds_after_stretch,
    cross_quiet_stretch, predict_quiet_stretch, reset_bound, restore_checkpoint, save_checkpoint,
)
from skcpd.offline._kernels.fpop.segments cimport (
    describe_segments, earliest_tied_start, last_certain_start, trace_back,
)
from skcpd.offline._kernels.fpop.steps cimport (
    BLOCK, LastSegment, Search, full_step, is_affordable, weight_at,
)

import numpy as np

cdef enum:
    N_CHECKPOINTS = 3  # where the proof began, and two recent ones
    MAX_RETRIES = 3  # a stretch is retried so often, and then searched in full
    BACKOFF = 4  # a retry stops skipping this many times further before the failure
    STEP_WORK = 100  # nanoseconds for a full step
    PIECE_WORK = 4  # and for each of its pieces

# Under a smaller penalty, noise alone breaks the proof so often that skipping does not pay.
cdef double MIN_SKIPPING_PENALTY = 8
# Levels extend this far beyond the data, so that Q mostly exceeds the penalty at both ends, which
# is the case that `cap_ends` takes quickly.
cdef double LEVEL_MARGIN = 1e3


cdef Py_ssize_t forward_pass(Search* s, Checkpoint* saved, double most_pieces) except -1 nogil:
    """Run the recurrence, recording the last segments. Returns the oldest start that is alive."""
    cdef Checkpoint* origin = &saved[0]
    cdef LeadBound bound
    cdef Stretch quiet = Stretch(0, 0, 0)
    cdef Py_ssize_t resume = MIN_STRETCH  # no skipping before this time
    cdef Py_ssize_t crossed_to = 0, failed_at, retries = 0, oldest, i
    cdef double increment
    cdef bint may_skip = (s.flat_tails and s.penalty_stride == 0 and s.weights == NULL
                          and MIN_SKIPPING_PENALTY < s.penalty[0] < INFINITY)
    bound.open_cells = 0
    while s.t < s.n and s.q.tail - s.q.head <= most_pieces and is_affordable(s):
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
        s.visited += s.q.tail - s.q.head
        tick(&s.pulse, STEP_WORK + PIECE_WORK * (s.q.tail - s.q.head), 0)
    oldest = origin.t if bound.open_cells else s.t
    for i in range(s.q.head, s.q.tail):
        oldest = min(oldest, <Py_ssize_t>s.q.start[i])
    return oldest


cdef int start_search(Search* s, const double[::1] x, const double[::1] penalty, Loss loss,
                      const double[::1] weights) except -1:
    cdef double largest = 0, least_weight = 1
    cdef Py_ssize_t i
    memset(s, 0, sizeof(Search))
    s.x, s.n, s.loss, s.pulse = &x[0], x.shape[0], loss, start_pulse(None)
    s.penalty, s.penalty_stride = &penalty[0], penalty.shape[0] > 1
    s.flat_tails = loss.slope_above == 0 and loss.slope_below == 0
    if weights is not None:
        s.weights = &weights[0]
    with nogil:
        # Few of these pages get touched.
        s.last_segments = <LastSegment*>resize(NULL, s.n, sizeof(LastSegment))
        for i in range(s.n):
            largest = max(largest, fabs(s.x[i]))
            least_weight = min(least_weight, weight_at(s, i))
        s.max_level = (2 * largest + LEVEL_MARGIN / least_weight
                       + (2 * loss.reach / least_weight if loss.reach < INFINITY else 0))
        reset_pieces(&s.q, 1)
        append_flat(&s.q, -s.max_level, 0, 0)
        s.q.edge[s.q.tail] = s.max_level
    return 0


cdef void end_search(Search* s) noexcept:
    free(s.last_segments)
    free(s.q.block)
    free(s.spare.block)
    free(s.batch)


def segment(const double[::1] x, const double[::1] penalty, double reach, double offset,
            double slope_above, double slope_below, double most_pieces=INFINITY,
            double mean_pieces=INFINITY, const double[::1] weights=None):
    """The optimal change points, each segment's level and loss, and the last certain change.

    `penalty` has one entry for all rows, or one for each; the next four arguments are the fields
    of `Loss`. The result is None if Q comes to have more than `most_pieces`, or `mean_pieces` on
    average, as it does on smooth data, where pruning removes next to nothing.
    """
    require(x.shape[0] > 0, "x has a value")
    check_per_row("penalty", penalty.shape[0], x.shape[0])
    if weights is not None:
        check_size("weights", weights.shape[0], x.shape[0])
    cdef Py_ssize_t n = x.shape[0], oldest, certain, count, i
    cdef Search s
    cdef Checkpoint saved[N_CHECKPOINTS]
    cdef int64_t[::1] starts
    cdef double[:, ::1] table
    memset(saved, 0, sizeof(saved))
    try:
        start_search(&s, x, penalty, Loss(reach, offset, slope_above, slope_below), weights)
        s.mean_pieces = mean_pieces
        with nogil:
            oldest = forward_pass(&s, saved, most_pieces)
        if s.t < n:
            return None
        certain = last_certain_start(&s, oldest)
        count = trace_back(&s)
        starts, table = np.empty(count, dtype=np.int64), np.empty((2, count))
        with nogil:
            describe_segments(&s, count, &starts[0], &table[0, 0], &table[1, 0])
    finally:
        end_search(&s)
        for i in range(N_CHECKPOINTS):
            free(saved[i].q.block)
    return starts.base[1:], table.base.T, certain


def last_segments(const double[::1] x, const double[::1] penalty, double reach, double offset,
                  double slope_above, double slope_below):
    """For the optimum of each x[:t + 1]: the last segment's start, its level and the one before.

    The penalty must be finite, so that every step is recorded.
    """
    require(x.shape[0] > 0, "x has a value")
    check_per_row("penalty", penalty.shape[0], x.shape[0])
    cdef Search s
    cdef LastSegment last, before
    cdef double[:, ::1] table = np.empty((x.shape[0], 3))
    cdef Py_ssize_t t
    try:
        start_search(&s, x, penalty, Loss(reach, offset, slope_above, slope_below), None)
        with nogil:
            for t in range(s.n):
                full_step(&s)
                last = before = s.last_segments[t]
                if last.start:
                    before = s.last_segments[last.start - 1]
                    last.start = earliest_tied_start(&s, &before, &last)
                table[t, 0], table[t, 1], table[t, 2] = last.start, last.level, before.level
                tick(&s.pulse, STEP_WORK + PIECE_WORK * (s.q.tail - s.q.head), 0)
    finally:
        end_search(&s)
    return table.base


def far_from_level(const double[::1] x, const int64_t[::1] bounds, const double[::1] levels,
                   double reach):
    """The mask of samples more than `reach` from the level of their segment."""
    check_bounds(bounds, levels.shape[0], x.shape[0])
    check_size("x", x.shape[0], bounds[levels.shape[0]])
    cdef unsigned char[::1] mask = np.empty(x.shape[0], dtype=np.uint8)
    cdef Py_ssize_t k, i
    with nogil:
        for k in range(levels.shape[0]):
            for i in range(bounds[k], bounds[k + 1]):
                mask[i] = fabs(x[i] - levels[k]) > reach
    return mask.base.view(np.bool_)
