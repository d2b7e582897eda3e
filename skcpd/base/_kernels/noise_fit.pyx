"""The likelihood of one column's noise around each of a nested family of segmentations.

Within a segment of level mu, a row is predicted by a share a of an exponential average m of the
rows before it:

    x_t - mu = a (m_t - mu) + e_t,        m_{t+1} = theta m_t + (1 - theta) x_t.

That is ARMA(1, 1) noise with phi = theta + a (1 - theta). It is white at a = 0, AR(1) at theta = 0,
and otherwise a slow part under a white one. At a = 1 it is a random walk.

Each segment starts in the stationary state. With m started at zero, p_t = theta^t, r = x - m and
g = 1 - a, the innovations are

    e = r + g m - mu (g + a p) - u p,        var u / var e = V = a^2 (1 - theta) / (g (1 + phi)).

So the likelihood, with u integrated out, needs only the sums of products of r, m, p and 1 in each
segment. One pass gives them for a few values of theta. Those of two neighbours then
give the sums of their union, and no row is read again.

The level mu is the segment's mean. The likeliest one would lie far off where the series trends, and
so give each segment a drift of its own for nothing.
"""

from libc.math cimport INFINITY, NAN, exp, log, sqrt
from libc.stdint cimport int64_t, uint8_t

from skcpd._native.shapes cimport check_bounds, check_size, require
from skcpd._native.simd cimport LANES, load, splat, store, vec
from skcpd._native.support cimport Pulse, start_pulse, tick

import numpy as np


cdef enum:
    N_MEMORIES = 4
    MOST_LANES = 8
    N_RESULTS = 8
    MOST_SEARCHED = 2000  # segments; the share is searched on a sample of more

# The averages span 1, 4, 16 and 64 rows.
cdef double[MOST_LANES] THETAS = [0, 3 / 4., 15 / 16., 63 / 64., 0, 0, 0, 0]

cdef double LARGEST_LEVEL = 1e100  # its square is still finite
cdef double OFF_ZERO = 1e-100  # keeps decaying terms out of the slow subnormal range
cdef double EXACT_FIT = 1e-12  # in squared scales; what is left below it is rounding error
cdef double GOLDEN = (sqrt(5) - 1) / 2


# The weighted sums of one segment, around its centre. Each array has an entry for each theta.
cdef struct Sums:
    double centre, mean, count, weight, first_weight
    double[N_MEMORIES] r, m, p, rr, rm, rp, mm, mp, pp
    double[N_MEMORIES] next_m, next_p  # their values one row beyond the end

cdef struct Column:
    const char* values
    const char* row_scale  # NULL if the rows have one scale
    const uint8_t* skipped  # NULL if none is
    Py_ssize_t stride, scale_stride
    double unit, limit

cdef struct Fit:
    double share, theta
    double squares  # of the innovations
    double log_determinant
    double steps, n_steps  # the steps' squared z-scores if the innovations had variance 1

cdef Py_ssize_t N_SUMS = sizeof(Sums) // sizeof(double)


cdef inline double clip(double x, double limit) noexcept nogil:
    return min(max(x, -limit), limit)


cdef inline void keep(double* target, vec v) noexcept nogil:
    """Store the lanes that stand for a theta."""
    cdef double[MOST_LANES] lanes
    cdef Py_ssize_t i
    store(lanes, v)
    for i in range(min(<int>LANES, <int>N_MEMORIES)):
        target[i] = lanes[i]


cdef inline void sum_rows(Sums* s, const Column* c, Py_ssize_t start, Py_ssize_t stop, double level,
                          Py_ssize_t i, bint is_weighted) noexcept nogil:
    """Fill in the sums for one vector of thetas, from the i-th. `is_weighted` is a constant."""
    cdef vec theta = load(&THETAS[i]), gain = splat(1) - theta, m = splat(0), p = splat(1)
    cdef vec sum_r = m, sum_m = m, sum_p = m, rr = m, rm = m, rp = m, mm = m, mp = m, pp = m
    cdef vec r, wr, wm, wp
    cdef double x, local = 1, w = 1, count = 0, weight = 0, first_weight = 1
    cdef Py_ssize_t t
    for t in range(start, stop):
        x = (<const double*>(c.values + t * c.stride))[0]
        if x != x or c.skipped != NULL and c.skipped[t]:
            continue
        if is_weighted:
            local = (<const double*>(c.row_scale + t * c.scale_stride))[0]
            w = 1 / (local * local)
            first_weight = first_weight if count else w
        x = clip((x - level) * c.unit, c.limit * local)
        r = splat(x) - m
        wr, wm, wp = splat(w) * r, splat(w) * m, splat(w) * p
        sum_r, sum_m, sum_p = sum_r + wr, sum_m + wm, sum_p + wp
        rr, rm, rp = rr + wr * r, rm + wr * m, rp + wr * p
        mm, mp, pp = mm + wm * m, mp + wm * p, pp + wp * p
        m, p = theta * m + gain * splat(x + OFF_ZERO), theta * p + splat(OFF_ZERO)
        count, weight = count + 1, weight + w
    s.count, s.weight, s.first_weight = count, weight, first_weight
    keep(&s.r[i], sum_r)
    keep(&s.m[i], sum_m)
    keep(&s.p[i], sum_p)
    keep(&s.rr[i], rr)
    keep(&s.rm[i], rm)
    keep(&s.rp[i], rp)
    keep(&s.mm[i], mm)
    keep(&s.mp[i], mp)
    keep(&s.pp[i], pp)
    keep(&s.next_m[i], m)
    keep(&s.next_p[i], p)


def segment_sums(const double[:] values, const double[:] levels, const int64_t[::1] bounds,
                 double scale, const double[:] row_scale, double limit,
                 const uint8_t[::1] skipped):
    """The sums of each segment in a row of a matrix, then the segments' means and weights.

    A row counts as its distance from its segment's level, in units of `scale`. That is clipped at
    `limit` times any `row_scale`, which also weighs the row. NaN is skipped like a marked row.
    """
    check_bounds(bounds, levels.shape[0], values.shape[0])
    require(values.shape[0] > 0, "there is a row")
    cdef Column c = Column(<const char*>&values[0], NULL, NULL, values.strides[0], 0, 1 / scale,
                           min(limit, LARGEST_LEVEL))
    if row_scale is not None:
        check_size("row_scale", row_scale.shape[0], values.shape[0])
        c.row_scale, c.scale_stride = <const char*>&row_scale[0], row_scale.strides[0]
    if skipped is not None:
        check_size("skipped", skipped.shape[0], values.shape[0])
        c.skipped = &skipped[0]
    cdef double[:, ::1] table = np.zeros((levels.shape[0], N_SUMS))
    cdef double[::1] means = np.zeros(levels.shape[0]), weights = np.zeros(levels.shape[0])
    cdef double origin = NAN
    cdef Py_ssize_t k, i
    cdef Sums* s
    with nogil:
        for k in range(levels.shape[0]):
            s = <Sums*>&table[k, 0]
            for i in range((N_MEMORIES + LANES - 1) // LANES):
                if c.row_scale == NULL:
                    sum_rows(s, &c, bounds[k], bounds[k + 1], levels[k], i * LANES, False)
                else:
                    sum_rows(s, &c, bounds[k], bounds[k + 1], levels[k], i * LANES, True)
            if s.count:
                origin = origin if origin == origin else levels[k]
                s.centre = clip((levels[k] - origin) * c.unit, LARGEST_LEVEL)
                s.mean = (s.r[0] + s.m[0]) / s.weight
                means[k], weights[k] = s.centre + s.mean, s.weight
    return table.base, means.base, weights.base


cdef inline void append(Sums* a, const Sums* b) noexcept nogil:
    """Add the rows of `b` to `a`. Their m rises by d + c p, and their p shrinks by `decay`."""
    if not a.count:
        a[0] = b[0]
        return
    if not b.count:
        return
    cdef double d = b.centre - a.centre, c, decay
    cdef Py_ssize_t i
    for i in range(N_MEMORIES):
        c, decay = a.next_m[i] - d, a.next_p[i]
        a.r[i] += b.r[i] - c * b.p[i]
        a.m[i] += b.m[i] + d * b.weight + c * b.p[i]
        a.p[i] += decay * b.p[i]
        a.rr[i] += b.rr[i] - 2 * c * b.rp[i] + c * c * b.pp[i]
        a.rm[i] += b.rm[i] + d * b.r[i] + c * (b.rp[i] - b.mp[i] - d * b.p[i] - c * b.pp[i])
        a.rp[i] += decay * (b.rp[i] - c * b.pp[i])
        a.mm[i] += (b.mm[i] + d * (2 * b.m[i] + d * b.weight)
                    + c * (2 * (b.mp[i] + d * b.p[i]) + c * b.pp[i]))
        a.mp[i] += decay * (b.mp[i] + d * b.p[i] + c * b.pp[i])
        a.pp[i] += decay * decay * b.pp[i]
        a.next_m[i] = b.next_m[i] + d + c * b.next_p[i]
        a.next_p[i] = decay * b.next_p[i] + OFF_ZERO
    a.count, a.weight = a.count + b.count, a.weight + b.weight
    a.mean = (a.r[0] + a.m[0]) / a.weight


cdef inline double start_variance(double a, double theta) noexcept nogil:
    return a * a * (1 - theta) / ((1 - a) * (1 + theta + a * (1 - theta)))


cdef Fit fit_at(const Sums* segments, Py_ssize_t count, Py_ssize_t i, double g) noexcept nogil:
    """The fit with the i-th theta and the share 1 - g."""
    cdef Fit fit = Fit(1 - g, THETAS[i], 0, 0, 0, -1)
    cdef double a = 1 - g, start = start_variance(a, THETAS[i]), determinant = 1
    cdef double inflation, shrinkage, vp, hp, vv, vh, hh, error, level
    cdef double last_level = 0, last_error = 0
    cdef const Sums* s
    cdef Py_ssize_t k
    for k in range(count):
        s = &segments[k]
        if not s.count:
            continue
        # With v = r + g m and h = g + a p, these are their products once u is integrated out.
        inflation = s.first_weight + start * s.pp[i]
        shrinkage = start / inflation
        vp, hp = s.rp[i] + g * s.mp[i], g * s.p[i] + a * s.pp[i]
        vv = s.rr[i] + g * (2 * s.rm[i] + g * s.mm[i]) - shrinkage * vp * vp
        vh = g * (s.r[i] + g * s.m[i]) + a * vp - shrinkage * vp * hp
        hh = g * (g * s.weight + a * s.p[i]) + a * hp - shrinkage * hp * hp
        fit.squares += max(vv - s.mean * (2 * vh - s.mean * hh), 0)
        level, error = s.centre + s.mean, 1 / hh
        fit.n_steps += 1
        if fit.n_steps:
            fit.steps += (level - last_level) * (level - last_level) / (error + last_error)
        last_level, last_error = level, error
        determinant *= inflation / s.first_weight
        if determinant > LARGEST_LEVEL:
            determinant, fit.log_determinant = 1, fit.log_determinant + log(determinant)
    fit.log_determinant += log(determinant)
    return fit


cdef inline double variance_of(Fit fit, double n, double least) noexcept nogil:
    """The innovations' variance, which allows for the levels that were fitted.

    An exact fit with rows to spare is no accident of short segments, so it has no lower bound.
    """
    if fit.squares < EXACT_FIT * n and n > 2 * (fit.n_steps + 1):
        least = min(least, EXACT_FIT)
    return max(fit.squares / max(n - fit.n_steps - 1, 1), least)


cdef inline double deviance_of(Fit fit, double n, double least) noexcept nogil:
    cdef double variance = variance_of(fit, n, least)
    return n * log(variance) + fit.squares / variance + fit.log_determinant


cdef inline double level_charge(Fit fit, double n, double least) noexcept nogil:
    """What the deviance rises by if the steps are integrated out, at their likeliest variance."""
    cdef double steps = fit.steps / variance_of(fit, n, least)
    return fit.n_steps * (1 + log(steps / fit.n_steps)) if steps > fit.n_steps else steps


cdef Fit best_share(const Sums* segments, Py_ssize_t count, Py_ssize_t i, double n, double least,
                    Fit white) noexcept nogil:
    """Search log g by golden sections, to within its standard error of 1 / sqrt(n (1 - phi)).

    A steady trend is a walk with g near 1 / n².
    """
    cdef double low = -2 * log(n), high = 0, left, right, at_left, at_right
    cdef Fit first = fit_at(segments, count, i, exp(-1 / sqrt(n))), second
    if deviance_of(first, n, least) >= deviance_of(white, n, least):
        return white
    left, right = high - GOLDEN * (high - low), low + GOLDEN * (high - low)
    first, second = fit_at(segments, count, i, exp(left)), fit_at(segments, count, i, exp(right))
    at_left, at_right = deviance_of(first, n, least), deviance_of(second, n, least)
    while (high - low) * (high - low) * n * (1 - THETAS[i]) * (1 - second.share) > 1:
        if at_left < at_right:
            high, right, second, at_right = right, left, first, at_left
            left = high - GOLDEN * (high - low)
            first = fit_at(segments, count, i, exp(left))
            at_left = deviance_of(first, n, least)
        else:
            low, left, first, at_left = left, right, second, at_right
            right = low + GOLDEN * (high - low)
            second = fit_at(segments, count, i, exp(right))
            at_right = deviance_of(second, n, least)
    return first if at_left < at_right else second


cdef void choose_noise(const Sums* segments, Py_ssize_t count, double n, double least,
                       const double[::1] charges, Sums* sample, double* result) noexcept nogil:
    """Fill in a row of results for the kind of noise that is likeliest after its charge."""
    cdef double n_sampled = 0
    cdef Py_ssize_t k
    for k in range(MOST_SEARCHED if count > MOST_SEARCHED else 0):
        sample[k] = segments[k * count // MOST_SEARCHED]
        n_sampled += sample[k].count
    cdef Fit white = fit_at(segments, count, 0, 1), best = white, fit
    cdef double charge, best_charge = 0, marginal, slow_gain = 0
    cdef double of_white = deviance_of(white, n, least) + level_charge(white, n, least)
    cdef double lowest = of_white
    cdef Py_ssize_t i
    for i in range(N_MEMORIES):
        if n_sampled > 1:
            fit = best_share(sample, MOST_SEARCHED, i, n_sampled, least,
                             fit_at(sample, MOST_SEARCHED, 0, 1))
            fit = fit_at(segments, count, i, 1 - fit.share) if fit.share else white
        else:
            fit = best_share(segments, count, i, n, least, white)
        marginal = deviance_of(fit, n, least) + level_charge(fit, n, least)
        charge = charges[min(i, 1)]
        if marginal + charge < lowest:
            best, best_charge, lowest = fit, charge, marginal + charge
        slow_gain = max(slow_gain, of_white - marginal)
    cdef double a = best.share, start = start_variance(a, best.theta)
    cdef double persistence = best.theta + a * (1 - best.theta), variance = variance_of(best, n, 0)
    result[0] = deviance_of(best, n, least) + best_charge
    result[1] = level_charge(best, n, least)
    result[2] = a
    result[3] = persistence
    result[4] = (persistence - best.theta + persistence * start) / (1 + start)
    result[5] = variance * (1 + start)
    result[6] = min(variance / ((1 - a) * (1 - a)), n * result[5])  # a mean varies less than a row
    result[7] = slow_gain - (of_white - lowest + best_charge)


def fit_noise(const double[:, ::1] sums, const int64_t[::1] stages, Py_ssize_t n_stages,
              double least, const double[::1] charges, double patience):
    """Fit the noise at each stage. A change is gone from its own stage on.

    The result has a row for each stage, with the fields of `NoiseFit`. The innovations' variance
    is at least `least`, or half the mean squared difference if that is less. `charges` are those
    of AR(1) noise and of slow noise.
    If the first stage leaves white noise, the stages after one whose deviance is higher by
    `patience` get an infinite deviance, but for the last.
    """
    check_size("a row of sums", sums.shape[1], N_SUMS)
    check_size("stages", stages.shape[0], sums.shape[0] - 1)
    check_size("charges", charges.shape[0], 2)
    require(n_stages > 0, "there is a stage")
    cdef double[:, ::1] table = np.zeros((n_stages, N_RESULTS)), work = sums.copy()
    cdef double[:, ::1] sample = np.empty((min(sums.shape[0], <int>MOST_SEARCHED), N_SUMS))
    cdef int64_t[::1] ends = np.empty(sums.shape[0], np.int64)
    cdef Sums* segments = <Sums*>&work[0, 0]
    cdef Py_ssize_t count = sums.shape[0], stage, k, last
    cdef double n = 0
    cdef Sums whole = segments[0]
    cdef Pulse pulse = start_pulse(None)
    with nogil:
        for k in range(count):
            if k:
                append(&whole, &segments[k])
            ends[k] = stages[k] if k < count - 1 else n_stages
        n = whole.count
        least = max(min(least, whole.rr[0] / (2 * max(n, 1))), EXACT_FIT)
        for stage in range(n_stages if n > 1 else 0):
            if (0 < stage < n_stages - 1 and not table[0, 2]
                    and table[stage - 1, 0] > table[0, 0] + patience):
                table[stage, 0] = INFINITY
                continue
            last = 0
            for k in range(1, count):
                if ends[last] <= stage:
                    append(&segments[last], &segments[k])
                else:
                    last += 1
                    segments[last] = segments[k]
                ends[last] = ends[k]
            count = last + 1
            choose_noise(segments, count, n, least, charges, <Sums*>&sample[0, 0], &table[stage, 0])
            tick(&pulse, count * N_SUMS * N_RESULTS, 0)
    return table.base
