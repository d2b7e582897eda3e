# One step of the recurrence.

from libc.stdlib cimport qsort
from libc.string cimport memcpy

# The last segment in the best split of x[:stop].
cdef struct Ending:
    int64_t start, stop
    double level

cdef struct Search:
    const double* x
    const double* penalty
    Py_ssize_t n, penalty_step
    Loss loss
    bint parabolic  # the loss is flat beyond its reach, so each parabola bounds Q from above
    double widest  # levels run from -widest to widest
    Ending* endings  # in order of time, wherever a segment may be opened
    Py_ssize_t n_endings
    double* batch
    Pieces q, spare
    Py_ssize_t t  # samples seen
    Py_ssize_t best  # the piece whose vertex is the minimum of Q, or 0
    double level  # where Q is lowest

cdef enum:
    BLOCK = 32

# The shortcut subtracts the best piece's gain before it is confirmed; that must stay small.
cdef double LARGEST_SHORTCUT = 1e4
# From this many rows in a row that forbid a change, sorting them beats adding them one by one.
cdef Py_ssize_t SHORTEST_BATCH = 24


cdef inline double cap_at(const Search* s, Py_ssize_t t) noexcept nogil:
    return max(s.penalty[t * s.penalty_step], 4 * TIE) if t < s.n else INFINITY


cdef inline int keep_margins(Search* s) except -1 nogil:
    cdef Py_ssize_t moved
    if s.q.head < MARGIN or s.q.tail > s.q.capacity - MARGIN:
        moved = copy_pieces(&s.spare, &s.q)
        swap(&s.q, &s.spare)
        s.best += moved if s.best else 0
    return 0


cdef inline void record_best(Search* s, Py_ssize_t stop) noexcept nogil:
    while s.n_endings and s.endings[s.n_endings - 1].stop >= stop:  # the search has gone back
        s.n_endings -= 1
    s.endings[s.n_endings] = Ending(<int64_t>s.q.start[s.best], stop, s.level)
    s.n_endings += 1


cdef inline double find_best(Search* s) noexcept nogil:
    """Shift the minimum of Q to 0 and record where it is. Returns the shift."""
    cdef double gain = subtract_minimum(&s.q, &s.best)
    s.level = lowest_point(&s.q, s.best)
    record_best(s, s.t + 1)
    if s.q.a[s.best] == 0 or not s.q.edge[s.best] < s.level < s.q.edge[s.best + 1]:
        s.best = 0
    return gain


cdef int compare_doubles(const void* a, const void* b) noexcept nogil:
    return ((<double*>a)[0] > (<double*>b)[0]) - ((<double*>a)[0] < (<double*>b)[0])


cdef int add_until_change_allowed(Search* s) except -1 nogil:
    """Add sample t, with the rows after it that forbid a change if they are many."""
    cdef Py_ssize_t count = 1
    while s.t + count < s.n and cap_at(s, s.t + count) == INFINITY:
        count += 1
    if count < SHORTEST_BATCH:
        add_sample(&s.q, &s.loss, s.x[s.t])
        return 0
    s.batch = <double*>resize(s.batch, 2 * count, sizeof(double))
    memcpy(s.batch, s.x + s.t, count * sizeof(double))
    qsort(s.batch, count, sizeof(double), compare_doubles)
    add_sorted_samples(&s.q, &s.spare, &s.loss, s.batch, count, s.batch + count)
    s.t += count - 1
    return keep_margins(s)


cdef inline double full_step(Search* s) except? -1 nogil:
    """Add a sample, then open a segment after it. Returns how much the objective rose."""
    keep_margins(s)
    cdef Pieces* q = &s.q
    cdef double x = s.x[s.t], cap = cap_at(s, s.t + 1), gain = 0, weight = 0
    cdef Survivors kept

    # Mostly the best piece stays the best, and all pieces gain the same plain square.
    cdef bint shortcut = s.parabolic and s.best != 0 and cap < INFINITY
    if shortcut:
        weight = 1 / (q.a[s.best] + 1)
        gain = (x - s.level) * (x - s.level) * (1 - weight)
        shortcut = gain < LARGEST_SHORTCUT and fabs(x - s.level) < s.loss.reach and not (
            s.loss.reach < INFINITY
            and outlier_reading_survives(q, &s.loss, x, cap + gain - s.loss.offset - TIE))
    if shortcut:
        kept = find_survivors(q, cap, -TIE - 1e-15 * q.c[s.best], True, x, gain)
        s.level += (x - s.level) * weight
        record_best(s, s.t + 1)
        shortcut = not kept.undercut
    else:
        add_until_change_allowed(s)
        gain, cap = 0, cap_at(s, s.t + 1)
    if not shortcut:
        gain += find_best(s)
        kept = find_survivors(q, cap, 0, False, 0, 0)

    s.t += 1
    if cap < INFINITY:
        if kept.one_valley and (s.best == 0 or kept.left <= s.best <= kept.right):
            cap_ends(q, kept, cap, s.t)
        else:
            s.best = cap_anywhere(q, &s.spare, s.best, cap, s.t)
    return gain


cdef double step_without_opening(Search* s) except? -1 nogil:
    """Add a sample to the segments already open. Returns how much the objective rose."""
    keep_margins(s)
    add_sample(&s.q, &s.loss, s.x[s.t])
    cdef double gain = find_best(s)
    s.t += 1
    return gain


cdef int steps_without_opening(Search* s, int count, double* gain) noexcept nogil:
    """Up to BLOCK such steps at once, with one lane per step. Returns how many were taken.

    It goes on while the best piece stays the best and each sample is an inlier at all the levels
    in Q, or at none. `gain` receives the rises of the objective.
    """
    cdef Pieces* q = &s.q
    cdef double inliers[BLOCK]
    cdef double total[BLOCK]
    cdef double drop[BLOCK]  # what moving the best level away from s.level saves
    cdef double rise[BLOCK + 1]
    cdef double level = s.level, reach = s.loss.reach, r, n = 0, sum_r = 0, loss = 0
    cdef double low = q.edge[q.head] - level, high = q.edge[q.tail] - level
    cdef double inlier_from = max(high - reach, -100.0), inlier_to = min(low + reach, 100.0)
    cdef const double* x = s.x + s.t
    cdef Py_ssize_t j
    cdef int i
    cdef unsigned undercuts
    cdef vec tilt, height, a, half_slope
    if inlier_from >= inlier_to or high - low > 100:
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
        inliers[i], total[i], rise[i + 1] = n, sum_r, loss
    for i in range(count, (count + LANES - 1) & -LANES):
        inliers[i], total[i], rise[i + 1] = n, sum_r, loss
    for i from 0 <= i < count by LANES:
        tilt = load(total + i)
        store(drop + i, tilt * tilt / (load(inliers + i) + q.a[s.best]))

    for j in range(q.head, q.tail):
        q.c[j], q.b[j] = value_at(q, j, level), q.b[j] + 2 * q.a[j] * (level - q.anchor[j])
        q.anchor[j] = level
        height, a, half_slope = splat(q.c[j] + TIE), splat(q.a[j]), splat(0.5 * q.b[j])
        for i from 0 <= i < count by LANES:
            tilt = half_slope - load(total + i)
            undercuts = lanes_less((height + load(drop + i)) * (a + load(inliers + i)), tilt * tilt)
            if undercuts:
                count = min(count, i + lowest_bit(undercuts))
    if count == 0:
        return 0

    rise[0] = 0
    for i in range(count):
        rise[i + 1] -= drop[i]
    for i in range(count):
        gain[i] = rise[i + 1] - rise[i]
    i = count - 1
    for j in range(q.head, q.tail):
        q.a[j] += inliers[i]
        q.b[j] -= 2 * total[i]
        q.c[j] += drop[i]
    s.level += total[i] / q.a[s.best]
    s.t += count
    record_best(s, s.t)
    return count
