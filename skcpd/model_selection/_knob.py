"""The one setting of a detector that trades more changes against fewer."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from skcpd._adapters import changes_of_fit
from skcpd._typing import FloatArray, IntArray
from skcpd._utils.composition import decompose
from skcpd.base import PenalizedDetector, PenalizedProblem, fit_of, search_under_auto
from skcpd.compose import AutoDetector, SeasonalDetector
from skcpd.model_selection._path import trace_path
from skcpd.offline import RobustFPOP
from skcpd.penalties import AICPenalty, AutoPenalty, BICPenalty, HannanQuinnPenalty, MBICPenalty

# The range of the penalty's multiple, in doublings. Below it nearly every row is a change. It goes
# further up, since what a change saves grows with the length of its segments.
_LOWEST, _HIGHEST = -5, 10
_FITS_PER_DOUBLING = 32  # where the path has more segmentations than that, it is thinned
_NAMED_PENALTIES = {
    "auto": AutoPenalty,
    "bic": BICPenalty,
    "mbic": MBICPenalty,
    "aic": AICPenalty,
    "hq": HannanQuinnPenalty,
}


@dataclass(frozen=True)
class Knob:
    """A parameter of an estimator, which is tried at multiples of its present value."""

    name: str  # "factor" or "sensitivity"
    parameter: str  # as `set_params` takes it
    value_at: Callable[[float], Any]

    def multiples(self) -> FloatArray:
        """Two in each doubling, from the lowest up."""
        exponents = np.arange(2 * _LOWEST, 2 * _HIGHEST + 1) / 2
        return rounded(2 ** (exponents if self.name == "factor" else -exponents))

    def setting_at(self, estimator: BaseEstimator, multiple: float) -> dict[str, Any]:
        own = estimator.get_params()[self.parameter]
        return {self.parameter: own if multiple == 1 else self.value_at(multiple)}


def rounded(multiples: FloatArray) -> FloatArray:
    """The distinct values to two digits, which is finer than labels can tell and easy to paste."""
    return np.unique([float(f"{each:.2g}") for each in multiples])


def natural_knob(estimator: BaseEstimator) -> Knob:
    """The sensitivity of an :class:`AutoDetector`, or else the penalty, at any depth."""
    parts = decompose(estimator)
    detector, path = parts.detector, list(parts.path)
    if parts.is_frozen or parts.has_search:
        raise TypeError("A frozen detector or a search has no setting left to tune.")
    while (inner := detector.get_params(deep=False).get("detector")) is not None:
        detector, path = inner, [*path, "detector"]

    def knob(name: str, parameter: str, value_at: Callable[[float], Any]) -> Knob:
        return Knob(name, "__".join([*path, parameter]), value_at)

    if isinstance(detector, AutoDetector):
        return knob("sensitivity", "sensitivity", _times(detector.sensitivity))
    if isinstance(detector, SeasonalDetector):
        return knob("factor", "detector", _default_detector_at)
    stops_otherwise = any(getattr(detector, each, None) for each in ("n_change_points", "alpha"))
    if isinstance(detector, PenalizedDetector) and not stops_otherwise:
        penalty = detector.penalty
        if hasattr(penalty, "factor") and not decompose(penalty).is_frozen:
            return knob("factor", "penalty__factor", _times(penalty.factor))
        if isinstance(penalty, str) and penalty in _NAMED_PENALTIES:
            return knob("factor", "penalty", _NAMED_PENALTIES[penalty])
        if isinstance(penalty, (int, float, np.number)):
            return knob("factor", "penalty", _times(float(penalty)))
        for name, step in reversed(parts.transformers.items()):
            if hasattr(step, "factor") and not decompose(step).is_frozen:
                return Knob("factor", f"{name}__factor", _times(step.factor))
    raise TypeError(
        f"{detector!r} has no penalty or sensitivity that decides how many changes it finds. Pass "
        "param_grid."
    )


def _times(value: float) -> Callable[[float], float]:
    return lambda multiple: float(f"{multiple * value:.12g}")


def _default_detector_at(factor: float) -> RobustFPOP:
    return RobustFPOP(penalty=AutoPenalty(factor))


def changes_along_path(fitted: BaseEstimator, X: Any) -> tuple[FloatArray, list[IntArray]] | None:
    """Each multiple of the penalty from which on a segmentation is optimal, and its changes.

    It is None if the fitted estimator has no exact path, and must be fitted at each multiple.
    """
    detector = decompose(fitted).detector
    problem = detector.get_problem() if isinstance(detector, PenalizedDetector) else None
    if not isinstance(problem, PenalizedProblem) or not problem.is_exact or problem.parts:
        return None
    fit, penalty = fit_of(detector), detector.penalty_
    if np.ndim(penalty) or not 0 < penalty < np.inf:
        return None
    # Under "auto" a search may take shortcuts or follow the noise, and the path would not.
    for each in (penalty, penalty * 2.0**_LOWEST):
        own = fit.result if each == penalty else search_under_auto(problem, problem.scale, each)
        plain = problem.solve(each)
        if not np.array_equal(own.change_points, plain.change_points) or own.cost != plain.cost:
            return None
    starts, changes = [], []
    for ends in pairwise(penalty * 2.0 ** np.arange(_LOWEST, _HIGHEST + 1)):
        path = trace_path(problem, ends, None, _FITS_PER_DOUBLING)
        starts += (path.table["penalty_min"].to_numpy()[::-1] / penalty).tolist()
        changes += [changes_of_fit(fit.with_result(each), X) for each in reversed(path.results)]
        if not len(changes[-1]):
            break
    return np.array(starts), changes
