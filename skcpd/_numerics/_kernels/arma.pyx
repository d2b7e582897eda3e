"""Least squares for ARMA(1, 1) noise, at each of some moving-average roots.

With w_t = x_t + theta w_{t-1}, the innovations are w_t - phi w_{t-1}. The filter's first state is
not known. It adds a multiple of theta^t to them, which is fitted too.
"""

from skcpd._native.shapes cimport require

import numpy as np

cdef double TRANSIENT = 10  # time constants, after which the first state has no say


cdef double mean_square(const double* w, Py_ssize_t n, double theta, double phi) noexcept nogil:
    """The variance of the innovations."""
    cdef Py_ssize_t t, reach = min(n - 1, <Py_ssize_t>(TRANSIENT / (1 - theta))) if theta else 0
    cdef double decay = 1, along = 0, length = 0, total = 0, error
    for t in range(reach):
        along, length = along + decay * (w[t + 1] - phi * w[t]), length + decay * decay
        decay *= theta
    decay = along / length if reach else 0
    for t in range(reach):
        error = w[t + 1] - phi * w[t] - decay
        total, decay = total + error * error, decay * theta
    for t in range(reach, n - 1):
        error = w[t + 1] - phi * w[t]
        total += error * error
    return total / (n - 1)


def first_order_fits(const double[::1] x, const double[::1] thetas, bint is_walk):
    """For each theta: the best phi, the variance at that, and for a walk the variance at phi = 0.

    phi lies above theta for noise, and below it for the steps of a walk. It is NaN if x is zero.
    """
    require(x.shape[0] > 1, "x has two values")
    cdef Py_ssize_t n = x.shape[0], k, t
    cdef double[:, ::1] table = np.full((thetas.shape[0], 3), np.nan)
    cdef double[::1] w = np.empty(n)
    cdef double theta, phi, squares, products
    with nogil:
        for k in range(thetas.shape[0]):
            theta, squares, products, w[0] = thetas[k], 0, 0, x[0]
            for t in range(1, n):
                w[t] = x[t] + theta * w[t - 1]
                squares, products = squares + w[t - 1] * w[t - 1], products + w[t] * w[t - 1]
            if not squares:
                continue
            phi = products / squares
            phi = min(max(phi, -1), theta) if is_walk else min(max(phi, theta or -1), 1)
            table[k, 0], table[k, 1] = phi, mean_square(&w[0], n, theta, phi)
            if is_walk:
                table[k, 2] = mean_square(&w[0], n, theta, 0)
    return table.base
