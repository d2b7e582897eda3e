"""The exact likelihood of cycle times whose timestamps are delayed.

Neighbours in a run have variance process + 2 delay and covariance -delay: a moving average of order
one. The innovations u_t of this tridiagonal covariance, and their variances v_t, follow from

    carry_t = delay / v_{t-1}, or 0 where a run starts,
    v_t = process + 2 delay - delay carry_t,
    u_t = y_t - mean + carry_t u_{t-1},

and -2 log likelihood = sum of (log(2 pi v_t) + u_t^2 / v_t). A segment depends on the earlier ones
only through the innovation before it, so the means are minimised out from the last to the first.

Brockwell and Davis (1991), Time Series: Theory and Methods, 2nd edition, sections 5.2 and 8.7.
"""

from libc.math cimport fabs, log
from libc.stdint cimport int64_t

from skcpd._native.shapes cimport check_bounds, check_intervals, check_size

import numpy as np

cdef extern from *:
    # Factors this far from 1 are dealt with before their products leave the normal doubles.
    const double SMALL "1e-100"
    const double LARGE "1e100"

# In a segment, u_t = a_t - b_t mean + c_t s, where s is the innovation just before the segment.
cdef struct Segment:
    double aa, ab, ac, bb, bc, cc  # products summed over the segment, each divided by v_t
    double a, b, c  # at its last row


def profile(const double[::1] y, const unsigned char[::1] linked, const int64_t[::1] bounds,
            double process, double delay):
    """The least quadratic form over the means, the log determinant, the means and their variances.

    Last comes the log determinant of the means' precision, which REML adds. `linked[t]` says
    whether cycle t starts with the event that ends cycle t - 1.
    """
    check_size("linked", linked.shape[0], y.shape[0])
    check_bounds(bounds, bounds.shape[0] - 1, y.shape[0])
    cdef Py_ssize_t count = bounds.shape[0] - 1, j, t
    cdef double[:, ::1] table = np.zeros((count, sizeof(Segment) // sizeof(double)))
    cdef Segment* segments = <Segment*>&table[0, 0]
    cdef double[::1] means = np.empty(count), variances = np.empty(count), slopes = np.empty(count)
    cdef double total = process + 2 * delay, precision = 0, carry, v
    cdef double product = 1, log_determinant = 0, log_precision = 0
    cdef double p = 0, q = 0, r = 0, curvature, linear, cross, s = 0, s_variance = 0
    cdef Segment g
    with nogil:
        for j in range(count):
            g = Segment(0, 0, 0, 0, 0, 0, 0, 0, 1)
            for t in range(bounds[j], bounds[j + 1]):
                carry = delay * precision if linked[t] else 0
                v = total - delay * carry
                precision = 1 / v
                g.a, g.b = y[t] + carry * g.a, 1 + carry * g.b
                g.c = carry * g.c if g.c * g.c > SMALL * SMALL else 0
                g.aa += g.a * g.a * precision
                g.ab += g.a * g.b * precision
                g.ac += g.a * g.c * precision
                g.bb += g.b * g.b * precision
                g.bc += g.b * g.c * precision
                g.cc += g.c * g.c * precision
                product *= v  # a logarithm per row would take most of the time
                if not SMALL < product < LARGE:
                    log_determinant, product = log_determinant + log(product), 1
            segments[j] = g

        # Backwards: the best sum of squares from segment j on is p s^2 + 2 q s + r.
        for j in range(count - 1, -1, -1):
            g = segments[j]
            curvature = g.bb + p * g.b * g.b
            linear, cross = g.ab + g.b * (p * g.a + q), g.bc + p * g.b * g.c
            means[j], slopes[j] = linear / curvature, cross / curvature
            variances[j] = 1 / curvature
            log_precision += log(curvature)
            r += g.aa + g.a * (p * g.a + 2 * q) - linear * means[j]
            q = g.ac + g.c * (p * g.a + q) - cross * means[j]
            p = g.cc + p * g.c * g.c - cross * slopes[j]

        # Forwards: each mean is linear in s, which the earlier means settle.
        for j in range(count):
            g = segments[j]
            means[j] += slopes[j] * s
            s = g.a - g.b * means[j] + g.c * s
            variances[j], s_variance = (
                variances[j] + slopes[j] * slopes[j] * s_variance,
                g.b * g.b * variances[j] + (g.c - g.b * slopes[j]) ** 2 * s_variance)
    return r, log_determinant + log(product), means.base, variances.base, log_precision


def best_splits(const double[::1] y, const unsigned char[::1] linked, const int64_t[::1] starts,
                const int64_t[::1] stops, double process, double delay, double least_bend):
    """For each interval on its own, the most that a step in the mean saves, and its first row.

    With S the covariance and e_k the indicator of the rows from k on, that is
    (e_k' S^-1 r)^2 / (e_k' S^-1 e_k - (e_k' S^-1 1)^2 / 1' S^-1 1), where r is what one mean
    leaves. A backward pass gives every term for all k. A step counts only if the sum of the rows
    before it differs from that of one mean by `least_bend`.
    """
    check_size("linked", linked.shape[0], y.shape[0])
    check_intervals(starts, stops, y.shape[0])
    cdef Py_ssize_t count = starts.shape[0], longest = np.max(np.subtract(stops, starts), initial=0)
    cdef double[:, ::1] forward = np.empty((longest + 1, 4))
    cdef double[::1] gains = np.zeros(count)
    cdef int64_t[::1] splits = np.zeros(count, dtype=np.int64)
    cdef Py_ssize_t j, t, k, first, n
    cdef double precision, carry, a, b, ab, bb, total, mean, w, u, ew, eu, ee, p, q, tail, spread
    with nogil:
        for j in range(count):
            first, n = starts[j], stops[j] - starts[j]
            precision = a = b = ab = bb = total = 0
            for k in range(n):
                carry = delay * precision if linked[first + k] else 0
                precision = 1 / (process + 2 * delay - delay * carry)
                a, b = y[first + k] + carry * a, 1 + carry * b
                ab, bb = ab + a * b * precision, bb + b * b * precision
                total += y[first + k]
                forward[k, 0], forward[k, 1] = carry, precision
                forward[k, 2], forward[k, 3] = a, b
            if n < 2:
                continue
            mean, forward[n, 0] = ab / bb, 0
            # w and u are entries of S^-1 r and S^-1 1, p of its diagonal, and q sums a row of it.
            w = u = ew = eu = ee = p = q = tail = 0
            for k in range(n - 1, 0, -1):
                t, carry, precision = first + k, forward[k + 1, 0], forward[k, 1]
                w = (forward[k, 2] - mean * forward[k, 3]) * precision + carry * w
                u = forward[k, 3] * precision + carry * u
                q = carry * (p + q)
                p = precision + carry * carry * p
                ew, eu, ee = ew + w, eu + u, ee + p + 2 * q
                tail += y[t] - total / n
                spread = ee - eu * eu / bb
                if ew * ew > gains[j] * spread and spread > 0 and fabs(tail) >= least_bend:
                    gains[j], splits[j] = ew * ew / spread, t
    return gains.base, splits.base
