"""The forward and backward sums over all segmentations, one block of rows at a time.

Let p_t(s) be the probability, given the rows up to t, that the segment of row t started at s. With
the hazard H and the predictive density f,

    p_t(s)  ~  p_{t-1}(s) (1 - H) f(x_t | x_s, ..., x_{t-1})    for s < t,      p_t(t)  ~  H f(x_t).

Given a change at row e, later rows say nothing of earlier ones. So the segment from s to before e
has the posterior probability c(e) p_{e-1}(s), where c(e) is that of a change at e, c(n) = 1, and

    c(s) = sum over e > s of c(e) p_{e-1}(s).

The same recurrence with a maximum gives the most probable segmentation. Each start is a column of
a table as in layout.pxd, oldest first, and each row of a block adds one.

Fearnhead (2006), Exact and efficient Bayesian inference for multiple changepoint problems,
Statistics and Computing 16.
"""

from libc.math cimport log, sqrt
from libc.stdint cimport int64_t

from skcpd._native.constants cimport PAD
from skcpd._native.shapes cimport check_intervals, check_size, require
from skcpd._native.simd cimport (LANES, lane_numbers, load, max_lane, splat, store, sum_lanes, vec,
                                 vexp, vmax, where_less)
from skcpd._native.support cimport Pulse, tick
from skcpd.online._kernels.run_length cimport layout
from skcpd.online._kernels.run_length.layout cimport FIRST_MODEL, RUN_LENGTH, START
from skcpd.online._kernels.run_length.models cimport Model, observe, posterior_row

import numpy as np

cdef enum:
    PROBABILITY = FIRST_MODEL  # the row of the table
    SPARE = 2 * PAD  # columns after the last in use

cpdef enum:  # the rows of the backward sums; one for each coefficient follows
    TOTAL, BEST, BEST_END, FIRST_COEFFICIENT

cdef enum:
    WORK_PER_ROW = 200  # nanoseconds, however small the table
    WORK_PER_ENTRY = 8  # nanoseconds for an entry of the table, in the slowest model

cdef extern from *:
    # These floors keep products clear of subnormal numbers, which are very slow.
    const double MIN_PROBABILITY "1e-120"
    const double MIN_LOG_RATIO "(-400.0)"  # of a density to the highest
    # Later rows favour a start over a fresh one by no more than an Occam factor.
    const double IMPOSSIBLE "1e-30"


cdef class Filter:
    """A segment model and a series. A row has one form if it opens a segment, and one if not.

    Each form has the row's values, and then its time. `lags` has the values before each row.
    """
    cdef const double[::1] fresh, constants
    cdef const double[:, ::1] opening, later, lags
    cdef double[:, ::1] table, work
    cdef double log_gain
    cdef Model model
    cdef readonly Py_ssize_t n_coefficients, n_table_rows, n_columns

    def __init__(self, int kind, posterior, constants, opening, later, lags, double log_gain,
                 Py_ssize_t n_columns):
        """`log_gain` is the log Jacobian of the later form. The table holds `n_columns` starts."""
        self.fresh = np.concatenate([np.zeros(FIRST_MODEL + 1), posterior])
        self.constants, self.log_gain, self.n_columns = constants, log_gain, n_columns
        self.opening, self.later, self.lags = opening, later, lags
        check_size("later", self.later.shape[0], self.opening.shape[0])
        check_size("a row of later", self.later.shape[1], self.opening.shape[1])
        check_size("lags", self.lags.shape[0], self.opening.shape[0])
        cdef Py_ssize_t width = self.opening.shape[1] - 1
        self.n_coefficients, self.n_table_rows = width, self.fresh.shape[0]
        if kind == layout.TREND or kind == layout.AUTOREGRESSION:
            self.n_coefficients = <Py_ssize_t>self.constants[<int>layout.REGRESSION_N_REGRESSORS]
        require(self.lags.shape[1] >= (self.n_coefficients - 1 if kind == layout.AUTOREGRESSION
                                       else 1), "each lag has a column")
        self.table = np.zeros((self.n_table_rows, n_columns + SPARE))
        self.work = np.zeros((1 + width, n_columns + SPARE))
        self.model = Model(kind, &self.table[<int>FIRST_MODEL + 1, 0], self.table.shape[1], width,
                           &self.constants[0], NULL, &self.table[<int>START, 0],
                           &self.table[<int>RUN_LENGTH, 0])

    @property
    def cells(self):
        """The table, which the caller may save, thin and restore between blocks."""
        return self.table.base

    cdef inline void open_segment(self, Py_ssize_t row, Py_ssize_t column) noexcept nogil:
        cdef Py_ssize_t k
        cdef double time = self.opening[row, self.model.width]
        for k in range(self.n_table_rows):
            store(&self.table[k, column], splat(self.fresh[k]))
        self.table[<int>START, column], self.model.lags = time, &self.lags[row, 0]
        observe(&self.model, column, column + 1, &self.opening[row, 0], time, &self.work[0, 0])
        # The lag of a first row lies in another segment, so that row teaches nothing.
        for k in range(FIRST_MODEL + 1, self.n_table_rows):
            if self.model.kind == layout.AUTOREGRESSION:
                self.table[k, column] = self.fresh[k]

    cdef inline void extend_segments(self, Py_ssize_t row, Py_ssize_t size) noexcept nogil:
        self.model.lags = &self.lags[row, 0]
        observe(&self.model, 0, size, &self.later[row, 0], self.later[row, self.model.width],
                &self.work[0, 0])

    cdef double condition(self, Py_ssize_t size) noexcept nogil:
        """Apply Bayes's rule to the densities in `work`. Returns the log density of the row."""
        cdef double* p = &self.table[<int>PROBABILITY, 0]
        cdef double* length = &self.table[<int>RUN_LENGTH, 0]
        cdef double* log_density = &self.work[0, 0]
        cdef Py_ssize_t i
        cdef vec top = splat(log_density[0]), total = splat(0), weight
        store(log_density + size, top)
        store(p + size, total)
        for i from 0 <= i < size by LANES:
            top = vmax(top, load(log_density + i))
        cdef double peak = max_lane(top)
        for i from 0 <= i < size by LANES:
            weight = load(p + i) * vexp(vmax(load(log_density + i) - peak, splat(MIN_LOG_RATIO)))
            store(p + i, weight)
            total = total + weight
        cdef double evidence = sum_lanes(total)
        for i from 0 <= i < size by LANES:
            store(p + i, vmax(load(p + i) * (1 / evidence), splat(MIN_PROBABILITY)))
            store(length + i, load(length + i) + 1.0)
        return peak + log(evidence)

    cdef void write_coefficients(self, Py_ssize_t size, double* out,
                                 Py_ssize_t stride) noexcept nogil:
        """The posterior means under each start: the levels, or those of a regression."""
        cdef const Model* model = &self.model
        cdef const double* first = posterior_row(model, 0)
        cdef Py_ssize_t i, j, k, p = self.n_coefficients
        cdef double value
        if model.kind == layout.POISSON:
            for i in range(size):
                out[i] = first[i] / (model.constants[<int>layout.POISSON_RATE]
                                     + model.run_length[i])
        elif model.kind == layout.BERNOULLI:
            for i in range(size):
                out[i] = first[i] / (first[i] + posterior_row(model, layout.BERNOULLI_ZEROS)[i])
        elif model.kind == layout.TREND or model.kind == layout.AUTOREGRESSION:
            for i in range(size):
                first = posterior_row(model, layout.REGRESSION_ROOT) + i
                for j in range(p - 1, -1, -1):
                    value = first[(j * (p + 1) + p) * model.capacity]
                    for k in range(j + 1, p):
                        value -= first[(j * (p + 1) + k) * model.capacity] * out[k * stride + i]
                    out[j * stride + i] = value / first[(j * (p + 1) + j) * model.capacity]
                if model.kind == layout.TREND:  # lines are averaged by their values at time 0
                    out[i] -= out[stride + i] * model.start[i]
        else:
            for j in range(p):
                for i from 0 <= i < size by LANES:
                    store(out + j * stride + i, load(posterior_row(model, j) + i))

    def advance(self, Py_ssize_t first, Py_ssize_t stop, Py_ssize_t size, double hazard,
                double[:, :, ::1] record):
        """Take in those rows after the `size` starts in the table. Returns their log density.

        A `record` receives, for each row, p_t and then each coefficient.
        """
        require(0 <= first <= stop <= self.opening.shape[0], "the rows lie in the series")
        require(0 <= size and size + stop - first + SPARE <= self.table.shape[1],
                "the table holds the block")
        if record is not None:
            require(record.shape[0] >= stop - first and record.shape[1] == 1 + self.n_coefficients
                    and record.shape[2] == self.table.shape[1], "the record holds the block")
        cdef double* p = &self.table[<int>PROBABILITY, 0]
        cdef double total = 0, log_stays = log(1 - hazard) + self.log_gain
        cdef Py_ssize_t row, i
        cdef Pulse pulse = Pulse(0, NULL)
        with nogil:
            for row in range(first, stop):
                self.extend_segments(row, size)
                self.open_segment(row, size)
                # The factor that all running segments share is taken out of the sum.
                p[size] = hazard / (1 - hazard) if size else 1
                self.work[0, size] -= self.log_gain if size else 0
                total += self.condition(size + 1) + (log_stays if size else 0)
                size += 1
                if record is not None:
                    for i from 0 <= i < size by LANES:
                        store(&record[row - first, 0, i], load(p + i))
                    self.write_coefficients(size, &record[row - first, 1, 0], record.shape[2])
                tick(&pulse, WORK_PER_ROW + WORK_PER_ENTRY * size * self.n_table_rows, 0)
        return total

    def merge(self, Py_ssize_t size, Py_ssize_t most):
        """Merge neighbouring starts until at most so many are left, and fold in impossible ones.

        Two starts predict alike if they are close for their age. The sum of that distance times
        probability is least if each group gets an equal part of the roots of those products. Its
        median start stands for a group.

        Returns the new column of each start, and its share of that column's probability.
        """
        require(0 < size <= self.table.shape[1] - SPARE and most > 1, "the table holds the starts")
        cdef double* p = &self.table[<int>PROBABILITY, 0]
        cdef const double* age = &self.table[<int>RUN_LENGTH, 0]
        cdef double* needs = &self.work[0, 0]
        cdef int64_t[::1] groups = np.empty(size, np.int64)
        cdef double[::1] shares = np.empty(size)
        cdef Py_ssize_t i, k, first = 0, stop, best, count = 0, n_possible = 0
        cdef double total = 0, per_need, passed
        for i in range(size):
            n_possible += p[i] > IMPOSSIBLE
            total += sqrt(p[i] * (1 - (age[i + 1] if i + 1 < size else 0) / age[i]))
            needs[i] = total
        per_need = (most - 1) / total
        while first < size:
            stop, best, total = first + 1, first, p[first]
            while stop < size and (p[stop] <= IMPOSSIBLE or p[best] <= IMPOSSIBLE or (
                    n_possible > most and <int64_t>(needs[stop] * per_need)
                    == <int64_t>(needs[stop - 1] * per_need))):
                best, total, stop = stop if p[stop] > p[best] else best, total + p[stop], stop + 1
            passed = 0
            for i in range(first, stop):
                groups[i], shares[i] = count, p[i] / total
                best, passed = i if passed < 0.5 else best, passed + shares[i]
            for k in range(self.n_table_rows):
                self.table[k, count] = self.table[k, best]
            p[count], count, first = total, count + 1, stop
        return groups.base, shares.base

    def follow(self, const int64_t[::1] starts, const int64_t[::1] stops):
        """The column of the table after each of those segments, and the log density of its rows.

        Segments with the same start share their work if they come in the order of their stops.
        """
        check_intervals(starts, stops, self.opening.shape[0])
        require((np.asarray(starts) < np.asarray(stops)).all(), "no segment is empty")
        cdef double[:, ::1] columns = np.empty((self.n_table_rows, starts.shape[0]))
        cdef double[::1] log_densities = np.empty(starts.shape[0])
        cdef Py_ssize_t k, j, row = 0
        cdef double total = 0
        cdef Pulse pulse = Pulse(0, NULL)
        with nogil:
            for k in range(starts.shape[0]):
                if k == 0 or starts[k] != starts[k - 1] or stops[k] < row:
                    self.open_segment(starts[k], 0)
                    total, row, self.table[<int>RUN_LENGTH, 0] = self.work[0, 0], starts[k] + 1, 1
                while row < stops[k]:
                    self.extend_segments(row, 1)
                    total, row = total + self.work[0, 0] + self.log_gain, row + 1
                    self.table[<int>RUN_LENGTH, 0] += 1
                    tick(&pulse, WORK_PER_ENTRY * self.n_table_rows, 0)
                log_densities[k] = total
                for j in range(self.n_table_rows):
                    columns[j, k] = self.table[j, 0]
        return columns.base, log_densities.base


def unmerge(double[:, ::1] sums, double[::1] after, const int64_t[::1] groups,
            const double[::1] shares):
    """Give each start its share of its group's sums. The maxima, being only compared, stay near 1.
    """
    cdef Py_ssize_t size = groups.shape[0], i, k
    check_size("shares", shares.shape[0], size)
    check_size("after", after.shape[0], 2)
    require(size <= sums.shape[1] and sums.shape[0] > FIRST_COEFFICIENT, "each start has its sums")
    cdef double peak = after[1]
    for i in range(size):
        require(0 <= groups[i] <= i, "no start moves to a later column")
        peak = max(peak, sums[<int>BEST, groups[i]])
    for k in range(sums.shape[0]):
        for i in range(size - 1, -1, -1):
            sums[k, i] = sums[k, groups[i]] * (1 if k == BEST_END else shares[i])
    for i in range(size):
        sums[<int>BEST, i] /= peak
    after[1] /= peak


def smooth(const double[:, :, ::1] record, Py_ssize_t first, Py_ssize_t size,
           double[:, ::1] sums, double[::1] after, double[::1] probabilities,
           int64_t[::1] best_ends, double[:, ::1] coefficients):
    """Run the backward sums through the block of rows from `first`, which `size` starts precede.

    `sums` has a column for each start, over the segments that end after the block. `after` has
    the sum and the maximum for a change just after the block. Both are moved to before it. For
    each row, the outputs receive c(s), the end of the best segment from it, and the coefficients.
    """
    cdef Py_ssize_t n_rows = probabilities.shape[0], n_coefficients = record.shape[1] - 1
    require(n_rows <= record.shape[0] and 0 <= size <= record.shape[2] - SPARE - n_rows,
            "the record holds the block")
    check_size("sums", sums.shape[0], FIRST_COEFFICIENT + n_coefficients)
    check_size("a row of sums", sums.shape[1], record.shape[2])
    check_size("after", after.shape[0], 2)
    check_size("best_ends", best_ends.shape[0], n_rows)
    check_size("coefficients", coefficients.shape[0], n_rows)
    check_size("a row of coefficients", coefficients.shape[1], n_coefficients)
    cdef double* total = &sums[<int>TOTAL, 0]
    cdef double* best = &sums[<int>BEST, 0]
    cdef double* best_end = &sums[<int>BEST_END, 0]
    cdef double* weighted
    cdef const double* p
    cdef double change, path
    cdef Py_ssize_t r, i, j, live
    cdef vec candidate, row_sum
    with nogil:
        for r in range(n_rows - 1, -1, -1):
            p, live = &record[r, 0, 0], size + r + 1
            change, path = max(after[0], MIN_PROBABILITY), max(after[1], MIN_PROBABILITY)
            # Lanes beyond the live columns fill with sums that nothing reads.
            for i from 0 <= i < live by LANES:
                store(total + i, load(total + i) + change * load(p + i))
                candidate = path * load(p + i)
                store(best_end + i, where_less(load(best + i), candidate, splat(first + r + 1),
                                               load(best_end + i)))
                store(best + i, vmax(load(best + i), candidate))
            for j in range(n_coefficients):
                weighted, row_sum = &sums[FIRST_COEFFICIENT + j, 0], splat(0)
                for i from 0 <= i < live by LANES:
                    candidate = change * load(p + i) * load(&record[r, 1 + j, i])
                    candidate = where_less(lane_numbers(), splat(live - i),
                                           load(weighted + i) + candidate, splat(0))
                    store(weighted + i, candidate)
                    row_sum = row_sum + candidate
                coefficients[r, j] = sum_lanes(row_sum)
            after[0], after[1] = total[live - 1], best[live - 1]
            probabilities[r], best_ends[r] = total[live - 1], <int64_t>best_end[live - 1]
