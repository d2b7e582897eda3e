"""The Gaussian delay model with a dense covariance, and dynamic time warping by recursion."""

from functools import cache

import numpy as np


def covariance(runs, process, delay):
    neighbours = np.diag(runs[1:] == runs[:-1], k=1) * 1.0
    return (process + 2 * delay) * np.eye(len(runs)) - delay * (neighbours + neighbours.T)


def warping_distance(a, b):
    @cache
    def best(i, j):
        if min(i, j) < 0:
            return 0 if i == j else np.inf
        d = abs(a[i] - b[j])
        return min(best(i - 1, j - 1) + 2 * d, best(i - 1, j) + d, best(i, j - 1) + d)

    return best(len(a) - 1, len(b) - 1) / (len(a) + len(b))
