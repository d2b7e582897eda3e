# The state of the search, and the steps of its recurrence.
#
# The increment of a step is how much it raises the optimal objective, min Q.

from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from skcpd._native.constants cimport TIE
from skcpd._native.simd cimport LANES, lanes_less, load, lowest_bit, splat, store, vec
from skcpd._native.support cimport Pulse, resize
from skcpd.offline._kernels.limits cimport MIN_PENALTY
from skcpd.offline._kernels.fpop.losses cimport Loss, add_sample, add_sorted_samples, move_anchor
from skcpd.offline._kernels.fpop.pieces cimport (
    MARGIN, Pieces, argmin_of, copy_pieces, swap,
)
from skcpd.offline._kernels.fpop.pruning cimport (
    ROUNDING, Sublevel, cap_ends, cap_pieces, find_sublevel, may_be_outlier, subtract_minimum,
)
from skcpd.offline._kernels.fpop.sorting cimport sort
from skcpd.offline._kernels.fpop.weighted_sums cimport add_weighted_samples

cdef enum:
    BLOCK = 32  # steps taken at once: a whole number of vectors at every width
    MIN_BATCH = 24  # from this many rows that forbid a change, sorting beats adding one by one
    HEAD_START_SHARE = 8  # the mean number of pieces is judged as if 1 / 8 more rows had been seen

cdef extern from *:
    # The fast paths subtract an increment of the objective that they have only predicted. Up to
    # this size its rounding error is far below TIE.
    const double MAX_INCREMENT "1e4"
    const double MAX_RESIDUAL "100.0"  # the square root of that

# The last segment in the best split of x[:stop].
cdef struct LastSegment:
    int64_t start, stop
    double level

cdef struct Search:
    const double* x
    const double* weights  # one over each sample's scale, or NULL if all are 1
    const double* penalty
    Py_ssize_t n
    Py_ssize_t penalty_stride  # 0 if one penalty serves all rows
    Loss loss
    bint flat_tails  # the loss is flat beyond its reach, so each parabola bounds Q from above
    double max_level  # levels run from -max_level to max_level
    LastSegment* last_segments  # in order of time, wherever a segment may be opened
    Py_ssize_t n_last_segments
    double* batch  # work space for the rows that forbid a change
    Pieces q, spare
    Py_ssize_t t  # samples seen
    Py_ssize_t best  # the piece whose vertex is the minimum of Q, or 0
    double level  # where Q is lowest
    Py_ssize_t visited  # pieces, in all steps so far
    double mean_pieces  # the search gives up when it visits more in a step, on average
    Pulse pulse


cdef inline bint is_affordable(const Search* s) noexcept nogil:
    return s.visited <= s.mean_pieces * (s.t + 1 + s.n // HEAD_START_SHARE)


cdef inline double penalty_at(const Search* s, Py_ssize_t t) noexcept nogil:
    return max(s.penalty[t * s.penalty_stride], MIN_PENALTY) if t < s.n else INFINITY


cdef inline double weight_at(const Search* s, Py_ssize_t t) noexcept nogil:
    return s.weights[t] if s.weights != NULL else 1


cdef inline int ensure_margins(Search* s) except -1 nogil:
    cdef Py_ssize_t moved
    if s.q.head < MARGIN or s.q.tail > s.q.capacity - MARGIN:
        moved = copy_pieces(&s.spare, &s.q)
        swap(&s.q, &s.spare)
        s.best += moved if s.best else 0
    return 0


cdef inline void record_best(Search* s, Py_ssize_t stop) noexcept nogil:
    # Records from beyond a restored checkpoint are stale.
    while s.n_last_segments and s.last_segments[s.n_last_segments - 1].stop >= stop:
        s.n_last_segments -= 1
    s.last_segments[s.n_last_segments] = LastSegment(<int64_t>s.q.start[s.best], stop, s.level)
    s.n_last_segments += 1


cdef inline double find_best(Search* s) noexcept nogil:
    """Shift the minimum of Q to 0 and record where it is. Returns the increment."""
    cdef double increment = subtract_minimum(&s.q, &s.best)
    s.level = argmin_of(&s.q, s.best)
    record_best(s, s.t + 1)
    if s.q.a[s.best] == 0 or not s.q.edge[s.best] < s.level < s.q.edge[s.best + 1]:
        s.best = 0
    return increment


cdef inline int add_until_change_allowed(Search* s) except -1 nogil:
    """Add sample t, with the rows after it that forbid a change if they are many."""
    cdef Py_ssize_t count = 1
    while s.t + count < s.n and penalty_at(s, s.t + count) == INFINITY:
        count += 1
    if count < MIN_BATCH:
        add_sample(&s.q, &s.loss, s.x[s.t], weight_at(s, s.t))
        return 0
    if s.weights != NULL:
        add_weighted_samples(&s.spare, &s.q, &s.loss, s.x + s.t, s.weights + s.t, count, &s.pulse)
        swap(&s.q, &s.spare)
    else:
        s.batch = <double*>resize(s.batch, 2 * count, sizeof(double))
        memcpy(s.batch, s.x + s.t, count * sizeof(double))
        sort(s.batch, count, s.batch + count, &s.pulse)
        add_sorted_samples(&s.q, &s.spare, &s.loss, s.batch, count, s.batch + count, &s.pulse)
    s.t += count - 1
    return ensure_margins(s)


cdef inline double full_step(Search* s) except? -1 nogil:
    """Add a sample, then open a segment after it. Returns the increment."""
    ensure_margins(s)
    cdef Pieces* q = &s.q
    cdef double x = s.x[s.t], cap = penalty_at(s, s.t + 1), increment = 0, share = 0
    cdef double curvature = 1, reach = s.loss.reach
    cdef Sublevel kept

    # Mostly the best piece stays the best, and all pieces gain the same plain square.
    cdef bint fast_path = s.flat_tails and s.best != 0 and cap < INFINITY
    if fast_path and s.weights != NULL:
        curvature, reach = s.weights[s.t] * s.weights[s.t], reach / s.weights[s.t]
        fast_path = s.weights[s.t] <= s.weights[s.t - 1]  # or else anchors may have to move
    if fast_path:
        # The running mean and sum of squares of the best segment, by Welford's update.
        share = curvature / (q.a[s.best] + curvature)
        increment = curvature * (x - s.level) * (x - s.level) * (1 - share)
        fast_path = increment < MAX_INCREMENT and fabs(x - s.level) < reach and not (
            reach < INFINITY and may_be_outlier(q, x, reach, cap + increment - s.loss.offset - TIE))
    if fast_path:
        kept = find_sublevel(q, cap, -TIE - ROUNDING * q.c[s.best], True, x, curvature, increment)
        s.level += (x - s.level) * share
        record_best(s, s.t + 1)
        fast_path = not kept.below_floor
    else:
        add_until_change_allowed(s)
        increment, cap = 0, penalty_at(s, s.t + 1)
    if not fast_path:
        increment += find_best(s)
        kept = find_sublevel(q, cap, 0, False, 0, 0, 0)

    s.t += 1
    if cap < INFINITY:
        if kept.is_interval and (s.best == 0 or kept.left <= s.best <= kept.right):
            cap_ends(q, kept, cap, s.t)
        else:
            s.best = cap_pieces(q, &s.spare, s.best, cap, s.t)
    return increment


cdef inline double step_without_opening(Search* s) except? -1 nogil:
    """Add a sample to the segments already open. Returns the increment."""
    ensure_margins(s)
    add_sample(&s.q, &s.loss, s.x[s.t], 1)
    cdef double increment = find_best(s)
    s.t += 1
    return increment


cdef inline int steps_without_opening(Search* s, int count, double* increment) noexcept nogil:
    """Take up to BLOCK steps without an opening, a lane each. Returns how many were taken.

    It goes on while the best piece stays the best and each sample is an inlier at all the levels
    in Q, or at none. `increment` receives their increments.

    With u = level - s.level, and m inliers whose residuals sum to S, each piece gains m u^2 - 2 S u
    and a constant common to all. The best piece, a u^2, then has its minimum S^2 / (a + m) below
    that constant. Another piece can take over only if its own vertex lies lower still.
    """
    cdef Pieces* q = &s.q
    cdef double inliers[BLOCK]
    cdef double residual_sum[BLOCK]
    cdef double saving[BLOCK]  # from moving the best level away from s.level
    cdef double rise[BLOCK + 1]  # of the objective, after each number of steps
    cdef double level = s.level, reach = s.loss.reach, r, n = 0, sum_r = 0, loss = 0
    cdef double low = q.edge[q.head] - level, high = q.edge[q.tail] - level
    cdef double inlier_from = max(high - reach, -MAX_RESIDUAL)
    cdef double inlier_to = min(low + reach, MAX_RESIDUAL)
    cdef const double* x = s.x + s.t
    cdef Py_ssize_t j
    cdef int i
    cdef unsigned undercuts
    cdef vec slope, height, a, half_slope
    if inlier_from >= inlier_to or high - low > MAX_RESIDUAL:
        return 0
    for i in range(count):
        r = x[i] - level
        if inlier_from < r < inlier_to:
            n, sum_r, loss = n + 1, sum_r + r, loss + r * r
        elif r < low - reach or r > high + reach:
            loss += s.loss.offset
        else:
            count = i
            break
        inliers[i], residual_sum[i], rise[i + 1] = n, sum_r, loss
    for i in range(count, (count + LANES - 1) & -LANES):
        inliers[i], residual_sum[i], rise[i + 1] = n, sum_r, loss
    for i from 0 <= i < count by LANES:
        slope = load(residual_sum + i)
        store(saving + i, slope * slope / (load(inliers + i) + q.a[s.best]))

    for j in range(q.head, q.tail):
        move_anchor(q, j, level)
        height, a, half_slope = splat(q.c[j] + TIE), splat(q.a[j]), splat(0.5 * q.b[j])
        for i from 0 <= i < count by LANES:
            slope = half_slope - load(residual_sum + i)
            undercuts = lanes_less((height + load(saving + i)) * (a + load(inliers + i)),
                                   slope * slope)
            if undercuts:
                count = min(count, i + lowest_bit(undercuts))
    if count == 0:
        return 0

    rise[0] = 0
    for i in range(count):
        rise[i + 1] -= saving[i]
    for i in range(count):
        increment[i] = rise[i + 1] - rise[i]
    i = count - 1
    for j in range(q.head, q.tail):
        q.a[j] += inliers[i]
        q.b[j] -= 2 * residual_sum[i]
        q.c[j] += saving[i]
    s.level += residual_sum[i] / q.a[s.best]
    s.t += count
    record_best(s, s.t)
    return count
