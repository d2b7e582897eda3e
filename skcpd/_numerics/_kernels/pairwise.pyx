"""Order statistics of the distances between sorted values, without forming all pairs.

The scale Qn is a multiple of the k-th smallest |x_i - x_j|, and Sn of the median over i of the
median over j. Two pointers count the distances below a trial value in one pass, so bisection finds
the first. A window of the k nearest values slides along the sorted ones for the second.

Rousseeuw and Croux (1993), Alternatives to the median absolute deviation. Journal of the American
Statistical Association 88(424).
"""

from libc.math cimport INFINITY
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from skcpd._native.shapes cimport require
from skcpd._native.support cimport Pulse, start_pulse, tick

import numpy as np

cdef enum:
    EFFORT_PER_VALUE = 10  # nanoseconds in one pass


cdef inline double halfway(double low, double high) noexcept nogil:
    """The middle of the doubles in a range, so that bisection takes at most 64 steps."""
    cdef int64_t a, b
    memcpy(&a, &low, sizeof(double))
    memcpy(&b, &high, sizeof(double))
    a += (b - a) // 2
    memcpy(&low, &a, sizeof(double))
    return low


def kth_distance(const double[::1] x, int64_t k):
    """The k-th smallest of x[j] - x[i] for i < j, counting from 1."""
    require(x.shape[0] > 0, "x has a value")
    cdef Py_ssize_t n = x.shape[0], i, j
    cdef double low = 0, high = abs(x[n - 1] - x[0]), trial, below, above
    cdef int64_t count
    cdef Pulse pulse = start_pulse(None)
    with nogil:
        while low < high:
            trial, below, above, count, i = halfway(low, high), 0, INFINITY, 0, 0
            for j in range(n):
                while x[j] - x[i] > trial:
                    i += 1
                count += j - i
                below = max(below, x[j] - x[i])
                if i > 0:
                    above = min(above, x[j] - x[i - 1])
            if count >= k:
                high = below
            else:
                low = above
            tick(&pulse, EFFORT_PER_VALUE * n, 0)
    return low


def distance_to_kth_nearest(const double[::1] x, Py_ssize_t k):
    """For each value, the distance to its k-th nearest, itself being the first."""
    require(0 < k <= x.shape[0], "x has k values")
    cdef Py_ssize_t n = x.shape[0], i, first = 0
    cdef double[::1] distance = np.empty(n)
    with nogil:
        for i in range(n):
            while first + k < n and x[first + k] - x[i] < x[i] - x[first]:
                first += 1
            distance[i] = max(x[i] - x[first], x[first + k - 1] - x[i])
    return distance.base
