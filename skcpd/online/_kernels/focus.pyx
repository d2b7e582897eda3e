"""FOCuS: the likelihood ratio for one change in the mean, over every start and every size.

With A the convex conjugate of the family's log-partition function, n samples with the mean m have
the log-likelihood n A(m), up to a constant. The statistic is the largest, over the starts k, of

    k A(mean before) + (n - k) A(mean after) - n A(mean of all)    with the baseline unknown,
    (n - k) KL(mean after, baseline)                               with it known.

Ward, Romano, Eckley and Fearnhead (2024), A constant-per-iteration likelihood ratio test for online
changepoint detection for exponential family models, Statistics and Computing 34.
"""

from libc.math cimport NAN, fmax, fmin, isnan, log, log1p
from libc.stdint cimport int64_t

from skcpd._native.shapes cimport check_size, require
from skcpd._native.support cimport Pulse, tick
from skcpd.online._kernels.hull cimport Hull, Vertex, clear, extend, normal_ratio

import numpy as np

cpdef enum:
    NORMAL, POISSON, BERNOULLI, GAMMA

cpdef enum:
    STATISTIC, LIMIT, N_OUTPUTS

cdef enum:
    WORK_PER_SAMPLE = 200  # nanoseconds
    UPDATE_EVERY = 16  # samples, for a limit that follows the mean

cdef extern from *:
    const double TINY "1e-300"
    const double LARGEST_SQUARE "16.0"  # a larger squared difference is a change, not noise
    const double FREEDOM_PER_DIFFERENCE "(2.0 / 3)"  # neighbouring differences share a sample
    # Rare events give fewer chances of a false alarm: half as many at these variances.
    const double RARE_FOR_MORE "0.025"
    const double RARE_FOR_FEWER "0.2"

# Pickles hold these as arrays: never reorder their fields.
cdef struct Settings:
    double family, baseline, shape  # the baseline is NaN if unknown
    double watches_up, watches_down
    double limit, limit_slope  # the latter per factor of e in the chances of a false alarm

cdef struct Memory:
    double n_differences, squares, previous  # none if the variance is known to be 1
    double limit
    Hull hulls[2]


def new_state(int family, double baseline, double shape, bint watches_up, bint watches_down,
              double limit, double limit_slope, double n_differences):
    """The `settings` and `memory` at the start. So many differences gave the variance of 1."""
    cdef double[::1] settings = np.empty(sizeof(Settings) // sizeof(double))
    cdef double[::1] stored = np.zeros(sizeof(Memory) // sizeof(double))
    cdef Memory* memory = <Memory*>&stored[0]
    (<Settings*>&settings[0])[0] = Settings(
        family, baseline, shape, watches_up, watches_down, limit, limit_slope)
    memory.n_differences = memory.squares = n_differences
    memory.limit = limit
    return settings.base, stored.base


cdef inline double x_log_share(double part, double whole) noexcept nogil:
    return part * log(part / whole) if part > 0 else 0


cdef inline double fit(int family, double count, double total) noexcept nogil:
    """n A(m), for a family that is not the normal."""
    if family == POISSON:
        return x_log_share(total, count)
    if family == BERNOULLI:
        return x_log_share(total, count) + x_log_share(count - total, count)
    return -count * log(fmax(total, TINY) / count)


cdef inline double divergence(int family, double count, double total, double mean) noexcept nogil:
    """n KL(m, mean)."""
    cdef double expected = count * mean
    if family == POISSON:
        return x_log_share(total, expected) - total + expected
    if family == BERNOULLI:
        return x_log_share(total, expected) + x_log_share(count - total, count - expected)
    return count * (total / expected - 1 - log(fmax(total / expected, TINY)))


cdef inline double normal_ratio_unknown(const Hull* hull) noexcept nogil:
    """The usual case of `largest_ratio`, without the branch that finds the start."""
    cdef const Vertex* v = &hull.vertices[0]
    cdef double best = 0, ratio, excess, mean = hull.total / hull.count
    cdef Py_ssize_t k
    for k in range(1, <Py_ssize_t>hull.size):
        excess = v[k].total - mean * v[k].count
        ratio = excess * excess / (v[k].count * (hull.count - v[k].count))
        best = ratio if ratio > best else best
    return best * hull.count / 2


cdef double largest_ratio(Hull* hull, Settings* settings, double sign,
                          double* start) noexcept nogil:
    cdef int family = <int>settings.family
    cdef bint is_known = not isnan(settings.baseline)
    cdef double best = 0, ratio, count, total, whole = 0, excess
    cdef Py_ssize_t k
    cdef Vertex* v
    if family == NORMAL and is_known:
        return normal_ratio(hull, start)
    if family != NORMAL and not is_known:
        whole = fit(family, hull.count, sign * hull.total)
    for k in range(not is_known, <Py_ssize_t>hull.size):
        v = &hull.vertices[k]
        count, total = hull.count - v.count, sign * (hull.total - v.total)
        if is_known:
            ratio = divergence(family, count, total + count * settings.baseline, settings.baseline)
        elif family == NORMAL:
            excess = v.total * hull.count - hull.total * v.count
            ratio = excess * excess / (2 * hull.count * v.count * count)
        else:
            if isnan(v.fit):
                v.fit = fit(family, v.count, sign * v.total)
            ratio = v.fit + fit(family, count, total) - whole
        if ratio > best:
            best, start[0] = ratio, v.position
    return best * settings.shape


cdef double limit_for_counts(const Settings* settings, double mean) noexcept nogil:
    cdef double variance = mean * (1 - mean) if settings.family == BERNOULLI else mean
    cdef double more = variance / (variance + RARE_FOR_MORE)
    cdef double fewer = variance / (variance + RARE_FOR_FEWER)
    if settings.family == BERNOULLI and mean > 0.5:
        more, fewer = fewer, more
    cdef double share = ((settings.watches_up * more + settings.watches_down * fewer)
                         / (settings.watches_up + settings.watches_down))
    return fmax(settings.limit + settings.limit_slope * log(share), settings.limit / 3)


def advance(double[::1] stored_settings, double[::1] stored_memory, const double[::1] x,
            const int64_t[::1] positions, bint may_alarm, double[:, ::1] outputs):
    """Take in samples. Returns the (alarm, change point) pairs.

    Without `may_alarm` they are the warm-up, whose variance is already in the memory.
    """
    check_size("stored_settings", stored_settings.shape[0], sizeof(Settings) // sizeof(double))
    check_size("stored_memory", stored_memory.shape[0], sizeof(Memory) // sizeof(double))
    check_size("positions", positions.shape[0], x.shape[0])
    check_size("outputs", outputs.shape[0], x.shape[0])
    require(outputs.shape[1] >= N_OUTPUTS, "every output has a column")
    cdef Settings* settings = <Settings*>&stored_settings[0]
    cdef Memory* memory = <Memory*>&stored_memory[0]
    cdef bint is_known = not isnan(settings.baseline)
    cdef bint is_count = settings.family == POISSON or settings.family == BERNOULLI
    cdef Hull* watched = &memory.hulls[0 if settings.watches_up else 1]
    cdef double centre = settings.baseline if is_known else 0
    cdef double statistic, ratio, start = 0, sign, variance, freedom, mean
    cdef Py_ssize_t t, side, winner = 0
    cdef Pulse pulse = Pulse(0, NULL)
    found = []
    with nogil:
        for t in range(x.shape[0]):
            statistic = 0
            for side in range(not settings.watches_up, 1 + <bint>settings.watches_down):
                sign = 1 - 2 * side
                extend(&memory.hulls[side], sign * (x[t] - centre), positions[t], is_known, NAN)
                if settings.family == NORMAL and not is_known:
                    ratio = normal_ratio_unknown(&memory.hulls[side])
                else:
                    ratio = largest_ratio(&memory.hulls[side], settings, sign, &start)
                winner = side if ratio > statistic else winner
                statistic = ratio if ratio > statistic else statistic
            if memory.n_differences and may_alarm:
                # Student's t in place of the normal, with the variance from the past alone.
                variance = memory.squares / memory.n_differences
                freedom = FREEDOM_PER_DIFFERENCE * memory.n_differences
                statistic = freedom / 2 * log1p(2 * statistic / (variance * freedom))
                memory.squares += fmin((x[t] - memory.previous) ** 2 / 2, LARGEST_SQUARE * variance)
                memory.n_differences += 1
            memory.previous = x[t]
            if is_count and <int64_t>watched.count % UPDATE_EVERY == 1:
                mean = (fmax(watched.total, -watched.total) + 0.5) / (watched.count + 1)
                memory.limit = limit_for_counts(settings, settings.baseline if is_known else mean)
            outputs[t, <int>STATISTIC], outputs[t, <int>LIMIT] = statistic, memory.limit
            if statistic > memory.limit and may_alarm:
                largest_ratio(&memory.hulls[winner], settings, 1 - 2 * winner, &start)
                clear(&memory.hulls[0])
                clear(&memory.hulls[1])
                with gil:
                    found.append((positions[t], <int64_t>start))
            tick(&pulse, WORK_PER_SAMPLE, 0)
    return found
