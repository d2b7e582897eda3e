"""The models of a segment in BOCPD: priors, the kernel's layout, and predictive laws."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import special

from skcpd._native import widest_build
from skcpd._numerics.noise_scale import column_noise_scale
from skcpd._typing import FloatArray

if TYPE_CHECKING:
    from skcpd.online._kernels.run_length import recursion as kernel
else:
    kernel = widest_build("skcpd.online._kernels.run_length.recursion")

__all__ = ["KINDS", "Prior", "kernel", "lay_out", "learn_prior", "predictive_laws"]

# In the order of the kernel's codes.
KINDS = ("normal", "robust", "poisson", "bernoulli", "trend", "ar", "multivariate")
WIDEST = 63
_OUTLIER_SHARE = 0.02
_GAUSSIAN = {"mean": None, "kappa": 1e-3, "alpha": 1.5, "beta": None}
_DEFAULTS: dict[str, dict[str, Any]] = {
    "poisson": {"alpha": 0.5, "beta": None},
    "bernoulli": {"alpha": 0.5, "beta": 0.5},
}
Prior = dict[str, Any]


def read_prior(model: str, given: Mapping[str, Any] | None, width: int) -> Prior:
    """The given entries over the defaults; None marks those to learn."""
    prior = dict(_DEFAULTS.get(model, _GAUSSIAN))
    for name, value in (given or {}).items():
        if name not in prior:
            raise ValueError(
                f"The prior of model={model!r} has the keys {list(prior)}; got {name!r}."
            )
        per_column = name in ("mean", "beta") and model not in _DEFAULTS
        array = np.asarray(value, dtype=np.float64)
        sized = array.shape == () or (per_column and array.shape == (width,))
        if not (sized and np.isfinite(array).all() and (name == "mean" or (array > 0).all())):
            raise ValueError(
                f"prior[{name!r}] must be finite and, unless the mean, positive; got {value!r}."
            )
        prior[name] = np.resize(array, width) if per_column else float(array)
    return prior


def learn_prior(model: str, prior: Prior, values: FloatArray) -> Prior:
    """Fill in the rest from the warm-up. For normal models, add the ``scale`` that is worked in."""
    prior = dict(prior)
    if model in _DEFAULTS:
        prior["beta"] = prior["beta"] or prior["alpha"] * len(values) / (values.sum() + 1)
        return prior
    if prior["mean"] is None:
        prior["mean"] = np.median(values, axis=0)
    if prior["beta"] is None:
        # A median of so few differences is erratic; a clipped mean square is steadier.
        rough = np.array([column_noise_scale(column) for column in values.T])
        moves = np.minimum(np.abs(np.diff(values, axis=0)), 6 * rough) / rough
        prior["scale"] = rough * np.sqrt(np.maximum(np.mean(moves**2, axis=0) / 2, 0.05))
        with np.errstate(over="ignore"):
            prior["beta"] = prior["alpha"] * prior["scale"] ** 2
    else:
        prior["scale"] = np.sqrt(prior["beta"] / prior["alpha"])
    return prior


def lay_out(model: str, prior: Prior, width: int, order: int) -> tuple[list[float], list[float]]:
    """A new cell's posterior and the model's constants, for centred and scaled data."""
    alpha = prior["alpha"]
    if model == "poisson":
        return [alpha, special.gammaln(alpha)], [prior["beta"]]
    if model == "bernoulli":
        return [alpha, prior["beta"]], [0.0]
    kappa = prior["kappa"]
    if model == "normal":
        return [0, alpha, np.log(alpha)], kernel.normal_constants(kappa, alpha)
    if model == "robust":
        return [0, kappa, alpha, alpha], [0, kappa, alpha, alpha, _OUTLIER_SHARE]
    if model == "multivariate":
        root = np.sqrt(2 * alpha) * np.eye(width)
        posterior = [*np.zeros(width), width * np.log(2 * alpha) / 2, *root.ravel()]
        return posterior, [kappa, 2 * alpha + width - 1]
    # A priori, a slope is about one noise scale per sample, and a lag's coefficient about a half.
    precisions = [kappa, 1.0] if model == "trend" else [kappa] + [4.0] * order
    root = np.sqrt(precisions)[:, None] * np.eye(len(precisions), len(precisions) + 1)
    return [alpha, *root.ravel()], [alpha, len(precisions)]


class Laws(NamedTuple):
    """One law per cell: its distribution function, and that function's three parameters."""

    cdf: Callable[..., FloatArray]
    parameters: FloatArray  # shaped (3, n_cells)


def _student(x: FloatArray, mean: FloatArray, scale: FloatArray, freedom: FloatArray) -> FloatArray:
    return special.stdtr(freedom, (x - mean) / scale)


def _counts(x: FloatArray, mean: FloatArray, shape: FloatArray, rate: FloatArray) -> FloatArray:
    return np.where(x < 0, 0, special.betainc(shape, np.floor(np.abs(x)) + 1, rate / (rate + 1)))


def _events(x: FloatArray, mean: FloatArray, *_: FloatArray) -> FloatArray:
    return np.where(x < 0, 0, np.where(x < 1, 1 - mean, 1))


def predictive_laws(
    model: str,
    constants: FloatArray,
    posterior: FloatArray,
    count: FloatArray,
    features: FloatArray,
    column: int,
    width: int,
) -> Laws:
    """The law of the next sample's column in each cell. The first parameter is always the mean."""
    if model == "poisson":
        rate = constants[0] + count
        return Laws(_counts, np.array([posterior[0] / rate, posterior[0], rate]))
    if model == "bernoulli":
        return Laws(_events, np.tile(posterior[0] / (posterior[0] + posterior[1]), (3, 1)))
    if model == "normal":
        mean, beta, alpha = posterior[0], posterior[1], constants[1] + count / 2
        widening = 1 + 1 / (constants[0] + count)
    elif model == "robust":
        mean, widening, alpha, beta = posterior[0], 1 + 1 / posterior[1], posterior[2], posterior[3]
    elif model == "multivariate":
        root = posterior[width + 1 : width + 1 + width**2].reshape(width, width, -1)
        mean, beta = posterior[column], (root[:, column] ** 2).sum(axis=0) / 2
        alpha, widening = (constants[1] + count + 1 - width) / 2, 1 + 1 / (constants[0] + count)
    else:
        p = int(constants[1])
        root = posterior[1 : 1 + p * (p + 1)].reshape(p, p + 1, -1)
        solved = np.linalg.solve(root[:, :p].T, features[:p].T[..., None])[..., 0].T
        mean, widening = (solved * root[:, p]).sum(axis=0), 1 + (solved**2).sum(axis=0)
        alpha, beta = constants[0] + count / 2, posterior[0]
    return Laws(_student, np.array([mean, np.sqrt(widening * beta / alpha), 2 * alpha]))
