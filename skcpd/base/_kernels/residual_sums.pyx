"""The sums behind the automatic penalty, in one pass over the residuals.

With r_t the residual and d_t the first difference of the data, both scaled and clipped, it sums
r_t^2 and (r_t - r_{t-1})^2, whose ratio gives the residuals' autocorrelation (von Neumann, 1941),
and d_t^2 and (d_t + d_{t-1})^2, whose ratio gives that of the differences.
"""

from libc.stdint cimport int64_t

import numpy as np

cdef double LARGEST_LEVEL = 1e100  # its square is still finite


cdef inline double clip(double x, double limit) noexcept nogil:
    return min(max(x, -limit), limit)


def residual_sums(const double[:, :] values, const double[:, :] levels, const double[:, :] signal,
                  const int64_t[::1] bounds, const double[::1] scale,
                  const double[:, :] row_scale, const double[::1] limits,
                  Py_ssize_t batch):
    """In units of `scale` times any `row_scale`, with each column clipped at its `limits`.

    `signal` is None if the levels are constant, and the residuals are then centred. Returns the sum
    of squared residuals, that of their squared differences within segments, the squared difference
    across each change, each segment's mean and weight, the pair of sums of the differences,
    and the running weighted total and weight of the clipped values after each `batch` of rows.
    """
    cdef Py_ssize_t count = levels.shape[0], i, j, k, t, batch_end
    cdef double[:, ::1] means = np.empty((count, levels.shape[1]))
    cdef double[:, ::1] weights = np.empty((count, levels.shape[1]))
    cdef double[:, :, ::1] running = np.zeros((2, levels.shape[1], values.shape[0] // batch + 1))
    cdef double[::1] across = np.zeros(count)
    cdef double squares = 0, within = 0, d_squares = 0, d_products = 0
    cdef double unit, limit, r, last_r, d, last_d, total, level, last_level, weight
    cdef double w = 1, last_w = 1, earlier_total, earlier_weight
    cdef bint constant = signal is None, is_weighted = row_scale is not None
    with nogil:
        for j in range(levels.shape[1]):
            unit, limit = 1 / scale[j], limits[j]
            last_r = last_d = last_level = earlier_total = earlier_weight = 0
            i, batch_end = 1, batch - 1
            for k in range(count):
                total = weight = 0
                level = clip((levels[k, j] - levels[0, j]) * unit, LARGEST_LEVEL)
                for t in range(bounds[k], bounds[k + 1]):
                    if is_weighted:
                        last_w, w = w, 1 / row_scale[t, j]
                    r = levels[k, j] if constant else signal[t, j]
                    r = clip((values[t, j] - r) * (unit * w), limit)
                    d = clip((values[t, j] - values[t - 1, j]) * (unit * w), limit) if t else 0
                    if t == bounds[k]:
                        across[k] += ((level - last_level) * min(w, last_w) + r - last_r) ** 2
                    else:
                        within += (r - last_r) * (r - last_r)
                    total, weight, squares = total + w * r, weight + w * w, squares + r * r
                    d_squares, d_products = d_squares + d * d, d_products + d * last_d
                    last_r, last_d = r, d
                    if t == batch_end:
                        running[0, j, i] = earlier_total + total + level * weight
                        running[1, j, i] = earlier_weight + weight
                        i, batch_end = i + 1, batch_end + batch
                earlier_total += total + level * weight
                earlier_weight += weight
                means[k, j], weights[k, j], last_level = level + total / weight, weight, level
                squares -= total * total / weight if constant else 0
    of_differences = d_squares, 2 * (d_squares + d_products)
    return (squares, within, across.base[1:], means.base, weights.base, of_differences,
            running.base)
