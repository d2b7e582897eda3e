"""Adams and MacKay's recursion, with each predictive distribution computed from the whole run."""

import math

import numpy as np
from scipy import stats

OUTLIER_SHARE = 0.02


class Student:
    """The density is written out, as SciPy's takes most of a millisecond."""

    def __init__(self, df, mean, scale):
        self.df, self.mean, self.scale = df, mean, scale

    def density(self, x):
        df, z = self.df, (x - self.mean) / self.scale
        height = math.exp(math.lgamma((df + 1) / 2) - math.lgamma(df / 2)) / math.sqrt(df * math.pi)
        return height * (1 + z * z / df) ** (-(df + 1) / 2) / self.scale

    def cdf(self, x):
        return stats.t.cdf(x, self.df, self.mean, self.scale)


class FromSciPy:
    """A family with its parameters, as freezing one is slow."""

    def __init__(self, family, mean, *parameters):
        self.family, self.mean, self.parameters = family, mean, parameters

    def density(self, x):
        function = self.family.pmf if hasattr(self.family, "pmf") else self.family.pdf
        return function(x, *self.parameters)

    def cdf(self, x):
        return self.family.cdf(x, *self.parameters)


def weighted_normal(run, weights, prior):
    """The normal model's prediction, when each sample counts as a fraction of one."""
    centred, kappa = run - prior["mean"], prior["kappa"] + sum(weights)
    mean, alpha = centred @ weights / kappa, prior["alpha"] + sum(weights) / 2
    beta = prior["beta"] + (centred**2 @ weights - kappa * mean**2) / 2
    return Student(2 * alpha, prior["mean"] + mean, np.sqrt(beta / alpha * (1 + 1 / kappa)))


class Contaminated:
    """The robust model: the normal one, with outliers from the prior predictive distribution.

    A sample's weight is the probability, when it came, that it was no outlier. Predictions are for
    a sample that is none.
    """

    def __init__(self, run, prior, earlier):
        self.outlier, self.weights = weighted_normal(run[:0], [], prior), []
        if len(run):
            inlier = (1 - OUTLIER_SHARE) * earlier.inlier.density(run[-1])
            self.weights = [*earlier.weights, inlier / earlier.density(run[-1])]
        self.inlier = weighted_normal(run, self.weights, prior)
        self.mean, self.cdf = self.inlier.mean, self.inlier.cdf

    def density(self, x):
        inlier, outlier = self.inlier.density(x), self.outlier.density(x)
        return (1 - OUTLIER_SHARE) * inlier + OUTLIER_SHARE * outlier


def regression(design, y, features, precision, prior):
    posterior = np.diag(precision) + design.T @ design
    coefficients = np.linalg.solve(posterior, design.T @ y)
    alpha = prior["alpha"] + len(y) / 2
    beta = prior["beta"] + (y @ y - coefficients @ posterior @ coefficients) / 2
    inflation = 1 + features @ np.linalg.solve(posterior, features)
    return Student(
        2 * alpha, prior["mean"] + features @ coefficients, np.sqrt(beta / alpha * inflation)
    )


def predictive(model, X, start, t, prior, earlier):
    """The distribution of X[t], given the run X[start:t]. `earlier` is that of X[t - 1]."""
    run, n = X[start:t], t - start
    if model == "robust":
        return Contaminated(run, prior, earlier)
    if model == "poisson":
        shape, rate = prior["alpha"] + run.sum(), prior["beta"] + n
        return FromSciPy(stats.nbinom, shape / rate, shape, rate / (rate + 1))
    if model == "bernoulli":
        chance = (prior["alpha"] + run.sum()) / (prior["alpha"] + prior["beta"] + n)
        return FromSciPy(stats.bernoulli, chance, chance)
    centred = X - prior["mean"]
    if model == "multivariate":
        kappa, df = prior["kappa"] + n, 2 * prior["alpha"] + n
        mean = centred[start:t].sum(axis=0) / kappa
        scatter = 2 * prior["beta"] * np.eye(X.shape[1]) + centred[start:t].T @ centred[start:t]
        scatter -= kappa * np.outer(mean, mean)
        centre, shape = prior["mean"] + mean, scatter * (1 + 1 / kappa) / df
        return FromSciPy(stats.multivariate_t, centre, centre, shape, df)
    rows = np.arange(start, t + 1)
    lagged = np.r_[0, 0, centred] / np.sqrt(prior["beta"] / prior["alpha"])
    regressors, precision = {
        "normal": ([], []),
        "trend": ([rows - start], [1]),
        "ar": ([lagged[rows + 1], lagged[rows]], [4, 4]),
    }[model]
    design = np.column_stack([np.ones(n + 1), *regressors])
    return regression(
        design[:-1], centred[start:t], design[-1], [prior["kappa"], *precision], prior
    )


def recursion(models, X, hazard, prior):
    """The run-length posterior, the log evidence, and each sample's predictive mixture.

    `hazard(t, length)` is the chance that sample t ends a run of that length.
    """
    weights, posterior, evidence, mixtures = {}, np.zeros((len(X), len(X) + 1)), 0, []
    parts = {}
    for t in range(len(X)):
        weights = {key: w * (1 - hazard(t, t - key[0])) for key, w in weights.items()}
        ending = 1 - sum(weights.values())
        weights |= {(t, model): ending / len(models) for model in models}
        parts = {
            (start, model): predictive(model, X, start, t, prior, parts.get((start, model)))
            for start, model in weights
        }
        mixtures.append([(weights[key], part) for key, part in parts.items()])
        for key, part in parts.items():
            weights[key] *= part.density(X[t])
        total = sum(weights.values())
        weights, evidence = {key: w / total for key, w in weights.items()}, evidence + np.log(total)
        for (start, _), w in weights.items():
            posterior[t, t - start + 1] += w
    return posterior, evidence, mixtures
