"""What the detectors that wrap another have in common."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import compress
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone
from sklearn.utils.validation import check_is_fitted

from skcpd._input import SeriesData, as_matrix
from skcpd._typing import BoolArray, Canvas, FloatArray
from skcpd._utils.composition import decompose
from skcpd.base import (
    BaseDetector,
    Evidence,
    Problem,
    Segmentation,
    SegmentModel,
    Unwrapped,
)
from skcpd.model_selection import CROPSSearchCV

# These describe the wrapped detector's own changes, which a wrapper may have altered.
_NOT_PASSED_ON = frozenset({"objective_", "splits_", "segmentations_", "costs_", "estimators_"})


@dataclass(frozen=True, eq=False, kw_only=True)
class WrappedSegmentation(Segmentation):
    """It reports the changes ``is_kept`` of ``inner``, which segments ``inner_data``."""

    inner: Segmentation
    inner_data: SeriesData
    is_kept: BoolArray
    moved: BoolArray | None = field(default=None)  # for the changes kept, if not the inner's own

    @classmethod
    def whole(cls, inner_data: SeriesData, inner: Segmentation, **fields: Any) -> Self:
        """With all the changes and the fit of ``inner``."""
        own = inner.change_points, inner.levels, inner.cost, inner.signal, inner.parameters
        is_kept = np.ones(len(inner.change_points), dtype=bool)
        return cls(*own, inner=inner, inner_data=inner_data, is_kept=is_kept, **fields)

    def row_signal(self, data: SeriesData) -> FloatArray:
        return self.inner.row_signal(self.inner_data)

    def log_jacobian(self) -> float:
        """Of the change from the wrapped detector's variables to the series' own."""
        return 0.0

    def steps(self) -> FloatArray:
        return self.inner.steps()[self.is_kept]


@dataclass(frozen=True, eq=False, kw_only=True)
class WrappedModel(SegmentModel):
    """Leaves all judgement to the model of the wrapped detector, at its own ``scale``."""

    inner: SegmentModel
    scale: FloatArray
    n_own_parameters: int = 0

    def _unwrap(
        self, result: Segmentation
    ) -> tuple[WrappedSegmentation, tuple[SeriesData, Segmentation, FloatArray]]:
        assert isinstance(result, WrappedSegmentation)
        return result, (result.inner_data, result.inner, self.scale)

    def n_fitted_columns(self, data: SeriesData) -> int:
        return self.inner.n_fitted_columns(data)

    @property
    def resists_outliers(self) -> bool:
        return self.inner.resists_outliers

    def noise_scale(self, data: SeriesData, scale: FloatArray) -> FloatArray:
        return self.inner.noise_scale(data, self.scale)

    def evidence(
        self, data: SeriesData, result: Segmentation, scale: FloatArray
    ) -> Iterator[Evidence]:
        result, inner = self._unwrap(result)
        return compress(self.inner.evidence(*inner), result.is_kept)

    def moved_columns(self, data: SeriesData, result: Segmentation, scale: FloatArray) -> BoolArray:
        result, inner = self._unwrap(result)
        return (
            self.inner.moved_columns(*inner)[result.is_kept]
            if result.moved is None
            else result.moved
        )

    def describe_changes(
        self, data: SeriesData, result: Segmentation, scale: FloatArray, alpha: float
    ) -> dict[str, Any]:
        result, inner = self._unwrap(result)
        details = self.inner.describe_changes(*inner, alpha)
        return {name: np.asarray(column)[result.is_kept] for name, column in details.items()}

    def outliers(
        self, data: SeriesData, result: Segmentation, scale: FloatArray
    ) -> BoolArray | None:
        return self.inner.outliers(*self._unwrap(result)[1])

    def residuals(self, data: SeriesData, result: Segmentation, scale: FloatArray) -> FloatArray:
        return self.inner.residuals(*self._unwrap(result)[1])

    def unwrapped(self, result: Segmentation) -> Unwrapped:
        result, (data, inner, _) = self._unwrap(result)
        extra = 2 * result.log_jacobian() + self.n_own_parameters * math.log(len(data))
        return Unwrapped(self.inner, data, inner, extra)


class Wrapper(BaseDetector):
    """Base class of detectors with the parameter ``detector``, which is fitted as ``detector_``."""

    detector_: BaseEstimator
    _multivariate = True

    @abstractmethod
    def _template(self) -> BaseEstimator:
        """The unfitted detector, or a search over one."""

    def _wrapped(self) -> BaseDetector:
        """The unfitted detector itself."""
        if isinstance(template := self._template(), type):
            name = template.__name__
            raise TypeError(f"{type(self).__name__} got the class {name}. Write {name}().")
        parts = decompose(template)
        if parts.transformers or not isinstance(parts.detector, BaseDetector):
            raise TypeError(
                f"{type(self).__name__} wraps a detector, or a search over one; got "
                f"{self._template()!r}. In a Pipeline, put the wrapper in the last step."
            )
        return parts.detector

    def takes_several_columns(self) -> bool:
        """Whether the wrapped detector accepts more than one column."""
        return self._wrapped().takes_several_columns()

    def takes_missing_cells(self) -> bool:
        """Whether the wrapped detector uses the rows that lack some of their values."""
        return self._wrapped().takes_missing_cells()

    def _one_column_name(self) -> str | None:
        return None if self.takes_several_columns() else type(self._wrapped()).__name__

    def _takes_penalty_column(self) -> bool:
        if isinstance(self._template(), CROPSSearchCV):  # which sets the penalty itself
            return False
        return self._wrapped()._takes_penalty_column()  # noqa: SLF001

    def _fit_detector(self, data: SeriesData) -> Problem:
        """Fit ``detector_`` as a user would, so that it has all its attributes and warnings."""
        self.detector_ = clone(self._template()).fit(as_matrix(data))
        return self._problem()

    def _problem(self, data: SeriesData | None = None) -> Problem:
        return decompose(self.detector_).detector.get_problem(data)

    def _learn_all(self, data: SeriesData) -> SeriesData:
        return data  # the wrapped detector learns in the first search

    def _segment_model(self, data: SeriesData) -> WrappedModel:
        problem = self._problem() if "detector_" in vars(self) else self._wrapped().prepare(data)
        return WrappedModel(
            problem.model.n_parameters, False, inner=problem.model, scale=problem.scale
        )

    def diagnose(self, *, plot: bool = False, ax: Canvas = None) -> pd.DataFrame:
        """The wrapped detector's ``diagnose``."""
        check_is_fitted(self)
        return decompose(self.detector_).detector.diagnose(plot=plot, ax=ax)

    def __getattr__(self, name: str) -> Any:
        is_fitted_name = name.endswith("_") and not name.startswith("_")
        if is_fitted_name and name not in _NOT_PASSED_ON and "detector_" in vars(self):
            with suppress(AttributeError):
                return getattr(decompose(self.detector_).detector, name)
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
