"""Lines with given changes: their fit, and what moving, adding or merging a change would save.

A change is known by the last row before it. A kink lies at that row's time, and a jump after it.
A pass forwards gives, at each kink, the parabola of the rows up to it, and a pass backwards that of
the rows after it. Between two changes, these stand for all the rest of the series.
"""

from libc.math cimport INFINITY
from libc.stdint cimport int64_t, uint8_t
from libc.stdlib cimport free

from skcpd._native.shapes cimport check_bounds, check_interval, check_per_row, check_size
from skcpd._native.support cimport Pulse, resize, tick
from skcpd.offline._kernels.lines.line cimport Line, Parabola, as_line, merge, point, predict

import numpy as np

cdef enum:
    ROW_EFFORT = 60  # nanoseconds in a scan


cdef class Fit:
    """Boundary 0 is before the first row, then come the changes, and the last is the last row."""

    cdef const double[::1] times, values, weights
    cdef int64_t[::1] last_rows
    cdef Py_ssize_t n_segments
    cdef Line* segments
    cdef Line* before  # at each boundary, as a point; of no weight unless it is a kink
    cdef Line* after
    cdef Parabola* rest  # work space of a scan
    cdef Py_ssize_t rest_room
    cdef Pulse pulse
    cdef readonly double cost

    def __init__(self, times, values, weights, last_rows, const uint8_t[::1] is_jump):
        check_size("values", len(values), len(times))
        check_size("weights", len(weights), len(times))
        check_size("is_jump", is_jump.shape[0], len(last_rows))
        check_bounds(np.append(last_rows, len(times) - 1), len(last_rows), len(times) - 1)
        cdef Py_ssize_t k, row, count = len(last_rows) + 1
        cdef Line line
        self.times, self.values, self.weights, self.n_segments = times, values, weights, count
        self.last_rows = np.concatenate([[-1], last_rows, [len(times) - 1]])
        self.segments = <Line*>resize(NULL, 3 * (count + 1), sizeof(Line))
        self.before, self.after = self.segments + count + 1, self.segments + 2 * (count + 1)
        with nogil:
            for k in range(count + 1):
                self.segments[k] = self.before[k] = self.after[k] = point(0, 0, 0)
            for k in range(count):
                for row in range(self.last_rows[k] + 1, self.last_rows[k + 1] + 1):
                    self.segments[k] = merge(self.segments[k], self.at(row))
                line = merge(self.before[k], self.segments[k])
                self.cost += line.residuals
                if k + 1 < count and not is_jump[k]:
                    self.before[k + 1] = self.at_boundary(line, k + 1)
            for k in range(count - 1, 0, -1):
                if not is_jump[k - 1]:
                    self.after[k] = self.at_boundary(merge(self.after[k + 1], self.segments[k]), k)

    def __dealloc__(self):
        free(self.segments)
        free(self.rest)

    cdef inline Line at(self, Py_ssize_t row) noexcept nogil:
        return point(self.times[row], self.values[row], self.weights[row])

    cdef inline Line at_boundary(self, Line line, Py_ssize_t k) noexcept nogil:
        cdef double time = self.times[self.last_rows[k]]
        return as_line(predict(line, time), time)

    def lines(self):
        """Return for each segment a time, the fit there, its slope and its times' scatter."""
        cdef double[:, ::1] table = np.empty((4, self.n_segments))
        cdef Line line
        cdef Py_ssize_t k
        for k in range(self.n_segments):
            line = merge(self.after[k + 1], merge(self.before[k], self.segments[k]))
            table[0, k], table[1, k], table[2, k] = line.time, line.value, line.slope
            table[3, k] = self.segments[k].scatter
        return table.base

    cdef double scan(self, Py_ssize_t left, Py_ssize_t right, double* kink,
                     double* jump) except -1 nogil:
        """The cost between two boundaries with one change, after each row but the last.

        Returns the cost with none.
        """
        cdef Py_ssize_t first = self.last_rows[left] + 1, last = self.last_rows[right], row
        cdef Line line = self.after[right]
        cdef Parabola earlier, later
        if self.rest_room < last - first:
            self.rest_room = 2 * (last - first)
            self.rest = <Parabola*>resize(self.rest, self.rest_room, sizeof(Parabola))
        for row in range(last, first, -1):
            line = merge(line, self.at(row))
            self.rest[row - 1 - first] = predict(line, self.times[row - 1])
        line = self.before[left]
        for row in range(first, last):
            line = merge(line, self.at(row))
            earlier, later = predict(line, self.times[row]), self.rest[row - first]
            jump[row - first] = earlier.cost + later.cost
            kink[row - first] = jump[row - first] + (
                (earlier.value - later.value) * (earlier.value - later.value)
                / (earlier.variance + later.variance))
        tick(&self.pulse, ROW_EFFORT * (last - first), 0)
        return merge(self.after[right], merge(line, self.at(last))).residuals

    def savings(self, Py_ssize_t left, Py_ssize_t right):
        """What one kink, and one jump, saves after each row between two boundaries but the last."""
        check_interval(left, right, self.n_segments)
        cdef double[:, ::1] costs = np.empty((2, self.last_rows[right] - self.last_rows[left]))
        cdef double without
        with nogil:
            without = self.scan(left, right, &costs[0, 0], &costs[1, 0])
        return without - costs.base[:, :costs.shape[1] - 1]

    def best_changes(self, Py_ssize_t span, const uint8_t[::1] is_wanted, const double[::1] kink,
                     const double[::1] jump):
        """In each wanted run of `span` segments, the best row for one kink and for one jump.

        Returns the rows, and their savings less the penalties. Those are for all rows or for each.
        """
        check_size("is_wanted", is_wanted.shape[0], self.n_segments - span + 1)
        check_per_row("kink", kink.shape[0], self.times.shape[0])
        check_size("jump", jump.shape[0], kink.shape[0])
        cdef Py_ssize_t count = is_wanted.shape[0], k, kind, i, first
        cdef Py_ssize_t stride = kink.shape[0] > 1
        cdef int64_t[:, ::1] rows = np.zeros((2, count), dtype=np.int64)
        cdef double[:, ::1] nets = np.full((2, count), -np.inf)
        cdef double[:, ::1] costs = np.empty((2, self.times.shape[0]))
        cdef const double* penalty
        cdef double without, net
        with nogil:
            for k in range(count):
                if not is_wanted[k]:
                    continue
                first = self.last_rows[k] + 1
                without = self.scan(k, k + span, &costs[0, 0], &costs[1, 0])
                for kind in range(2):
                    penalty = &jump[0] if kind else &kink[0]
                    for i in range(first == 0 and not kind, self.last_rows[k + span] - first):
                        net = without - costs[kind, i] - penalty[stride * (first + i)]
                        if net > nets[kind, k]:
                            rows[kind, k], nets[kind, k] = first + i, net
        return rows.base, nets.base

    def losses(self):
        """How much the cost would rise without each change."""
        cdef double[::1] losses = np.empty(self.n_segments - 1)
        cdef Line left, right, joined
        cdef Py_ssize_t k
        for k in range(self.n_segments - 1):
            left = merge(self.before[k], self.segments[k])
            right = merge(self.after[k + 2], self.segments[k + 1])
            joined = merge(self.before[k + 1], right)
            losses[k] = merge(left, right).residuals - left.residuals - joined.residuals
        return losses.base


def contrast_peaks(const double[::1] times, const double[::1] values, const double[::1] weights,
                   double least):
    """Rows after which a change may lie, and their evidence, which is at least `least`.

    For blocks of 1, 2, 4, ... rows, they are the local maxima of what a free change saves between
    two blocks on each side.
    """
    check_size("values", values.shape[0], times.shape[0])
    check_size("weights", weights.shape[0], times.shape[0])
    cdef Py_ssize_t count = times.shape[0], size = 1, i
    cdef Line* blocks = <Line*>resize(NULL, count, sizeof(Line))
    cdef Line left, right, nothing = point(0, 0, 0)
    cdef double[::1] gains = np.empty(count + 1)
    rows, evidence = [np.empty(0, dtype=np.int64)], [np.empty(0)]
    try:
        for i in range(count):
            blocks[i] = point(times[i], values[i], weights[i])
        while count > 1:
            with nogil:
                gains[0] = gains[count] = -INFINITY
                for i in range(1, count):
                    left = merge(blocks[i - 2] if i > 1 else nothing, blocks[i - 1])
                    right = merge(blocks[i + 1] if i + 1 < count else nothing, blocks[i])
                    gains[i] = merge(left, right).residuals - left.residuals - right.residuals
                for i in range((count + 1) // 2):
                    blocks[i] = merge(blocks[2 * i + 1] if 2 * i + 1 < count else nothing,
                                      blocks[2 * i])
            inner = gains.base[1:count]
            peaks = np.flatnonzero((inner >= least) & (inner > gains.base[:count - 1])
                                   & (inner >= gains.base[2:count + 1]))
            rows.append((peaks + 1) * size - 1)
            evidence.append(inner[peaks])
            count, size = (count + 1) // 2, 2 * size
    finally:
        free(blocks)
    return np.concatenate(rows), np.concatenate(evidence)
