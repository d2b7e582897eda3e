"""The user's rows as a regression, and its coefficients back in the user's units."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from skcpd._input import Matrix, SeriesData
from skcpd._numerics.least_squares import Regression
from skcpd._numerics.sampling import sample_of
from skcpd._numerics.standardize import standardize
from skcpd._typing import BoolArray, FloatArray, IntArray


def column_numbers(
    parameter: str, given: Any, names: Sequence[Any] | None, width: int
) -> list[int]:
    """The positions of the columns that a parameter names, by label or by position."""
    if given is None:
        return []
    if (
        isinstance(given, str)
        and given == "all"
        and given not in (names or ())
        and parameter == "shared"
    ):
        return list(range(width))
    numbers = []
    for each in [given] if np.ndim(given) == 0 else given:
        is_number = isinstance(each, (int, np.integer)) and not isinstance(each, bool)
        if names is not None and (is_number or isinstance(each, str)) and each in names:
            numbers.append(names.index(each))
        elif is_number and -width <= each < width:
            numbers.append(int(each) % width)
        else:
            known = f"the columns {list(names)}" if names else f"{width} column(s) without names"
            raise ValueError(f"{parameter} names the column {each!r}, but X has {known}.")
    return numbers


@dataclass(frozen=True, eq=False)
class Table:
    """The rows in the order of the search. ``series`` has the response, and then the regressors."""

    series: SeriesData
    order: IntArray  # the position in the input of each row of the series
    roots: FloatArray  # of the weight of each observed row
    is_changing: BoolArray
    along: int | None
    centres: FloatArray
    units: FloatArray

    @classmethod
    def of(
        cls, X: Matrix, y: Matrix, weights: FloatArray, is_changing: BoolArray, along: int | None
    ) -> Self:
        values, index = np.column_stack([y.values, X.values]), X.index
        order, names = np.arange(len(values)), X.names or [f"x{j}" for j in range(len(is_changing))]
        if along is not None:
            order = X.values[:, along].argsort(kind="stable")
            values, weights = values[order], weights[order]
            index = pd.Index(values[:, 1 + along], name=names[along])
        rows = np.flatnonzero(~np.isnan(values).any(axis=1) & (weights > 0))
        if not len(rows):
            raise ValueError("No row has a weight above zero, and a value in y and in all of X.")
        labels = ((y.names or ["y"])[0], *names)
        series = SeriesData(
            values[rows], len(values), None if len(rows) == len(values) else rows, index, labels
        )
        # Repeating a row does not move these, and so not the choice among equally good fits.
        centres = np.array([np.median(np.unique(sample_of(each))) for each in series.values.T])
        roots = np.sqrt(weights[rows])
        units = np.abs(series.values - centres).max(axis=0)
        units = np.append(1, np.where(units, units, 1)[1:])
        standardize(series.values[:, 0], centres[0], 1.0)  # which refuses what cannot be squared
        return cls(series, order, roots, is_changing, along, centres, units)

    def take(self, rows: IntArray) -> Self:
        return replace(self, series=self.series.take(rows), roots=self.roots[rows])

    def along_values(self) -> FloatArray | None:
        return None if self.along is None else self.series.values[:, 1 + self.along]

    def regression(self) -> Regression:
        """The centred and weighted columns. The intercept is the first that changes."""
        z = (self.series.values - self.centres) / self.units
        changing = np.column_stack([np.ones(len(z)), z[:, 1:][:, self.is_changing]])
        times = (
            None if self.along is None else self.order[self.series.positions()].argsort().argsort()
        )
        regression = Regression(
            z[:, 0], changing, z[:, 1:][:, ~self.is_changing], changing.mean(axis=0), times
        )
        return regression.weighted(self.roots)

    def features(self, fitted: FloatArray | None = None) -> FloatArray:
        """What the size of the errors may follow."""
        return np.column_stack(
            [self.series.values[:, 1:], np.log(self.roots), *([] if fitted is None else [fitted])]
        )

    def contrasts(self) -> tuple[FloatArray, FloatArray]:
        """The weights on both kinds of coefficient that give the user's intercept and slopes."""
        slopes = np.vstack([-self.centres[1:], np.eye(len(self.is_changing))]) / self.units[1:]
        intercept = np.eye(len(slopes), 1)
        return np.hstack([intercept, slopes[:, self.is_changing]]), slopes[:, ~self.is_changing]

    def coefficients(self, changing: FloatArray, shared: FloatArray) -> FloatArray:
        """The intercept and the slopes of each regime, from those of `regression`."""
        of_changing, of_shared = self.contrasts()
        coefficients = changing @ of_changing.T + of_shared @ shared
        coefficients[:, 0] += self.centres[0]
        return coefficients
