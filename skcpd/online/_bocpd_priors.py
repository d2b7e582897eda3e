"""BOCPD's segment models: which data each takes, and its prior."""

import sys
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skcpd._numerics.noise_scale import column_noise_scale
from skcpd._typing import FloatArray, IntArray
from skcpd._utils.validation import check_choice
from skcpd.online._kernels.run_length import layout

# An entry is a number, an array with one per column, or None while it is yet to be learned.
Prior = dict[str, Any]

_NORMAL_PRIOR = {"mean": None, "kappa": 1e-3, "alpha": 1.5, "beta": None}
_DISCRETE_PRIORS: dict[str, Prior] = {
    "poisson": {"alpha": 0.5, "beta": None},
    "bernoulli": {"alpha": 0.5, "beta": 0.5},
}
_COMBINABLE = ("normal", "robust", "trend", "ar")  # they share one prior and one column
_OUTLIER_SHARE = 0.02
_SLOPE_PRECISION = 1.0  # a priori, a slope is about one noise scale per sample
_LAG_PRECISION = 4.0  # a lag's coefficient is then about a half
_LARGEST_COUNT = 2**53  # beyond it, doubles skip integers
# For the warm-up, in units of its robust scale:
_LARGEST_DIFFERENCE = 6  # a larger one is a change or an outlier
_SMALLEST_VARIANCE = 0.05  # so that mostly tied samples do not give a scale near 0
_COARSE_SHARE = 0.25  # readings are coarse if this share repeat the one before
_LARGEST_TICK = 1e290  # noise of that width overflows no double


def model_names(model: str | Sequence[str], width: int) -> list[str]:
    """The distinct models that the parameter ``model`` stands for, on ``width`` columns."""
    names = [model] if isinstance(model, str) else list(model)
    if not isinstance(model, str):
        for name in (*names,) or (None,):  # an empty list is refused too
            check_choice("Each model in a list", name, _COMBINABLE)
    if width > 1 and names == ["normal"]:
        names = ["multivariate"]
    if width > (layout.MAX_DIMENSION if names == ["multivariate"] else 1):
        raise ValueError(
            f'model={model!r} cannot take {width} columns. Only "normal" takes several, '
            f"up to {layout.MAX_DIMENSION}."
        )
    return list(dict.fromkeys(names))


def check_domain(model: str, values: FloatArray, rows: IntArray) -> None:
    if model in _DISCRETE_PRIORS:
        largest = 1 if model == "bernoulli" else _LARGEST_COUNT
        outside = (values < 0) | (values % 1 != 0) | (values > largest)
        if outside.any():
            row, domain = outside.argmax(), "zeros and ones" if model == "bernoulli" else "counts"
            raise ValueError(
                f"model={model!r} needs {domain}; got {values[row, 0]:g} at row {rows[row]}."
            )


def read_prior(model: str, given: Mapping[str, ArrayLike] | None, width: int) -> Prior:
    """The given entries over the defaults."""
    prior = dict(_DISCRETE_PRIORS.get(model, _NORMAL_PRIOR))
    for name, value in (given or {}).items():
        if name not in prior:
            raise ValueError(
                f"The prior of model={model!r} has the keys {list(prior)}; got {name!r}."
            )
        per_column = name in ("mean", "beta") and model not in _DISCRETE_PRIORS
        array = np.asarray(value, dtype=np.float64)
        sized = array.shape == () or (per_column and array.shape == (width,))
        if not (sized and np.isfinite(array).all() and (name == "mean" or (array > 0).all())):
            raise ValueError(
                f"prior[{name!r}] must be finite and, unless the mean, positive; got {value!r}."
            )
        prior[name] = np.resize(array, width) if per_column else float(array)
    return prior


@np.errstate(over="ignore")  # only beta may stay infinite, and the kernel does not use it
def learn_prior(model: str, prior: Prior, values: FloatArray) -> Prior:
    """Fill in the rest from the warm-up. Normal models also get the ``scale`` to standardize by."""
    prior = dict(prior)
    if model in _DISCRETE_PRIORS:
        prior["beta"] = prior["beta"] or prior["alpha"] * len(values) / (values.sum() + 1)
        return prior
    if prior["mean"] is None:
        median = np.median(values, axis=0)
        prior["mean"] = np.where(np.isfinite(median), median, 2 * np.median(values / 2, axis=0))
    if prior["beta"] is None:
        # A median of so few differences is erratic; a clipped mean square is steadier.
        robust = np.minimum([column_noise_scale(column) for column in values.T], sys.float_info.max)
        largest = np.minimum(_LARGEST_DIFFERENCE * robust, sys.float_info.max)
        differences = np.minimum(np.abs(np.diff(values, axis=0)), largest)
        variance = np.mean((differences / robust) ** 2, axis=0) / 2
        prior["scale"] = robust * np.sqrt(np.maximum(variance, _SMALLEST_VARIANCE))
        if (resolution := np.array([coarse_resolution(column) for column in values.T])).any():
            prior["resolution"] = resolution
            prior["scale"] = np.hypot(prior["scale"], resolution / np.sqrt(12))
        prior["beta"] = prior["alpha"] * prior["scale"] ** 2
    else:
        prior["scale"] = np.sqrt(prior["beta"] / prior["alpha"])
    return prior


def coarse_resolution(x: FloatArray) -> float:
    """The step of readings that often repeat, and that flicker between neighbouring steps."""
    steps = np.diff(x / 2)
    if np.mean(steps == 0) < _COARSE_SHARE or not steps.any():
        return 0.0
    tick = np.abs(steps[steps != 0]).min()
    if np.abs(steps).max() / 2**53 > tick:  # floats cannot count so many ticks
        return 0.0
    is_lattice = np.abs(steps / tick - np.rint(steps / tick)).max() < 0.05
    # One step alone may be a change in a constant, unless it is one of the last digit.
    in_ticks = abs(x[0] / 2 / tick)
    flickers = steps.min() < 0 < steps.max() or (
        in_ticks > 4 and abs(in_ticks - round(in_ticks)) < 1e-6
    )
    return 2 * float(tick) if is_lattice and flickers and tick < _LARGEST_TICK else 0.0


def kernel_model(model: str, prior: Prior, width: int, order: int) -> tuple[FloatArray, FloatArray]:
    """The model with this prior, as the kernel takes it."""
    alpha = prior["alpha"]
    if model == "poisson":
        return layout.poisson_model(alpha, prior["beta"])
    if model == "bernoulli":
        return layout.bernoulli_model(alpha, prior["beta"])
    kappa = prior["kappa"]
    if model == "normal":
        return layout.normal_model(kappa, alpha)
    if model == "robust":
        return layout.robust_model(kappa, alpha, _OUTLIER_SHARE)
    if model == "multivariate":
        return layout.multivariate_model(kappa, alpha, width)
    precisions = [_SLOPE_PRECISION] if model == "trend" else [_LAG_PRECISION] * order
    return layout.regression_model(alpha, [kappa, *precisions])
