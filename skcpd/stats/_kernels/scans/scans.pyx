"""Two-sample statistics at every split of an interval.

A scan first turns the interval into one score per row, then walks along the scores. Under the null
hypothesis the scores are exchangeable, so a permutation only repeats the walk. Every gain is on the
scale of a chi-square with one degree of freedom, or near it.
"""

from libc.math cimport INFINITY, isnan

from skcpd._native.constants cimport PAD
from skcpd._native.random cimport bitgen_t, bits_of, uniform
from skcpd._native.select cimport middle_of
from skcpd._native.simd cimport *
from skcpd._native.support cimport Pulse, start_pulse, tick
from skcpd._native.scanner cimport SplitScanner

import numpy as np


cdef class Scan(SplitScanner):
    cdef const double[::1] x

    def __init__(self, x):
        self.x, self.n_rows, self.shortest, self.effort = x, len(x), 1, 10

    cdef int score(self, Py_ssize_t start, Py_ssize_t n, double* scores) except -1 nogil:
        cdef Py_ssize_t i
        for i in range(n):
            scores[i] = self.x[start + i] - self.x[start]
        return 0

    cdef int walk(self, const double* scores, Py_ssize_t n, double* gain) except -1 nogil:
        """The squared two-sample z of the scores, with their own variance."""
        cdef double spread = scatter(scores, n)
        squared_cusum(scores, n, (n - 1) / spread if spread > 0 else 0, True, gain)
        return 0

    cdef int scan(self, Py_ssize_t start, Py_ssize_t stop, double* gain,
                  double* work) except -1 nogil:
        self.score(start, stop - start, work)
        return self.walk(work, stop - start, gain)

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
                self.walk(&scores[0], n, &gain[0])
                for i in range(min_length - 1, n - min_length):
                    maxima[draw] = max(maxima[draw], gain[i])
                tick(&pulse, n * self.effort, 0)
        return maxima.base


cdef inline double average(const double* x, Py_ssize_t n) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t i
    for i in range(n):
        total += x[i]
    return total / n


cdef inline double scatter(const double* x, Py_ssize_t n) noexcept nogil:
    cdef double mean = average(x, n), total = 0
    cdef Py_ssize_t i
    for i in range(n):
        total += (x[i] - mean) * (x[i] - mean)
    return total


cdef inline void squared_cusum(const double* scores, Py_ssize_t n, double precision, bint adjusted,
                               double* gain) noexcept nogil:
    """The squared cumulative sum over its variance: at each split if `adjusted`, else mid-way."""
    cdef double total = 0, length = n
    cdef Py_ssize_t k
    cdef vec left = lane_numbers() + 1.0, excess, variance = splat(length / 4)
    store(gain + (n - 1) // LANES * LANES, splat(0))
    for k in range(n):
        total += scores[k]
        gain[k] = total
    for k from 0 <= k < n - 1 by LANES:
        excess = load(gain + k) - left * (total / length)
        if adjusted:
            variance = left * (length - left) * (1 / length)
        store(gain + k, precision * excess * excess / variance)
        left = left + <double>LANES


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
        cdef double median = x[0], threshold = self.threshold
        cdef Py_ssize_t i
        if threshold < INFINITY and not spans_at_most(x, n, threshold):
            median = middle_of(x, n, 0, False, scores).median
        for i in range(n):
            scores[i] = min(max(x[i] - median, -threshold), threshold)
        return 0

    cdef int walk(self, const double* scores, Py_ssize_t n, double* gain) except -1 nogil:
        squared_cusum(scores, n, 1, self.adjusted, gain)
        return 0


cdef class StudentScan(Scan):
    """The pooled t with df degrees of freedom, as the chi-square (df - 1/2) log(1 + t^2 / df)."""

    cdef int walk(self, const double* scores, Py_ssize_t n, double* gain) except -1 nogil:
        cdef double total = scatter(scores, n), weight = max(n - 2.5, 0.0)
        cdef Py_ssize_t k
        cdef vec explained, rest
        squared_cusum(scores, n, 1 / total if total > 0 else 0, True, gain)
        for k from 0 <= k < n - 1 by LANES:
            explained = load(gain + k)
            rest = vmin(vmax(1.0 - explained, splat(1e-16)), splat(1))
            # 1 - explained rounds; the second term puts back what that lost.
            store(gain + k, weight * (vmin(explained - (1.0 - rest), splat(1e-16)) - vlog(rest)))
        return 0


cdef class TrendScan(Scan):
    """The squared z of the scores' correlation with time. It is the same at every split."""

    cdef int walk(self, const double* scores, Py_ssize_t n, double* gain) except -1 nogil:
        cdef double moment = 0, spread = scatter(scores, n), size = n
        cdef Py_ssize_t k
        for k in range(n):
            moment += (k - (size - 1) / 2) * scores[k]
        for k in range(n - 1):
            gain[k] = 12 * moment * moment / (size * (size + 1) * spread) if spread > 0 else 0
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

    cdef int walk(self, const double* scores, Py_ssize_t n, double* gain) except -1 nogil:
        cdef double left[LANES]
        cdef double total = 0, running = 0
        cdef Py_ssize_t k, i
        cdef vec count = lane_numbers() + 1.0, rest
        store(gain + (n - 1) // LANES * LANES, splat(1))
        for k in range(n - 1, 0, -1):
            total += scores[k]
            gain[k - 1] = total
        total = (total + scores[0]) / n
        for k from 0 <= k < n - 1 by LANES:
            for i in range(LANES):
                running += scores[min(k + i, n - 1)]
                left[i] = running
            rest = vmax(<double>n - count, splat(1))
            store(gain + k, -count * vlog(load(left) / (count * total))
                  - rest * vlog(load(gain + k) / (rest * total)))
            count = count + <double>LANES
        return 0


include "skcpd/stats/_kernels/scans/ranks.pxi"
include "skcpd/stats/_kernels/scans/bounded.pxi"
