"""How sharply the data places each change. There may be as many changes as rows."""

from libc.math cimport INFINITY, exp
from libc.stdint cimport int64_t

from skcpd._native.shapes cimport check_bounds, require

import numpy as np

cdef double LARGEST_DISTANCE = 1e100  # its square is still finite
cdef double LARGEST_ROW_DEVIANCE = 1e3  # decisive already, and safe to sum


cdef inline double squared_distance(double x, double level, double scale) noexcept nogil:
    cdef double z = min(max((x - level) / scale, -LARGEST_DISTANCE), LARGEST_DISTANCE)
    return z * z


def level_deviances(const double[:] x, const double[:] levels, const int64_t[::1] bounds,
                    double scale, double outlier_distance, double inflation):
    """For each change in turn, the deviance of each place between its neighbours.

    Only what is far from both levels is left out: the rest tells which side it is on.
    """
    check_bounds(bounds, levels.shape[0], x.shape[0])
    cdef Py_ssize_t count = levels.shape[0] - 1, k, t, i = 0
    cdef double[::1] deviances = np.empty(2 * x.shape[0])
    cdef double before, after, total
    with nogil:
        for k in range(count):
            total = 0
            for t in range(bounds[k], bounds[k + 2] - 1):
                before = squared_distance(x[t], levels[k], scale)
                after = squared_distance(x[t], levels[k + 1], scale)
                if not min(before, after) > outlier_distance * outlier_distance:
                    total += min(max(before - after, -LARGEST_ROW_DEVIANCE), LARGEST_ROW_DEVIANCE)
                deviances[i], i = total / inflation, i + 1
    return deviances.base[:i]


def shortest_interval(const double[:] deviance, Py_ssize_t estimate, double alpha):
    """The shortest run of places around the estimate that holds 1 - alpha of the likelihood.

    Of equally short ones, it is that which holds the most.
    """
    require(0 <= estimate < deviance.shape[0], "the estimate is one of the places")
    cdef Py_ssize_t n = deviance.shape[0], best_low = 0, best_end = n, end = estimate + 1, low, i
    cdef double[::1] mass = np.zeros(n + 1)
    cdef double least = INFINITY
    for i in range(n):
        least = min(least, deviance[i])
    for i in range(n):
        mass[i + 1] = mass[i] + exp((least - deviance[i]) / 2)
    for low in range(estimate + 1):
        while end <= n and mass[end] < mass[low] + (1 - alpha) * mass[n]:
            end += 1
        if end <= n and (end - low < best_end - best_low or end - low == best_end - best_low
                         and mass[end] - mass[low] > mass[best_end] - mass[best_low]):
            best_low, best_end = low, end
    return best_low, best_end - 1
