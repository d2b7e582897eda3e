"""Detectors that charge a penalty for each change."""

from abc import abstractmethod
from typing import Any

import numpy as np
from sklearn.base import clone

from skcpd._compat import between, has_methods, one_of
from skcpd._input import SeriesData
from skcpd._typing import FloatArray
from skcpd.base._scaled import ScaledDetector
from skcpd.base._segmentation import Segmentation
from skcpd.penalties._criteria import CRITERIA

PENALTY = [
    between(0, np.inf, "both"),
    one_of("auto", "precomputed", *CRITERIA),
    has_methods("fit", "transform"),
]


class PenalizedDetector(ScaledDetector):
    """Base class of detectors with the parameters ``penalty`` and ``scale``.

    A subclass defines ``_segment(data, scale, penalty)``. ``scale`` has one entry per column, and
    ``penalty`` one for all rows or one for each observed row.

    Attributes
    ----------
    scale_ : float or ndarray of shape (n_columns,)
        The noise scale that costs are measured in.
    penalty_ : float or ndarray of shape (n_samples,)
        The penalty for a change; an array if a precomputed one varies.
    penalty_reason_ : str
        How the penalty was arrived at.
    objective_ : float
        The total cost plus the penalties of the changes.
    """

    penalty: Any
    penalty_: Any
    _parameter_constraints = {**ScaledDetector._parameter_constraints, "penalty": PENALTY}

    @abstractmethod
    def _segment(self, data: SeriesData, scale: FloatArray, penalty: FloatArray) -> Segmentation:
        """Segment ``data`` with the given settings."""

    def _n_parameters(self, data: SeriesData) -> int:
        """The number of parameters that a new segment adds."""
        return data.n_columns

    def _fit(self, data: SeriesData) -> Segmentation:
        self._learn(data)
        if isinstance(self.penalty, str) and self.penalty == "auto":
            return self._fit_automatically(data)
        self.penalty_, self.penalty_reason_ = self._resolve_penalty(data)
        return self._search(data)

    def _fit_automatically(self, data: SeriesData) -> Segmentation:
        self.penalty_ = CRITERIA["bic"](len(data), self._n_parameters(data))
        self.penalty_reason_ = "BIC."
        return self._search(data)

    def _resolve_penalty(self, data: SeriesData) -> tuple[Any, str]:
        penalty = self.penalty
        if data.penalty is not None:
            constant = (data.penalty == data.penalty[0]).all()
            column = float(data.penalty[0]) if constant else data.spread(data.penalty, np.nan)
            return column, "Taken from the last column of X."
        if isinstance(penalty, str):
            return CRITERIA[penalty](len(data), self._n_parameters(data)), f"{penalty.upper()}."
        if not hasattr(penalty, "fit"):
            return float(penalty), "Given."
        transformer = clone(penalty)
        context = {
            "n_parameters": self._n_parameters(data),
            "detector": clone(self).set_params(penalty="bic"),
        }
        unset = [
            name for name, value in transformer.get_params(deep=False).items() if value is None
        ]
        transformer.set_params(**{name: context[name] for name in unset if name in context})
        return float(transformer.fit(data.values).penalty_), f"From {type(penalty).__name__}."

    def _penalties(self, data: SeriesData) -> FloatArray:
        if data.penalty is None:
            return np.array([self.penalty_], dtype=np.float64)
        return data.penalty[:1] if (data.penalty == data.penalty[0]).all() else data.penalty

    def _search(self, data: SeriesData) -> Segmentation:
        return self._segment(data, np.atleast_1d(self.scale_), self._penalties(data))

    def _store(self, data: SeriesData, result: Segmentation) -> None:
        super()._store(data, result)
        if result.cost is not None:
            charges = np.broadcast_to(self._penalties(data), len(data))[result.change_points]
            self.objective_ = result.cost + float(charges.sum())

    def _takes_penalty_column(self) -> bool:
        return isinstance(self.penalty, str) and self.penalty == "precomputed"

    def _score(self, data: SeriesData) -> float:
        # Penalties that segment both halves alike would tie, and a grid search would take the
        # first. The largest is the safest, so it wins by a hair.
        smallest = min(float(self._penalties(data).min()), 1e100)
        return super()._score(data) + 1e-11 * float(np.log1p(smallest))
