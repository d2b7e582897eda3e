"""Control charts around a fixed mean. Each starts afresh after an alarm."""

from libc.math cimport fabs, pow, sqrt
from libc.stdint cimport int64_t

import numpy as np

cdef enum:
    SHEWHART, CUSUM, EWMA, OMNIBUS

# Two sums, and the position from which each has been away from its centre (-1 while it is not).
cdef struct Memory:
    double first, second, first_since, second_since


cdef inline double track(double since, bint away, double position) noexcept nogil:
    return -1 if not away else position if since < 0 else since


def advance(int kind, const double[::1] settings, double[::1] state, double mean, double scale,
            const double[::1] values, const int64_t[::1] positions,
            double[:, ::1] statistics):
    """Take in samples. Returns where each alarm was raised, and where its excursion began.

    `settings` holds the limit, the starting value, then the allowance or the weight, the power
    and the in-control mean of the omnibus statistic.
    """
    cdef Memory* m = <Memory*>&state[0]
    cdef double limit = settings[0], initial = settings[1], rate = settings[2], power = settings[3]
    cdef double centre = settings[4], x, since, size
    cdef int64_t[:, ::1] found = np.empty((2, values.shape[0]), dtype=np.int64)
    cdef Py_ssize_t t, count = 0
    with nogil:
        for t in range(values.shape[0]):
            x = min(max((values[t] - mean) / scale, -1e100), 1e100)
            if kind == CUSUM:
                m.first, m.second = max(m.first + x - rate, 0.0), max(m.second - x - rate, 0.0)
                statistics[t, 1] = -m.second
            elif kind == OMNIBUS:
                x = x * x if power == 2 else sqrt(fabs(x)) if power == 0.5 else pow(fabs(x), power)
                m.first = rate * min(x, 1e300) + (1 - rate) * m.first
            else:
                m.first = rate * x + (1 - rate) * m.first
                m.second = -m.first
            statistics[t, 0] = m.first
            m.first_since = track(m.first_since, m.first > centre, positions[t])
            m.second_since = track(m.second_since, m.second > centre, positions[t])
            size = max(m.first, m.second)
            if size > limit:
                since = m.first_since if m.first >= m.second else m.second_since
                found[0, count] = positions[t]
                found[1, count] = positions[t] if kind == SHEWHART or since < 0 else <int64_t>since
                count += 1
                m[0] = Memory(initial, 0, -1, -1)
    return found.base[:, :count]
