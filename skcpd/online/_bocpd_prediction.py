"""BOCPD's predictive distribution: a mixture with a component per hypothesis and model.

A mixture is an array with a column per component. Its rows are the weight and the three parameters
of the component's distribution function, of which the first is the mean. All is in the kernel's
standardized units.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from skcpd._typing import FloatArray
from skcpd.online._bocpd_state import State
from skcpd.online._kernels.run_length import layout

Cdf = Callable[[FloatArray, FloatArray, FloatArray, FloatArray], FloatArray]

_WEIGHT, _MEAN = 0, 1  # rows of a mixture
# Quantiles are bisected in asinh(x - mean), which is fine near the mean and reaches 1e17.
_ASINH_RANGE = 40.0
_N_BISECTIONS = 40  # leaves 1e-10 of a noise scale
_BISECTION_SLACK = 1e-6  # an integer quantile may be found just below itself


def _student_cdf(x: FloatArray, mean: FloatArray, scale: FloatArray, df: FloatArray) -> FloatArray:
    return special.stdtr(df, (x - mean) / scale)


def _negative_binomial_cdf(
    x: FloatArray, mean: FloatArray, shape: FloatArray, rate: FloatArray
) -> FloatArray:
    return np.where(x < 0, 0, special.betainc(shape, np.floor(np.abs(x)) + 1, rate / (rate + 1)))


def _bernoulli_cdf(x: FloatArray, mean: FloatArray, *_: FloatArray) -> FloatArray:
    return np.where(x < 0, 0, np.where(x < 1, 1 - mean, 1))


_DISCRETE_CDFS: dict[str, Cdf] = {"poisson": _negative_binomial_cdf, "bernoulli": _bernoulli_cdf}


def _component_parameters(
    model: str, posterior: dict[str, FloatArray], position: float, lags: FloatArray, column: int
) -> FloatArray:
    """The predictive distribution of one column under each hypothesis, shaped (3, n_hypotheses)."""
    if model == "poisson":
        shape, rate = posterior["shape"], posterior["rate"]
        return np.array([shape / rate, shape, rate])
    if model == "bernoulli":
        return np.tile(posterior["ones"] / (posterior["ones"] + posterior["zeros"]), (3, 1))
    if model == "multivariate":
        mean, inflation = posterior["mean"][column], 1 + 1 / posterior["kappa"]
        alpha = (posterior["degrees_of_freedom"] + 1 - len(posterior["mean"])) / 2
        beta = (posterior["root"][:, column] ** 2).sum(axis=0) / 2
    elif model in ("trend", "ar"):
        ones = np.ones(len(posterior["start"]))
        varying = position - posterior["start"] if model == "trend" else np.outer(lags, ones)
        regressors = np.vstack([ones, varying])
        whitened = np.linalg.solve(posterior["root"].T, regressors.T[..., None])[..., 0].T
        mean = (whitened * posterior["targets"]).sum(axis=0)
        inflation = 1 + (whitened**2).sum(axis=0)
        alpha, beta = posterior["alpha"], posterior["beta"]
    else:
        mean, inflation = posterior["mean"], 1 + 1 / posterior["kappa"]
        alpha, beta = posterior["alpha"], posterior["beta"]
    return np.array([mean, np.sqrt(inflation * beta / alpha), 2 * alpha])


def next_sample_mixtures(
    state: State, position: float, hazard: float | None = None
) -> list[FloatArray]:
    """One mixture per column. ``hazard`` replaces the state's own."""
    lengths = np.minimum(layout.run_lengths(state).astype(int), len(state["hazard"]))
    ending = state["hazard"][lengths - 1] if hazard is None else hazard
    running = layout.probabilities(state) * (1 - ending)
    starting = np.full(len(running), (1 - running.sum()) / len(running))
    weights = np.column_stack([running, starting]).ravel()
    models = list(zip(state["names"], layout.posteriors(state, position)))
    mixtures = []
    for column in range(state["units"].shape[1]):
        parts = [_component_parameters(*model, position, state["lags"], column) for model in models]
        mixtures.append(np.vstack([weights, np.hstack(parts)]))
    return mixtures


def reduce_mixture(mixture: FloatArray, size: int) -> FloatArray:
    """Reduce a mixture to ``size`` components: the heaviest, and a resample of the others."""
    n_components, half = mixture.shape[1], size // 2
    if n_components <= size:
        padded = np.pad(mixture, [(0, 0), (0, size - n_components)], "edge")
        padded[_WEIGHT, n_components:] = 0
        return padded
    order = np.argsort(-mixture[_WEIGHT])
    heaviest, others = mixture[:, order[:half]], mixture[:, np.sort(order[half:])]
    mass = np.cumsum(others[_WEIGHT])
    resampled = others[:, np.searchsorted(mass, (np.arange(half) + 0.5) / half * mass[-1])]
    resampled[_WEIGHT] = mass[-1] / half
    return np.hstack([heaviest, resampled])


def _means(mixtures: FloatArray) -> FloatArray:
    return (mixtures[_WEIGHT] * mixtures[_MEAN]).sum(axis=1)


def _quantiles(cdf: Cdf, mixtures: FloatArray, level: float) -> FloatArray:
    """Find a quantile by bisection, for mixtures shaped (4, n_mixtures, n_components)."""
    weights, parameters, means = mixtures[_WEIGHT], mixtures[_MEAN:], _means(mixtures)
    low, high = np.full(len(means), -_ASINH_RANGE), np.full(len(means), _ASINH_RANGE)
    for _ in range(_N_BISECTIONS):
        middle = (low + high) / 2
        x = (means + np.sinh(middle))[:, None]
        reached = (weights * cdf(x, *parameters)).sum(axis=1) >= level
        low, high = np.where(reached, low, middle), np.where(reached, middle, high)
    return means + np.sinh(high)


def _in_data_units(state: State, z: FloatArray) -> FloatArray:
    return state["units"][layout.LOCATION] + state["units"][layout.SCALE] * z


def mixture_means(state: State, mixtures: list[FloatArray]) -> FloatArray:
    """The mean of each column's mixture, in the data's units."""
    return _in_data_units(state, _means(np.stack(mixtures, axis=1)))


def central_intervals(state: State, mixtures: list[FloatArray], alpha: float) -> FloatArray:
    """The intervals of each sample's mixture, in data units, shaped (2, n_samples, n_columns)."""
    model, stacked = state["names"][0], np.stack(mixtures, axis=1)
    cdf = _DISCRETE_CDFS.get(model, _student_cdf)
    ends = np.array([_quantiles(cdf, stacked, level) for level in (alpha / 2, 1 - alpha / 2)])
    ends = ends.reshape(2, -1, state["units"].shape[1])
    if model in _DISCRETE_CDFS:
        return np.floor(ends + _BISECTION_SLACK)
    return _in_data_units(state, ends)
