"""The biweight's optimum where functional pruning keeps too many pieces.

Under a large penalty a level stays alive through long runs of outliers, and every sample cuts two
more pieces from Q. Yet only the levels near the best one decide anything. So the levels are divided
into narrow cells, each with a bound that is quick to update, and a cell's part of Q is worked out
only while its bound could beat the optimum.

The bound. Write the loss as reach^2 - gain, where gain(r) = max(reach^2 - r^2, 0), and let B_t be
the best total gain, less penalties, of x[:t]. The best one whose last level is m follows

    G_{t+1}(m) = max(G_t(m), B_t - penalty) + gain(x_t - m).

B never falls, so a cell beyond the reach of x_t needs no update: the maximum can wait. As in
quiet.pxd, adding (m - c)^2 for each sample makes the gain of a segment convex in m, and so largest
at an end of the cell, where that allowance is a quarter of the squared width. The recursion on both
ends thus bounds the whole cell. Once both are under B_t - penalty, the cell starts afresh at t.

A cell that is needed catches up from that row, or from where it was last needed. Most samples add
the same parabola to all its pieces, and those are summed first.
"""

from libc.math cimport INFINITY, fabs, floor
from libc.stdint cimport int64_t
from libc.stdlib cimport free
from libc.string cimport memset

from skcpd._native.constants cimport PAD, TIE
from skcpd._native.shapes cimport check_size, require
from skcpd._native.simd cimport *
from skcpd._native.support cimport resize, start_pulse, tick
from skcpd.offline._kernels.fpop.losses cimport Loss
from skcpd.offline._kernels.fpop.pieces cimport (
    MARGIN, Pieces, argmin_of, copy_pieces, cut_at, reset_pieces, swap, value_at,
)
from skcpd.offline._kernels.fpop.pruning cimport append_flat, cap_pieces, subtract_minimum
from skcpd.offline._kernels.fpop.segments cimport describe_segments, last_certain_start, trace_back
from skcpd.offline._kernels.fpop.steps cimport LastSegment, Search, penalty_at, weight_at

import numpy as np

cdef enum:
    N_KEPT = 1024  # cells whose pieces are kept; one that is displaced must catch up again
    FREE_WORK = 2_000_000  # done before its mean is judged

# How far a bound may err by rounding: absolutely, and as a share of the total gain.
cdef double BOUND_TOLERANCE = 1e-3, RELATIVE_TOLERANCE = 1e-12

# A cell's part of Q, over u = level - centre, and less the optimum of the rows before t - 1.
cdef struct Cell:
    Py_ssize_t number, t  # t is 0 if the slot is empty
    Pieces q
    double a, b, c  # a u^2 + b u + c is yet to be added to every piece
    double ceiling  # Q is nowhere higher


cdef class CellSearch:
    """One run of the recurrence. Cell j spans the levels from j to j + 1 times `width`."""

    cdef Search s
    cdef Cell cells[N_KEPT]
    cdef double width, penalty, best_gain
    cdef double[::1] left, right, fresh_from  # of each cell: the bounds, and its oldest start
    cdef double[::1] increments  # of the optimum, at each row
    cdef Py_ssize_t work

    def __dealloc__(self):
        cdef Py_ssize_t k
        for k in range(N_KEPT):
            free(self.cells[k].q.block)
        free(self.s.spare.block)
        free(self.s.last_segments)

    cdef inline void add_pending(self, Cell* cell) noexcept nogil:
        cdef Pieces* q = &cell.q
        cdef Py_ssize_t i
        for i from q.head <= i < q.tail by LANES:
            store(q.a + i, load(q.a + i) + cell.a)
            store(q.b + i, load(q.b + i) + cell.b)
            store(q.c + i, load(q.c + i) + cell.c)
        cell.a = cell.b = cell.c = 0
        self.work += q.tail - q.head

    cdef int open_segments(self, Cell* cell, Py_ssize_t t) except -1 nogil:
        """Cap the cell at the penalty, if it is anywhere higher."""
        cdef Pieces* q = &cell.q
        cdef Py_ssize_t i
        self.add_pending(cell)
        cell.ceiling = -INFINITY
        for i in range(q.head, q.tail):
            cell.ceiling = max(cell.ceiling, value_at(q, i, q.edge[i]),
                               value_at(q, i, q.edge[i + 1]))
        if cell.ceiling > self.penalty:
            cap_pieces(q, &self.s.spare, 0, self.penalty, t)
            cell.ceiling = self.penalty
        return 0

    cdef int add_sample(self, Cell* cell, double r, double weight) except -1 nogil:
        """Add the loss of a sample at r from the centre, whose window reaches into the cell."""
        cdef Pieces* q = &cell.q
        cdef double curvature = weight * weight, half = self.width / 2
        cdef double reach = self.s.loss.reach / weight, outlier = self.s.loss.offset
        cdef Py_ssize_t first, stop, i
        cell.ceiling += min(curvature * (fabs(r) + half) * (fabs(r) + half), outlier)
        if fabs(r) + half <= reach:
            cell.a, cell.b, cell.c = (cell.a + curvature, cell.b - 2 * curvature * r,
                                      cell.c + curvature * r * r)
            return 0
        if q.tail > q.capacity - MARGIN:
            copy_pieces(&self.s.spare, q)
            swap(q, &self.s.spare)
        first = cut_at(q, r - reach, q.head) if r - reach > -half else q.head
        stop = cut_at(q, r + reach, first) if r + reach < half else q.tail
        cell.c += outlier
        for i in range(first, stop):
            q.a[i] += curvature
            q.b[i] -= 2 * curvature * r
            q.c[i] += curvature * r * r - outlier
        self.work += q.tail - q.head
        return 0

    cdef Cell* catch_up(self, Py_ssize_t number, Py_ssize_t stop) except NULL nogil:
        """The cell, with the rows before `stop`."""
        cdef Cell* cell = &self.cells[number % N_KEPT]
        cdef Py_ssize_t first = <Py_ssize_t>self.fresh_from[number], t
        cdef double centre = (number + 0.5) * self.width, half = self.width / 2, r, weight, rise
        cdef bint is_outlier
        if cell.number != number or cell.t <= first:
            reset_pieces(&cell.q, 1)
            cell.ceiling = self.penalty if first else 0
            append_flat(&cell.q, -half, cell.ceiling, first)
            cell.q.edge[cell.q.tail] = half
            cell.number, cell.t, cell.a, cell.b, cell.c = number, first, 0, 0, 0
        for t in range(cell.t, stop):
            rise = -self.increments[t - 1] if t > first else 0
            r, weight = self.s.x[t] - centre, weight_at(&self.s, t)
            is_outlier = (fabs(r) - half) * weight >= self.s.loss.reach
            rise += self.s.loss.offset if is_outlier else 0
            cell.c, cell.ceiling = cell.c + rise, cell.ceiling + rise
            if cell.ceiling > self.penalty and t > first and not is_outlier:
                self.open_segments(cell, t)
            if not is_outlier:
                self.add_sample(cell, r, weight)
        self.work += stop - cell.t
        cell.t = stop
        return cell

    cdef int try_cell(self, Py_ssize_t number, Py_ssize_t t) except -1 nogil:
        """Lower the increment at t, if the cell does better. In a tie the oldest start wins."""
        cdef Cell* cell = self.catch_up(number, t + 1)
        cdef LastSegment* last = &self.s.last_segments[t]
        cdef Py_ssize_t best
        self.add_pending(cell)
        cell.c = subtract_minimum(&cell.q, &best)
        if cell.c < self.increments[t] + TIE:
            if cell.c < self.increments[t] - TIE or cell.q.start[best] < last.start:
                last.start = <int64_t>cell.q.start[best]
                last.level = (number + 0.5) * self.width + argmin_of(&cell.q, best)
            self.increments[t] = min(self.increments[t], cell.c)
        return 0

    cdef inline double least_to_win(self, Py_ssize_t t) noexcept nogil:
        return (self.best_gain * (1 - RELATIVE_TOLERANCE) - BOUND_TOLERANCE
                + self.s.loss.offset - self.increments[t])

    cdef Py_ssize_t update_bounds(self, Py_ssize_t first, Py_ssize_t stop, Py_ssize_t t,
                                  double* highest) noexcept nogil:
        """Add row t to those cells. Returns the one with the highest bound."""
        cdef double weight = weight_at(&self.s, t), step = weight * self.width
        cdef double cap = self.best_gain - self.penalty
        cdef vec dead = splat(cap - BOUND_TOLERANCE - RELATIVE_TOLERANCE * self.best_gain)
        cdef vec allowance = splat(step * step / 4), peak = allowance + self.s.loss.offset
        cdef vec number = lane_numbers() + <double>first, top = splat(-INFINITY), top_cell = top
        cdef vec left, right, r
        cdef Py_ssize_t j
        for j from first <= j < stop by LANES:
            left, right = load(&self.left[j]), load(&self.right[j])
            store(&self.fresh_from[j],
                  where_less(vmax(left, right), dead, splat(t), load(&self.fresh_from[j])))
            r = (number * self.width - self.s.x[t]) * weight
            left = vmax(left, splat(cap)) + vmax(peak - r * r, allowance)
            right = vmax(right, splat(cap)) + vmax(peak - (r + step) * (r + step), allowance)
            store(&self.left[j], left)
            store(&self.right[j], right)
            top_cell = where_less(top, vmax(left, right), number, top_cell)
            top, number = vmax(top, vmax(left, right)), number + <double>LANES
        highest[0] = max_lane(top)
        return <Py_ssize_t>max_lane(where_less(top, splat(highest[0]), splat(0), top_cell))

    cdef int step(self, Py_ssize_t t) except -1 nogil:
        cdef double x = self.s.x[t], reach = self.s.loss.reach / weight_at(&self.s, t), highest
        cdef Py_ssize_t first = <Py_ssize_t>floor((x - reach) / self.width) & -PAD
        cdef Py_ssize_t stop = (<Py_ssize_t>floor((x + reach) / self.width) + PAD) & -PAD, j, number
        cdef Py_ssize_t favourite = self.update_bounds(first, stop, t, &highest)
        cdef unsigned may_win
        # Unless a cell does better, the best segment goes on and the sample is its outlier.
        self.increments[t] = self.s.loss.offset
        self.s.last_segments[t] = self.s.last_segments[t - 1] if t else LastSegment(0, 0, x)
        self.s.last_segments[t].stop = t + 1
        if highest > self.least_to_win(t):
            self.try_cell(favourite, t)
            for j from first <= j < stop by LANES:
                may_win = lanes_less(splat(self.least_to_win(t)),
                                     vmax(load(&self.left[j]), load(&self.right[j])))
                while may_win:
                    number, may_win = j + lowest_bit(may_win), may_win & (may_win - 1)
                    if number != favourite:
                        self.try_cell(number, t)
        self.best_gain += self.s.loss.offset - self.increments[t]
        return 0

    cdef Py_ssize_t oldest_alive(self) noexcept nogil:
        cdef Py_ssize_t oldest = self.s.n, j
        cdef double dead = (self.best_gain * (1 - RELATIVE_TOLERANCE) - BOUND_TOLERANCE
                            - self.penalty)
        for j in range(self.left.shape[0]):
            if max(self.left[j], self.right[j]) >= dead:
                oldest = min(oldest, <Py_ssize_t>self.fresh_from[j])
        return oldest


def segment(const double[::1] x, const double[::1] penalty, double reach, double width,
            Py_ssize_t n_cells, double mean_work, const double[::1] weights=None):
    """Return what `search.segment` does, for one finite penalty and windows within the cells.

    The result is None if the pieces and rows visited come to over `mean_work` for each sample.
    """
    require(x.shape[0] > 0, "x has a value")
    check_size("penalty", penalty.shape[0], 1)
    if weights is not None:
        check_size("weights", weights.shape[0], x.shape[0])
    cdef CellSearch search = CellSearch()
    cdef Search* s = &search.s
    cdef Py_ssize_t n = x.shape[0], count, certain, before
    cdef int64_t[::1] starts
    cdef double[:, ::1] table
    memset(s, 0, sizeof(Search))
    s.x, s.n, s.penalty, s.pulse = &x[0], n, &penalty[0], start_pulse(None)
    s.loss, s.flat_tails = Loss(reach, reach * reach, 0, 0), True
    if weights is not None:
        s.weights = &weights[0]
    search.width, search.penalty = width, penalty_at(s, 0)
    search.left, search.right, search.fresh_from = np.zeros((3, n_cells + 2 * PAD))
    search.increments = np.empty(n)
    with nogil:
        s.last_segments = <LastSegment*>resize(NULL, n, sizeof(LastSegment))
        while s.t < n and search.work <= mean_work * s.t + <double>FREE_WORK:
            before = search.work
            search.step(s.t)
            s.n_last_segments = s.t = s.t + 1
            tick(&s.pulse, <Py_ssize_t>(reach / width) + search.work - before, 0)
    if s.t < n:
        return None
    certain = last_certain_start(s, search.oldest_alive())
    count = trace_back(s)
    starts, table = np.empty(count, dtype=np.int64), np.empty((2, count))
    with nogil:
        describe_segments(s, count, &starts[0], &table[0, 0], &table[1, 0])
    return starts.base[1:], table.base.T, certain
