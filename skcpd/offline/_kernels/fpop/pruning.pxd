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
    WORD = 32  # pieces whose comparisons are gathered in one integer, a bit each

# The sublevel set: where Q lies under the cap.
cdef struct Sublevel:
    bint is_interval  # and its two ends lie in different pieces
    Py_ssize_t left, right  # those pieces
    bint below_floor  # the parabola of some piece, extended to all levels, goes below the floor


cdef inline Sublevel find_sublevel(Pieces* p, double cap, double floor, bint add, double x,
                                   double curvature, double shift) noexcept nogil:
    """Compare every piece with `cap`, after adding curvature (x - level)^2 - shift if `add`."""
    cdef Pieces q = p[0]  # a copy, which the stores cannot alias
    cdef Py_ssize_t first, i, left = 0, right = 0, n_falls = 0, n_rises = 0, inside = 0
    cdef unsigned live, left_under, right_under, vertex_under, below_floor, falls, rises
    cdef unsigned dips = 0, undercuts = 0
    cdef vec a, b, c, u, w, limit = splat(cap - TIE), never = splat(INFINITY)
    for first from q.head & -LANES <= first < q.tail by WORD:
        left_under = right_under = vertex_under = below_floor = 0
        for i from first <= i < min(first + WORD, q.tail) by LANES:
            if add:
                add_square(&q, i, x, curvature, shift)
            a, b, c = load(q.a + i), load(q.b + i), load(q.c + i)
            u = load(q.edge + i) - load(q.anchor + i)
            w = load(q.edge + i + 1) - load(q.anchor + i)
            left_under |= lanes_less(c + u * (b + u * a), limit) << (i - first)
            right_under |= lanes_less(c + w * (b + w * a), limit) << (i - first)
            # The vertex counts if it lies within the piece.
            a = a + a
            u = where_less(vmax(b + a * u, -b - a * w), splat(0), (a + a) * (c - limit), never)
            vertex_under |= lanes_less(u, b * b) << (i - first)
            below_floor |= lanes_less((a + a) * (c - floor), b * b) << (i - first)
        live = ~0u >> max(first + WORD - q.tail, 0) & ~0u << max(q.head - first, 0)
        falls, rises = right_under & ~left_under & live, left_under & ~right_under & live
        left = first + lowest_bit(falls) if falls else left
        right = first + lowest_bit(rises) if rises else right
        n_falls, n_rises = n_falls + count_bits(falls), n_rises + count_bits(rises)
        inside += count_bits(left_under & live)
        dips |= vertex_under & ~(left_under | right_under) & live
        undercuts |= below_floor & live
    return Sublevel((n_falls == 1) & (n_rises == 1) & (dips == 0) & (inside == right - left),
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


cdef inline unsigned dips_under(const Pieces* p, Py_ssize_t i, double height) noexcept nogil:
    """A mask of the parabolas in the vector at i that dip under `height`."""
    cdef vec b = load(p.b + i), excess = load(p.c + i) - height
    return lanes_less(vmin(4.0 * load(p.a + i) * excess - b * b, excess), splat(0))


cdef inline bint may_be_outlier(const Pieces* p, double x, double reach,
                                double height) noexcept nogil:
    """Whether a piece that reaches beyond x's window dips under `height`.

    If none does, every level at which x is an outlier is pruned, so its loss is a plain square.
    Those pieces lie at the two ends, so the search works inwards.
    """
    cdef Py_ssize_t i
    cdef unsigned found = 0, beyond, live
    for i from p.head & -LANES <= i < p.tail by LANES:
        beyond, live = lanes_less(load(p.edge + i), splat(x - reach)), live_lanes(p, i)
        found |= beyond & live & dips_under(p, i, height)
        if live & ~beyond:
            break
    for i from (p.tail - 1) & -LANES >= i > p.head - LANES by LANES:
        beyond, live = lanes_less(splat(x + reach), load(p.edge + i + 1)), live_lanes(p, i)
        found |= beyond & live & dips_under(p, i, height)
        if live & ~beyond:
            break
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
