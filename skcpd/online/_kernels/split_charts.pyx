"""The largest two-sample t and Bartlett statistics over the recent splits of a stream.

A split cuts the n samples since the last alarm into the first a and the last b. With their means,
their variances v_a and v_b, and the pooled variance v on n - 2 degrees of freedom,

    t^2      = (a b / n) (mean_b - mean_a)^2 / v,
    Bartlett = ((a - 1) log(v / v_a) + (b - 1) log(v / v_b)) / C,       for a, b >= 2,
    C        = 1 + (1 / (a - 1) + 1 / (b - 1) - 1 / (n - 2)) / 3.

Each split is a column of a table, from `head` to `tail`. Its early side is fixed, and its late side
takes each sample by Welford's recurrence for the mean and the scatter (the sum of squared
deviations): mean' = mean + (x - mean) / b, scatter' = scatter + (x - mean) (x - mean').
Splits older than the window go, but their samples stay on the early side of the others.

Hawkins, Qiu and Kang (2003), The changepoint model for statistical process control, Journal of
Quality Technology 35.
Hawkins and Zamba (2005), A change-point model for a shift in variance, same journal, 37.
"""

from libc.math cimport INFINITY, NAN, fabs, log, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memmove

from skcpd._native.constants cimport PAD
from skcpd._native.shapes cimport check_size, require
from skcpd._native.simd cimport (LANES, lane_numbers, load, max_lane, min_lane, splat, store, vec,
                                 vlog, vmax, vmin, where_less)
from skcpd._native.support cimport Pulse, tick

import numpy as np

cpdef enum:  # columns of the outputs
    T_STATISTIC, BARTLETT_STATISTIC, T_LIMIT, BARTLETT_LIMIT, N_OUTPUTS

cdef enum:
    FIRST_TEST = 10  # the published limits start at this sample
    LAST_TABULATED = 15  # the variance's limits are a table up to here, and then a formula
    MIN_SLACK = 64  # columns: two vectors, and enough that a small table is seldom moved back
    WORK_PER_SPLIT = 10  # nanoseconds

cdef extern from *:
    const double MAX_STANDARDIZED "1e60"  # with the next, keeps t^2 finite
    const double MIN_VARIANCE "1e-80"
    const double TIED_VARIANCE "1e-25"  # of the pooled one: less is rounding error
    const double MIN_TIED_SHARE "0.01"  # of the pooled variance: a tie is weak evidence at most

# Pickles hold the table and the next two structs as arrays: never reorder them.
cdef enum:
    POSITION, EARLY_COUNT, EARLY_MEAN, EARLY_SCATTER, LATE_MEAN, LATE_SCATTER, N_ROWS

cdef struct Segment:  # the samples since the last alarm, as (x - origin) / (2 unit)
    double count, mean, scatter
    double origin, unit  # the first sample, and half the distance of the first that differs
    double previous, resolution  # the latest sample, and the least nonzero difference so far
    double head, tail

cdef struct Limits:
    double first_t
    double t_formula[2]  # the coefficients of 1 and 1 / (n - 6)
    double first_bartlett[LAST_TABULATED - FIRST_TEST + 1]
    double bartlett_formula[3]  # the coefficients of 1, 1 / sqrt(n - 9) and log(n - 9)

cdef struct Splits:  # the rows of the table
    double* position
    double* early_count
    double* early_mean
    double* early_scatter
    double* late_mean
    double* late_scatter

cdef struct Maximum:  # the largest statistic in each lane, and its column
    vec value, column


def new_state(Py_ssize_t window, with_mean, with_variance, limits):
    """The state of a chart with no sample yet. `limits` comes from `pack_limits`."""
    return {
        # The splits drift to the right. With a quarter to spare they are seldom moved back.
        "table": np.ones((N_ROWS, window + window // 4 + MIN_SLACK)),
        "segment": np.zeros(sizeof(Segment) // sizeof(double)),
        "settings": (window, with_mean, with_variance, limits),
    }


def pack_limits(first_t, t_formula, first_bartlett, bartlett_formula):
    """The fields of `Limits`, as an array. The limits are proportional to it."""
    cdef double[::1] packed = np.empty(sizeof(Limits) // sizeof(double))
    cdef Limits* limits = <Limits*>&packed[0]
    limits.first_t = first_t
    limits.t_formula = t_formula
    limits.first_bartlett = first_bartlett
    limits.bartlett_formula = bartlett_formula
    return packed.base


cdef inline double t_limit(const Limits* limits, double n) noexcept nogil:
    if n == FIRST_TEST:
        return limits.first_t
    return limits.t_formula[0] + limits.t_formula[1] / (n - 6)


cdef inline double bartlett_limit(const Limits* limits, double n) noexcept nogil:
    if n <= LAST_TABULATED:
        return limits.first_bartlett[<int>n - FIRST_TEST]
    return (limits.bartlett_formula[0] + limits.bartlett_formula[1] / sqrt(n - 9)
            + limits.bartlett_formula[2] * log(n - 9))


cdef inline void keep_larger(Maximum* maximum, vec value, vec column) noexcept nogil:
    maximum.column = where_less(maximum.value, value, column, maximum.column)
    maximum.value = vmax(maximum.value, value)


cdef inline Py_ssize_t column_of(const Maximum* maximum) noexcept nogil:
    """The oldest in a tie."""
    return <Py_ssize_t>min_lane(where_less(maximum.value, splat(max_lane(maximum.value)),
                                           splat(INFINITY), maximum.column))


cdef inline vec log_ratio(vec pooled, vec variance, vec if_tied) noexcept nogil:
    """Tied readings have no variance, which is rounding and not evidence."""
    return vlog(pooled / where_less(TIED_VARIANCE * pooled, variance, variance, if_tied))


cdef inline void update_splits(const Splits* splits, const Segment* segment, double x,
                               bint with_variance, Maximum* t_squared,
                               Maximum* bartlett) noexcept nogil:
    """Add a sample to the late side of each split, and find the largest statistics."""
    cdef Py_ssize_t i
    cdef vec one = splat(1), none = splat(-1), dof = splat(max(segment.count - 2, 1.0))
    cdef vec column, n_early, n_late, mean, scatter, difference, pooled, value
    cdef vec if_tied, early_dof, late_dof
    t_squared[0] = bartlett[0] = Maximum(none, none)
    for i from <Py_ssize_t>segment.head <= i < <Py_ssize_t>segment.tail by LANES:
        column = lane_numbers() + <double>i
        n_early = load(splits.early_count + i)
        n_late = vmax(segment.count - n_early, one)
        difference = x - load(splits.late_mean + i)
        mean = load(splits.late_mean + i) + difference / n_late
        scatter = load(splits.late_scatter + i) + difference * (x - mean)
        store(splits.late_mean + i, mean)
        store(splits.late_scatter + i, scatter)
        pooled = vmax((load(splits.early_scatter + i) + scatter) / dof, splat(MIN_VARIANCE))
        difference = mean - load(splits.early_mean + i)
        value = n_early * n_late * (1 / segment.count) * difference * difference / pooled
        keep_larger(t_squared, where_less(column, splat(segment.tail), value, none), column)
        if with_variance:
            early_dof, late_dof = vmax(n_early - 1.0, one), vmax(n_late - 1.0, one)
            # Rounding to a resolution r hides a variance of r^2 / 12; allow twice that.
            if_tied = vmin(pooled, vmax(MIN_TIED_SHARE * pooled,
                                        splat(segment.resolution * segment.resolution / 6)))
            value = (early_dof * log_ratio(pooled, load(splits.early_scatter + i) / early_dof,
                                           if_tied)
                     + late_dof * log_ratio(pooled, scatter / late_dof, if_tied))
            value = value / (1.0 + (one / early_dof + one / late_dof - one / dof) * (1.0 / 3))
            value = where_less(one, vmin(n_early, n_late), value, none)
            keep_larger(bartlett, where_less(column, splat(segment.tail), value, none), column)


cdef inline double standardize(Segment* segment, double x) noexcept nogil:
    """The sample in the segment's units, which its first two distinct values set."""
    cdef double z = 0, offset
    if segment.count == 0:
        segment[0] = Segment(count=0, mean=0, scatter=0, origin=x, unit=0, previous=0,
                             resolution=INFINITY, head=0, tail=0)
    offset = x / 2 - segment.origin / 2  # halves cannot overflow
    if segment.unit == 0:
        segment.unit = fabs(offset)
    if segment.unit:
        z = min(max(offset / segment.unit, -MAX_STANDARDIZED), MAX_STANDARDIZED)
    if z != segment.previous:
        segment.resolution = min(segment.resolution, fabs(z - segment.previous))
        segment.previous = z
    return z


def advance(dict state, const double[::1] x, const int64_t[::1] positions, double[:, ::1] outputs):
    """Take in samples, and fill a row of `outputs` for each. Returns (alarm, change) pairs."""
    check_size("positions", positions.shape[0], x.shape[0])
    check_size("outputs", outputs.shape[0], x.shape[0])
    require(outputs.shape[1] >= N_OUTPUTS, "every output has a column")
    cdef double[:, ::1] table = state["table"]
    cdef double[::1] stored_segment = state["segment"]
    cdef const double[::1] stored_limits
    cdef Py_ssize_t window, t, row, head, tail, split
    cdef bint with_mean, with_variance
    window, with_mean, with_variance, stored_limits = state["settings"]
    cdef Segment* segment = <Segment*>&stored_segment[0]
    cdef const Limits* limits = <const Limits*>&stored_limits[0]
    cdef Splits splits = Splits(&table[<int>POSITION, 0], &table[<int>EARLY_COUNT, 0],
                                &table[<int>EARLY_MEAN, 0], &table[<int>EARLY_SCATTER, 0],
                                &table[<int>LATE_MEAN, 0], &table[<int>LATE_SCATTER, 0])
    cdef Maximum t_squared, bartlett
    cdef double z, difference
    cdef double* output
    cdef Pulse pulse = Pulse(0, NULL)
    found = []
    with nogil:
        for t in range(x.shape[0]):
            z = standardize(segment, x[t])
            head, tail = <Py_ssize_t>segment.head, <Py_ssize_t>segment.tail
            if tail + 2 * PAD > table.shape[1]:
                for row in range(N_ROWS):
                    memmove(&table[row, 0], &table[row, head], (tail - head) * sizeof(double))
                head, tail = 0, tail - head
            if segment.count:
                splits.position[tail], splits.early_count[tail] = positions[t], segment.count
                splits.early_mean[tail], splits.early_scatter[tail] = segment.mean, segment.scatter
                store(splits.late_mean + tail, splat(z))
                store(splits.late_scatter + tail, splat(0))
                tail += 1
            segment.head, segment.tail = max(head, tail - window), tail
            segment.count += 1
            difference = z - segment.mean
            segment.mean += difference / segment.count
            segment.scatter += difference * (z - segment.mean)
            update_splits(&splits, segment, z, with_variance, &t_squared, &bartlett)
            tick(&pulse, WORK_PER_SPLIT * (tail - head), 0)

            if segment.count < FIRST_TEST:
                outputs[t, :] = NAN
                continue
            output = &outputs[t, 0]
            output[<int>T_STATISTIC] = sqrt(max_lane(t_squared.value))
            output[<int>BARTLETT_STATISTIC] = max(max_lane(bartlett.value), 0.0)
            output[<int>T_LIMIT] = t_limit(limits, segment.count)
            output[<int>BARTLETT_LIMIT] = bartlett_limit(limits, segment.count)
            if with_mean and output[<int>T_STATISTIC] > output[<int>T_LIMIT]:
                split = column_of(&t_squared)
            elif with_variance and output[<int>BARTLETT_STATISTIC] > output[<int>BARTLETT_LIMIT]:
                split = column_of(&bartlett)
            else:
                continue
            segment.count = 0
            with gil:
                found.append((positions[t], <int64_t>splits.position[split]))
    return found
