# Adding the loss of samples to a piecewise quadratic.

from libc.math cimport INFINITY, fabs

from skcpd._native.simd cimport load, splat, store, vabs, vec, where_less
from skcpd._native.support cimport Pulse, tick
from skcpd.offline._kernels.fpop.pieces cimport (
    Pieces, append_copy, cut_at, reset_pieces, swap, value_at,
)

cdef enum:
    RECENTRE_REACHES = 8  # sums about a centre more reaches away than this would lose digits
    SWEEP_WORK = 30  # nanoseconds for one piece of a sweep

# With r = sample - level, every loss is r^2 for |r| <= reach, and beyond that
# offset + slope |r|, with one slope for samples above the level and one for those below.
cdef struct Loss:
    double reach, offset, slope_above, slope_below


cdef inline double loss_of(const Loss* loss, double r) noexcept nogil:
    if fabs(r) <= loss.reach:
        return r * r
    return loss.offset + (loss.slope_above * r if r > 0 else -loss.slope_below * r)


cdef inline void add_square(Pieces* p, Py_ssize_t i, double x, double curvature,
                            double shift) noexcept nogil:
    """Add curvature (x - level)^2 - shift to the vector of pieces at i."""
    cdef vec a = load(p.a + i), b = load(p.b + i)
    cdef vec anchor = where_less(splat(0), a + vabs(b), load(p.anchor + i), splat(x))
    cdef vec r = x - anchor, pull = curvature * r
    store(p.anchor + i, anchor)
    store(p.a + i, a + curvature)
    store(p.b + i, b - (pull + pull))
    store(p.c + i, load(p.c + i) + (pull * r - shift))


cdef inline void add_line(Pieces* p, Py_ssize_t first, Py_ssize_t stop, double x, double slope,
                          double offset) noexcept nogil:
    """Add offset + slope (level - x) to a range of pieces."""
    cdef Py_ssize_t i
    cdef double* anchor = p.anchor
    cdef double* a = p.a
    cdef double* b = p.b
    cdef double* c = p.c
    if slope == 0:
        for i in range(first, stop):
            c[i] += offset
        return
    for i in range(first, stop):
        anchor[i] = anchor[i] if a[i] + fabs(b[i]) > 0 else x
    for i in range(first, stop):
        b[i] += slope
        c[i] += offset + slope * (anchor[i] - x)


cdef inline void move_anchor(Pieces* p, Py_ssize_t i, double anchor) noexcept nogil:
    p.c[i], p.b[i] = value_at(p, i, anchor), p.b[i] + 2 * p.a[i] * (anchor - p.anchor[i])
    p.anchor[i] = anchor


cdef inline void add_sample(Pieces* p, const Loss* loss, double x, double weight) noexcept nogil:
    """Add loss(weight (x - level)), cutting pieces at the ends of its quadratic window."""
    cdef Py_ssize_t first = p.head, stop, i
    cdef double r, low = x - loss.reach / weight, high = x + loss.reach / weight
    cdef double curvature = weight * weight
    if low > p.edge[p.head]:
        first = cut_at(p, min(low, p.edge[p.tail]), p.head)
    stop = p.tail
    if high < p.edge[p.tail]:
        # Beyond 2^53 the window has no width; it still gets its own piece.
        stop = first if loss.reach == 0 or high < p.edge[p.head] else cut_at(p, high, first + 1)
    add_line(p, p.head, first, x, -weight * loss.slope_above, loss.offset)
    for i in range(first, stop):
        if p.a[i] == 0 and p.b[i] == 0:
            p.anchor[i] = x
        elif 0 < p.a[i] < curvature:  # the most precise sample is the best anchor
            move_anchor(p, i, x)
        r = x - p.anchor[i]
        p.a[i] += curvature
        p.b[i] -= curvature * (r + r)
        p.c[i] += curvature * r * r
    add_line(p, stop, p.tail, x, weight * loss.slope_below, loss.offset)


cdef inline int add_sorted_samples(Pieces* p, Pieces* spare, const Loss* loss, const double* x,
                                   Py_ssize_t count, double* excess,
                                   Pulse* pulse) except -1 nogil:
    """Add many samples in one sweep over the levels, where one at a time would be quadratic.

    At each level x[:left] lie below reach, x[left:right] within it and x[right:] above it.
    `total` and `squares` sum those within reach about `centre`, `shortfall` sums the distances
    below x[left - 1], and excess[k] those above x[k].
    """
    cdef Py_ssize_t left = 0, right = 0, i = p.head, j, k
    cdef double level = p.edge[i], enters, leaves, shortfall = 0
    cdef double centre = x[0], total = 0, squares = 0, d

    # Distances are summed from the nearest sample outwards, so they stay exact near it.
    excess[count - 1] = 0
    for k in range(count - 2, -1, -1):
        excess[k] = excess[k + 1] + (count - 1 - k) * (x[k + 1] - x[k])

    reset_pieces(spare, p.tail - p.head + 2 * count + 2)
    while i < p.tail:
        tick(pulse, SWEEP_WORK, 0)
        enters = x[right] - loss.reach if right < count else INFINITY
        leaves = x[left] + loss.reach if left < right else INFINITY
        # A window that rounding has left no width still gets its own piece.
        if min(enters, leaves) > level or (left < right and leaves < enters and loss.reach > 0
                                           and leaves == x[left] - loss.reach):
            append_copy(spare, p, i, level)
            j = spare.tail - 1
            if spare.a[j] == 0 and spare.b[j] == 0:
                spare.anchor[j] = x[min(left, count - 1)]
            if left < right:
                d = spare.anchor[j] - centre
                spare.a[j] += right - left
                spare.b[j] += 2 * ((right - left) * d - total)
                spare.c[j] += squares + d * ((right - left) * d - 2 * total)
            if left > 0:
                spare.b[j] += loss.slope_below * left
                spare.c[j] += left * loss.offset + loss.slope_below * (
                    shortfall + left * (spare.anchor[j] - x[left - 1]))
            if right < count:
                spare.b[j] -= loss.slope_above * (count - right)
                spare.c[j] += (count - right) * loss.offset + loss.slope_above * (
                    excess[right] + (count - right) * (x[right] - spare.anchor[j]))
        if p.edge[i + 1] <= min(enters, leaves):
            i += 1
            level = p.edge[i]
        elif enters <= leaves:
            level = max(level, enters)
            if left == right or x[right] - centre > <double>RECENTRE_REACHES * loss.reach:
                centre, total, squares = x[right], 0, 0
                for k in range(left, right):
                    total += x[k] - centre
                    squares += (x[k] - centre) * (x[k] - centre)
            total += x[right] - centre
            squares += (x[right] - centre) * (x[right] - centre)
            right += 1
        else:
            level = leaves
            total -= x[left] - centre
            squares -= (x[left] - centre) * (x[left] - centre)
            shortfall += left * (x[left] - x[left - 1]) if left else 0
            left += 1
    spare.edge[spare.tail] = p.edge[p.tail]
    swap(p, spare)
    return 0
