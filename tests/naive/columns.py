"""Several columns with gaps, one column and one segment at a time."""

from functools import cache
from itertools import pairwise

import numpy as np
from scipy import stats


def weighted_squared_error(X, weights):
    """The cost of a segment, where a missing value has no weight."""
    weights, X = np.where(np.isnan(X), 0, weights), np.nan_to_num(X)

    @cache
    def cost(start, stop):
        x, w = X[start:stop], weights[start:stop]
        means = (w * x).sum(axis=0) / np.maximum(w.sum(axis=0), 1e-300)
        return (w * (x - means) ** 2).sum()

    return cost


def summed_gains(X, gains_of_column):
    """At each split, the sum of the columns' gains at the same split of their own values."""
    total = np.zeros(len(X) - 1)
    for j, column in enumerate(X.T):
        is_observed = ~np.isnan(column)
        gains = [0, *gains_of_column(j, is_observed), 0] if is_observed.any() else [0]
        total += [gains[is_observed[:split].sum()] for split in range(1, len(X))]
    return total


def esac_scores(squared_cusums, n):
    """Of one split, at each level of sparsity (Moen, Glad and Tveten, 2024)."""
    d, log_n = len(squared_cusums), np.log(n)
    scores = [squared_cusums.sum() - d - 1.5 * (np.sqrt(4 * d * log_n) + 4 * log_n)]
    sparsity = 1
    while sparsity <= min(np.sqrt(d * log_n), d):
        a = np.sqrt(4 * np.log(np.e * d * log_n / sparsity**2))
        mean = stats.truncnorm(a, np.inf).moment(2)
        penalty = sparsity * np.log(4 * np.e * d * log_n / sparsity**2) + 4 * log_n
        scores.append(sum(each - mean for each in squared_cusums if each > a**2) - penalty)
        sparsity *= 2
    return scores


def haar_contrasts(x, bounds, level):
    """Between adjacent blocks of one column, each with the length of its segment."""
    for start, stop in pairwise(bounds):
        count = 2 ** (level + 1)
        edges = [start + (stop - start) * k // count for k in range(count + 1)]
        for k in range(0, count if stop - start >= count else 0, 2):
            a, b = (x[edges[i] : edges[i + 1]] for i in (k, k + 1))
            a, b = a[~np.isnan(a)], b[~np.isnan(b)]
            if len(a) and len(b):
                yield (a.mean() - b.mean()) ** 2 / (1 / len(a) + 1 / len(b)), stop - start
