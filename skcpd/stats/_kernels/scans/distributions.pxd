# Distances between the empirical distribution functions on the two sides of each split.
#
# Let p_j be the share of all n rows that equal the j-th distinct value, and F_j the share that are
# at most that value. Of the first k rows, G_j = (the number at most that value) - k F_j. Then
#
#     Kolmogorov-Smirnov    K^2 = n / (k (n - k)) max of G_j^2,
#     Cramer-von Mises      T   = n / (k (n - k)) sum of p_j G_j^2.
#
# Row k adds 1 - F_j to each G_j at or above its value and -F_j to the others, in one vector pass.
# The gains are 4 K^2 and pi^2 T, whose tails fall as fast as a chi-square's.
#
# Anderson (1962), On the distribution of the two-sample Cramer-von Mises criterion. Annals of
# Mathematical Statistics 33(3).

from libc.math cimport M_PI

from skcpd._native.simd cimport (
    LANES, lane_numbers, load, max_lane, splat, store, sum_lanes, vec, vmax, where_less)
from skcpd._native.support cimport Pulse, tick

# Each array has an entry per distinct value, and padding.
cdef struct Distribution:
    Py_ssize_t n_distinct
    double* share  # p
    double* cumulative  # F
    double* gap  # G


cdef inline double append_value(Distribution* pooled, Py_ssize_t below, Py_ssize_t ties,
                                Py_ssize_t n) noexcept nogil:
    """Record the next distinct value. Its score is below j just if it is at most the j-th."""
    cdef Py_ssize_t j = pooled.n_distinct
    pooled.share[j], pooled.cumulative[j] = <double>ties / n, <double>(below + ties) / n
    pooled.n_distinct += 1
    return j - 0.5


cdef inline void pad_distribution(Distribution* pooled) noexcept nogil:
    """Fill the last vector with values above all others, whose gaps stay zero."""
    store(pooled.share + pooled.n_distinct, splat(0))
    store(pooled.cumulative + pooled.n_distinct, splat(1))


cdef inline int distribution_gains(const double* scores, Py_ssize_t n, Distribution pooled,
                                   bint supremum, double* gain) except -1 nogil:
    cdef Py_ssize_t k, j
    cdef vec gap, total, index
    cdef Pulse pulse = Pulse(0, NULL)
    for j from 0 <= j < pooled.n_distinct by LANES:
        store(pooled.gap + j, splat(0))
    for k in range(n - 1):
        total, index = splat(0), lane_numbers()
        for j from 0 <= j < pooled.n_distinct by LANES:
            gap = load(pooled.gap + j) + (where_less(splat(scores[k]), index, splat(1), splat(0))
                                          - load(pooled.cumulative + j))
            store(pooled.gap + j, gap)
            if supremum:
                total = vmax(total, gap * gap)
            else:
                total = total + load(pooled.share + j) * gap * gap
            index = index + <double>LANES
        gain[k] = 4 * max_lane(total) if supremum else M_PI * M_PI * sum_lanes(total)
        gain[k] *= n / ((k + 1.0) * (n - k - 1.0))
        tick(&pulse, pooled.n_distinct, 0)
    return 0
