"""Generalised least squares with explicit matrices, refitted for each event."""

import numpy as np


def response(numerator, denominator, x):
    out = np.zeros(len(x))
    for t in range(len(x)):
        out[t] = sum(b * x[t - k] for k, b in enumerate(numerator) if k <= t)
        out[t] -= sum(a * out[t - k] for k, a in enumerate(denominator) if 0 < k <= t)
    return out


def least_squares(z, design, whitening):
    """The coefficients, and the sum of squares that is left."""
    white = np.column_stack([response(*whitening, each) for each in [z, *design.T]])
    coefficients = np.linalg.lstsq(white[:, 1:], white[:, 0], rcond=1e-9)[0]
    return coefficients, ((white[:, 0] - white[:, 1:] @ coefficients) ** 2).sum()


def savings(z, design, whitening, columns):
    left = least_squares(z, design, whitening)[1]
    return [left - least_squares(z, np.c_[design, each], whitening)[1] for each in columns]
