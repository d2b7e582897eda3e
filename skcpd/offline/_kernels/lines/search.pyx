"""The best lines that meet at their knots, or jump: CPOP.

With F_t(v) the least objective of the rows up to t, given that the fit is v there,

    F_t(v) = min over s < t of min( min over u of F_s(u) + kink[s] + C(s, u, t, v),
                                    min F_s + jump[s] + C(s, t, v) ),

where C is the squared error of rows s + 1 to t, on the line from u at s to v at t or, after a
jump, on the best line to v. Each history of knots is a candidate, and gives one parabola in v.

Functional pruning. Only the candidates on the lower envelope of F_s can have a kink at s, and only
where it is under min F_s + kink[s + 1]: two kinks in a row reach any line.

Inequality pruning. By the same argument a candidate is dead once its minimum is above
min F_t + kink[t] + kink[t + 1], or above min F_t + jump[t].

For a given number of changes there is one F for each number so far, and a change leads to the
next. If only some rows may end a segment, both prunings are heuristics.

Fearnhead, Maidstone and Letchford (2019). Detecting changes in slope with an L0 penalty. Journal of
Computational and Graphical Statistics 28(2).
"""

from libc.math cimport INFINITY, copysign, sqrt
from libc.stdint cimport int64_t
from libc.stdlib cimport free
from libc.string cimport memmove

from skcpd._native.constants cimport TIE
from skcpd._native.shapes cimport check_bounds, check_size
from skcpd._native.support cimport Pulse, resize, tick
from skcpd.offline._kernels.lines.line cimport Line, Parabola, merge, point

import numpy as np

cdef enum:
    CANDIDATE_EFFORT = 20  # nanoseconds

# A piece so narrow, beside its distance from the origin, is rounding error.
cdef double SLIVER = 1e-13

cdef struct Candidate:
    Parabola at_knot  # with the change's penalty; of infinite variance after a jump
    Parabola now
    Py_ssize_t start  # the index, among the ends, of the row before its last segment, plus 1
    Py_ssize_t layer, history

cdef struct Change:
    Py_ssize_t start, previous
    bint is_jump

# A stretch of the envelope, from `left` up to the next one. The ceiling is the owner -1.
cdef struct Piece:
    double left
    Py_ssize_t owner


cdef class Search:
    """One run of the recurrence, in which segments end at `ends` alone. The last is the last row.

    `kink` and `jump` have the penalty for a change after each of them. `n_changes` is -1 for any
    number. No objective above `bound` is followed.
    """

    cdef const double[::1] times, values, weights, kink, jump
    cdef const int64_t[::1] ends
    cdef double[::1] least  # of each layer
    cdef int64_t[::1] best  # the candidate that has it
    cdef Py_ssize_t n_layers, step  # a change leads so many layers on
    cdef double bound
    cdef Line* lines  # of the rows since each start
    cdef Candidate* candidates
    cdef Change* changes
    cdef Piece* pieces
    cdef Py_ssize_t n_candidates, n_changes, n_pieces
    cdef Py_ssize_t candidate_room, change_room, piece_room
    cdef Pulse pulse

    def __init__(self, times, values, weights, ends, kink, jump, Py_ssize_t n_changes,
                 double bound):
        check_size("values", len(values), len(times))
        check_size("weights", len(weights), len(times))
        check_size("kink", len(kink), len(ends))
        check_size("jump", len(jump), len(ends))
        check_bounds(ends, len(ends) - 1, len(times) - 1)
        self.times, self.values, self.weights, self.ends = times, values, weights, ends
        self.kink, self.jump, self.bound = kink, jump, bound
        self.n_layers, self.step = max(n_changes, 0) + 1, n_changes >= 0
        self.least, self.best = np.empty(self.n_layers), np.empty(self.n_layers, dtype=np.int64)
        self.lines = <Line*>resize(NULL, len(ends), sizeof(Line))

    def __dealloc__(self):
        free(self.lines)
        free(self.candidates)
        free(self.changes)
        free(self.pieces)

    def solve(self, double most_work):
        """The last row before each change, and whether it is a jump.

        None if it would take over `most_work` steps of a candidate, or if nothing meets the bound.
        """
        cdef Py_ssize_t k, n_ends = self.ends.shape[0]
        cdef double work = 0
        with nogil:
            self.add_candidate(Parabola(0, 0, INFINITY), 0, 0, -1)
            for k in range(n_ends):
                self.extend(k)
                work += self.n_candidates
                if work > most_work:
                    break
                if k < n_ends - 1:
                    self.branch(k)
                tick(&self.pulse, CANDIDATE_EFFORT * self.n_candidates, 0)
        if work > most_work or self.least[self.n_layers - 1] == INFINITY:
            return None
        found, k = [], self.candidates[self.best[self.n_layers - 1]].history
        while k >= 0:
            found.append((self.ends[self.changes[k].start - 1], self.changes[k].is_jump))
            k = self.changes[k].previous
        table = np.array(found[::-1], dtype=np.int64).reshape(-1, 2)
        return table[:, 0].copy(), table[:, 1] > 0

    cdef int add_candidate(self, Parabola at_knot, Py_ssize_t start, Py_ssize_t layer,
                           Py_ssize_t previous) except -1 nogil:
        if self.n_candidates == self.candidate_room:
            self.candidate_room += self.candidate_room + 64
            self.candidates = <Candidate*>resize(self.candidates, self.candidate_room,
                                                 sizeof(Candidate))
        if self.n_changes == self.change_room:
            self.change_room += self.change_room + 64
            self.changes = <Change*>resize(self.changes, self.change_room, sizeof(Change))
        self.changes[self.n_changes] = Change(start, previous, at_knot.variance == INFINITY)
        self.candidates[self.n_candidates] = Candidate(
            at_knot, Parabola(-INFINITY, 0, 0), start, layer, self.n_changes if start else -1)
        self.n_candidates += 1
        self.n_changes += 1
        self.lines[start] = point(0, 0, 0)
        return 0

    cdef void extend(self, Py_ssize_t k) noexcept nogil:
        """Bring each candidate to end k: its line's fit there, given what the knot knew."""
        cdef Line block = point(0, 0, 0), line = block
        cdef Candidate* c
        cdef Py_ssize_t row, i, start = -1
        cdef double to_knot, to_end, unit, inverse, knot_value = 0, end_value = 0
        cdef double knot_variance = 0, end_variance = 0, covariance = 0, error, precision
        for row in range(self.ends[k - 1] + 1 if k else 0, self.ends[k] + 1):
            block = merge(block, point(self.times[row], self.values[row], self.weights[row]))
        self.least[:] = INFINITY
        for i in range(self.n_candidates):
            c = &self.candidates[i]
            if c.start != start:
                start = c.start
                line = self.lines[start] = merge(self.lines[start], block)
                to_knot = self.times[self.ends[max(start - 1, 0)]] - line.time
                to_end = self.times[self.ends[k]] - line.time
                unit, inverse = 1 / line.weight, 1 / line.scatter if line.scatter > 0 else 0
                knot_value = line.value + line.slope * to_knot
                end_value = line.value + line.slope * to_end
                knot_variance = unit + to_knot * to_knot * inverse if inverse else INFINITY
                end_variance = unit + to_end * to_end * inverse
                covariance = unit + to_knot * to_end * inverse
            error, precision = c.at_knot.value - knot_value, 1 / (knot_variance
                                                                  + c.at_knot.variance)
            c.now = Parabola(c.at_knot.cost + line.residuals + error * error * precision,
                             end_value + covariance * precision * error,
                             end_variance - covariance * covariance * precision)
            if c.now.cost < self.least[c.layer] - TIE:
                self.least[c.layer], self.best[c.layer] = c.now.cost, i

    cdef inline double reach_any_line(self, Py_ssize_t layer, Py_ssize_t n_changes,
                                      double penalty) noexcept nogil:
        """The objective in that layer, for the best candidate that makes so many changes."""
        layer -= n_changes * self.step
        return self.least[layer] + penalty if layer >= 0 else INFINITY

    cdef int branch(self, Py_ssize_t k) except -1 nogil:
        """Add the candidates with a change after end k, and drop the dead."""
        cdef Py_ssize_t layer, i, n_old = self.n_candidates, kept = 0
        cdef double kink = self.kink[k], next_kink = self.kink[k + 1], jump = self.jump[k], ceiling
        cdef Candidate* c
        for layer in range(self.n_layers - self.step):
            if self.least[layer] + jump <= self.bound:
                self.add_candidate(Parabola(self.least[layer] + jump, 0, INFINITY), k + 1,
                                   layer + self.step, self.candidates[self.best[layer]].history)
            ceiling = min(self.reach_any_line(layer, 1, next_kink), self.bound - kink)
            if kink < INFINITY and self.least[layer] < INFINITY:
                # A tie with the ceiling must not lose the best.
                ceiling = min(ceiling, self.least[layer] + jump - kink)
                self.add_kinks(k, layer, n_old, max(ceiling, self.least[layer] + 4 * TIE))
        for i in range(self.n_candidates):
            c = &self.candidates[i]
            ceiling = min(self.reach_any_line(c.layer, 2, kink + next_kink),
                          self.reach_any_line(c.layer, 1, jump))
            if c.now.cost <= min(ceiling + TIE, self.bound):
                self.candidates[kept], kept = c[0], kept + 1
        self.n_candidates = kept
        return 0

    cdef int add_kinks(self, Py_ssize_t k, Py_ssize_t layer, Py_ssize_t n_old,
                       double ceiling) except -1 nogil:
        """Add a kink after each candidate on the layer's envelope that is under the ceiling."""
        cdef Py_ssize_t i, j, owner
        cdef Parabola at_knot
        self.n_pieces = 0
        self.insert_piece(0, -INFINITY, -1)
        self.lower_envelope(self.best[layer], ceiling)
        for i in range(n_old - 1, -1, -1):
            if (self.candidates[i].now.cost < ceiling and self.candidates[i].layer == layer
                    and i != self.best[layer]):
                self.lower_envelope(i, ceiling)
        for i in range(self.n_pieces):
            owner, j = self.pieces[i].owner, 0
            while self.pieces[j].owner != owner:
                j += 1
            if owner >= 0 and j == i:
                at_knot = self.candidates[owner].now
                at_knot.cost += self.kink[k]
                self.add_candidate(at_knot, k + 1, layer + self.step,
                                   self.candidates[owner].history)
        return 0

    cdef inline int insert_piece(self, Py_ssize_t i, double left, Py_ssize_t owner) except -1 nogil:
        if self.n_pieces == self.piece_room:
            self.piece_room += self.piece_room + 16
            self.pieces = <Piece*>resize(self.pieces, self.piece_room, sizeof(Piece))
        memmove(&self.pieces[i + 1], &self.pieces[i], (self.n_pieces - i) * sizeof(Piece))
        self.pieces[i] = Piece(left, owner)
        self.n_pieces += 1
        return 0

    cdef int lower_envelope(self, Py_ssize_t new, double ceiling) except -1 nogil:
        """Put a candidate wherever it is lower. Pieces are placed relative to the layer's best."""
        cdef Parabola p = self.candidates[new].now, q
        cdef double origin = self.candidates[self.best[self.candidates[new].layer]].now.value
        cdef double centre = p.value - origin, reach = sqrt((ceiling - p.cost) * p.variance)
        cdef double low, high, a, b, c, shift, root, first, second
        cdef Py_ssize_t i = self.n_pieces - 1, owner
        cdef bint is_changed = False
        while self.pieces[i].left >= centre + reach and i:
            i -= 1
        while i >= 0:
            # Within the piece and the reach, around the candidate's own vertex.
            low, high = max(self.pieces[i].left - centre, -reach), reach
            if i + 1 < self.n_pieces:
                high = min(self.pieces[i + 1].left - centre, reach)
            if high <= -reach:
                break
            owner = self.pieces[i].owner
            if owner < 0:
                is_changed |= self.claim(i, centre + low, centre + high, new)
            else:
                # The candidate less the owner is a x^2 + 2 b x + c.
                q = self.candidates[owner].now
                shift = q.value - p.value
                a, b = 1 / p.variance - 1 / q.variance, shift / q.variance
                c = p.cost - q.cost - shift * b + TIE
                if b * b <= a * c:
                    if c < 0:
                        is_changed |= self.claim(i, centre + low, centre + high, new)
                elif ((a * low + 2 * b) * low + c < 0 or (a * high + 2 * b) * high + c < 0
                      or a * low < -b < a * high):
                    root = -b - copysign(sqrt(b * b - a * c), b)
                    first, second = c / root, root / a if a else copysign(INFINITY, root)
                    first, second = min(first, second), max(first, second)
                    if a >= 0:
                        is_changed |= self.claim(i, centre + max(low, first),
                                                 centre + min(high, second), new)
                    else:
                        is_changed |= self.claim(i, centre + max(low, second), centre + high, new)
                        is_changed |= self.claim(i, centre + low, centre + min(high, first), new)
            i -= 1
        if is_changed:
            self.join_pieces()
        return 0

    cdef int claim(self, Py_ssize_t i, double low, double high, Py_ssize_t new) except -1 nogil:
        """Give a stretch of piece i to the candidate. Piece i keeps what is left of it."""
        if not low < high:
            return False
        self.insert_piece(i + 1, high, self.pieces[i].owner)
        self.insert_piece(i + 1, low, new)
        return True

    cdef void join_pieces(self) noexcept nogil:
        """Drop the empty ones, and join neighbours with one owner."""
        cdef Py_ssize_t i, kept = 1
        cdef double left, right, width
        for i in range(1, self.n_pieces):
            left = self.pieces[i].left
            right = self.pieces[i + 1].left if i + 1 < self.n_pieces else INFINITY
            width = right - left
            if (width > SLIVER * max(left, -left)
                    and self.pieces[i].owner != self.pieces[kept - 1].owner):
                self.pieces[kept], kept = self.pieces[i], kept + 1
        self.n_pieces = kept
