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
                  const int64_t[::1] bounds, const double[::1] scale, const double[::1] limits):
    """In units of `scale`, with each column clipped at its entry of `limits`.

    `signal` is None if the levels are constant, and the residuals are then centred. Returns the sum
    of squared residuals, that of their squared differences within segments, the squared difference
    across each change, each segment's mean, and the pair of sums of the data's differences.
    """
    cdef Py_ssize_t count = levels.shape[0], j, k, t
    cdef double[:, ::1] means = np.empty((count, levels.shape[1]))
    cdef double[::1] across = np.zeros(count)
    cdef double squares = 0, within = 0, d_squares = 0, d_products = 0
    cdef double unit, limit, r, last_r, d, last_d, total, level, last_level
    cdef bint constant = signal is None
    with nogil:
        for j in range(levels.shape[1]):
            unit, limit = 1 / scale[j], limits[j]
            last_r = last_d = last_level = 0
            for k in range(count):
                total, level = 0, clip((levels[k, j] - levels[0, j]) * unit, LARGEST_LEVEL)
                for t in range(bounds[k], bounds[k + 1]):
                    r = levels[k, j] if constant else signal[t, j]
                    r = clip((values[t, j] - r) * unit, limit)
                    d = clip((values[t, j] - values[t - 1, j]) * unit, limit) if t else 0
                    if t == bounds[k]:
                        across[k] += (level - last_level + r - last_r) ** 2
                    else:
                        within += (r - last_r) * (r - last_r)
                    total, squares = total + r, squares + r * r
                    d_squares, d_products = d_squares + d * d, d_products + d * last_d
                    last_r, last_d = r, d
                means[k, j], last_level = level + total / (bounds[k + 1] - bounds[k]), level
                squares -= total * total / (bounds[k + 1] - bounds[k]) if constant else 0
    return squares, within, across.base[1:], means.base, (d_squares, 2 * (d_squares + d_products))
