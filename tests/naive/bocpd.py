"""Adams and MacKay's recursion, with each predictive law from SciPy and the whole run."""

import numpy as np
from scipy import stats


def regression_law(design, y, features, precision, prior):
    posterior = np.diag(precision) + design.T @ design
    coefficients = np.linalg.solve(posterior, design.T @ y)
    alpha = prior["alpha"] + len(y) / 2
    beta = prior["beta"] + (y @ y - coefficients @ posterior @ coefficients) / 2
    widening = 1 + features @ np.linalg.solve(posterior, features)
    return stats.t(
        2 * alpha, prior["mean"] + features @ coefficients, np.sqrt(beta / alpha * widening)
    )


def predictive_law(model, X, start, t, prior):
    """The law of X[t], given the run X[start:t]."""
    run, n = X[start:t], t - start
    if model == "poisson":
        return stats.nbinom(prior["alpha"] + run.sum(), 1 - 1 / (prior["beta"] + n + 1))
    if model == "bernoulli":
        return stats.bernoulli((prior["alpha"] + run.sum()) / (prior["alpha"] + prior["beta"] + n))
    centred = X - prior["mean"]
    if model == "multivariate":
        kappa, freedom = prior["kappa"] + n, 2 * prior["alpha"] + n
        mean = centred[start:t].sum(axis=0) / kappa
        scatter = 2 * prior["beta"] * np.eye(X.shape[1]) + centred[start:t].T @ centred[start:t]
        scatter -= kappa * np.outer(mean, mean)
        return stats.multivariate_t(
            prior["mean"] + mean, scatter * (1 + 1 / kappa) / freedom, freedom
        )
    rows = np.arange(start, t + 1)
    lagged = np.r_[0, 0, centred] / np.sqrt(prior["beta"] / prior["alpha"])
    regressors, precision = {
        "normal": ([], []),
        "trend": ([rows - start], [1]),
        "ar": ([lagged[rows + 1], lagged[rows]], [4, 4]),
    }[model]
    design = np.column_stack([np.ones(n + 1), *regressors])
    return regression_law(
        design[:-1], centred[start:t], design[-1], [prior["kappa"], *precision], prior
    )


def recursion(models, X, hazard, prior):
    """The run-length posterior, the log evidence, and each sample's predictive mixture.

    `hazard(t, length)` is the chance that sample t ends a run of that length.
    """
    weights, posterior, evidence, mixtures = {}, np.zeros((len(X), len(X) + 1)), 0, []
    for t in range(len(X)):
        weights = {key: w * (1 - hazard(t, t - key[0])) for key, w in weights.items()}
        ending = 1 - sum(weights.values())
        weights |= {(t, model): ending / len(models) for model in models}
        laws = {
            (start, model): predictive_law(model, X, start, t, prior) for start, model in weights
        }
        mixtures.append([(weights[key], law) for key, law in laws.items()])
        for key, law in laws.items():
            weights[key] *= law.pdf(X[t]) if hasattr(law, "pdf") else law.pmf(X[t])
        total = sum(weights.values())
        weights, evidence = {key: w / total for key, w in weights.items()}, evidence + np.log(total)
        for (start, _), w in weights.items():
            posterior[t, t - start + 1] += w
    return posterior, evidence, mixtures
