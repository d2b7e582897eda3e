"""Changes in a drifting level under AR(1) noise, by functional pruning.

The data y is in units of the noise's innovations. Q_t(e) is the best objective of y[:t + 1] when
the noise at t is e. With u the noise one row earlier,

    Q_t(e) = min over u of Q_{t-1}(u) + (e - phi u)^2 + min((dy - (e - u))^2 / drift, penalty).

Each set of changes gives one parabola in e. Only those on the lower envelope are kept, each with
the interval on which it is lowest and a link to its list of changes.
"""

from libc.math cimport INFINITY, fabs, log, pow
from libc.stdint cimport int64_t
from libc.stdlib cimport free
from libc.string cimport memset

from skcpd._native.support cimport Pulse, resize, start_pulse, tick

import numpy as np

# value + curvature (e - vertex)^2 for left <= e <= right
cdef struct Piece:
    double left, right, curvature, vertex, value
    Py_ssize_t change  # its last change; -2 - that while a new one is yet to be recorded

cdef struct Change:
    Py_ssize_t row, previous

# From one observed row to the next, across any missing ones.
cdef struct Step:
    double dy, phi, precision, drift

# No optimal path has noise beyond `widest`, nor costs more than another path that is at `noise`
# with `value`, plus slack + slope |e - noise|. That is the most it costs to cross over from there.
cdef struct Limits:
    double widest, slack, slope, noise, value

include "skcpd/offline/_kernels/decafs/envelope.pxi"


cdef const int64_t* first_of(const int64_t[::1] rows):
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


cdef inline double carry(const Piece* p, const Step* s, bint changes, Piece* q) noexcept nogil:
    """The parabola that p becomes. Returns the pivot of the elimination."""
    cdef double a = p.curvature, m = p.vertex, phi = s.phi, d = a + s.precision * phi * phi
    cdef double by_noise, by_level, by_both, r1, r2, r3
    if changes:
        q.curvature, q.vertex, q.value = a * s.precision / d, phi * m, p.value
        return d
    # Eliminating u leaves one square for each pair of the three terms that hold it.
    d = s.drift * d + 1
    by_noise, by_level, by_both = a * s.precision * s.drift, a, s.precision
    r1 = by_noise + by_level + by_both * (1 - phi) * (1 - phi)
    q.curvature = r1 / d
    q.vertex = (by_noise * phi * m + by_level * (s.dy + m) - by_both * (1 - phi) * phi * s.dy) / r1
    r1, r2, r3 = q.vertex - phi * m, q.vertex - s.dy - m, (1 - phi) * q.vertex + phi * s.dy
    q.value = p.value + (by_noise * r1 * r1 + by_level * r2 * r2 + by_both * r3 * r3) * (1 / d)
    return d


cdef inline bint out_of_reach(const Piece* p, const Limits* limits) noexcept nogil:
    """Whether p lies to one side of the other path, and everywhere too far above it."""
    cdef double nearest = min(max(limits.noise, p.left), p.right), u = nearest - p.vertex
    cdef double away = nearest - limits.noise, allowed = limits.slope * fabs(away)
    return ((p.value + p.curvature * u * u - limits.value > limits.slack + allowed)
            & (2 * p.curvature * u * away > allowed))


cdef inline Py_ssize_t carry_all(const Piece* pieces, Py_ssize_t count, const Step* s, bint changes,
                                 double penalty, const Limits* limits, Piece* out,
                                 Piece* work) noexcept nogil:
    """The envelope of what the pieces become with a change, or without. Returns its size."""
    cdef double weight = 1 if changes else s.drift, level_term = 0 if changes else 1
    cdef double coupling = weight * s.precision * s.phi + level_term, d, offset
    cdef bint decoupled = fabs(coupling) < 1e-12
    cdef double inverse = 0 if decoupled else 1 / coupling
    cdef double widest = limits.widest
    cdef Py_ssize_t size = 0, k
    cdef const Piece* p
    cdef Piece q
    for k in range(count):
        # The best u moves with e or against it, so the pieces keep their order or reverse it.
        p = &pieces[k if coupling > 0 else count - 1 - k]
        d = weight * (p.curvature + s.precision * s.phi * s.phi) + level_term
        offset = level_term * s.dy - weight * p.curvature * p.vertex
        q.left, q.right = (d * p.left + offset) * inverse, (d * p.right + offset) * inverse
        if decoupled:
            q.left, q.right = -widest, widest
        q.left, q.right = max(min(q.left, q.right), -widest), min(max(q.left, q.right), widest)
        if q.left < q.right:
            carry(p, s, changes, &q)
            q.value += penalty if changes else 0
            q.change = -2 - p.change if changes else p.change
            if not out_of_reach(&q, limits):
                size = add_to_envelope(out, size, &q, work)
    return size


cdef class Search:
    cdef Piece* pieces  # four lists of `capacity`: Q, the two branches and work space
    cdef Change* changes
    cdef Py_ssize_t count, capacity, n_changes, change_capacity

    def __dealloc__(self):
        free(self.pieces)
        free(self.changes)

    cdef int make_room(self) except -1 nogil:
        # An envelope of k parabolas has under 2 k pieces, whatever their intervals add.
        if self.capacity < 16 * self.count + 16:
            self.capacity = 32 * self.count + 32
            self.pieces = <Piece*>resize(self.pieces, 4 * self.capacity, sizeof(Piece))
        if self.n_changes + self.capacity > self.change_capacity:
            self.forget_unused_changes()
            if 2 * (self.n_changes + self.capacity) > self.change_capacity:
                self.changes = <Change*>resize(
                    self.changes, 4 * (self.n_changes + self.capacity) + 4096, sizeof(Change))
                self.change_capacity = 4 * (self.n_changes + self.capacity) + 4096
        return 0

    cdef int forget_unused_changes(self) except -1 nogil:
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

    cdef int advance(self, const Step* s, Py_ssize_t row, double penalty,
                     Limits* limits) except -1 nogil:
        self.make_room()
        cdef Piece leader
        carry(self.best(), s, False, &leader)
        limits.noise = min(max(leader.vertex, -limits.widest), limits.widest)
        limits.value = leader.value + leader.curvature * (limits.noise - leader.vertex) ** 2
        cdef Piece* staying = self.pieces + self.capacity
        cdef Piece* changing = staying + self.capacity
        cdef Piece* work = changing + self.capacity
        cdef Py_ssize_t i, n_changing = 0
        cdef Py_ssize_t n_staying = carry_all(self.pieces, self.count, s, False, 0, limits,
                                              staying, work)
        if penalty < INFINITY:
            n_changing = carry_all(self.pieces, self.count, s, True, max(penalty, 1e-8), limits,
                                   changing, work)
        self.count = merge_envelopes(staying, n_staying, changing, n_changing, self.pieces, 0)
        if self.count == 0:
            with gil:
                raise ValueError("DeCAFS lost all precision: the data is too far from its model.")
        for i in range(self.count):
            if self.pieces[i].change < 0:
                self.changes[self.n_changes] = Change(row, -2 - self.pieces[i].change)
                self.pieces[i].change = self.n_changes
                self.n_changes += 1
        return 0


cdef bint starts_downwards(const double[::1] y) noexcept:
    """Such a series is searched as -y, so that y and -y pick the same of several optima."""
    cdef Py_ssize_t t
    for t in range(1, y.shape[0]):
        if y[t] != y[0]:
            return y[t] < y[0]
    return False


def find_changes(const double[::1] y, const int64_t[::1] rows, double phi, double drift,
                 const double[::1] penalty, double widest, double slack, double slope):
    """The optimal change points, given the bounds of `Limits`.

    `rows` holds the position of each value, or is None if none is missing.
    """
    cdef const int64_t* positions = first_of(rows)
    cdef Py_ssize_t t, k, penalty_step = penalty.shape[0] > 1
    cdef Pulse pulse = start_pulse(None)
    cdef Search search = Search()
    cdef Limits limits = Limits(widest, slack, slope, 0, 0)
    cdef Step s
    cdef bint mirrored = starts_downwards(y)
    with nogil:
        search.make_room()
        search.pieces[0], search.count = Piece(-widest, widest, 1 - phi * phi, 0, 0, 0), 1
        search.changes[0], search.n_changes = Change(0, 0), 1
        for t in range(1, y.shape[0]):
            s = step_to(&y[0], positions, t, phi, drift)
            s.dy = 0 - s.dy if mirrored else s.dy  # unlike -dy, this leaves zero unsigned
            search.advance(&s, t, penalty[t * penalty_step], &limits)
            tick(&pulse, 60 * search.count, 0)
    found, k = [], search.best().change
    while k:
        found.append(search.changes[k].row)
        k = search.changes[k].previous
    return np.array(found[::-1], dtype=np.int64)


def follow(const double[::1] y, const int64_t[::1] rows, double phi, double drift,
           const int64_t[::1] changes):
    """The tridiagonal least-squares problem of one set of changes, by elimination in time order.

    Returns the curvature, vertex and value of Q at each row, then the optimal noise, and the log of
    the determinant.
    """
    cdef const int64_t* positions = first_of(rows)
    cdef Py_ssize_t n = y.shape[0], t, k = 0
    cdef double[::1] curvature = np.empty(n), vertex = np.empty(n), value = np.empty(n)
    cdef double[::1] noise = np.empty(n)
    cdef Piece p = Piece(0, 0, 1 - phi * phi, 0, 0, 0), q
    cdef double log_determinant = -log(p.curvature), product = 1, pull, d
    cdef bint changed
    cdef Step s
    with nogil:
        for t in range(n):
            if t:
                changed = k < changes.shape[0] and changes[k] == t
                s = step_to(&y[0], positions, t, phi, drift)
                product *= carry(&p, &s, changed, &q) / s.precision
                p, k = q, k + changed
                if not 1e-100 < product < 1e100:
                    log_determinant, product = log_determinant + log(product), 1
            curvature[t], vertex[t], value[t] = p.curvature, p.vertex, p.value
        noise[n - 1] = p.vertex
        for t in range(n - 1, 0, -1):
            s = step_to(&y[0], positions, t, phi, drift)
            pull = curvature[t - 1] * vertex[t - 1] + s.precision * s.phi * noise[t]
            d = curvature[t - 1] + s.precision * s.phi * s.phi
            if k and changes[k - 1] == t:
                noise[t - 1], k = pull / d, k - 1
            else:
                noise[t - 1] = (s.drift * pull + noise[t] - s.dy) / (s.drift * d + 1)
    log_determinant += log(product * p.curvature)
    return curvature.base, vertex.base, value.base, noise.base, log_determinant
