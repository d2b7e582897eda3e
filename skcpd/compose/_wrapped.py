"""The result and the segment model of a wrapper, which defer to those of the detector inside."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import compress
from typing import Any, Self

import numpy as np

from skcpd._input import SeriesData
from skcpd._typing import BoolArray, FloatArray
from skcpd.base import Evidence, Fit, Segmentation, SegmentModel, Step, Unwrapped


@dataclass(frozen=True, eq=False, kw_only=True)
class WrappedSegmentation(Segmentation):
    """The changes that a wrapper reports: those of ``inner`` for which ``is_kept`` holds.

    ``inner`` segments ``inner_data``, the series that the wrapped detector was given.
    """

    inner: Segmentation
    inner_data: SeriesData
    is_kept: BoolArray
    moved: BoolArray | None = field(
        default=None
    )  # each kept change's columns, if the wrapper picks

    @classmethod
    def whole(cls, fit: Fit, **fields: Any) -> Self:
        """Report all the changes and the fitted values of the wrapped detector."""
        inner = fit.result
        own = inner.change_points, inner.levels, inner.cost, inner.signal, inner.parameters
        is_kept = np.ones(len(inner.change_points), dtype=bool)
        return cls(*own, inner=inner, inner_data=fit.data, is_kept=is_kept, **fields)

    def row_signal(self, data: SeriesData) -> FloatArray:
        return self.inner.row_signal(self.inner_data)

    def log_jacobian(self) -> float:
        """The log Jacobian of the map from the wrapped detector's values to the series' own."""
        return 0.0

    def removed_values(self) -> BoolArray | None:
        """The mask of the outliers that the wrapper itself has taken out, if it takes any."""
        return None

    def of_each_change(self, of_inner: Any, fill: Any) -> np.ndarray:
        """Turn entries for the inner changes into entries for these. Others have ``fill``."""
        return np.asarray(of_inner)[self.is_kept]

    def steps(self) -> FloatArray:
        return self.of_each_change(self.inner.steps(), 0.0)

    def evidence(self, of_inner: Iterable[Evidence]) -> Iterable[Evidence]:
        return compress(of_inner, self.is_kept)

    def moved_columns(self, of_inner: BoolArray) -> BoolArray:
        return self.of_each_change(of_inner, False)

    def described(self, of_inner: dict[str, Any]) -> dict[str, Any]:
        return {name: self.of_each_change(column, np.nan) for name, column in of_inner.items()}

    def values_before_changes(self) -> FloatArray:
        """The level that each step leaves, which a relative step is a share of."""
        return values_before_changes(self.inner, len(self.inner_data))[self.is_kept]

    def _values_before_changes(self, n_observed: int) -> FloatArray:
        return self.values_before_changes()

    def without_season(self) -> FloatArray:
        """The fitted value of each observed row, without what any wrapper adds as a season."""
        return without_season(self.inner, len(self.inner_data))


def values_before_changes(result: Segmentation, n_observed: int) -> FloatArray:
    if isinstance(result, WrappedSegmentation):
        return result.values_before_changes()
    return result.fitted_values(n_observed)[result.change_points - 1]


def without_season(result: Segmentation, n_observed: int) -> FloatArray:
    if isinstance(result, WrappedSegmentation):
        return result.without_season()
    return result.fitted_values(n_observed)


@dataclass(frozen=True, eq=False, kw_only=True)
class WrappedModel(SegmentModel):
    """Leaves all judgement to the model of the wrapped detector, at its own ``scale``."""

    inner: SegmentModel
    scale: FloatArray
    n_own_parameters: int = 0
    inner_data: SeriesData | None = None  # format 2 did not store it

    @classmethod
    def of(cls, inner: Fit, step: Step) -> Self:
        return cls(
            inner.model.n_parameters,
            uses_scale=False,
            inner=inner.model,
            scale=inner.scale,
            n_own_parameters=step.n_parameters,
            inner_data=inner.data,
        )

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

    @property
    def phi(self) -> float:
        return self.inner.phi

    def noise_scale(self, data: SeriesData, scale: FloatArray) -> FloatArray:
        return self.inner.noise_scale(self.inner_data or data, self.scale)

    def evidence(
        self, data: SeriesData, result: Segmentation, scale: FloatArray
    ) -> Iterator[Evidence]:
        result, inner = self._unwrap(result)
        return iter(result.evidence(self.inner.evidence(*inner)))

    def moved_columns(self, data: SeriesData, result: Segmentation, scale: FloatArray) -> BoolArray:
        result, inner = self._unwrap(result)
        if result.moved is not None:
            return result.moved
        if not len(inner[1].change_points):
            return result.moved_columns(np.zeros((0, data.n_columns), dtype=bool))
        return result.moved_columns(self.inner.moved_columns(*inner))

    def describe_changes(
        self, data: SeriesData, result: Segmentation, scale: FloatArray, alpha: float
    ) -> dict[str, Any]:
        result, inner = self._unwrap(result)
        return result.described(self.inner.describe_changes(*inner, alpha))

    def outliers(
        self, data: SeriesData, result: Segmentation, scale: FloatArray
    ) -> BoolArray | None:
        result, inner = self._unwrap(result)
        own = result.removed_values()
        return self.inner.outliers(*inner) if own is None else own

    def residuals(self, data: SeriesData, result: Segmentation, scale: FloatArray) -> FloatArray:
        return self.inner.residuals(*self._unwrap(result)[1])

    def unwrapped(self, result: Segmentation) -> Unwrapped:
        result, (data, inner, _) = self._unwrap(result)
        extra = 2 * result.log_jacobian() + self.n_own_parameters * math.log(len(data))
        return Unwrapped(self.inner, data, inner, extra)


class PlainStep(Step):
    """Changes neither the series nor the result."""

    def backward(self, inner: Fit) -> WrappedSegmentation:
        return WrappedSegmentation.whole(inner)
