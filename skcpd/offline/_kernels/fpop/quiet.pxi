# Crossing quiet stretches without opening segments, and the proof that this loses nothing.
#
# A segment from s at some level has, at time t, the lead sum over s <= i < t of
# gain_i - loss(x_i - level). It is the best only if its lead reaches the penalty, and it is beaten
# for good once its lead is negative. The largest lead over all s is Page's recursion, which we run
# on a grid of levels. As loss(r) - r^2 is concave, the leads between two grid levels are bounded by
# those at the two, each raised per sample by its squared distance to a point between them.

from libc.stdint cimport uint64_t

cdef enum:
    GRID = 32  # most levels in the grid
    SETTLED = 16  # samples in the best segment before its level is trusted
    SHORTEST_QUIET = 32
    SCOUT_BLOCK = 8
    SCOUT_LANES = 16
    CHECKPOINT_EVERY = 96

cdef double SAFETY = 1e-3  # far above the rounding error of the leads

cdef struct Bound:
    double level[GRID]
    double allowance[GRID]
    double lead[GRID]
    int size
    uint64_t open_cells  # bit k: a segment with a level between k and k + 1 may be unbeaten

cdef struct Stretch:
    Py_ssize_t stop, alarm  # quiet until `stop`; a change is plain by `alarm`
    double level

cdef struct Checkpoint:
    Pieces q
    Py_ssize_t t, best
    double level
    Bound bound


cdef int save(Checkpoint* saved, const Search* s, const Bound* bound) except -1 nogil:
    cdef Py_ssize_t moved = copy_pieces(&saved.q, &s.q)
    saved.t, saved.level, saved.bound = s.t, s.level, bound[0]
    saved.best = s.best + moved if s.best else 0
    return 0


cdef int go_back(const Checkpoint* saved, Search* s, Bound* bound) except -1 nogil:
    cdef Py_ssize_t moved = copy_pieces(&s.q, &saved.q)
    s.t, s.level, bound[0] = saved.t, saved.level, saved.bound
    s.best = saved.best + moved if saved.best else 0
    return 0


cdef Stretch scout(const Search* s) noexcept nogil:
    """Guess how long the series stays quiet. A wrong guess costs time, never exactness."""
    cdef double shift[SCOUT_LANES]
    cdef double lead[SCOUT_LANES]
    cdef double since[SCOUT_LANES]
    cdef double level_then[SCOUT_LANES]
    cdef double level = s.level, count = s.q.a[s.best], total
    cdef Py_ssize_t t = s.t, i
    cdef int k, top = 0
    cdef unsigned alarms = 0
    cdef vec step, ahead, zero = splat(0)
    for k in range(SCOUT_LANES):
        shift[k] = (2.0 if k % 2 else -2.0) / (1 << k // 2)
        lead[k], since[k], level_then[k] = 0, t, level
    while not alarms:
        if t + SCOUT_BLOCK > s.n:
            return Stretch(s.n, s.n, level)
        total = 0
        for i in range(t, t + SCOUT_BLOCK):
            total += min(max(s.x[i] - level, -3.0), 3.0)
        t += SCOUT_BLOCK
        count += SCOUT_BLOCK
        level += total * (1 / count)
        for k from 0 <= k < SCOUT_LANES by LANES:
            step = load(shift + k)
            ahead = load(lead + k) + step * (2 * total - <double>SCOUT_BLOCK * step)
            store(lead + k, vmax(ahead, zero))
            store(since + k, where_less(ahead, zero, splat(t), load(since + k)))
            store(level_then + k, where_less(ahead, zero, splat(level), load(level_then + k)))
            alarms |= lanes_less(splat(1.1 * s.penalty[0]), ahead)
    for k in range(SCOUT_LANES):
        top = k if lead[k] > lead[top] else top
    return Stretch(<Py_ssize_t>(since[top] - 6 - 16 / (shift[top] * shift[top])), t,
                   level_then[top])


cdef void lay_grid(Bound* bound, double centre, Py_ssize_t length) noexcept nogil:
    """Levels at centre +- 6, 4, 2, 1, 1/2, ..., down to what `length` samples can tell apart."""
    cdef int half = 8 if length < 3_000 else GRID // 2, k
    cdef double distance
    bound.size = 2 * half
    for k in range(half):
        distance = 6 if k == 0 else 8.0 / (1 << k)
        bound.level[k], bound.level[bound.size - 1 - k] = centre - distance, centre + distance
        # Cells are parted at two thirds of the outer level, and the middle one at the centre.
        bound.allowance[k] = (distance * distance if k == half - 1 else
                              4.0 / 9 if k == 0 else distance * distance / 9)
        bound.allowance[bound.size - 1 - k] = bound.allowance[k]
    for k in range(bound.size):
        bound.lead[k] = 0
    bound.open_cells = ((<uint64_t>1) << (bound.size - 1)) - 1


cdef inline double on_grid(const Bound* bound, double x) noexcept nogil:
    """Clipping makes the outermost levels stand for all that lie beyond them."""
    return min(max(x, bound.level[0]), bound.level[bound.size - 1])


cdef inline vec extra_lead(vec x, vec gain, vec level, vec allowance, vec most) noexcept nogil:
    return (gain + allowance) - vmin((x - level) * (x - level), most)


cdef inline bint none_can_win(Bound* bound, const Search* s, const double* gain,
                              int count) noexcept nogil:
    """Account for the last `count` samples, at each of which a segment was left unopened."""
    cdef double clipped[BLOCK]
    cdef vec most = splat(s.loss.reach * s.loss.reach), zero = splat(0), peak = zero
    cdef vec x, rise, first, second
    cdef int i, k
    for i in range(count):
        clipped[i] = on_grid(bound, s.x[s.t - count + i])
    # Two vectors of levels at a time, because each recursion waits on its last result.
    for k from 0 <= k < bound.size by 2 * LANES:
        first, second = load(bound.lead + k), load(bound.lead + k + LANES)
        for i in range(count):
            x, rise = splat(clipped[i]), splat(gain[i])
            first = vmax(first, zero) + extra_lead(
                x, rise, load(bound.level + k), load(bound.allowance + k), most)
            second = vmax(second, zero) + extra_lead(
                x, rise, load(bound.level + k + LANES), load(bound.allowance + k + LANES), most)
            peak = vmax(peak, vmax(first, second))
        store(bound.lead + k, first)
        store(bound.lead + k + LANES, second)
    return not lanes_less(splat(s.penalty[0] - SAFETY), peak)


cdef inline bint follow_unopened(Bound* bound, const Search* s, double gain) noexcept nogil:
    """After a stretch, follow its unopened segments until all are beaten. False if one may win."""
    cdef uint64_t behind = 0, ahead = 0
    cdef vec lead, x = splat(on_grid(bound, s.x[s.t - 1]))
    cdef int k
    for k from 0 <= k < bound.size by LANES:
        lead = load(bound.lead + k) + extra_lead(
            x, splat(gain), load(bound.level + k), load(bound.allowance + k),
            splat(s.loss.reach * s.loss.reach))
        store(bound.lead + k, lead)
        behind |= (<uint64_t>lanes_less(lead, splat(0))) << k
        ahead |= (<uint64_t>lanes_less(splat(s.penalty[0] - SAFETY), lead)) << k
    if ahead & (bound.open_cells | bound.open_cells << 1):
        return False
    bound.open_cells &= ~(behind & behind >> 1)
    return True


cdef Py_ssize_t cross_quiet_stretch(Search* s, Bound* bound, Py_ssize_t stop, Checkpoint* recent,
                                    Pulse* pulse) except -1 nogil:
    """Go to `stop` without opening segments.

    If the proof fails, returns the time of that and goes back to one of the two `recent`
    checkpoints, far enough for the segments in doubt to be opened.
    """
    cdef Py_ssize_t failed_at = 0
    cdef int k, count, older = 0
    cdef uint64_t in_use = bound.open_cells | bound.open_cells << 1
    cdef double gain[BLOCK]
    for k in range(bound.size):
        bound.lead[k] = bound.lead[k] if in_use >> k & 1 else 0
    bound.open_cells = ((<uint64_t>1) << (bound.size - 1)) - 1
    save(&recent[0], s, bound)
    save(&recent[1], s, bound)
    while s.t < stop:
        drop_ends(&s.q, s.penalty[0])
        if s.t >= recent[1 - older].t + CHECKPOINT_EVERY:
            save(&recent[older], s, bound)
            older = 1 - older
        count = steps_without_opening(s, min(stop - s.t, <Py_ssize_t>BLOCK), gain) if s.best else 0
        if count < BLOCK and s.t < stop:
            gain[count] = step_without_opening(s)
            count += 1
        if not none_can_win(bound, s, gain, count) or gain[count - 1] > LARGEST_SHORTCUT:
            failed_at = s.t
            go_back(&recent[older], s, bound)
            break
        tick(pulse, 20 * (BLOCK + s.q.tail - s.q.head), 0)
    keep_margins(s)
    if s.q.edge[s.q.head] > -s.widest or s.q.edge[s.q.tail] < s.widest:
        restore_ends(&s.q, s.widest, s.penalty[0], s.t)
    s.best = cap_anywhere(&s.q, &s.spare, s.best, s.penalty[0], s.t)
    return failed_at
