"""Changes in a drifting level under AR(1) noise (DeCAFS), by functional pruning.

The data y is in units of the noise's innovations, and `drift` is the variance of the level's step.
With e = y - level the noise, it minimises

    (1 - phi^2) e_0^2 + sum over t of (e_t - phi e_{t-1})^2
    + sum over t of penalty_t at a change, and elsewhere (level_t - level_{t-1})^2 / drift.

Let Q_t(e) be the best objective of y[:t + 1] when the noise at t is e. With u the noise one row
earlier and dy = y_t - y_{t-1},

    Q_t(e) = min over u of Q_{t-1}(u) + (e - phi u)^2 + min((dy - (e - u))^2 / drift, penalty_t).

Each set of changes gives one parabola in e. Only those on the lower envelope are kept, each with
the interval on which it is lowest and a link to its list of changes.

Romano, Rigaill, Runge and Fearnhead (2022). Detecting abrupt changes in the presence of local
fluctuations and autocorrelated noise. Journal of the American Statistical Association 117.
"""

from libc.math cimport INFINITY, fabs, log, pow
from libc.stdint cimport int64_t
from libc.stdlib cimport free
from libc.string cimport memset

from skcpd._native.shapes cimport check_per_row, check_size, require
from skcpd._native.support cimport Pulse, resize, start_pulse, tick
from skcpd.offline._kernels.decafs.envelope cimport Piece, add_to_envelope, merge_envelopes

import numpy as np

cdef enum:
    N_LISTS = 4  # of pieces: Q, its branches without and with a change, and work space
    # A branch is an envelope of k parabolas, so it has under 2 k pieces. Q is an envelope of
    # 2 k parabolas. This factor leaves ample room for the pieces that their intervals add.
    MAX_GROWTH = 16
    MIN_CHANGES = 4096  # spare records, so that collecting the unused ones is rare
    PIECE_WORK = 60  # nanoseconds for one piece in a step, or one row of `follow`

cdef extern from *:
    # Were changes free, rounding error would decide where they go.
    const double MIN_PENALTY "1e-8"
    # With less coupling between e and u, every piece maps onto all values of e.
    const double MIN_COUPLING "1e-12"
    # A running product within this factor of 1 takes one more pivot without overflow.
    const double MAX_PRODUCT "1e100"

# A node in a linked list of change points. Node 0 ends every list.
cdef struct Change:
    Py_ssize_t row, previous

# From one observed row to the next. Across k rows, phi becomes phi^k, the noise's innovation has
# this precision, and the drift's variance is k times as large.
cdef struct Step:
    double dy, phi, precision, drift

# No optimal path has noise beyond `widest`. Nor does it cost more than a reference path, which is
# at `noise` with `value`, plus slack + slope |e - noise|: the most that it costs that path to join.
cdef struct Limits:
    double widest, slack, slope, noise, value


cdef inline Py_ssize_t toggle_pending(Py_ssize_t link) noexcept nogil:
    """A negative link is a new change after that node, to be recorded if its piece survives."""
    return ~link


cdef const int64_t* pointer_to(const int64_t[::1] rows):
    if rows is None:
        return NULL
    return &rows[0]


cdef inline Step step_to(const double* y, const int64_t* rows, Py_ssize_t t, double phi,
                         double drift) noexcept nogil:
    cdef double lag = rows[t] - rows[t - 1] if rows != NULL else 1, decay
    if lag == 1:
        return Step(y[t] - y[t - 1], phi, 1, drift)
    decay = pow(phi, lag)
    return Step(y[t] - y[t - 1], decay, (1 - phi * phi) / (1 - decay * decay), lag * drift)


cdef inline double propagate(const Piece* p, const Step* s, bint changes, Piece* q) noexcept nogil:
    """Set q(e) to the minimum over u of p(u) and the step's terms, without the penalty.

    With p = a (u - m)^2 + value, the terms in u are

        a (u - m)^2 + precision (e - phi u)^2 + (dy - e + u)^2 / drift,

    the last only if there is no change. Returns the pivot of the elimination: the coefficient of
    u^2, times the drift if there is no change, so that a drift of 0 needs no case of its own.
    """
    cdef double a = p.curvature, m = p.vertex, phi = s.phi, pivot = a + s.precision * phi * phi
    cdef double w12, w13, w23, total, r12, r13, r23
    if changes:
        q.curvature, q.vertex, q.value = a * s.precision / pivot, phi * m, p.value
        return pivot
    # Eliminating u leaves one square for each pair of the three terms, with weight w and residual
    # r. Their sum at the vertex has no cancellation.
    pivot = s.drift * pivot + 1
    w12, w13, w23 = a * s.precision * s.drift, a, s.precision
    total = w12 + w13 + w23 * (1 - phi) * (1 - phi)
    q.curvature = total / pivot
    q.vertex = (w12 * phi * m + w13 * (s.dy + m) - w23 * (1 - phi) * phi * s.dy) / total
    r12, r13, r23 = q.vertex - phi * m, q.vertex - s.dy - m, (1 - phi) * q.vertex + phi * s.dy
    q.value = p.value + (w12 * r12 * r12 + w13 * r13 * r13 + w23 * r23 * r23) * (1 / pivot)
    return pivot


cdef inline bint is_dominated(const Piece* p, const Limits* limits) noexcept nogil:
    """Whether p lies to one side of the reference path, and everywhere too far above it."""
    cdef double nearest = min(max(limits.noise, p.left), p.right), u = nearest - p.vertex
    cdef double away = nearest - limits.noise, allowed = limits.slope * fabs(away)
    return ((p.value + p.curvature * u * u - limits.value > limits.slack + allowed)
            & (2 * p.curvature * u * away > allowed))


cdef inline Py_ssize_t propagate_envelope(const Piece* pieces, Py_ssize_t count, const Step* s,
                                          bint changes, double penalty, const Limits* limits,
                                          Piece* out, Piece* work) noexcept nogil:
    """One branch of the recurrence, with a change or without. Returns its number of pieces.

    The best u for a given e solves pivot u + offset = coupling e, which maps each piece's interval
    of u to an interval of e.
    """
    cdef double weight = 1 if changes else s.drift, level_term = 0 if changes else 1
    cdef double coupling = weight * s.precision * s.phi + level_term, pivot, offset
    cdef bint decoupled = fabs(coupling) < MIN_COUPLING
    cdef double inverse = 0 if decoupled else 1 / coupling
    cdef double widest = limits.widest
    cdef Py_ssize_t size = 0, k
    cdef const Piece* p
    cdef Piece q
    for k in range(count):
        # The best u moves with e or against it, so the pieces keep their order or reverse it.
        p = &pieces[k if coupling > 0 else count - 1 - k]
        pivot = weight * (p.curvature + s.precision * s.phi * s.phi) + level_term
        offset = level_term * s.dy - weight * p.curvature * p.vertex
        q.left = (pivot * p.left + offset) * inverse
        q.right = (pivot * p.right + offset) * inverse
        if decoupled:
            q.left, q.right = -widest, widest
        q.left, q.right = max(min(q.left, q.right), -widest), min(max(q.left, q.right), widest)
        if q.left < q.right:
            propagate(p, s, changes, &q)
            q.value += penalty if changes else 0
            q.change = toggle_pending(p.change) if changes else p.change
            if not is_dominated(&q, limits):
                size = add_to_envelope(out, size, &q, work)
    return size


cdef class Search:
    cdef Piece* pieces  # N_LISTS lists of `capacity`
    cdef Change* changes
    cdef Py_ssize_t count, capacity, n_changes, change_capacity

    def __dealloc__(self):
        free(self.pieces)
        free(self.changes)

    cdef int reserve(self) except -1 nogil:
        """Make room for one more step."""
        cdef Py_ssize_t needed = MAX_GROWTH * (self.count + 1)
        if self.capacity < needed:
            self.pieces = <Piece*>resize(self.pieces, N_LISTS * 2 * needed, sizeof(Piece))
            self.capacity = 2 * needed
        if self.n_changes + self.capacity > self.change_capacity:
            self.collect_unused_changes()
            needed = 2 * (self.n_changes + self.capacity)  # half free, or collecting would not pay
            if self.change_capacity < needed:
                self.changes = <Change*>resize(self.changes, 2 * needed + MIN_CHANGES,
                                               sizeof(Change))
                self.change_capacity = 2 * needed + MIN_CHANGES
        return 0

    cdef int collect_unused_changes(self) except -1 nogil:
        """Mark the nodes that some piece links to, and compact them."""
        cdef Py_ssize_t* renumbered = <Py_ssize_t*>resize(NULL, self.n_changes, sizeof(Py_ssize_t))
        cdef Py_ssize_t i, k, kept = 0
        memset(renumbered, 0, self.n_changes * sizeof(Py_ssize_t))
        for i in range(self.count if self.n_changes else 0):
            k = self.pieces[i].change
            while not renumbered[k]:
                renumbered[k], k = 1, self.changes[k].previous
        for k in range(self.n_changes):
            if renumbered[k]:
                renumbered[k] = kept
                self.changes[kept] = Change(self.changes[k].row,
                                            renumbered[self.changes[k].previous])
                kept += 1
        for i in range(self.count if self.n_changes else 0):
            self.pieces[i].change = renumbered[self.pieces[i].change]
        self.n_changes = kept
        free(renumbered)
        return 0

    cdef const Piece* best(self) noexcept nogil:
        cdef Py_ssize_t k, best = 0
        for k in range(self.count):
            best = k if self.pieces[k].value < self.pieces[best].value else best
        return &self.pieces[best]

    cdef tuple state(self, Py_ssize_t n):
        """The row up to which all pieces have the same changes, and all that is known beyond it.

        That is each piece's parabola, and the number and the total age of its further changes.
        """
        cdef double[:, ::1] state = np.zeros((self.count, 7))
        cdef Py_ssize_t shared = self.pieces[0].change, certain = n - 1, i, k
        cdef double least = self.best().value
        cdef const Piece* p
        for i in range(self.count):
            k = self.pieces[i].change
            while k != shared:  # a node comes after those that it links to
                if k > shared:
                    k = self.changes[k].previous
                else:
                    shared = self.changes[shared].previous
        for i in range(self.count):
            p = &self.pieces[i]
            state[i, 0], state[i, 1], state[i, 2] = p.left, p.right, p.curvature
            state[i, 3], state[i, 4], k = p.vertex, p.value - least, p.change
            while k != shared:
                certain = min(certain, self.changes[k].row - 1)
                state[i, 5] += 1
                state[i, 6] += n - self.changes[k].row
                k = self.changes[k].previous
        return certain, state.base

    cdef int advance(self, const Step* s, Py_ssize_t row, double penalty,
                     Limits* limits) except -1 nogil:
        """One step of the recurrence. The reference path is the best so far, with no change."""
        self.reserve()
        cdef Piece reference
        propagate(self.best(), s, False, &reference)
        limits.noise = min(max(reference.vertex, -limits.widest), limits.widest)
        limits.value = (reference.value
                        + reference.curvature * (limits.noise - reference.vertex) ** 2)
        cdef Piece* without_change = self.pieces + self.capacity
        cdef Piece* with_change = without_change + self.capacity
        cdef Piece* work = with_change + self.capacity
        cdef Py_ssize_t i, n_with = 0
        cdef Py_ssize_t n_without = propagate_envelope(
            self.pieces, self.count, s, False, 0, limits, without_change, work)
        if penalty < INFINITY:
            n_with = propagate_envelope(self.pieces, self.count, s, True,
                                        max(penalty, MIN_PENALTY), limits, with_change, work)
        self.count = merge_envelopes(without_change, n_without, with_change, n_with, self.pieces, 0)
        if self.count == 0:
            with gil:
                raise ValueError("DeCAFS lost all precision: the data is too far from its model.")
        for i in range(self.count):
            if self.pieces[i].change < 0:
                self.changes[self.n_changes] = Change(row, toggle_pending(self.pieces[i].change))
                self.pieces[i].change = self.n_changes
                self.n_changes += 1
        return 0


def starts_downwards(const double[::1] y):
    """Whether y first falls. It is then searched as -y, so that both pick the same optimum."""
    cdef Py_ssize_t t
    for t in range(1, y.shape[0]):
        if y[t] != y[0]:
            return y[t] < y[0]
    return False


def find_changes(const double[::1] y, const int64_t[::1] rows, double phi, double drift,
                 const double[::1] penalty, double widest, double slack, double slope,
                 bint mirrored, start=None):
    """The optimal change points given the bounds of `Limits`, and the results of `Search.state`.

    `rows` holds the position of each value, or is None if none is missing. `start` has the
    curvature and the vertex of Q at the first row, if rows came before it.
    """
    require(y.shape[0] > 0, "y has a value")
    if rows is not None:
        check_size("rows", rows.shape[0], y.shape[0])
    check_per_row("penalty", penalty.shape[0], y.shape[0])
    cdef const int64_t* positions = pointer_to(rows)
    cdef Py_ssize_t t, k, penalty_stride = penalty.shape[0] > 1
    cdef Pulse pulse = start_pulse(None)
    cdef Search search = Search()
    cdef Limits limits = Limits(widest, slack, slope, 0, 0)
    cdef Step s
    cdef double curvature, vertex
    curvature, vertex = start or (1 - phi * phi, 0)
    vertex = 0 - vertex if mirrored else vertex
    with nogil:
        search.reserve()
        search.pieces[0], search.count = Piece(-widest, widest, curvature, vertex, 0, 0), 1
        search.changes[0], search.n_changes = Change(0, 0), 1
        for t in range(1, y.shape[0]):
            s = step_to(&y[0], positions, t, phi, drift)
            s.dy = 0 - s.dy if mirrored else s.dy  # unlike -dy, this leaves zero unsigned
            search.advance(&s, t, penalty[t * penalty_stride], &limits)
            tick(&pulse, PIECE_WORK * search.count, 0)
    found, k = [], search.best().change
    while k:
        found.append(search.changes[k].row)
        k = search.changes[k].previous
    return np.array(found[::-1], dtype=np.int64), *search.state(y.shape[0])


def follow(const double[::1] y, const int64_t[::1] rows, double phi, double drift,
           const int64_t[::1] changes, start=None):
    """The tridiagonal least-squares problem of one set of changes, by elimination in time order.

    Returns the curvature, vertex and value of Q at each row, then the optimal noise, and the log of
    the determinant. `start` is as in `find_changes`.
    """
    require(y.shape[0] > 0, "y has a value")
    if rows is not None:
        check_size("rows", rows.shape[0], y.shape[0])
    cdef const int64_t* positions = pointer_to(rows)
    cdef Py_ssize_t n = y.shape[0], t, k = 0
    cdef double[::1] curvature = np.empty(n), vertex = np.empty(n), value = np.empty(n)
    cdef double[::1] noise = np.empty(n)
    cdef Piece p = Piece(0, 0, 1 - phi * phi, 0, 0, 0), q
    if start is not None:
        p.curvature, p.vertex = start
    cdef double log_determinant = -log(p.curvature), product = 1, linear_term, pivot
    cdef Pulse pulse = start_pulse(None)
    cdef bint changed
    cdef Step s
    with nogil:
        for t in range(n):
            if t:
                changed = k < changes.shape[0] and changes[k] == t
                s = step_to(&y[0], positions, t, phi, drift)
                product *= propagate(&p, &s, changed, &q) / s.precision
                p, k = q, k + changed
                if not 1 / MAX_PRODUCT < product < MAX_PRODUCT:
                    log_determinant, product = log_determinant + log(product), 1
            curvature[t], vertex[t], value[t] = p.curvature, p.vertex, p.value
            tick(&pulse, PIECE_WORK, 0)
        noise[n - 1] = p.vertex
        for t in range(n - 1, 0, -1):
            s = step_to(&y[0], positions, t, phi, drift)
            linear_term = curvature[t - 1] * vertex[t - 1] + s.precision * s.phi * noise[t]
            pivot = curvature[t - 1] + s.precision * s.phi * s.phi
            if k and changes[k - 1] == t:
                noise[t - 1], k = linear_term / pivot, k - 1
            else:
                noise[t - 1] = (s.drift * linear_term + noise[t] - s.dy) / (s.drift * pivot + 1)
            tick(&pulse, PIECE_WORK, 0)
    log_determinant += log(product * p.curvature)
    return curvature.base, vertex.base, value.base, noise.base, log_determinant
