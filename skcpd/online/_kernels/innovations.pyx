"""AutoMonitor's recursion: from each sample to a normal score, and FOCuS on level and spread.

    y_t = x_t - season(phase of t)
    e_t = y_t - sum of phi_i y_{t-i} - centre
    score_t = the normal quantile of the learned distribution of e_t / size, within +-3

The centre, the size and the season follow the running means of the scores, which are thus recursive
residuals with a known mean of 0. A lag is the sample with its e
clipped, so that a spike has no echo. The root of |score| is nearly normal too, and rises with the
spread.

Hawkins (1981), A CUSUM for a scale parameter, Journal of Quality Technology 13.
"""

from libc.math cimport NAN, fabs, floor, sqrt
from libc.stdint cimport int64_t, uint64_t

from skcpd._native.shapes cimport check_size
from skcpd._native.support cimport Pulse, tick
from skcpd.online._kernels.hull cimport Hull, clear, extend, normal_ratio

import numpy as np

cpdef enum:
    MOST_LAGS = 8
    N_CELLS = 512  # of the table of scores, over z / (1 + |z|)
    MEMORY = 2000  # samples; the running means forget what is older
    N_RELEARNED = 9  # samples after an alarm that give the new centre and size

cdef enum:
    WORK_PER_VALUE = 100  # nanoseconds
    CYCLES_REMEMBERED = 20
    WEIGHT_OF_OLD_SIZE = 20  # samples

cdef extern from *:
    const double CLIP_IN_SIZES "5.0"  # mean absolute deviations, or 4 standard deviations
    const double ROOT_MEAN "0.822"  # of the root of |z|, for a standard normal z
    const double ROOT_SD "0.349"
    const double PER_ROOT "0.85"  # the log of the factor in size that raises the root score by 1
    const double LEAST_NEW_SIZE "2.0"  # times the old one, either way; less is chance
    const double SMALLEST_SIZE "1e-9"  # in scales of the warm-up; less is rounding error

CLIP, LEAST_SIZE = CLIP_IN_SIZES, SMALLEST_SIZE

# Pickles hold these as records: never reorder their fields.
cdef struct Filter:
    double resolution, period, n_bins, n_cycles, order
    double phi[MOST_LAGS]
    double lags[MOST_LAGS]  # the latest first
    double centre, n_centre, size, n_size
    double per_score  # the shift, in sizes, that raises the mean score by 1
    double seed  # of the noise for a rounded column
    double offsets[2]  # the running means of the two scores
    double weights[2]  # one over their long-run variances
    double n_offsets
    double table[N_CELLS + 1]
    double ratios[4]  # level up and down, spread up and down
    double starts[4]
    double n_pending  # samples since an alarm, or N_RELEARNED
    double pending[N_RELEARNED]

FILTER = np.dtype([
    *((name, "f8") for name in ["resolution", "period", "n_bins", "n_cycles", "order"]),
    ("phi", "f8", MOST_LAGS), ("lags", "f8", MOST_LAGS),
    *((name, "f8") for name in ["centre", "n_centre", "size", "n_size", "per_score", "seed"]),
    ("offsets", "f8", 2), ("weights", "f8", 2), ("n_offsets", "f8"), ("table", "f8", N_CELLS + 1),
    ("ratios", "f8", 4), ("starts", "f8", 4), ("n_pending", "f8"), ("pending", "f8", N_RELEARNED),
])
HULL_SIZE = sizeof(Hull) // sizeof(double)


cdef inline double clipped(double x, double limit) noexcept nogil:
    x = x if x < limit else limit
    return x if x > -limit else -limit


cdef inline double uniform(int64_t position, double seed) noexcept nogil:
    """A uniform draw around 0 that is the same for any chunking, mixed as in SplitMix64."""
    cdef uint64_t z = (<uint64_t>position + (<uint64_t>seed << 32)) * 0x9E3779B97F4A7C15ULL
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9ULL
    z = (z ^ (z >> 27)) * 0x94D049BB133111EBULL
    return (z >> 11) / 9007199254740992.0 - 0.5


def dither(const int64_t[::1] positions, double seed):
    """What the recursion adds to a rounded column, in units of its resolution."""
    cdef double[::1] noise = np.empty(positions.shape[0])
    cdef Py_ssize_t t
    for t in range(positions.shape[0]):
        noise[t] = uniform(positions[t], seed)
    return noise.base


cdef void relearn(Filter* f):
    """Relearn the level and size after an alarm. A size near the old one is pooled with it."""
    pending = np.asarray(<double[:N_RELEARNED]>f.pending)
    f.centre, f.n_centre = np.median(pending), N_RELEARNED * 2 // 3
    deviations = np.abs(pending - f.centre)
    cdef double bound = CLIP_IN_SIZES * max(np.median(deviations), f.size / CLIP_IN_SIZES)
    cdef double size = max(np.minimum(deviations, bound).sum() / (N_RELEARNED - 1), SMALLEST_SIZE)
    if f.n_size and 1 / LEAST_NEW_SIZE < size / f.size < LEAST_NEW_SIZE:
        f.n_size = WEIGHT_OF_OLD_SIZE + N_RELEARNED
        f.size += (size - f.size) * N_RELEARNED / f.n_size
    else:
        f.size, f.n_size = size, N_RELEARNED // 2


cdef inline double watch(Filter* f, Hull* hulls, double* season, double x, double position,
                         double time) noexcept nogil:
    """Take in one value. Returns its largest log-likelihood ratio, or NaN while relearning."""
    cdef Py_ssize_t i, k, order = <Py_ssize_t>f.order, left = 0, right = 0
    cdef double y = x, share = 0, phase, e, kept, z, cell, best = 0, gain, shift
    cdef double scores[2]
    if f.period:
        phase = (time - f.period * floor(time / f.period)) * (f.n_bins / f.period)
        left = min(<Py_ssize_t>fabs(phase), <Py_ssize_t>f.n_bins - 1)
        share, right = phase - left, left + 1 if left + 1 < f.n_bins else 0
        y -= season[left] + share * (season[right] - season[left])
    e = y
    for i in range(order):
        e -= f.phi[i] * f.lags[i]
    for i in range(MOST_LAGS - 1, 0, -1):
        f.lags[i] = f.lags[i - 1]
    f.lags[0] = y
    if f.n_pending < N_RELEARNED:
        f.pending[<Py_ssize_t>f.n_pending] = e
        f.n_pending += 1
        if f.n_pending == N_RELEARNED:
            with gil:
                relearn(f)
        return NAN

    e -= f.centre
    if f.size < 2 * SMALLEST_SIZE and fabs(e) < CLIP_IN_SIZES * SMALLEST_SIZE:
        f.ratios[:] = [0, 0, 0, 0]  # a constant has no spread that could fall
        for k in range(4):
            clear(&hulls[k])
        return 0
    kept = clipped(e, CLIP_IN_SIZES * f.size)
    f.lags[0] = y - (e - kept)
    f.n_centre = min(f.n_centre + 1, MEMORY)
    gain = 1 / f.n_centre
    z = e * (1 - gain / 2)  # the error of the centre adds to that of the sample
    cell = (z / (f.size + fabs(z)) + 1) * (N_CELLS // 2)
    k = min(<Py_ssize_t>cell, N_CELLS - 1)
    scores[0] = f.table[k] + (cell - k) * (f.table[k + 1] - f.table[k])
    scores[1] = (sqrt(fabs(scores[0])) - ROOT_MEAN) * (1 / ROOT_SD)
    shift = scores[0] * f.per_score * f.size
    f.centre += gain * shift
    f.n_size = min(f.n_size + 1, MEMORY)
    f.size = max(f.size * (1 + PER_ROOT * scores[1] / f.n_size), SMALLEST_SIZE)
    if f.period:
        f.n_cycles = min(f.n_cycles + 1 / f.period, CYCLES_REMEMBERED)
        gain = shift * f.n_bins / (f.period * f.n_cycles)
        season[left] += (1 - share) * gain
        season[right] += share * gain

    f.n_offsets = min(f.n_offsets + 1, MEMORY)
    gain = 1 / f.n_offsets
    for i in range(2):
        z = scores[i] - f.offsets[i]
        f.offsets[i] += gain * z
        for k in range(2 * i, 2 * i + 2):
            extend(&hulls[k], -z if k % 2 else z, position, True, 0)
            f.ratios[k] = f.weights[i] * normal_ratio(&hulls[k], &f.starts[k])
            best = max(best, f.ratios[k])
    return best


def advance(stored_filters, double[:, :, ::1] stored_hulls, double[:, ::1] seasons,
            const double[:, ::1] x, const int64_t[::1] positions, const double[::1] times,
            double limit, double[::1] statistics):
    """Take in rows up to the first alarm, and return how many. The filters hold its evidence.

    The phase of a row comes from `times`, which count in usual steps.
    """
    check_size("times", times.shape[0], x.shape[0])
    check_size("positions", positions.shape[0], x.shape[0])
    check_size("statistics", statistics.shape[0], x.shape[0])
    check_size("seasons", seasons.shape[0], x.shape[1])
    check_size("stored_hulls", stored_hulls.nbytes, 4 * x.shape[1] * sizeof(Hull))
    cdef double[::1] flat = stored_filters.view(np.float64)
    cdef Filter* filters = <Filter*>&flat[0]
    cdef Hull* hulls = <Hull*>&stored_hulls[0, 0, 0]
    cdef Py_ssize_t t, j, width = x.shape[1]
    cdef double value, ratio, best
    cdef Pulse pulse = Pulse(0, NULL)
    check_size("stored_filters", flat.shape[0] * sizeof(double), width * sizeof(Filter))
    with nogil:
        for t in range(x.shape[0]):
            best = 0
            for j in range(width):
                value = x[t, j]
                if filters[j].resolution:
                    value += filters[j].resolution * uniform(positions[t], filters[j].seed)
                ratio = watch(&filters[j], &hulls[4 * j], &seasons[j, 0], value, positions[t],
                              times[t])
                best = best if ratio <= best else ratio
            statistics[t] = best
            if best > limit:
                for j in range(4 * width):
                    clear(&hulls[j])
                with gil:
                    return t + 1
            tick(&pulse, WORK_PER_VALUE * width, 0)
    return x.shape[0]
