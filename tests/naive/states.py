"""Sequences of states by enumeration, and the mixture's evidence by matrices."""

from itertools import product

import numpy as np
from scipy import special, stats


def path_cost(costs, states, jump):
    capped = np.minimum(costs, costs.min(axis=0) + jump)
    return capped[states, np.arange(len(states))].sum() + jump * np.count_nonzero(np.diff(states))


def least_path_cost(costs, jump):
    paths = product(range(len(costs)), repeat=costs.shape[1])
    return min(path_cost(costs, list(path), jump) for path in paths)


def two_state_likelihood(ratios, hazard):
    total = 0
    for path in map(np.array, product([False, True], repeat=len(ratios))):
        total += (
            ratios[path].prod() * np.where(path[1:] != path[:-1], hazard, 1 - hazard).prod() / 2
        )
    return np.log(total)


def feature_evidence(values, variances, row_variances, labels, scale, freedom):
    """Integrate tau over a fine grid, with the covariance matrix of each regime."""
    spread = np.hypot(values.std(), np.sqrt(np.median(variances)))
    taus = np.geomspace(1e-4, 30 * spread, 300)
    prior = np.log(2 * stats.t.pdf(taus, freedom, scale=scale) * np.gradient(taus))
    terms = []
    for breadth in (0.1, 1, 3):
        each = np.empty((len(taus), labels.max() + 1))
        for i, k in np.ndindex(each.shape):
            covariance = (
                np.diag((taus[i] ** 2 * row_variances + variances)[labels == k])
                + (breadth * spread) ** 2
            )
            each[i, k] = stats.multivariate_normal(cov=covariance).logpdf(values[labels == k])
        terms.append(special.logsumexp(each.sum(axis=1) + prior))
        terms.append(special.logsumexp(each + prior[:, None], axis=0).sum())
    return special.logsumexp(terms) - np.log(len(terms))
