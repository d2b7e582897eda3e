"""A detector, or a pipeline that ends in one, fitted up to the choice of its penalty."""

import copy
from typing import Any

from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, clone
from sklearn.frozen import FrozenEstimator

from skcpd._input import with_weights
from skcpd._utils.composition import decompose
from skcpd.base import PenalizedDetector, PenalizedProblem, Segmentation, long_run_scale
from skcpd.penalties import BasePenalty


class PreparedEstimator:
    """Fits a clone's transformers and prepares its detector. A penalty step is left out."""

    problem: PenalizedProblem

    def __init__(
        self, estimator: BaseEstimator, X: ArrayLike, y: ArrayLike | None = None, **fit_params: Any
    ) -> None:
        self._estimator = clone(estimator)
        parts = decompose(self._estimator)
        if parts.is_frozen:
            raise TypeError("A frozen detector keeps its penalty, so there is none to search for.")
        self._path = parts.path
        self._left_out = {
            name: "passthrough"
            for name, step in parts.transformers.items()
            if isinstance(
                step.estimator if isinstance(step, FrozenEstimator) else step, BasePenalty
            )
        }
        problem = None
        if isinstance(parts.detector, PenalizedDetector) and not parts.has_search:
            self._estimator.set_params(**self._left_out)
            X = self._fit_transformers(X, y, fit_params)
            problem = parts.detector.set_params(penalty="bic").prepare(X)
        if not (problem and problem.is_exact):
            got = "a search" if parts.has_search else type(parts.detector).__name__
            raise TypeError(
                "A penalty path needs an exact penalised search (RobustFPOP, PELT or DeCAFS), or a "
                f"Pipeline that ends in one; got {got}."
            )
        self._settings: dict[str, Any] = dict(self._left_out)
        if (scale := long_run_scale(problem)) is not None:
            self._settings["__".join([*self._path, "scale"])] = scale.tolist()
            problem = parts.detector.set_params(scale=scale.tolist()).prepare(X)
        self.problem = problem

    def _fit_transformers(self, X: ArrayLike, y: ArrayLike | None, params: dict[str, Any]) -> Any:
        """Fit the transformers through the pipeline, which knows each step's metadata."""
        if not self._path:
            if others := params.keys() - {"sample_weight"}:
                raise TypeError(f"{type(self._estimator).__name__} takes no {', '.join(others)}.")
            return with_weights(X, params.get("sample_weight"))
        name, detector = "__".join(self._path), decompose(self._estimator).detector
        weights = params.pop(f"{name}__sample_weight", None)
        if "sample_weight" in params and detector.get_metadata_routing().consumes(
            "fit", ["sample_weight"]
        ):
            weights = params["sample_weight"]
        self._estimator.set_params(**{name: "passthrough"})
        if weights is not None and not self._estimator.get_metadata_routing().consumes(
            "fit_transform", ["sample_weight"]
        ):
            params.pop("sample_weight", None)
        X = self._estimator.fit_transform(X, y, **params)
        self._estimator.set_params(**{name: detector})
        return with_weights(X, weights)

    def params_at(self, penalty: float) -> dict[str, Any]:
        """The parameters that make the original estimator use this penalty."""
        return {**self._settings, "__".join([*self._path, "penalty"]): penalty}

    def fitted_at(self, penalty: float, result: Segmentation) -> BaseEstimator:
        """The estimator as if fitted with this penalty, without another search."""
        detector = self.problem.fitted_detector(penalty, result)
        if not self._path:
            return detector
        return copy.deepcopy(self._estimator).set_params(**{"__".join(self._path): detector})
