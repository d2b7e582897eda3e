"""What a detector makes of a series: its changes, what it models, and the values that it saw."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, clone

from skcpd._adapters import fit_on
from skcpd._input import SeriesData
from skcpd._typing import FloatArray, IntArray
from skcpd._utils.composition import decompose
from skcpd._utils.warning import held_warnings
from skcpd.base import BaseDetector, fit_of
from skcpd.compose import AutoDetector, Roughness
from skcpd.costs import ARCost, VarianceCost
from skcpd.cycles import DelayModelMCMC, DelayModelMLE
from skcpd.offline import PELT, ClaSP

KINDS = ("level", "spread", "correlation", "roughness", "shape")
DELAY_MODELS = (DelayModelMLE, DelayModelMCMC)


class Detection(NamedTuple):
    """``values`` are those inside any wrappers, at the observed rows of the series."""

    positions: IntArray
    values: FloatArray


def default_detector(kinds: tuple[str, ...], n_columns: int) -> BaseEstimator:
    """One that finds those kinds of change. Without any kind, one column is of cycle times."""
    if "shape" in kinds:
        return ClaSP()
    if kinds == ("roughness",):
        return Roughness(PELT())
    if kinds and set(kinds) <= {"spread", "correlation", "level"} and kinds != ("level",):
        return PELT("normal")
    if n_columns == 1 and set(kinds) <= {"level"}:
        return DelayModelMLE()
    return AutoDetector(kind="level" if kinds == ("level",) else "auto")


def fit_detector(
    template: BaseEstimator, X: ArrayLike, runs: ArrayLike | None, data: SeriesData
) -> tuple[BaseEstimator, Detection]:
    """A fitted clone, and what it found."""
    detector = clone(template)
    if isinstance(detector, DELAY_MODELS):
        with held_warnings():  # the warnings concern the variances
            return detector, Detection(detector.fit(X, runs=runs).change_points_, data.values)
    if hasattr(detector, "fit_predict"):  # which a frozen one lacks
        labels = detector.fit_predict(X)
    else:
        labels = (detector := fit_on(detector, X)).predict(X)
    return detector, Detection(
        np.flatnonzero(np.diff(labels)) + 1, _inner_values(detector, None, data)
    )


def detect(detector: BaseEstimator, X: ArrayLike, data: SeriesData) -> Detection:
    """What a fitted detector finds in further rows."""
    labels = detector.predict(X) if hasattr(detector, "predict") else clone(detector).fit_predict(X)
    return Detection(np.flatnonzero(np.diff(labels)) + 1, _inner_values(detector, X, data))


def _inner_values(fitted: BaseEstimator, X: ArrayLike | None, data: SeriesData) -> FloatArray:
    """Logarithms, a series without its season, or some columns, if that is what was segmented."""
    parts = decompose(fitted)
    if not isinstance(parts.detector, BaseDetector) or not _is_wrapper(parts.detector):
        return data.values
    core = fit_of(parts.detector, None if X is None else parts.detector_input(X)).core
    if core.data.n_samples != data.n_samples:
        return data.values
    values = core.data.spread(core.data.values[:, : core.model.n_fitted_columns(core.data)], np.nan)
    return values if data.rows is None else values[data.rows]


def _is_wrapper(detector: BaseEstimator) -> bool:
    return "detector_" in vars(detector) and not isinstance(detector, DELAY_MODELS)


def core_of(fitted: BaseEstimator) -> Any:
    """The detector inside all pipelines, searches and wrappers."""
    detector = decompose(fitted).detector
    return core_of(detector.detector_) if _is_wrapper(detector) else detector


def kinds_of(fitted: BaseEstimator) -> tuple[str, ...]:
    """What the detector models of the values that it sees."""
    core = core_of(fitted)
    if isinstance(core, ClaSP):
        return ("shape",)
    if not isinstance(core, BaseDetector):
        return ("level",)
    settings = core.get_params(deep=False)
    cost = settings.get("cost", settings.get("model"))
    if cost == "ar" or isinstance(cost, ARCost):
        return "level", "spread", "roughness"
    if cost == "variance" or isinstance(cost, VarianceCost):
        return "spread", "correlation"
    fit = fit_of(core)
    if fit.model.sees_spread or "spread" in fit.model.tested_kinds(fit.result):
        return "level", "spread", "correlation"
    return ("level",)
