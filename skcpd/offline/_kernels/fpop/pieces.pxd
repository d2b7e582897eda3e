# A piecewise quadratic function of the level, stored as one array per coefficient.
#
# Piece i, for head <= i < tail, covers [edge[i], edge[i + 1]] and is c + b u + a u^2 with
# u = level - anchor. The anchor is a sample of the piece's own segment, so a far-away reading
# costs no precision. `start` is where that segment starts.

from libc.math cimport INFINITY, sqrt
from libc.stdlib cimport calloc, free
from libc.string cimport memmove

from skcpd._native.constants cimport PAD
from skcpd._native.simd cimport LANES

cdef enum:
    N_FIELDS = 6  # the arrays of `Pieces`
    MARGIN = 16  # free slots at both ends, for new pieces and whole-vector loads
    ALIGNMENT = 64  # bytes in a cache line, and in the widest vector

cdef struct Pieces:
    double* edge
    double* anchor
    double* a
    double* b
    double* c
    double* start
    Py_ssize_t head, tail, capacity
    void* block


cdef inline int reset_pieces(Pieces* p, Py_ssize_t count) except -1 nogil:
    """Empty `p`, ready for `count` pieces to be appended."""
    # Allocate twice what is needed, so that growth takes amortised constant time.
    cdef Py_ssize_t needed = 2 * count + 8 * MARGIN
    cdef Py_ssize_t capacity = (needed + 2 * count) // PAD * PAD
    if p.capacity < needed:
        free(p.block)
        # Vector loads read unused slots. calloc zeroes them without touching a large block.
        p.block = calloc(N_FIELDS * capacity * sizeof(double) + ALIGNMENT, 1)
        if p.block == NULL:
            with gil:
                raise MemoryError(f"Cannot allocate {capacity} pieces.")
        p.capacity = capacity
        p.edge = <double*>((<size_t>p.block + ALIGNMENT - 1) & ~<size_t>(ALIGNMENT - 1))
        p.anchor = p.edge + capacity
        p.a = p.anchor + capacity
        p.b = p.a + capacity
        p.c = p.b + capacity
        p.start = p.c + capacity
    p.head = p.tail = (p.capacity - count) // 2
    return 0


cdef inline void move_pieces(Pieces* target, Py_ssize_t to, const Pieces* source,
                             Py_ssize_t first, Py_ssize_t count) noexcept nogil:
    cdef int field
    for field in range(N_FIELDS):
        memmove(target.edge + field * target.capacity + to,
                source.edge + field * source.capacity + first, count * sizeof(double))


cdef inline void swap(Pieces* p, Pieces* spare) noexcept nogil:
    p[0], spare[0] = spare[0], p[0]


cdef inline Py_ssize_t copy_pieces(Pieces* target, const Pieces* source) except? -1 nogil:
    """Copy to the middle of `target`. Returns how far the indices moved."""
    cdef Py_ssize_t count = source.tail - source.head
    reset_pieces(target, count)
    move_pieces(target, target.head, source, source.head, count + 1)
    target.tail += count
    return target.head - source.head


cdef inline void set_flat(Pieces* p, Py_ssize_t i, double value, double start) noexcept nogil:
    p.anchor[i] = p.a[i] = p.b[i] = 0
    p.c[i] = value
    p.start[i] = start


cdef inline void append_copy(Pieces* target, const Pieces* source, Py_ssize_t i,
                             double left) noexcept nogil:
    cdef Py_ssize_t j = target.tail
    target.edge[j] = left
    target.anchor[j] = source.anchor[i]
    target.a[j] = source.a[i]
    target.b[j] = source.b[i]
    target.c[j] = source.c[i]
    target.start[j] = source.start[i]
    target.tail += 1


cdef inline Py_ssize_t cut_at(Pieces* p, double level, Py_ssize_t i) noexcept nogil:
    """The index, i or later, of an edge at `level`. A piece is cut in two if there is none."""
    cdef Py_ssize_t count = p.tail - i + 1, half
    while count > 1:
        half = count >> 1
        i += half if p.edge[i + half - 1] < level else 0
        count -= half
    if p.edge[i] != level:
        move_pieces(p, i, p, i - 1, p.tail - i + 2)
        p.edge[i] = level
        p.tail += 1
    return i


cdef inline double value_at(const Pieces* p, Py_ssize_t i, double level) noexcept nogil:
    cdef double u = level - p.anchor[i]
    return p.c[i] + u * (p.b[i] + u * p.a[i])


cdef inline double argmin_of(const Pieces* p, Py_ssize_t i) noexcept nogil:
    """The level at which piece i is lowest."""
    if p.a[i] > 0:
        return min(max(p.anchor[i] - 0.5 * p.b[i] / p.a[i], p.edge[i]), p.edge[i + 1])
    return p.edge[i] if p.b[i] > 0 else p.edge[i + 1]


cdef inline double crossing(const Pieces* p, Py_ssize_t i, double height,
                            double side) noexcept nogil:
    """The level at which piece i reaches `height`, on its left (side = -1) or right (+1)."""
    cdef double a = p.a[i], b = p.b[i], depth = height - p.c[i], u
    if a > 0:
        u = (side * sqrt(max(b * b + 4 * a * depth, 0.0)) - b) * (0.5 / a)
    else:
        u = depth / b if b != 0 else side * INFINITY
    return min(max(p.anchor[i] + u, p.edge[i]), p.edge[i + 1])


cdef inline unsigned live_lanes(const Pieces* p, Py_ssize_t i) noexcept nogil:
    """A mask of the lanes at i that hold pieces. Vectors are aligned, so the ends are ragged."""
    cdef unsigned before_tail = (1u << min(p.tail - i, <Py_ssize_t>LANES)) - 1
    return before_tail & (~0u << max(p.head - i, 0))
