"""Two-sample statistics at every split of an interval.

A scan first turns the interval into one score per row (`score`), then finds the gains from the
scores alone (`gains_of`). Under the null hypothesis the scores are exchangeable, so a permutation
only repeats the second step. Every gain is on the scale of a chi-square with one degree of freedom,
or near it. Most are the square of a linear statistic: for the split after k of n scores,

    gain = (sum of the first k scores - k mean)^2 / (variance k (n - k) / n).

This module holds the scores. The gains are in sums.pxd, distributions.pxd and bounded.pxd.

Csorgo and Horvath (1997), Limit Theorems in Change-Point Analysis. Wiley.
Hajek and Sidak (1967), Theory of Rank Tests. Academic Press.
"""

# The gains use skcpd._native.simd, and naming it here makes setup.py build the wider versions.

from libc.math cimport INFINITY, fabs, isnan
from libc.stdint cimport int64_t
from libc.stdlib cimport qsort

from skcpd._native.constants cimport PAD
from skcpd._native.random cimport bitgen_t, bits_of, uniform
from skcpd._native.scanner cimport SplitScanner
from skcpd._native.select cimport middle_of
from skcpd._native.shapes cimport check_size
from skcpd._native.support cimport Pulse, start_pulse, tick
from skcpd.stats._kernels.scans.bounded cimport SortedList, bounded_gains
from skcpd.stats._kernels.scans.distributions cimport (
    Distribution, append_value, distribution_gains, pad_distribution)
from skcpd.stats._kernels.scans.sums cimport (
    average, sample_variance_gains, scatter, squared_cusum, student_gains, trend_gains,
    variance_ratio_gains)

import numpy as np

cdef enum:
    # Nanoseconds per row.
    EFFORT_OF_VALUES = 10
    EFFORT_OF_RANKS = 100
    # Sorting a row takes about as long as passing over this many of the series' sorted rows.
    SORT_TO_PASS_RATIO = 32


cdef class Scan(SplitScanner):
    """The squared two-sample z of the values, with their own variance."""

    cdef const double[::1] x

    def __init__(self, x):
        self.x, self.n_rows, self.shortest, self.effort = x, len(x), 1, EFFORT_OF_VALUES

    cdef int score(self, Py_ssize_t start, Py_ssize_t n, double* scores) except -1 nogil:
        cdef Py_ssize_t i
        for i in range(n):
            scores[i] = self.x[start + i] - self.x[start]
        return 0

    cdef int gains_of(self, const double* scores, Py_ssize_t n, double* gain) except -1 nogil:
        cdef double squares = scatter(scores, n)
        squared_cusum(scores, n, (n - 1) / squares if squares > 0 else 0, True, gain)
        return 0

    cdef int scan(self, Py_ssize_t start, Py_ssize_t stop, double* gain,
                  double* work) except -1 nogil:
        self.score(start, stop - start, work)
        return self.gains_of(work, stop - start, gain)

    def permuted_maxima(self, Py_ssize_t count, Py_ssize_t min_length, rng):
        """The largest gain in each of `count` random orders of all rows."""
        cdef Py_ssize_t n = self.n_rows, draw, i, j
        cdef double[::1] maxima = np.full(count, -np.inf)
        cdef double[::1] scores = np.zeros(n + PAD), gain = np.zeros(n + PAD)
        cdef bitgen_t* bits = bits_of(rng)
        cdef Pulse pulse = start_pulse(None)
        with nogil:
            self.score(0, n, &scores[0])
            for draw in range(count):
                for i in range(n - 1, 0, -1):
                    j = <Py_ssize_t>(uniform(bits) * (i + 1))
                    scores[i], scores[j] = scores[j], scores[i]
                self.gains_of(&scores[0], n, &gain[0])
                for i in range(min_length - 1, n - min_length):
                    maxima[draw] = max(maxima[draw], gain[i])
                tick(&pulse, n * self.effort, 0)
        return maxima.base


cdef inline bint spans_at_most(const double* x, Py_ssize_t n, double width) noexcept nogil:
    cdef double lowest = x[0], highest = x[0]
    cdef Py_ssize_t i
    for i in range(n):
        lowest, highest = min(lowest, x[i]), max(highest, x[i])
        if highest - lowest > width:
            return False
    return True


cdef class CusumScan(Scan):
    """Values of variance 1, clipped at `threshold` around the interval's median."""

    cdef double threshold
    cdef bint adjusted

    def __init__(self, x, double threshold, bint adjusted):
        super().__init__(x)
        self.threshold, self.adjusted = threshold, adjusted

    cdef int score(self, Py_ssize_t start, Py_ssize_t n, double* scores) except -1 nogil:
        cdef const double* x = &self.x[start]
        cdef double centre = x[0], threshold = self.threshold
        cdef Py_ssize_t i
        # Where nothing is clipped, any centre gives the same gains.
        if threshold < INFINITY and not spans_at_most(x, n, threshold):
            centre = middle_of(x, n, 0, False, scores).median
        for i in range(n):
            scores[i] = min(max(x[i] - centre, -threshold), threshold)
        return 0

    cdef int gains_of(self, const double* scores, Py_ssize_t n, double* gain) except -1 nogil:
        squared_cusum(scores, n, 1, self.adjusted, gain)
        return 0


cdef class WeightedCusumScan(CusumScan):
    """The same for values that each have their own scale, of which `weights` are the inverses.

    Each distance from the median is standardised, then clipped. An error in the median moves these
    scores in proportion to the weights, so with C_k and W_k the sums of the first k of each and
    rho = W_k / W_n, the excess is C_k - rho C_n, with variance (1 - rho)^2 k + rho^2 (n - k).
    Its rows are not exchangeable.
    """

    cdef const double[::1] weights

    def __init__(self, x, double threshold, bint adjusted, weights):
        check_size("weights", len(weights), len(x))
        super().__init__(x, threshold, adjusted)
        self.weights = weights

    cdef int scan(self, Py_ssize_t start, Py_ssize_t stop, double* gain,
                  double* work) except -1 nogil:
        cdef const double* x = &self.x[start]
        cdef const double* w = &self.weights[start]
        cdef Py_ssize_t n = stop - start, k
        cdef double centre = middle_of(x, n, 0, False, work).median, limit = self.threshold
        cdef double total = 0, weight = 0, rho, variance, widest = 0
        for k in range(n):
            total += min(max(w[k] * (x[k] - centre), -limit), limit)
            weight += w[k]
            gain[k], work[k] = total, weight
        for k in range(1, n):
            rho = work[k - 1] / weight
            variance = (1 - rho) * (1 - rho) * k + rho * rho * (n - k)
            gain[k - 1] = (gain[k - 1] - rho * total) ** 2 / (variance if self.adjusted else 1)
            widest = max(widest, variance)
        for k in range(0 if self.adjusted else n - 1):
            gain[k] /= widest
        return 0


cdef class StudentScan(Scan):
    """The pooled two-sample t."""

    cdef int gains_of(self, const double* scores, Py_ssize_t n, double* gain) except -1 nogil:
        student_gains(scores, n, gain)
        return 0


cdef class TrendScan(Scan):
    """The squared z of the values' correlation with time. It is the same at every split."""

    cdef int gains_of(self, const double* scores, Py_ssize_t n, double* gain) except -1 nogil:
        trend_gains(scores, n, gain)
        return 0


cdef class VarianceScan(Scan):
    """The likelihood ratio of two normal variances around `mean`; if NaN, the interval's."""

    cdef double mean, floor

    def __init__(self, x, double mean, double floor):
        super().__init__(x)
        self.mean, self.floor, self.shortest = mean, floor, 2

    cdef int score(self, Py_ssize_t start, Py_ssize_t n, double* scores) except -1 nogil:
        cdef const double* x = &self.x[start]
        cdef double mean = average(x, n) if isnan(self.mean) else self.mean
        cdef Py_ssize_t i
        for i in range(n):
            scores[i] = (x[i] - mean) * (x[i] - mean) + self.floor
        return 0

    cdef int gains_of(self, const double* scores, Py_ssize_t n, double* gain) except -1 nogil:
        variance_ratio_gains(scores, n, gain)
        return 0


cdef int compare_integers(const void* a, const void* b) noexcept nogil:
    return ((<int64_t*>a)[0] > (<int64_t*>b)[0]) - ((<int64_t*>a)[0] < (<int64_t*>b)[0])


cdef class RankScan(Scan):
    """Mann and Whitney's statistic: the score is the centred mid-rank within the interval."""

    cdef int64_t[::1] order, rank  # of the whole series; each is the other's inverse
    cdef int64_t[::1] rows
    cdef bint has_ranks

    def __init__(self, x):
        super().__init__(x)
        self.order = np.argsort(x).astype(np.int64, copy=False)
        self.effort = EFFORT_OF_RANKS

    cdef const int64_t* sort(self, Py_ssize_t start, Py_ssize_t n) except NULL nogil:
        """The rows of the interval, from the smallest value to the largest."""
        cdef Py_ssize_t i, count = 0
        if n == self.n_rows:
            return &self.order[0]
        if not self.has_ranks:
            with gil:
                self.rank, self.rows = np.empty((2, self.n_rows), dtype=np.int64)
            for i in range(self.n_rows):
                self.rank[self.order[i]] = i
            self.has_ranks = True
        cdef const int64_t* order = &self.order[0]
        cdef int64_t* rows = &self.rows[0]
        # This also keeps long intervals from `qsort`, which Ctrl-C cannot interrupt.
        if n * SORT_TO_PASS_RATIO > self.n_rows:
            for i in range(self.n_rows):
                rows[count] = order[i]
                count += (start <= rows[count]) & (rows[count] < start + n)
            return rows
        for i in range(n):
            rows[i] = self.rank[start + i]
        qsort(rows, n, sizeof(int64_t), compare_integers)
        for i in range(n):
            rows[i] = order[rows[i]]
        return rows

    cdef double tied_score(self, Py_ssize_t below, Py_ssize_t ties, Py_ssize_t n) noexcept nogil:
        """The score of `ties` equal values that have `below` smaller ones."""
        return below + (ties - n) / 2.0

    cdef int score(self, Py_ssize_t start, Py_ssize_t n, double* scores) except -1 nogil:
        cdef const int64_t* rows = self.sort(start, n)
        cdef Py_ssize_t first = 0, stop, i
        cdef double score
        while first < n:
            stop = first + 1
            while stop < n and self.x[rows[stop]] == self.x[rows[first]]:
                stop += 1
            score = self.tied_score(first, stop - first, n)
            for i in range(first, stop):
                scores[rows[i] - start] = score
            first = stop
        return 0


cdef class MoodScan(RankScan):
    """The score is the mean squared distance of the tied ranks from the middle, less a constant."""

    cdef double tied_score(self, Py_ssize_t below, Py_ssize_t ties, Py_ssize_t n) noexcept nogil:
        cdef double centred = below + (ties - n) / 2.0
        return centred * centred + (<double>ties * ties - <double>n * n) / 12


cdef class AnsariBradleyScan(RankScan):
    """The score is the distance of the mid-rank from the middle."""

    cdef double tied_score(self, Py_ssize_t below, Py_ssize_t ties, Py_ssize_t n) noexcept nogil:
        return fabs(below + (ties - n) / 2.0)


cdef class RankVarianceScan(RankScan):
    """Mood's test for unequal means: the variance of the ranks before the split."""

    def __init__(self, x):
        super().__init__(x)
        self.shortest = 2

    cdef int gains_of(self, const double* scores, Py_ssize_t n, double* gain) except -1 nogil:
        sample_variance_gains(scores, n, gain)
        return 0


cdef class DistributionScan(RankScan):
    """Kolmogorov-Smirnov if `supremum`, else Cramer-von Mises."""

    cdef double[::1] share, cumulative, gap  # the memory of `pooled`
    cdef Distribution pooled
    cdef bint supremum

    def __init__(self, x, bint supremum):
        super().__init__(x)
        self.supremum = supremum
        self.share, self.cumulative, self.gap = np.zeros((3, len(x) + PAD))
        self.pooled = Distribution(0, &self.share[0], &self.cumulative[0], &self.gap[0])

    cdef int score(self, Py_ssize_t start, Py_ssize_t n, double* scores) except -1 nogil:
        self.pooled.n_distinct = 0
        RankScan.score(self, start, n, scores)
        pad_distribution(&self.pooled)
        self.effort = EFFORT_OF_RANKS + self.pooled.n_distinct
        return 0

    cdef double tied_score(self, Py_ssize_t below, Py_ssize_t ties, Py_ssize_t n) noexcept nogil:
        return append_value(&self.pooled, below, ties, n)

    cdef int gains_of(self, const double* scores, Py_ssize_t n, double* gain) except -1 nogil:
        return distribution_gains(scores, n, self.pooled, self.supremum, gain)


cdef class BoundedScan(RankScan):
    """What a split saves in squared distances from the median, each capped at threshold^2."""

    cdef double[::1] value  # with the links, the memory of `nodes`
    cdef int64_t[::1] lower, higher
    cdef SortedList nodes
    cdef double threshold
    cdef Pulse pulse  # kept between calls, as a search cannot tell how much work each one is

    def __init__(self, x, double threshold):
        super().__init__(x)
        self.threshold, self.value = threshold, np.empty(len(x) + 2)
        self.lower, self.higher = np.empty((2, len(x) + 2), dtype=np.int64)
        self.nodes = SortedList(&self.value[0], &self.lower[0], &self.higher[0])

    cdef int score(self, Py_ssize_t start, Py_ssize_t n, double* scores) except -1 nogil:
        cdef const int64_t* rows = self.sort(start, n)
        cdef Py_ssize_t i
        self.value[0], self.value[n + 1] = -INFINITY, INFINITY
        for i in range(n):
            self.value[i + 1], scores[rows[i] - start] = self.x[rows[i]], i + 1
        return 0

    cdef int gains_of(self, const double* scores, Py_ssize_t n, double* gain) except -1 nogil:
        return bounded_gains(scores, n, self.nodes, self.threshold, gain, &self.pulse)
