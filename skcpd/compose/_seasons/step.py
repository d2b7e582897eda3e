"""Subtracting a season from a series, and adding it back to the fit."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from skcpd._input import SeriesData
from skcpd._typing import FloatArray
from skcpd.base import Fit, Step
from skcpd.compose._seasons.column_fit import ColumnSeason
from skcpd.compose._seasons.season import Season, sample_of
from skcpd.compose._wrapped import WrappedSegmentation

_KEPT_BITS = 33  # the adjusted series keeps so many bits below the season's size


@dataclass(frozen=True, eq=False, kw_only=True)
class SeasonalSegmentation(WrappedSegmentation):
    """A result whose fitted values include ``seasonal``, the season at every row of the input."""

    seasonal: FloatArray

    def row_signal(self, data: SeriesData) -> FloatArray:
        return super().row_signal(data) + self.seasonal

    def _own_attributes(self, data: SeriesData) -> dict[str, Any]:
        seasonal = self.seasonal[:, 0] if self.seasonal.shape[1] == 1 else self.seasonal
        return {"seasonal_": seasonal.copy()}


@dataclass(frozen=True, eq=False)
class SeasonStep(Step):
    """``seasonal`` has the season at every row of the input, for each column that has a level."""

    seasonal: FloatArray
    n_parameters: int = 0

    @classmethod
    def of(cls, fits: list[ColumnSeason]) -> Self:
        seasonal = np.column_stack([fit.values for fit in fits])
        return cls(seasonal, count_parameters([fit.season for fit in fits]))

    def forward(self, data: SeriesData) -> SeriesData:
        values = data.values.copy()
        values[:, : self.seasonal.shape[1]] -= self._at_observed_rows(data)
        for column, season in zip(values.T, self.seasonal.T):
            # What rounding leaves of a noiseless season would pass for noise.
            if size := np.abs(sample_of(season)).max():
                quantum = max(2.0 ** (math.floor(math.log2(size)) - _KEPT_BITS), 5e-324)
                with np.errstate(over="ignore"):
                    rounded = np.rint(column / quantum) * quantum
                np.copyto(column, rounded, where=np.isfinite(rounded))
        return replace(data, values=values)

    def backward(self, inner: Fit) -> SeasonalSegmentation:
        signal = inner.result.fitted_values(len(inner.data)) + self._at_observed_rows(inner.data)
        return replace(SeasonalSegmentation.whole(inner, seasonal=self.seasonal), signal=signal)

    def _at_observed_rows(self, data: SeriesData) -> FloatArray:
        return self.seasonal if data.rows is None else self.seasonal[data.rows]


def count_parameters(seasons: list[Season]) -> int:
    return sum(cycle.n_parameters for season in seasons for cycle in season.cycles)
