"""Costs that are sums over columns of a function of each column's first two moments.

Each is twice the negative log-likelihood at its maximum, less terms that no segmentation alters.
For n values with sum S and sum of squares Q, and a column's constant c and weight w:

    squared_error   Q - S^2 / n
    normal          n log(Q / n - (S / n)^2 + c)
    gamma           w n log(S / n + c)
    poisson         2 (S - n c - S log(S / (n c)))
    bernoulli       -w (S log(S / n) + (n - S) log(1 - S / n))

A new row x adds x to S and x^2 to Q. The sums of a chunk of rows are formed first, so that the
costs can be taken a vector at a time.

A cheap lower bound on the cost rules out most of the starts in the current block. For `normal` and
`gamma`, it interpolates the logarithm linearly. For `poisson` and `bernoulli`, the cost is its
tangent at the block's mean m less a deviance, and the deviance is bounded by a multiple of
Pearson's statistic (S - n m)^2 / (n var(m)).

Chen and Gupta (2012), Parametric Statistical Change Point Analysis, 2nd edition. Birkhauser.
"""

from libc.math cimport log
from libc.stdint cimport uint64_t
from libc.string cimport memset

from skcpd._native.constants cimport PAD, TIE, TINY
from skcpd._native.shapes cimport require
from skcpd._native.simd cimport *
from skcpd._native.scanner cimport CostKernel, Summary, lowest_tied_gain

import numpy as np

cdef enum Family:
    SQUARED_ERROR, NORMAL, GAMMA, POISSON, BERNOULLI

cdef enum:
    CHUNK = 256  # rows whose sums stay in the fastest cache
    MOST_SHARED = 32
    MOST_BOUNDED = 64  # rows, one for each bit
    EFFORT_PER_COLUMN = 3  # nanoseconds per row
    # Prefix sums repay their memory on long series only. They cancel, so they must stay below
    # this many noise scales per row.
    PREFIX_MIN_ROWS = 5000
    PREFIX_MAX_MEAN = 1000

cdef extern from *:
    const double ROUNDING "1e-12"  # far more than the relative error of a sum of 64 terms

cdef enum PrefixSums:
    NOT_FORMED, USABLE, UNUSABLE

# The state of a segment is one of these per column. The sums are of x - anchor.
cdef struct Moments:
    double anchor, total, squares

FAMILIES = {"squared_error": SQUARED_ERROR, "normal": NORMAL, "gamma": GAMMA, "poisson": POISSON,
            "bernoulli": BERNOULLI}


cdef inline vec x_log_ratio(vec x, vec y) noexcept nogil:
    """x log(x / y), which is 0 at x = 0."""
    return x * vlog(vmax(x / y, splat(TINY)))


cdef inline vec variance(vec n, vec total, vec squares) noexcept nogil:
    return vmax(squares * n - total * total, splat(0)) / (n * n)


cdef inline void normal_costs(double* variances, Py_ssize_t count, vec n, double length_step,
                              double floor) noexcept nogil:
    """Turn variances into costs in place. In a loop of their own, the logarithms overlap."""
    cdef Py_ssize_t k
    for k from 0 <= k < count by LANES:
        store(variances + k, n * vlog(load(variances + k) + floor))
        n = n + length_step * <double>LANES


cdef inline vec column_cost(Family family, vec n, vec total, vec squares, double constant,
                            double weight) noexcept nogil:
    if family == SQUARED_ERROR:
        return squares - total * total / n
    if family == NORMAL:
        return n * vlog(variance(n, total, squares) + constant)
    if family == GAMMA:
        return weight * n * vlog(total / n + constant)
    if family == POISSON:
        return 2.0 * (total - n * constant - x_log_ratio(total, n * constant))
    return -weight * (x_log_ratio(total, n) + x_log_ratio(n - total, n))


# A count's cost is at least per_row n + per_count S - curvature (S - n mean)^2 / n.
cdef struct Tangent:
    double mean, per_row, per_count, curvature


cdef inline Tangent tangent_at(Family family, double m, double constant,
                               double weight) noexcept nogil:
    if family == POISSON:
        return Tangent(m, 2 * (m - constant), -2 * log(m / constant), 2 / m)
    return Tangent(m, -weight * log(1 - m), -weight * log(m / (1 - m)), weight / (m * (1 - m)))


cdef double[MOST_BOUNDED + 1] LOGS
for _n in range(1, MOST_BOUNDED + 1):
    LOGS[_n] = log(_n)


cdef inline uint64_t starts_within_bound(
        Family family, const double* x, Py_ssize_t count, Py_ssize_t min_length, double constant,
        double weight, const double* opening, const double* best) noexcept nogil:
    """`hopeful_starts` of one column, for segments of one length at a time."""
    cdef double[MOST_BOUNDED + PAD] totals, squares
    cdef double anchor = x[0] if family == NORMAL else 0, total = 0, square = 0, n, error
    cdef Py_ssize_t length, s
    cdef uint64_t beaten, hopeful = 0
    cdef Tangent line = Tangent(0, 0, 0, 0)
    cdef vec sums, lowest
    totals[0] = squares[0] = 0
    for s in range(count):
        total, square = total + (x[s] - anchor), square + (x[s] - anchor) * (x[s] - anchor)
        totals[s + 1], squares[s + 1] = total, square
    store(totals + count + 1, splat(0))
    store(squares + count + 1, splat(0))
    if family == POISSON or family == BERNOULLI:
        line = tangent_at(family, (total + 0.5) / (count + 1), constant, weight)
    error = ROUNDING * (square if family == NORMAL else total)
    cdef double slack = 2 * TIE + error * (1 + abs(line.per_count)) * (line.mean > 0)
    for length in range(min_length, count + 1):
        n, beaten = length, 0
        for s from 0 <= s <= count - length by LANES:
            sums = load(totals + s + length) - load(totals + s)
            if family == NORMAL:
                lowest = (load(squares + s + length) - load(squares + s) - error) * n - sums * sums
                lowest = vmax(lowest, splat(0)) + constant * n * n
                lowest = n * (vlog_below(lowest) - 2 * LOGS[length])
            elif family == GAMMA:
                lowest = vmax(sums - error, splat(0)) + constant * n
                lowest = weight * n * (vlog_below(lowest) - LOGS[length])
            else:
                lowest = line.per_row * n + line.per_count * sums
                sums = sums - n * line.mean
                lowest = lowest - (line.curvature / n) * sums * sums
            beaten |= <uint64_t>lanes_less(load(best + s + length) + slack,
                                           load(opening + s) + lowest) << s
        hopeful |= ~beaten & ((<uint64_t>2 << (count - length)) - 1)
    return hopeful


cdef class MomentKernel(CostKernel):
    """`constants` holds each column's variance floor, or its typical rate for Poisson counts.

    Where the level is free, sums are taken around the segment's first row. It belongs to the
    segment, so a distant reading elsewhere in the series cancels nothing.
    """

    cdef const double[:, ::1] values
    cdef const double[::1] constants, weights
    cdef Family family
    cdef Py_ssize_t n_columns
    cdef bint centred
    cdef double[::1] prefix  # of one column under squared error, made for the first split
    cdef PrefixSums prefix_status
    # A search adds the same rows of one column to many segments, so their sums are kept.
    cdef Py_ssize_t shared_start, n_shared
    cdef double shared_totals[MOST_SHARED + PAD]
    cdef double shared_squares[MOST_SHARED + PAD]

    def __init__(self, values, family, constants=0.0, weights=1.0):
        self.values, self.family = values, FAMILIES[family]
        self.n_rows, self.n_columns = values.shape
        self.constants = np.full(self.n_columns, constants, dtype=np.float64)
        self.weights = np.full(self.n_columns, weights, dtype=np.float64)
        self.centred = self.family == SQUARED_ERROR or self.family == NORMAL
        self.effort = EFFORT_PER_COLUMN * self.n_columns

    cdef inline void add_costs(self, Py_ssize_t column, Py_ssize_t count, double first_length,
                               double length_step, double* totals, double* squares,
                               double* cost) noexcept nogil:
        """Add one column's share to `count` costs. The first column overwrites them."""
        cdef Py_ssize_t k
        cdef double constant = self.constants[column], weight = self.weights[column]
        cdef vec value, n = first_length + length_step * lane_numbers()
        if self.family == NORMAL and column == 0:
            for k from 0 <= k < count by LANES:
                store(cost + k, variance(n + length_step * k, load(totals + k), load(squares + k)))
            normal_costs(cost, count, n, length_step, constant)
            return
        for k from 0 <= k < count by LANES:
            value = column_cost(self.family, n, load(totals + k), load(squares + k), constant,
                                weight)
            if column:
                value = value + load(cost + k)
            store(cost + k, value)
            n = n + length_step * <double>LANES

    cdef inline void add_without_costs(self, Summary* segment, Py_ssize_t count,
                                       bint backward) noexcept nogil:
        """Add rows of one column. The sums need no order, so they go a vector at a time."""
        cdef const double* x = &self.values[segment.start - count if backward else segment.stop, 0]
        cdef Moments* state = <Moments*>segment.state
        cdef Py_ssize_t k, whole = count & -2 * LANES
        cdef vec totals = splat(0), squares = totals, first, second
        if segment.start == segment.stop:
            state[0] = Moments(x[count - 1 if backward else 0] if self.centred else 0, 0, 0)
        for k from 0 <= k < whole by 2 * LANES:
            first, second = load(x + k) - state.anchor, load(x + k + LANES) - state.anchor
            totals, squares = totals + (first + second), squares + (first * first + second * second)
        cdef double total = sum_lanes(totals), square = sum_lanes(squares), d
        for k in range(whole, count):
            d = x[k] - state.anchor
            total, square = total + d, square + d * d
        state.total, state.squares = state.total + total, state.squares + square
        segment.start -= count if backward else 0
        segment.stop += 0 if backward else count

    cdef inline void add_shared_rows(self, Summary* segment, Py_ssize_t count,
                                     double* cost) noexcept nogil:
        """Add rows of one normal column, from their sums around the first of them."""
        cdef const double* x = &self.values[segment.stop, 0]
        cdef Moments* state = <Moments*>segment.state
        cdef double total = 0, square = 0, shift = x[0] - state.anchor
        cdef double length = segment.stop - segment.start
        cdef vec added = lane_numbers() + 1.0, totals, moved
        cdef Py_ssize_t k
        if self.shared_start != segment.stop or self.n_shared < count:
            self.shared_start, self.n_shared = segment.stop, count
            for k in range(count):
                total, square = total + (x[k] - x[0]), square + (x[k] - x[0]) * (x[k] - x[0])
                self.shared_totals[k], self.shared_squares[k] = total, square
        for k from 0 <= k < count by LANES:
            totals = load(self.shared_totals + k)
            moved = totals + added * shift
            store(cost + k, variance(
                added + length, moved + state.total,
                load(self.shared_squares + k) + shift * (totals + moved) + state.squares))
            added = added + <double>LANES
        normal_costs(cost, count, lane_numbers() + (length + 1), 1, self.constants[0])
        total = self.shared_totals[count - 1]
        state.squares += self.shared_squares[count - 1] + shift * (2 * total + count * shift)
        state.total += total + count * shift
        segment.stop += count

    cdef inline void add_shared_counts(self, Summary* segment, Py_ssize_t count,
                                       double* cost) noexcept nogil:
        """Add rows of one column whose cost needs only their sum."""
        cdef Moments* state = <Moments*>segment.state
        cdef double total = 0, constant = self.constants[0], weight = self.weights[0]
        cdef vec n = lane_numbers() + <double>(segment.stop - segment.start + 1)
        cdef Py_ssize_t k
        if self.shared_start != segment.stop or self.n_shared < count:
            self.shared_start, self.n_shared = segment.stop, count
            for k in range(count):
                total += self.values[segment.stop + k, 0]
                self.shared_totals[k] = total
        for k from 0 <= k < count by LANES:
            store(cost + k, column_cost(self.family, n, load(self.shared_totals + k) + state.total,
                                        n, constant, weight))
            n = n + <double>LANES
        state.total += self.shared_totals[count - 1]
        segment.stop += count

    cdef int grow(self, Summary* segment, Py_ssize_t count, bint backward,
                  double* cost) except -1 nogil:
        cdef double totals[CHUNK + PAD]
        cdef double squares[CHUNK + PAD]
        cdef Py_ssize_t step = -self.n_columns if backward else self.n_columns
        cdef Py_ssize_t length, column, size, k
        cdef const double* x
        cdef Py_ssize_t state_size = self.n_columns * (sizeof(Moments) // sizeof(double))
        cdef Moments* state
        cdef double anchor, total, square, d
        if segment.capacity < state_size:
            self.reserve(segment, state_size)
        if self.n_columns == 1 and count > 0 and cost == NULL:
            self.add_without_costs(segment, count, backward)
            return 0
        if (self.n_columns == 1 and 0 < count <= MOST_SHARED and self.family != SQUARED_ERROR
                and not backward and segment.start < segment.stop):
            if self.family == NORMAL:
                self.add_shared_rows(segment, count, cost)
            else:
                self.add_shared_counts(segment, count, cost)
            return 0
        while count > 0:
            size, length = min(count, <Py_ssize_t>CHUNK), segment.stop - segment.start
            for column in range(self.n_columns):
                x = &self.values[segment.start - 1 if backward else segment.stop, column]
                state = <Moments*>segment.state + column
                if length == 0:
                    state[0] = Moments(x[0] if self.centred else 0, 0, 0)
                anchor, total, square = state.anchor, state.total, state.squares
                store(totals + (size - 1) // LANES * LANES, splat(0))
                store(squares + (size - 1) // LANES * LANES, splat(0))
                for k in range(size):
                    d = x[k * step] - anchor
                    total += d
                    square += d * d
                    totals[k], squares[k] = total, square
                state.total, state.squares = total, square
                if cost != NULL:
                    self.add_costs(column, size, length + 1, 1, totals, squares, cost)
            segment.start -= size if backward else 0
            segment.stop += 0 if backward else size
            count -= size
            if cost != NULL:
                cost += size
        return 0

    cdef uint64_t hopeful_starts(self, Py_ssize_t origin, Py_ssize_t count, Py_ssize_t min_length,
                                 const double* opening, const double* best) noexcept nogil:
        if self.n_columns > 1 or self.family == SQUARED_ERROR:
            return ~<uint64_t>0
        return starts_within_bound(self.family, &self.values[origin, 0], count, min_length,
                                   self.constants[0], self.weights[0], opening, best)

    cdef int measure(self, Py_ssize_t start, Py_ssize_t stop, double* cost) except -1 nogil:
        if self.n_columns > 1 or self.family != SQUARED_ERROR:
            return CostKernel.measure(self, start, stop, cost)
        cdef Moments sums
        cdef Summary segment = Summary(start, start, <double*>&sums, 0)
        self.add_without_costs(&segment, stop - start, False)
        cost[0] = sums.squares - sums.total * sums.total / (stop - start)
        return 0

    cdef int scan(self, Py_ssize_t start, Py_ssize_t stop, double* gain,
                  double* work) except -1 nogil:
        if self.family != SQUARED_ERROR:
            return CostKernel.scan(self, start, stop, gain, work)
        # The gain is the squared CUSUM, which takes one pass instead of two.
        cdef Py_ssize_t length = stop - start, column, k
        cdef const double* x
        cdef double total, n = length
        cdef vec left, excess
        for column in range(self.n_columns):
            x, total = &self.values[start, column], 0
            store(work + (length - 1) // LANES * LANES, splat(0))
            for k in range(length):
                total += x[k * self.n_columns] - x[0]
                work[k] = total
            left = lane_numbers() + 1.0
            for k from 0 <= k < length - 1 by LANES:
                excess = load(work + k) - left * (total / n)
                excess = excess * excess * n / (left * (n - left))
                if column:
                    excess = excess + load(gain + k)
                store(gain + k, excess)
                left = left + <double>LANES
        return 0

    cdef int form_prefix_sums(self) except -1 nogil:
        cdef Py_ssize_t k
        cdef double total = 0, largest = 0
        with gil:
            self.prefix = np.zeros(self.n_rows + 1 + PAD)
        for k in range(self.n_rows):
            total += self.values[k, 0]
            self.prefix[k + 1], largest = total, max(largest, abs(total))
        self.prefix_status = UNUSABLE
        if self.n_rows > PREFIX_MIN_ROWS and largest < <double>PREFIX_MAX_MEAN * self.n_rows:
            self.prefix_status = USABLE
        return 0

    cdef Py_ssize_t find_split(self, Py_ssize_t start, Py_ssize_t stop, Py_ssize_t min_length,
                               const double* penalty, double* best_gain) except -1 nogil:
        """Find the best split, by prefix sums if the series is long and has no wild reading."""
        if (self.family == SQUARED_ERROR and self.n_columns == 1
                and self.prefix_status == NOT_FORMED):
            self.form_prefix_sums()
        if self.prefix_status != USABLE or penalty != NULL or stop - start < 2 * min_length:
            return CostKernel.find_split(self, start, stop, min_length, penalty, best_gain)
        cdef const double* sums = &self.prefix[start]
        cdef double n = stop - start, mean = (sums[stop - start] - sums[0]) / n
        cdef vec left = lane_numbers() + <double>min_length, no_gain = splat(-1), gain
        cdef vec top = no_gain, runner_up = no_gain, where = no_gain  # of each lane, over n
        cdef vec last = splat(n - min_length + 0.5)
        cdef Py_ssize_t k
        for k from min_length <= k <= stop - start - min_length by LANES:
            gain = (load(sums + k) - sums[0]) - left * mean
            gain = where_less(left, last, gain * gain / (left * (n - left)), no_gain)
            where = where_less(top, gain, left, where)
            runner_up = vmax(runner_up, vmin(top, gain))
            top = vmax(top, gain)
            left = left + <double>LANES
        best_gain[0] = n * max_lane(top)
        cdef vec tied = splat(lowest_tied_gain(best_gain[0]) / n)
        if lanes_less(tied, runner_up):  # an earlier split of that lane may tie with the best
            return CostKernel.find_split(self, start, stop, min_length, penalty, best_gain)
        return start + <Py_ssize_t>min_lane(where_less(top, tied, last, where))

    def window_costs(self, Py_ssize_t width, progress=None):
        """Cost all windows in O(n): each holds one pivot row, and adds the sums on both sides."""
        require(0 < width <= self.n_rows, "the window lies within the rows")
        cdef Py_ssize_t count = self.n_rows - width + 1, first, size, pivot, column, k
        cdef double[::1] costs = np.empty(count + PAD)
        cdef double[:, ::1] sums = np.empty((2, width + PAD))
        cdef double anchor, total, square, d
        with nogil:
            for first from 0 <= first < count by width:
                size, pivot = min(width, count - first), first + width - 1
                for column in range(self.n_columns):
                    anchor = self.values[pivot, column] if self.centred else 0
                    memset(&sums[0, 0], 0, 2 * (width + PAD) * sizeof(double))
                    total = square = 0
                    for k in range(width - 1, -1, -1):
                        d = self.values[first + k, column] - anchor
                        total, square = total + d, square + d * d
                        sums[0, k], sums[1, k] = total, square
                    total = square = 0
                    for k in range(1, size):
                        d = self.values[pivot + k, column] - anchor
                        total, square = total + d, square + d * d
                        sums[0, k] += total
                        sums[1, k] += square
                    self.add_costs(column, size, width, 0, &sums[0, 0], &sums[1, 0], &costs[first])
        return costs.base[:count]
