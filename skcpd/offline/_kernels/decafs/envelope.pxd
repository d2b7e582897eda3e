# Lower envelopes of parabolas on intervals, as lists in order from left to right.

from libc.math cimport INFINITY, copysign, isnan, sqrt

# value + curvature (e - vertex)^2 for left <= e <= right
cdef struct Piece:
    double left, right, curvature, vertex, value
    Py_ssize_t change  # a link to its last change


cdef inline Py_ssize_t emit(Piece* out, Py_ssize_t size, const Piece* p, double left,
                            double right) noexcept nogil:
    """Append p between `left` and `right`, or extend it if it is the last. Returns the size."""
    if not left < right:
        return size
    if (size and out[size - 1].value == p.value and out[size - 1].vertex == p.vertex
            and out[size - 1].curvature == p.curvature):
        out[size - 1].right = right
        return size
    out[size] = Piece(left, right, p.curvature, p.vertex, p.value, p.change)
    return size + 1


cdef inline Py_ssize_t emit_lower(Piece* out, Py_ssize_t size, const Piece* p, const Piece* q,
                                  double left, double right) noexcept nogil:
    """Append the lower of two parabolas between `left` and `right`; p wins a tie."""
    # q - p = a x^2 + 2 b x + c, with x measured from p's vertex.
    cdef double shift = q.vertex - p.vertex, a = q.curvature - p.curvature
    cdef double b = -q.curvature * shift, c = q.value - p.value - b * shift
    cdef double x = left - p.vertex, z = right - p.vertex, pivot, first, second
    cdef bint q_at_left = c + x * (2 * b + a * x) < 0, q_at_right = c + z * (2 * b + a * z) < 0
    cdef const Piece* outer = q if q_at_left else p
    cdef const Piece* inner = p if q_at_left else q
    # With the same winner at both ends, they cross only if q - p turns between them, beyond zero.
    if q_at_left == q_at_right and not ((a * x + b) * (a * z + b) < 0 and b * b > a * c
                                        and (a < 0) == q_at_left):
        return emit(out, size, outer, left, right)
    # The roots, free of cancellation, are c / pivot and pivot / a.
    pivot = -b - copysign(sqrt(max(b * b - a * c, 0.0)), b)
    if q_at_left != q_at_right:
        # q - p rises through the crossing if q wins on the left, and it rises at c / pivot if the
        # pivot is negative. The sign of b cannot tell: on ties it is a zero of either sign.
        first = c / pivot if (pivot < 0) == q_at_left and pivot != 0 else pivot / a
        first = left if isnan(first) else min(max(p.vertex + first, left), right)
        return emit(out, emit(out, size, outer, left, first), inner, first, right)
    first, second = p.vertex + c / pivot, p.vertex + pivot / a
    first, second = max(min(first, second), left), min(max(first, second), right)
    first, second = min(first, right), max(second, left)
    size = emit(out, emit(out, size, outer, left, first), inner, first, second)
    return emit(out, size, outer, second, right)


cdef inline Py_ssize_t merge_envelopes(const Piece* p, Py_ssize_t n_p, const Piece* q,
                                       Py_ssize_t n_q, Piece* out, Py_ssize_t size) noexcept nogil:
    """Append the minimum of two envelopes, each infinite outside its intervals."""
    cdef const Piece* p_end = p + n_p
    cdef const Piece* q_end = q + n_q
    cdef double at = -INFINITY, left, right
    while p < p_end and q < q_end:
        left, right = max(at, max(p.left, q.left)), min(p.right, q.right)
        if at < left:
            size = emit(out, size, p if p.left < q.left else q, max(at, min(p.left, q.left)),
                        min(left, right))
        if left < right:
            size = emit_lower(out, size, p, q, left, right)
        at = right
        p += p.right == at
        q += q.right == at
    if p == p_end:
        p, p_end = q, q_end
    while p < p_end:
        size = emit(out, size, p, max(at, p.left), p.right)
        p += 1
    return size


cdef inline Py_ssize_t add_to_envelope(Piece* out, Py_ssize_t size, Piece* q,
                                       Piece* work) noexcept nogil:
    """Add a parabola that lies mostly to the right of those before it."""
    cdef Py_ssize_t count = 0, i
    cdef Piece last
    if size == 0 or out[size - 1].right <= q.left:
        # A gap can only be rounding error, and would grow from step to step.
        return emit(out, size, q, out[size - 1].right if size else q.left, q.right)
    last = out[size - 1]
    if last.left < q.left and last.right <= q.right:
        out[size - 1].right = q.left
        size = emit_lower(out, size, &last, q, q.left, last.right)
        return emit(out, size, q, last.right, q.right)
    while count < size and out[size - 1 - count].right > q.left:
        count += 1
    for i in range(count):
        work[i] = out[size - count + i]
    return merge_envelopes(work, count, q, 1, out, size - count)
