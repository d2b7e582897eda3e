"""The noise around a segmentation, from its covariance matrix, and merging one change at a time."""

from itertools import pairwise

import numpy as np
from scipy import linalg


def autocovariances(share, theta, n):
    """Those of ARMA(1, 1) noise whose innovations have variance 1."""
    phi = theta + share * (1 - theta)
    at_1 = (1 - phi * theta) * (phi - theta) / (1 - phi**2)
    return np.append(
        (1 + theta**2 - 2 * phi * theta) / (1 - phi**2), at_1 * phi ** np.arange(n - 1)
    )


def deviance(x, bounds, share, theta):
    """The deviance of stationary segments around their means, and the innovations' variance."""
    parts = [part[~np.isnan(part)] for part in np.split(x, bounds[1:-1])]
    parts = [part - part.mean() for part in parts if len(part)]
    matrices = [linalg.toeplitz(autocovariances(share, theta, len(part))) for part in parts]
    squares = sum(part @ np.linalg.solve(matrix, part) for part, matrix in zip(parts, matrices))
    n = sum(map(len, parts))
    variance = squares / (n - len(parts))
    log_determinant = sum(np.linalg.slogdet(matrix)[1] for matrix in matrices)
    return n * np.log(variance) + squares / variance + log_determinant, variance


def squared_error(X, bounds):
    parts = (X[a:b] for a, b in pairwise(bounds))
    return sum(((part - part.mean(axis=0)) ** 2).sum() for part in parts)


def savings(X, bounds):
    """What each change saves between its neighbours."""
    return [
        squared_error(X, [a, c]) - squared_error(X, [a, b, c])
        for a, b, c in zip(bounds, bounds[1:], bounds[2:])
    ]


def merging_order(X, bounds):
    """The changes in the order in which the weakest goes."""
    bounds, order = list(bounds), []
    while len(bounds) > 2:
        order.append(bounds.pop(1 + int(np.argmin(savings(X, bounds)))))
    return order


def rows_in_transit(x, row_scale, scale, spans, distance):
    marks = np.zeros(len(x), dtype=bool)
    for span in spans:
        if span > 1 and len(x) < 16 * span:
            continue
        moves = (x[span:] - x[:-span]) / row_scale[span:]
        far = distance * max(np.nanmedian(np.abs(moves)) / 0.6744897501960817, 2**0.5 * scale)
        for t in range(span, len(x) - span):
            before, after = moves[t - span], moves[t]
            marks[t] |= abs(before) > far < abs(after) and (span == 1 or before * after > 0)
    return marks
