# Adding the losses of many samples that each have their own scale.
#
# Their windows differ in width, so sorting the samples does not sort the windows' ends. Halving the
# samples and merging the two piecewise quadratics takes n log n time all the same.

from libc.stdlib cimport free
from libc.string cimport memset

from skcpd._native.support cimport Pulse, tick
from skcpd.offline._kernels.fpop.losses cimport SWEEP_WORK, Loss, add_sample, move_anchor
from skcpd.offline._kernels.fpop.pieces cimport (
    Pieces, append_copy, reset_pieces, set_flat, value_at,
)

cdef enum:
    LEAF = 32  # samples that are added one by one


cdef inline int add_pieces(Pieces* out, const Pieces* p, const Pieces* q,
                           Pulse* pulse) except -1 nogil:
    """out = p + q, which cover the same levels. The starts are those of p."""
    cdef Py_ssize_t i = p.head, j = q.head, k
    cdef double left = p.edge[i]
    reset_pieces(out, p.tail - p.head + q.tail - q.head)
    while i < p.tail and j < q.tail:
        k = out.tail
        append_copy(out, p, i, left)
        if q.a[j] > out.a[k] or (out.a[k] == 0 and out.b[k] == 0):
            move_anchor(out, k, q.anchor[j])
        out.c[k] += value_at(q, j, out.anchor[k])
        out.b[k] += q.b[j] + 2 * q.a[j] * (out.anchor[k] - q.anchor[j])
        out.a[k] += q.a[j]
        left = min(p.edge[i + 1], q.edge[j + 1])
        i, j = i + (p.edge[i + 1] == left), j + (q.edge[j + 1] == left)
        tick(pulse, SWEEP_WORK, 0)
    out.edge[out.tail] = left
    return 0


cdef inline int add_weighted_samples(Pieces* out, const Pieces* p, const Loss* loss,
                                     const double* x, const double* weights, Py_ssize_t count,
                                     Pulse* pulse) except -1 nogil:
    """out = p + the samples' losses. `weights` are one over their scales."""
    cdef Pieces parts[3]  # zero, the first half and all
    cdef Py_ssize_t half = count // 2, i
    memset(parts, 0, sizeof(parts))
    try:
        reset_pieces(&parts[0], 2 * LEAF + 1)
        set_flat(&parts[0], parts[0].head, 0, 0)
        parts[0].tail += 1
        parts[0].edge[parts[0].head], parts[0].edge[parts[0].tail] = p.edge[p.head], p.edge[p.tail]
        if count <= LEAF:
            for i in range(count):
                add_sample(&parts[0], loss, x[i], weights[i])
            add_pieces(out, p, &parts[0], pulse)
        else:
            add_weighted_samples(&parts[1], &parts[0], loss, x, weights, half, pulse)
            add_weighted_samples(&parts[2], &parts[1], loss, x + half, weights + half, count - half,
                                 pulse)
            add_pieces(out, p, &parts[2], pulse)
    finally:
        for i in range(3):
            free(parts[i].block)
    return 0
