"""Each cost from its definition, at scale 1, as a function of (start, stop)."""

from functools import cache

import numpy as np
from scipy import special, stats


def squared_error(v):
    return ((v - v.mean(axis=0)) ** 2).sum()


def least_squares(design, responses):
    coefficients = np.linalg.lstsq(design, responses, rcond=1e-10)[0]
    return ((responses - design @ coefficients) ** 2).sum()


def bernoulli(v):
    p = v.mean(axis=0)
    return -2 * (special.xlogy(v, p) + special.xlogy(1 - v, 1 - p)).sum(axis=0)


def make_cost(name, X, times):
    """The settings are those of `settled_cost` in the tests."""
    n, d = X.shape
    ones = np.ones((n, 1))

    def normal(v):
        covariance = np.cov(v.T, bias=True).reshape(d, d) + 0.01 * np.eye(d)
        return len(v) * np.linalg.slogdet(covariance)[1]

    def rank(rows):
        ranks = stats.rankdata(X, axis=0)
        precision = np.linalg.pinv(np.cov(ranks.T, bias=True).reshape(d, d))
        centred = ranks[rows] - ranks[rows].mean(axis=0)
        return np.einsum("ij,jk,ik", centred, precision, centred)

    def empirical(rows):
        total = 0
        for x in X.T:
            cuts = set(np.quantile(x, special.expit([-3.5, 0, 3.5]), method="lower"))
            if len(cuts) < 3:  # tied quantiles count once, and the next lower value joins them
                cuts.add(max(x[x < min(cuts)], default=x.min()))
            below = x[:, None] <= sorted(cuts - {x.max()})
            if below.size:
                correlation = np.atleast_2d(np.corrcoef(below.T))
                total += bernoulli(below[rows] * 1.0).sum() / np.linalg.eigvalsh(correlation)[-1]
        return total

    def rbf(v):
        gram = np.exp(-0.3 * ((v[:, None] - v) ** 2).sum(axis=2))
        return 5 * (len(v) - gram.sum() / len(v))

    def ar(rows):
        later = np.arange(n)[rows]
        later = later[later >= 1]
        return least_squares(np.hstack([ones[later], X[later - 1]]), X[later]) if len(later) else 0

    definitions = {
        "l2": lambda rows: squared_error(X[rows]),
        "l1": lambda rows: np.abs(X[rows] - np.median(X[rows], axis=0)).sum(),
        "normal": lambda rows: normal(X[rows]),
        "variance": lambda rows: len(X[rows]) * np.log((X[rows] ** 2).mean(axis=0) + 0.01).sum(),
        "poisson": lambda rows: -2 * stats.poisson.logpmf(X[rows], X[rows].mean(axis=0)).sum(),
        "bernoulli": lambda rows: bernoulli(X[rows]).sum(),
        "gamma": lambda rows: (
            -2 * stats.gamma.logpdf(X[rows], 2, 0, X[rows].mean(axis=0) / 2).sum()
        ),
        "linear": lambda rows: least_squares(np.c_[ones[rows], times[rows]], X[rows]),
        "regression": lambda rows: least_squares(np.c_[ones[rows], X[rows, 1:]], X[rows, :1]),
        "ar": ar,
        "rank": rank,
        "empirical": empirical,
        "rbf": lambda rows: rbf(X[rows]),
    }
    return cache(lambda start, stop: definitions[name](slice(start, stop)))
