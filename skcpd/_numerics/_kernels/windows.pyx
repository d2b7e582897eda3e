"""The contrasts of all windows, and the most disjoint windows that exceed their cutoffs.

A window is minimal if it exceeds its cutoff and holds no narrower one that does. Minimal windows
are in the same order by their starts and by their stops. So the best choice among the first k is

    best(k) = max(best(k - 1), best(j) + worth(k)),

where j counts those that share no position with window k. The worth puts the number of windows
first, then their total length, and then their strength.
"""

from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from skcpd._native.constants cimport PAD, TINY
from skcpd._native.shapes cimport check_size, require
from skcpd._native.simd cimport (LANES, lane_numbers, lanes_less, load, max_lane, splat, store,
                                 vabs, vec, vmax, vsqrt, where_less)
from skcpd._native.support cimport Pulse, tick

import numpy as np

cdef enum:
    CHUNK = 128  # consecutive starts, which are skipped together if the strongest is too weak
    SPARE = PAD  # entries after the last of each cumulative sum

cdef struct Totals:  # cumulative sums
    const double* values
    const double* variances  # NULL if all are 1
    const double* times  # NULL if they are even
    Py_ssize_t n_rows, n_blocks

cdef struct Window:
    int64_t start, stop
    double excess  # from 0 at the cutoff towards 1


cdef inline vec block(const double* totals, Py_ssize_t start, Py_ssize_t width) noexcept nogil:
    return load(totals + start + width) - load(totals + start)


cdef inline vec contrasts_from(const Totals* totals, Py_ssize_t start, Py_ssize_t width,
                               double unit) noexcept nogil:
    """The contrasts at LANES consecutive starts. `unit` scales them if the rows are alike."""
    cdef Py_ssize_t middle = start + width, last = start + (totals.n_blocks - 1) * width
    cdef vec a = splat(1), b = splat(-2), c = splat(1 if totals.n_blocks == 3 else -1)
    cdef vec total, variance
    if totals.times != NULL:  # a divided difference, which is 0 for a line at any spacing
        a = block(totals.times, last, width) - block(totals.times, middle, width)
        c = block(totals.times, middle, width) - block(totals.times, start, width)
        b = -(a + c)
    total = a * block(totals.values, start, width) + c * block(totals.values, last, width)
    if totals.n_blocks == 3:
        total = total + b * block(totals.values, middle, width)
    else:
        b = splat(0)
    if totals.variances != NULL:
        variance = (a * a * block(totals.variances, start, width)
                    + b * b * block(totals.variances, middle, width)
                    + c * c * block(totals.variances, last, width))
    elif totals.times != NULL:
        variance = (a * a + b * b + c * c) * <double>width
    else:
        return vabs(total) * unit
    return vabs(total) / vsqrt(vmax(variance, splat(TINY)))


cdef inline double unit_of(const Totals* totals, Py_ssize_t width) noexcept nogil:
    return ((6.0 if totals.n_blocks == 3 else 2.0) * width) ** -0.5


def cumulative(const double[:] values):
    """0 and the running sums, as the other functions take them."""
    cdef double[::1] totals = np.empty(1 + values.shape[0] + SPARE)
    cdef double total = 0
    cdef Py_ssize_t row
    totals[0] = 0
    totals[1 + values.shape[0]:] = 0
    with nogil:
        for row in range(values.shape[0]):
            total += values[row]
            totals[row + 1] = total
    return totals.base


cdef Totals read_totals(const double[::1] sums, const double[::1] variances,
                        const double[::1] times, Py_ssize_t degree,
                        const int64_t[::1] widths) except *:
    cdef Totals totals = Totals(&sums[0], NULL, NULL, sums.shape[0] - 1 - SPARE, degree + 2)
    require(degree == 1 or (degree == 0 and times is None), "only a line has times")
    if variances is not None:
        check_size("variances", variances.shape[0], sums.shape[0])
        totals.variances = &variances[0]
    if times is not None:
        check_size("times", times.shape[0], sums.shape[0])
        totals.times = &times[0]
    for width in widths:
        require(0 < width * totals.n_blocks <= totals.n_rows, "each window fits in the series")
    return totals


def contrasts_at(const double[::1] sums, const double[::1] variances, const double[::1] times,
                 Py_ssize_t degree, int64_t width, const int64_t[::1] starts):
    """The size of the contrast of one width at each start."""
    cdef Totals totals = read_totals(sums, variances, times, degree, np.array([width]))
    cdef double[::1] sizes = np.empty(starts.shape[0] + PAD)
    cdef double unit = unit_of(&totals, width)
    cdef Py_ssize_t k
    for k in range(starts.shape[0]):
        require(0 <= starts[k] <= totals.n_rows - width * totals.n_blocks, "each window fits")
        store(&sizes[k], contrasts_from(&totals, starts[k], width, unit))
    return sizes.base[:starts.shape[0]]


def chunk_peaks(const double[::1] sums, const double[::1] variances, const double[::1] times,
                Py_ssize_t degree, const int64_t[::1] widths):
    """The largest contrast of each width (rows) in each chunk of starts."""
    cdef Totals totals = read_totals(sums, variances, times, degree, widths)
    cdef double[:, ::1] peaks = np.zeros((widths.shape[0], totals.n_rows // CHUNK + 1))
    cdef Py_ssize_t k, chunk, start, stop, n_starts
    cdef double unit
    cdef vec peak
    cdef Pulse pulse = Pulse(0, NULL)
    with nogil:
        for k in range(widths.shape[0]):
            n_starts = totals.n_rows - widths[k] * totals.n_blocks + 1
            unit = unit_of(&totals, widths[k])
            for chunk in range((n_starts + CHUNK - 1) // CHUNK):
                peak, stop = splat(0), min((chunk + 1) * CHUNK, n_starts)
                for start from chunk * CHUNK <= start < stop by LANES:
                    peak = vmax(peak, where_less(
                        lane_numbers(), splat(stop - start),
                        contrasts_from(&totals, start, widths[k], unit), peak))
                peaks[k, chunk] = max_lane(peak)
            tick(&pulse, n_starts, 0)
    return peaks.base


cdef Py_ssize_t add_exceeding(const Totals* totals, Py_ssize_t width, double cutoff,
                              const double* peaks, Py_ssize_t start, Py_ssize_t stop,
                              Window* found) noexcept nogil:
    """List the windows from `start` to before `stop` that exceed the cutoff. Returns how many."""
    cdef Py_ssize_t count = 0, lane, length = width * totals.n_blocks
    cdef double sizes[LANES]
    cdef double unit = unit_of(totals, width) if start < stop else 0
    cdef vec contrasts
    while start < stop:
        if peaks[start // CHUNK] <= cutoff:
            start = (start // CHUNK + 1) * CHUNK
            continue
        contrasts = contrasts_from(totals, start, width, unit)
        if lanes_less(splat(cutoff), contrasts):
            store(sizes, contrasts)
            for lane in range(min(LANES, stop - start)):
                if sizes[lane] > cutoff:
                    found[count] = Window(start + lane, start + lane + length,
                                          1 - cutoff / sizes[lane])
                    count += 1
        start += LANES
    return count


cdef best_disjoint(const Window* windows, Py_ssize_t count, Py_ssize_t n_rows):
    cdef int64_t[::1] worth = np.zeros(count + 1, np.int64), before = np.empty(count, np.int64)
    cdef double[::1] excess = np.zeros(count + 1)
    cdef int64_t[:, ::1] chosen = np.empty((count, 2), np.int64)
    cdef Py_ssize_t k, j = 0, first = count
    with nogil:
        for k in range(count):
            while windows[j].stop <= windows[k].start + 1:
                j += 1
            worth[k + 1] = worth[j] + n_rows + 1 - (windows[k].stop - windows[k].start)
            excess[k + 1], before[k] = excess[j] + windows[k].excess, j
            if worth[k] > worth[k + 1] or (worth[k] == worth[k + 1] and excess[k] >= excess[k + 1]):
                worth[k + 1], excess[k + 1], before[k] = worth[k], excess[k], -1
        k = count
        while k:
            if before[k - 1] < 0:
                k -= 1
            else:
                first -= 1
                chosen[first, 0], chosen[first, 1] = windows[k - 1].start, windows[k - 1].stop
                k = before[k - 1]
    return chosen.base[first:].copy()


def most_disjoint(const double[::1] sums, const double[::1] variances, const double[::1] times,
                  Py_ssize_t degree, const int64_t[::1] widths, const double[::1] cutoffs,
                  const double[:, ::1] peaks):
    """The start and the stop of each chosen window. The widths must rise."""
    cdef Totals totals = read_totals(sums, variances, times, degree, widths)
    check_size("cutoffs", cutoffs.shape[0], widths.shape[0])
    check_size("peaks", peaks.shape[0], widths.shape[0])
    check_size("a row of peaks", peaks.shape[1], totals.n_rows // CHUNK + 1)
    require((np.diff(widths) > 0).all(), "the widths rise")
    # No two minimal windows have the same start.
    cdef unsigned char[:, ::1] memory = np.empty((2, sums.shape[0] * sizeof(Window)), np.uint8)
    cdef Window* minimal = <Window*>&memory[0, 0]
    cdef Window* extended = <Window*>&memory[1, 0]
    cdef Py_ssize_t k, j, count = 0, n_extended, first, end
    cdef Pulse pulse = Pulse(0, NULL)
    with nogil:
        for k in range(widths.shape[0]):
            n_extended = 0
            for j in range(count + 1 if cutoffs[k] < INFINITY else 0):
                # A new one starts after the start of one neighbour, and stops before the other's.
                first = minimal[j - 1].start + 1 if j else 0
                end = minimal[j].stop if j < count else totals.n_rows + 1
                n_extended += add_exceeding(
                    &totals, widths[k], cutoffs[k], &peaks[k, 0], first,
                    end - widths[k] * totals.n_blocks, extended + n_extended)
                if j < count:
                    extended[n_extended] = minimal[j]
                    n_extended += 1
            if n_extended:
                minimal, extended, count = extended, minimal, n_extended
            tick(&pulse, totals.n_rows, 0)
    return best_disjoint(minimal, count, totals.n_rows)


cdef inline double explained(double count, double y, double t, double tt, double ty,
                             bint is_line) noexcept nogil:
    """The sum of squares that a mean or a line explains, from the sums of a stretch."""
    cdef double scatter = tt - t * t / count, product = ty - t * y / count
    return y * y / count + (product * product / scatter if is_line and scatter > 0 else 0)


def best_splits(const double[::1] x, const double[::1] times, const int64_t[:, ::1] windows):
    """The least-squares place of the change in each window, between means or lines in `times`.

    Each is judged on the window and as many rows on each side, short of its neighbours.
    """
    cdef Py_ssize_t n = x.shape[0], count = windows.shape[0], k, row, start, stop, low, high
    cdef bint is_line = times is not None
    if is_line:
        check_size("times", times.shape[0], n)
    for k in range(count):
        require((windows[k - 1, 1] - 1 if k else 0) <= windows[k, 0] < windows[k, 1] - 1 < n,
                "the windows lie in order within the series")
    cdef int64_t[::1] splits = np.empty(count, np.int64)
    cdef double[::1] of_left = np.empty(n)
    cdef double y, t, sum_y, sum_t, sum_tt, sum_ty, best, total
    with nogil:
        for k in range(count):
            start, stop = windows[k, 0], windows[k, 1]
            low = max(windows[k - 1, 1] - 1 if k else 0, 2 * start - stop)
            high = min(windows[k + 1, 0] + 1 if k + 1 < count else n, 2 * stop - start)
            sum_y = sum_t = sum_tt = sum_ty = 0
            for row in range(low, stop - 1):
                y, t = x[row] - x[start], times[row] - times[low] if is_line else 0
                sum_y, sum_t, sum_tt, sum_ty = sum_y + y, sum_t + t, sum_tt + t * t, sum_ty + t * y
                of_left[row] = explained(row + 1 - low, sum_y, sum_t, sum_tt, sum_ty, is_line)
            sum_y = sum_t = sum_tt = sum_ty = best = 0
            splits[k] = start + 1
            for row in range(high - 1, start, -1):
                y, t = x[row] - x[start], times[row] - times[high - 1] if is_line else 0
                sum_y, sum_t, sum_tt, sum_ty = sum_y + y, sum_t + t, sum_tt + t * t, sum_ty + t * y
                if row < stop:
                    total = of_left[row - 1] + explained(high - row, sum_y, sum_t, sum_tt, sum_ty,
                                                         is_line)
                    if total >= best:
                        best, splits[k] = total, row
    return splits.base
