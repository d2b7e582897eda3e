# Taking the minimum of a piecewise quadratic Q, and capping it.

from libc.math cimport INFINITY, fabs

from skcpd._native.constants cimport TIE
from skcpd._native.simd cimport (
    LANES, count_bits, lane_numbers, lanes_less, load, lowest_bit, min_lane, splat, vec, vmax, vmin,
    where_less,
)
from skcpd.offline._kernels.fpop.losses cimport add_square
from skcpd.offline._kernels.fpop.pieces cimport (
    Pieces, append_copy, argmin_of, crossing, live_lanes, reset_pieces, set_flat, swap, value_at,
)

cdef extern from *:
    # Relative rounding error, a few units in the last place. It widens TIE for large values.
    const double ROUNDING "1e-15"
    # Stands in for a curvature of 0 in a division, which sends the vertex beyond the piece's ends.
    const double TINY_CURVATURE "1e-150"

cdef enum:
    # Crossings of the cap are counted in one integer: downward ones in its lower half.
    UPWARD_SHIFT = 16
    ONE_DOWN_ONE_UP = 1 + (1 << UPWARD_SHIFT)

# The sublevel set: where Q lies under the cap.
cdef struct Sublevel:
    bint is_interval  # and its two ends lie in different pieces
    Py_ssize_t left, right  # those pieces
    bint below_floor  # the parabola of some piece, extended to all levels, goes below the floor


cdef inline Sublevel find_sublevel(Pieces* p, double cap, double floor, bint add, double x,
                                   double curvature, double shift) noexcept nogil:
    """Compare every piece with `cap`, after adding curvature (x - level)^2 - shift if `add`."""
    cdef Py_ssize_t i = p.head & -LANES, left = 0, right = 0, crossings = 0, inside = 0
    cdef unsigned live, left_under, right_under, falls, rises, dips = 0, undercuts = 0
    cdef vec a, b, c, u, w, zero = splat(0), limit = splat(cap - TIE)
    while i < p.tail:
        if add:
            add_square(p, i, x, curvature, shift)
        live = live_lanes(p, i)
        a, b, c = load(p.a + i), load(p.b + i), load(p.c + i)
        u = load(p.edge + i) - load(p.anchor + i)
        w = load(p.edge + i + 1) - load(p.anchor + i)
        left_under = lanes_less(c + u * (b + u * a), limit) & live
        right_under = lanes_less(c + w * (b + w * a), limit) & live
        falls, rises = right_under & ~left_under, left_under & ~right_under
        # Sums in place of branches: with one crossing each way, they are the two indices.
        left += count_bits(falls) * i + lowest_bit(falls | 1u << LANES) % LANES
        right += count_bits(rises) * i + lowest_bit(rises | 1u << LANES) % LANES
        crossings += count_bits(falls) + (count_bits(rises) << UPWARD_SHIFT)
        inside += count_bits(left_under)
        # A piece with both ends over the cap may still dip under it at its vertex.
        a = a + a
        dips |= (lanes_less(b + a * u, zero) & lanes_less(zero, b + a * w)
                 & lanes_less((a + a) * (c - limit), b * b) & live & ~(left_under | right_under))
        undercuts |= lanes_less((a + a) * (c - floor), b * b) & live
        i += LANES
    return Sublevel((crossings == ONE_DOWN_ONE_UP) & (dips == 0) & (inside == right - left),
                    left, right, undercuts != 0)


cdef inline void cap_ends(Pieces* p, Sublevel kept, double cap, double start) noexcept nogil:
    """min(Q, cap) when Q is under `cap` on one interval: a new flat piece on each side of it."""
    cdef double lowest = p.edge[p.head], highest = p.edge[p.tail]
    cdef double left = crossing(p, kept.left, cap, -1), right = crossing(p, kept.right, cap, 1)
    p.head, p.tail = kept.left - 1, kept.right + 2
    p.edge[p.head], p.edge[kept.left] = lowest, left
    p.edge[p.tail - 1], p.edge[p.tail] = right, highest
    set_flat(p, p.head, cap, start)
    set_flat(p, p.tail - 1, cap, start)


cdef inline void append_flat(Pieces* p, double left, double cap, double start) noexcept nogil:
    if p.tail == p.head or p.start[p.tail - 1] != start:
        p.edge[p.tail] = left
        set_flat(p, p.tail, cap, start)
        p.tail += 1


cdef inline Py_ssize_t cap_pieces(Pieces* p, Pieces* spare, Py_ssize_t best, double cap,
                                  double start) except? -1 nogil:
    """min(Q, cap) for any shape of Q. Returns the new index of piece `best`, or 0 if it is gone."""
    cdef Py_ssize_t i, moved = 0
    cdef double left, right, limit = cap - TIE
    cdef bint left_under, right_under
    reset_pieces(spare, 2 * (p.tail - p.head) + 2)
    for i in range(p.head, p.tail):
        left, right = p.edge[i], p.edge[i + 1]
        left_under, right_under = value_at(p, i, left) < limit, value_at(p, i, right) < limit
        if not (left_under or right_under or value_at(p, i, argmin_of(p, i)) < limit):
            append_flat(spare, left, cap, start)
            continue
        if not left_under:
            left = crossing(p, i, cap, -1)
            if left > p.edge[i]:
                append_flat(spare, p.edge[i], cap, start)
        if i == best:
            moved = spare.tail
        append_copy(spare, p, i, left)
        if not right_under:
            right = crossing(p, i, cap, 1)
            if right < p.edge[i + 1]:
                append_flat(spare, right, cap, start)
    spare.edge[spare.tail] = p.edge[p.tail]
    swap(p, spare)
    return moved


cdef inline vec piece_minima(const Pieces* p, Py_ssize_t i) noexcept nogil:
    cdef vec a = load(p.a + i), b = load(p.b + i), anchor = load(p.anchor + i)
    cdef vec u = (-0.5 * b) / vmax(a, splat(TINY_CURVATURE))
    u = vmin(vmax(u, load(p.edge + i) - anchor), load(p.edge + i + 1) - anchor)
    return where_less(lane_numbers(), splat(p.tail - i), load(p.c + i) + u * (b + u * a),
                      splat(INFINITY))


cdef inline double subtract_minimum(Pieces* p, Py_ssize_t* where) noexcept nogil:
    """Shift Q so that its minimum is 0, and find the piece there, the oldest in a tie."""
    cdef Py_ssize_t i = p.head, j, best = 0, first = i, stop = p.tail
    cdef vec tie_limit = splat(INFINITY), minima
    cdef double minimum = INFINITY, previous = INFINITY
    cdef unsigned tied
    cdef double* c = p.c
    while i < p.tail:
        minima = piece_minima(p, i)
        if lanes_less(minima, tie_limit):
            minimum = min(minimum, min_lane(minima))
            first = i if minimum + 2 * TIE < previous else first
            stop, previous = i + 1, minimum
            tie_limit = splat(minimum + TIE + ROUNDING * fabs(minimum))
        i += LANES
    i = first
    while i < stop:
        tied = lanes_less(piece_minima(p, i), tie_limit)
        while tied:
            j = i + lowest_bit(tied)
            tied &= tied - 1
            if best == 0 or p.start[j] < p.start[best]:
                best = j
        i += LANES
    for j in range(p.head, p.tail):
        c[j] -= minimum
    where[0] = best if best else p.head
    return minimum


cdef inline bint may_be_outlier(const Pieces* p, double x, double reach,
                                double height) noexcept nogil:
    """Whether a piece that reaches beyond x's window dips under `height`.

    If none does, every level at which x is an outlier is pruned, so its loss is a plain square.
    """
    cdef Py_ssize_t i = p.head & -LANES
    cdef unsigned found = 0, beyond, deep
    cdef vec b, excess
    while i < p.tail:
        b, excess = load(p.b + i), load(p.c + i) - height
        beyond = (lanes_less(load(p.edge + i), splat(x - reach))
                  | lanes_less(splat(x + reach), load(p.edge + i + 1)))
        deep = lanes_less(4.0 * load(p.a + i) * excess, b * b) | lanes_less(excess, splat(0))
        found |= beyond & deep & live_lanes(p, i)
        i += LANES
    return found != 0


cdef inline void drop_ends(Pieces* p, double cap) noexcept nogil:
    """Shrink the range of levels to where Q is under `cap`, with nothing put in its place."""
    while p.tail - p.head > 1 and value_at(p, p.head, argmin_of(p, p.head)) >= cap:
        p.head += 1
    while p.tail - p.head > 1 and value_at(p, p.tail - 1, argmin_of(p, p.tail - 1)) >= cap:
        p.tail -= 1
    if value_at(p, p.head, p.edge[p.head]) > cap:
        p.edge[p.head] = crossing(p, p.head, cap, -1)
    if value_at(p, p.tail - 1, p.edge[p.tail]) > cap:
        p.edge[p.tail] = crossing(p, p.tail - 1, cap, 1)


cdef inline void restore_ends(Pieces* p, double max_level, double cap, double start) noexcept nogil:
    """Undo `drop_ends`: fill the dropped levels with a segment opened at `start`."""
    p.head -= 1
    p.tail += 1
    p.edge[p.head], p.edge[p.tail] = -max_level, max_level
    set_flat(p, p.head, cap, start)
    set_flat(p, p.tail - 1, cap, start)
