"""The largest two-sample t and Bartlett statistics over the recent splits of a stream.

Each split is a column of a table, with the count, mean and scatter of all the samples before it and
the mean and scatter of those from it on. Old splits go, but their samples stay in the sums.
"""

from libc.math cimport INFINITY, NAN, fabs, log, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memmove

from skcpd._native.constants cimport PAD
from skcpd._native.simd cimport *
from skcpd._native.support cimport Pulse, tick

cdef enum:
    FIRST_TEST = 10

cdef struct Splits:
    double* position
    double* count
    double* mean
    double* scatter
    double* later_mean
    double* later_scatter

cdef struct Segment:
    double count, mean, scatter  # of (sample - origin) / unit, since the last alarm
    double origin, unit, previous, resolution
    double head, tail

# The largest statistic in each lane, and its column.
cdef struct Best:
    vec value, column


cdef inline void keep_larger(Best* best, vec value, vec column) noexcept nogil:
    best.column = where_less(best.value, value, column, best.column)
    best.value = vmax(best.value, value)


cdef inline Py_ssize_t column_of(const Best* best) noexcept nogil:
    return <Py_ssize_t>min_lane(where_less(best.value, splat(max_lane(best.value)), splat(INFINITY),
                                           best.column))


cdef inline vec log_ratio(vec pooled, vec variance, vec floor) noexcept nogil:
    """Tied readings have no variance, which is rounding and not evidence."""
    return vlog(pooled / where_less(1e-25 * pooled, variance, variance, floor))


cdef inline void scan(const Splits* s, const Segment* g, double x, bint with_variance,
                      Best* t_squared, Best* bartlett) noexcept nogil:
    cdef Py_ssize_t i
    cdef vec one = splat(1), none = splat(-1), freedom = splat(max(g.count - 2, 1.0))
    cdef vec column, before, after, mean, scatter, step, pooled, floor, left, right, value
    t_squared[0] = bartlett[0] = Best(none, none)
    for i from <Py_ssize_t>g.head <= i < <Py_ssize_t>g.tail by LANES:
        column = lane_numbers() + <double>i
        before = load(s.count + i)
        after = vmax(g.count - before, one)
        step = x - load(s.later_mean + i)
        mean = load(s.later_mean + i) + step / after
        scatter = load(s.later_scatter + i) + step * (x - mean)
        store(s.later_mean + i, mean)
        store(s.later_scatter + i, scatter)
        pooled = vmax((load(s.scatter + i) + scatter) / freedom, splat(1e-80))
        step = mean - load(s.mean + i)
        value = before * after * (1 / g.count) * step * step / pooled
        keep_larger(t_squared, where_less(column, splat(g.tail), value, none), column)
        if with_variance:
            left, right = vmax(before - 1.0, one), vmax(after - 1.0, one)
            floor = vmin(pooled, vmax(0.01 * pooled, splat(g.resolution * g.resolution / 6)))
            value = (left * log_ratio(pooled, load(s.scatter + i) / left, floor)
                     + right * log_ratio(pooled, scatter / right, floor))
            value = value / (1.0 + (one / left + one / right - one / freedom) * (1.0 / 3))
            value = where_less(one, vmin(before, after), value, none)
            keep_larger(bartlett, where_less(column, splat(g.tail), value, none), column)


cdef inline double mean_limit(const double* law, double n) noexcept nogil:
    return law[0] if n == FIRST_TEST else law[1] + law[2] / (n - 6)


cdef inline double variance_limit(const double* law, double n) noexcept nogil:
    if n <= 15:
        return law[<int>n - FIRST_TEST]
    return law[6] + law[7] / sqrt(n - 9) + law[8] * log(n - 9)


def advance(double[:, ::1] table, double[::1] state, Py_ssize_t window, bint with_mean,
            bint with_variance, const double[::1] limits, const double[::1] x,
            const int64_t[::1] positions, double[:, ::1] outputs):
    """Take in samples. Returns the (alarm, change point) pairs.

    `limits` has the three numbers of the mean's limit and the nine of the variance's. Each row of
    `outputs` receives both statistics, then both limits.
    """
    cdef Segment* g = <Segment*>&state[0]
    cdef Splits s = Splits(&table[0, 0], &table[1, 0], &table[2, 0], &table[3, 0], &table[4, 0],
                           &table[5, 0])
    cdef Best t_squared, bartlett
    cdef Py_ssize_t t, row, head, tail, split
    cdef double z, step
    cdef Pulse pulse = Pulse(0, NULL)
    found = []
    with nogil:
        for t in range(x.shape[0]):
            if g.count == 0:
                g[0] = Segment(0, 0, 0, x[t], 0, 0, INFINITY, 0, 0)
            if g.unit == 0:
                g.unit = fabs(x[t] / 2 - g.origin / 2)
            z = min(max((x[t] / 2 - g.origin / 2) / g.unit, -1e60), 1e60) if g.unit else 0
            if z != g.previous:
                g.resolution, g.previous = min(g.resolution, fabs(z - g.previous)), z
            head, tail = <Py_ssize_t>g.head, <Py_ssize_t>g.tail
            if tail + 2 * PAD > table.shape[1]:
                for row in range(6):
                    memmove(&table[row, 0], &table[row, head], (tail - head) * sizeof(double))
                head, tail = 0, tail - head
            if g.count:
                s.position[tail], s.count[tail] = positions[t], g.count
                s.mean[tail], s.scatter[tail] = g.mean, g.scatter
                store(s.later_mean + tail, splat(z))
                store(s.later_scatter + tail, splat(0))
                tail += 1
            g.head, g.tail, g.count = max(head, tail - window), tail, g.count + 1
            step = z - g.mean
            g.mean += step / g.count
            g.scatter += step * (z - g.mean)
            scan(&s, g, z, with_variance, &t_squared, &bartlett)
            tick(&pulse, 10 * (tail - head), 0)

            outputs[t, :] = NAN
            if g.count < FIRST_TEST:
                continue
            outputs[t, 0] = sqrt(max_lane(t_squared.value))
            outputs[t, 1] = max(max_lane(bartlett.value), 0.0)
            outputs[t, 2] = mean_limit(&limits[0], g.count)
            outputs[t, 3] = variance_limit(&limits[3], g.count)
            if with_mean and outputs[t, 0] > outputs[t, 2]:
                split = column_of(&t_squared)
            elif with_variance and outputs[t, 1] > outputs[t, 3]:
                split = column_of(&bartlett)
            else:
                continue
            g.count = 0
            with gil:
                found.append((positions[t], <int64_t>s.position[split]))
    return found
