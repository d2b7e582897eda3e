"""Sums over the residuals of a fit, in one pass."""

from libc.stdint cimport int64_t

import numpy as np


cdef inline double clip(double x, double reach) noexcept nogil:
    return min(max(x, -reach), reach)


def residual_sums(const double[:, :] values, const double[:, :] levels, const double[:, :] signal,
                  const int64_t[::1] bounds, const double[::1] scale, const double[::1] moves):
    """What the automatic penalty needs, in units of `scale`.

    Outliers are clipped beyond both the noise and the usual `moves`.
    `signal` is None if the levels are constant, and the residuals are then centred. Returns the sum
    of squared residuals, that of their squared differences within segments, the lag-1 correlation
    of the data's differences, each segment's mean, and the squared difference across each change.
    """
    cdef Py_ssize_t count = levels.shape[0], j, k, t
    cdef double[:, ::1] means = np.empty((count, levels.shape[1]))
    cdef double[::1] across = np.zeros(count)
    cdef double squares = 0, jumps = 0, products = 0, energy = 1e-300
    cdef double unit, reach, r, last, move, last_move, total, level, last_level
    cdef bint constant = signal is None
    with nogil:
        for j in range(levels.shape[1]):
            unit, reach = 1 / scale[j], 3 * max(moves[j] / scale[j], 1.0)
            last = last_move = last_level = 0
            for k in range(count):
                total, level = 0, clip((levels[k, j] - levels[0, j]) * unit, 1e100)
                for t in range(bounds[k], bounds[k + 1]):
                    r = levels[k, j] if constant else signal[t, j]
                    r = clip((values[t, j] - r) * unit, reach)
                    move = clip((values[t, j] - values[t - 1, j]) * unit, reach) if t else 0
                    if t == bounds[k]:
                        across[k] += (level - last_level + r - last) ** 2
                    else:
                        jumps += (r - last) * (r - last)
                    total, squares = total + r, squares + r * r
                    products, energy = products + move * last_move, energy + move * move
                    last, last_move = r, move
                means[k, j], last_level = level + total / (bounds[k + 1] - bounds[k]), level
                squares -= total * total / (bounds[k + 1] - bounds[k]) if constant else 0
    return squares, jumps, products / energy, means.base, across.base[1:]
