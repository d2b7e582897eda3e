"""The sums behind the automatic penalty, in one pass over the residuals.

With r_t the residual and d_t the first difference of the data, both scaled and clipped, it sums
r_t^2 and (r_t - r_{t-1})^2, whose ratio gives the residuals' autocorrelation (von Neumann, 1941),
and d_t^2 and (d_t + d_{t-1})^2, whose ratio gives that of the differences.
"""

from libc.stdint cimport int64_t

from skcpd._native.shapes cimport check_bounds, check_size, require

import numpy as np

cdef double LARGEST_LEVEL = 1e100  # its square is still finite
cdef Py_ssize_t ITEM = sizeof(double)


# One column, in the units of its scale.
cdef struct Column:
    const double* values
    const double* signal  # NULL if the levels are constant
    const double* row_scale
    Py_ssize_t stride, signal_stride, scale_stride
    double unit, limit

cdef struct Sums:
    double total, weight  # of the current segment
    double squares, within, d_squares, d_products
    double last_r, last_d, last_w


cdef inline double clip(double x, double limit) noexcept nogil:
    return min(max(x, -limit), limit)


cdef inline Sums add_rows(Sums s, const Column* c, Py_ssize_t start, Py_ssize_t stop, double level,
                          bint is_plain) noexcept nogil:
    """`is_plain`, a constant, says that there is neither a signal nor a row scale."""
    cdef Py_ssize_t t
    cdef double x, r, d, w = 1, previous = c.values[max(start - 1, 0) * c.stride]
    for t in range(start, stop):
        if not is_plain and c.row_scale != NULL:
            w = 1 / c.row_scale[t * c.scale_stride]
        if not is_plain and c.signal != NULL:
            level = c.signal[t * c.signal_stride]
        x = c.values[t * c.stride]
        r = clip((x - level) * (c.unit * w), c.limit)
        d = clip((x - previous) * (c.unit * w), c.limit)
        s.total, s.weight, s.squares = s.total + w * r, s.weight + w * w, s.squares + r * r
        s.within += (r - s.last_r) * (r - s.last_r)
        s.d_squares, s.d_products = s.d_squares + d * d, s.d_products + d * s.last_d
        s.last_r, s.last_d, s.last_w, previous = r, d, w, x
    return s


def residual_sums(const double[:, :] values, const double[:, :] levels, const double[:, :] signal,
                  const int64_t[::1] bounds, const double[::1] scale,
                  const double[:, :] row_scale, const double[::1] limits,
                  Py_ssize_t batch):
    """Sum the residuals, in units of `scale` times any `row_scale` and clipped at `limits`.

    `signal` is None if the levels are constant, and the residuals are then centred. Returns the sum
    of squared residuals, that of their squared differences within segments, the squared difference
    across each change, each segment's mean and weight, the pair of sums of the differences,
    and the running weighted total and weight of the clipped values after each `batch` of rows.
    """
    cdef Py_ssize_t width = levels.shape[1]
    check_bounds(bounds, levels.shape[0], values.shape[0])
    require(width <= min(values.shape[1], scale.shape[0], limits.shape[0]),
            "each column of levels has values, a scale and a limit")
    require(batch > 0, "a batch holds a row")
    if signal is not None:
        check_size("signal", signal.shape[0], values.shape[0])
        check_size("a row of signal", signal.shape[1], width)
    if row_scale is not None:
        check_size("row_scale", row_scale.shape[0], values.shape[0])
        require(row_scale.shape[1] >= width, "row_scale covers every column")
    cdef Py_ssize_t count = levels.shape[0], j, k, t, stop
    cdef double[:, ::1] means = np.empty((count, levels.shape[1]))
    cdef double[:, ::1] weights = np.empty((count, levels.shape[1]))
    cdef double[:, :, ::1] running = np.zeros(
        (2, levels.shape[1], values.shape[0] // batch + 1))
    cdef double[::1] across = np.zeros(count)
    cdef double level, last_level, earlier_total, earlier_weight
    cdef Sums s = Sums(0, 0, 0, 0, 0, 0, 0, 0, 1), before
    cdef Column c = Column(NULL, NULL, NULL, values.strides[0] // ITEM, 0, 0, 0, 0)
    cdef bint has_signal = signal is not None, is_weighted = row_scale is not None
    with nogil:
        for j in range(levels.shape[1]):
            c.values, c.unit, c.limit = &values[0, j], 1 / scale[j], limits[j]
            if has_signal:
                c.signal, c.signal_stride = &signal[0, j], signal.strides[0] // ITEM
            if is_weighted:
                c.row_scale, c.scale_stride = &row_scale[0, j], row_scale.strides[0] // ITEM
            s.last_d = last_level = earlier_total = earlier_weight = 0
            for k in range(count):
                s.total = s.weight = 0
                level = clip((levels[k, j] - levels[0, j]) * c.unit, LARGEST_LEVEL)
                # The first row's difference lies across the change, not within the segment.
                before, t = s, bounds[k] + 1
                s = add_rows(s, &c, bounds[k], t, levels[k, j], False)
                s.within = before.within
                across[k] += ((level - last_level) * min(s.last_w, before.last_w)
                              + s.last_r - before.last_r) ** 2
                while True:
                    if t % batch == 0:
                        running[0, j, t // batch] = earlier_total + s.total + level * s.weight
                        running[1, j, t // batch] = earlier_weight + s.weight
                    if t == bounds[k + 1]:
                        break
                    stop = min(t - t % batch + batch, bounds[k + 1])
                    if has_signal or is_weighted:
                        s = add_rows(s, &c, t, stop, levels[k, j], False)
                    else:
                        s = add_rows(s, &c, t, stop, levels[k, j], True)
                    t = stop
                earlier_total += s.total + level * s.weight
                earlier_weight += s.weight
                means[k, j], weights[k, j], last_level = level + s.total / s.weight, s.weight, level
                s.squares -= 0 if has_signal else s.total * s.total / s.weight
    of_differences = s.d_squares, 2 * (s.d_squares + s.d_products)
    return (s.squares, s.within, across.base[1:], means.base, weights.base, of_differences,
            running.base)
