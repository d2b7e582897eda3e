"""The posterior over segmentations by enumeration, from each segment's marginal likelihood."""

from itertools import combinations, pairwise

import numpy as np
from scipy import special, stats


def regression(y, design, precisions, prior):
    """The log density of y, which is multivariate t, and the posterior mean of each row."""
    spread = design / precisions @ design.T
    shape = prior["beta"] / prior["alpha"] * (np.eye(len(y)) + spread)
    density = stats.multivariate_t(shape=shape, df=2 * prior["alpha"]).logpdf(y)
    return density, np.linalg.solve(np.diag(precisions) + design.T @ design, design.T @ y)


def normal(x, start, stop, prior, phi=0):
    y = x[start:stop] - prior["mean"]
    y = np.r_[y[0], (y[1:] - phi * y[:-1]) / (1 - phi)]
    density, level = regression(y, np.ones((len(y), 1)), np.array([prior["kappa"]]), prior)
    return density - (len(y) - 1) * np.log(1 - phi), prior["mean"] + level[0]


def trend(x, start, stop, prior, pace):
    design = np.c_[np.ones(stop - start), pace * np.arange(stop - start)]
    y, precisions = x[start:stop] - prior["mean"], np.array([prior["kappa"], 1])
    density, coefficients = regression(y, design, precisions, prior)
    return density, prior["mean"] + design @ coefficients


def ar(x, start, stop, prior):
    y = x - prior["mean"]
    lagged = np.r_[y[0], y[:-1]][start:stop] / np.sqrt(prior["beta"] / prior["alpha"])
    design, precisions = np.c_[np.ones(stop - start), lagged], np.array([prior["kappa"], 4])
    first = regression(y[start : start + 1], design[:1], precisions, prior)[0]
    if stop == start + 1:
        return first, prior["mean"]
    later = prior | {"alpha": prior["alpha"] + 1 / 2}
    density, coefficients = regression(y[start + 1 : stop], design[1:], precisions, later)
    return first + density, prior["mean"] + design @ coefficients


def multivariate(x, start, stop, prior):
    y, d = x[start:stop] - prior["mean"], x.shape[1]
    n, kappa, freedom = len(y), prior["kappa"], 2 * prior["alpha"] + d - 1
    before = 2 * prior["beta"] * np.eye(d)
    after = before + y.T @ y - np.outer(y.sum(axis=0), y.sum(axis=0)) / (kappa + n)
    density = (
        special.multigammaln((freedom + n) / 2, d)
        - special.multigammaln(freedom / 2, d)
        + freedom / 2 * np.log(np.linalg.det(before))
        - (freedom + n) / 2 * np.log(np.linalg.det(after))
        + d / 2 * np.log(kappa / (kappa + n))
    )
    return density, prior["mean"] + y.sum(axis=0) / (kappa + n)


def poisson(x, start, stop, prior):
    a, b = prior["alpha"], prior["beta"]
    shape, rate = a + x[start:stop].sum(), b + stop - start
    density = special.gammaln(shape) - special.gammaln(a) + a * np.log(b) - shape * np.log(rate)
    return density, shape / rate


def bernoulli(x, start, stop, prior):
    ones, zeros = prior["alpha"] + x[start:stop].sum(), prior["beta"] + (1 - x[start:stop]).sum()
    density = special.betaln(ones, zeros) - special.betaln(prior["alpha"], prior["beta"])
    return density, ones / (ones + zeros)


def enumerate_all(x, segment, hazard):
    """The probability of each segmentation, and the posterior mean."""
    n = len(x)
    fits = {pair: segment(x, *pair) for pair in combinations(range(n + 1), 2)}
    weights, mean = {}, np.zeros(x.shape)
    for changes in (each for k in range(n) for each in combinations(range(1, n), k)):
        pairs = list(pairwise([0, *changes, n]))
        odds = (hazard / (1 - hazard)) ** len(changes)
        weights[changes] = odds * np.exp(sum(fits[pair][0] for pair in pairs))
        for pair in pairs:
            mean[slice(*pair)] += weights[changes] * fits[pair][1]
    total = sum(weights.values())
    return {changes: weight / total for changes, weight in weights.items()}, mean / total
