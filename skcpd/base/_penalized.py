"""Detectors that charge a penalty for each change."""

import copy
from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Self

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.frozen import FrozenEstimator

from skcpd._input import SeriesData, as_attribute
from skcpd._numerics.criteria import CRITERIA
from skcpd._numerics.dependence import (
    ar1_factor,
)
from skcpd._typing import FloatArray, Penalty, Scale
from skcpd._utils.validation import PENALTY, SCALES, Constraints
from skcpd.base._automatic import automatic_penalty
from skcpd.base._detector import BaseDetector
from skcpd.base._noise import NoiseModel
from skcpd.base._problem import PenalizedProblem
from skcpd.base._segmentation import Segmentation

# Penalties that segment alike would tie in `score`, and a grid search would take the first. The one
# nearest to twice BIC is the safest on later data, and wins by this much for each factor of e.
_TIE_BREAK = 1e-11
_LARGEST_PENALTY = 1e100  # stands for infinity there


class PenalizedDetector(BaseDetector):
    """Base class of detectors with the parameters ``penalty`` and ``scale``.

    A subclass defines ``_segment(data, scale, penalty)``. ``scale`` has one entry per column, and
    ``penalty`` one for all rows or one for each observed row.

    Attributes
    ----------
    scale_ : float or ndarray of shape (n_columns,)
        The noise scale that costs are measured in; the typical one, if it varies.
    local_scale_ : ndarray of shape (n_samples,) or (n_samples, n_columns), or None
        The scale of each sample if it varies, for the detectors that can follow it.
    penalty_ : float or ndarray of shape (n_samples,)
        The penalty for a change; an array if a precomputed one varies.
    penalty_reason_ : str
        How the penalty was arrived at.
    objective_ : float
        The total cost plus the penalties of the changes, if the search gives a cost.
    """

    penalty: Penalty
    scale: Scale
    penalty_: float | FloatArray
    scale_: float | FloatArray
    _is_exact = False  # these two are as in PenalizedProblem
    _auto_factor = 1.0
    _parameter_constraints: Constraints = {"penalty": PENALTY, "scale": SCALES}

    @abstractmethod
    def _segment(self, data: SeriesData, scale: FloatArray, penalty: FloatArray) -> Segmentation:
        """Segment ``data`` with the given settings."""

    def _segment_roughly(
        self, data: SeriesData, scale: FloatArray, penalty: FloatArray
    ) -> tuple[Segmentation, bool]:
        """A segmentation to measure the noise by, and whether it is that of ``_segment``."""
        return self._segment(data, scale, penalty), True

    def _learn(self, data: SeriesData) -> None:
        self.scale_ = self._learn_scale(self.scale, data)

    def _search(self, data: SeriesData) -> Segmentation:
        return self._segment(data, np.atleast_1d(self.scale_), self._penalties(data))

    def _first_search(self, data: SeriesData) -> Segmentation:
        if not self._penalty_is("auto"):
            self.penalty_, self.penalty_reason_ = self._resolve_penalty(data)
            return self._search(data)
        problem = self._make_problem(data, partial(self._search, data))
        self.penalty_ = problem.bic_multiple * problem.bic  # a subclass's `_segment` may read it
        choice = automatic_penalty(problem)
        self.penalty_, self.penalty_reason_, self._phi = choice.penalty, choice.reason, choice.phi
        self.scale_, self._is_limited = as_attribute(choice.scale), choice.is_limited
        # A subclass's `_search` may do more than segment.
        is_plain = type(self)._search is PenalizedDetector._search  # noqa: SLF001
        if choice.segmentation is None or not is_plain:
            return self._search(data)
        return choice.segmentation

    def _make_problem(
        self, data: SeriesData, segmentation: Callable[[], Segmentation]
    ) -> PenalizedProblem:
        return PenalizedProblem(
            **vars(super()._make_problem(data, segmentation)),
            is_exact=self._is_exact,
            bic_multiple=self._auto_factor,
            search=self._segment,
            pilot=self._segment_roughly,
            fitted_detector=partial(self._fitted_copy, data),
        )

    def _fitted_copy(self, data: SeriesData, penalty: float, result: Segmentation) -> Self:
        return copy.deepcopy(self)._adopt(data, penalty, result)  # noqa: SLF001

    def _adopt(self, data: SeriesData, penalty: float, result: Segmentation) -> Self:
        """Become what a fit with this penalty gives, from its result."""
        self.penalty = self.penalty_ = penalty
        self.penalty_reason_ = "Given."
        self._store(data, result)
        return self

    def _penalty_is(self, name: str) -> bool:
        return isinstance(self.penalty, str) and self.penalty == name

    def _resolve_penalty(self, data: SeriesData) -> tuple[float | FloatArray, str]:
        """Any penalty but the automatic one, and the reason for it."""
        if data.penalty is not None:
            constant = (data.penalty == data.penalty[0]).all()
            column = float(data.penalty[0]) if constant else data.spread(data.penalty, np.nan)
            return column, "Taken from the last column of X."
        if not isinstance(self.penalty, str) and not hasattr(self.penalty, "fit"):
            return float(self.penalty), "Given."
        n_parameters = self._segment_model(data).n_parameters
        if isinstance(self.penalty, str):
            return CRITERIA[self.penalty](len(data), n_parameters), f"{self.penalty.upper()}."
        if isinstance(self.penalty, FrozenEstimator):
            source = type(self.penalty.estimator).__name__
            return float(self.penalty.penalty_), f"From a frozen {source}."
        transformer: BaseEstimator = clone(self.penalty)
        context = {"n_parameters": n_parameters, "detector": clone(self).set_params(penalty="bic")}
        given = transformer.get_params(deep=False)
        unset = [name for name in context if name in given and given[name] is None]
        transformer.set_params(**{name: context[name] for name in unset})
        if hasattr(transformer, "fit_series"):
            transformer.fit_series(data)
        else:
            transformer.fit(
                (data if hasattr(transformer, "_compute") else data.complete_rows()).values
            )
        return float(transformer.penalty_), f"From {type(transformer).__name__}."

    def _penalties(self, data: SeriesData) -> FloatArray:
        if data.penalty is None:
            return np.array([self.penalty_], dtype=np.float64)
        return data.penalty[:1] if (data.penalty == data.penalty[0]).all() else data.penalty

    def _store(self, data: SeriesData, result: Segmentation) -> None:
        super()._store(data, result)
        if result.cost is not None:
            self.objective_ = self._objective(data, result)

    def _objective(self, data: SeriesData, result: Segmentation) -> float:
        assert result.cost is not None
        penalties, changes = self._penalties(data), result.change_points
        charges = penalties.repeat(len(changes)) if len(penalties) == 1 else penalties[changes]
        return result.cost + float(charges.sum())

    def _is_automatic(self) -> bool:
        return self._penalty_is("auto")

    def _takes_penalty_column(self) -> bool:
        return self._penalty_is("precomputed")

    def _tie_break(self, data: SeriesData) -> float:
        penalty = min(float(self._penalties(data).min()), _LARGEST_PENALTY)
        bic = CRITERIA["bic"](max(len(data), 2), self._segment_model(data).n_parameters)
        # The long-run variance of AR(1) noise, over the variance that its differences show.
        phi = float(NoiseModel.from_differences(data.values).phi.max())
        safest = 2 * bic * ar1_factor(phi) / (1 - phi)
        return -_TIE_BREAK * abs(float(np.log((1 + penalty) / safest)))
