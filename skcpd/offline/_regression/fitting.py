"""One fit of a segmented regression: the noise and the changes, each in turn given the other."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from skcpd._input import TIME_INDEXES, Matrix, time_index
from skcpd._numerics.conventions import LONGEST_SPIKE, NOTABLE_SHARE, SAMPLE_ROWS
from skcpd._numerics.least_squares import SegmentFit, fit_segments
from skcpd._numerics.regression_noise import RegressionNoise
from skcpd._typing import FloatArray, IntArray
from skcpd.offline._regression.search import NO_CHANGES, BreakSearch
from skcpd.offline._regression.table import Table

# It takes the search, and returns the penalty and the changes.
Chooser = Callable[[BreakSearch], tuple[float, IntArray]]


@dataclass(frozen=True, eq=False)
class RegressionFit:
    """The changes count the observed rows of the table, outliers included."""

    table: Table
    noise: RegressionNoise
    is_joined: bool
    min_length: int
    changes: IntArray
    penalty: float = np.nan

    @classmethod
    def of(
        cls, table: Table, scale: float | None, is_joined: bool, min_length: int, choose: Chooser
    ) -> Self:
        n, longest = len(table.series), max(LONGEST_SPIKE, min_length - 1)
        if scale is not None:
            noise = RegressionNoise(scale, np.ones(n), np.zeros(n, dtype=bool))
            return cls(table, noise, is_joined, min_length, NO_CHANGES).searched(choose)
        regression = table.regression()
        noise = RegressionNoise.of_blocks(regression, table.features(), longest)
        first = cls(table, noise, is_joined, min_length, NO_CHANGES).searched(choose)
        fitted = first.fitted()
        errors = (table.series.values[:, 0] - fitted) * table.roots
        n_free = max(n - len(first.changes) - first.coefficients.size, n / 2)
        errors *= np.sqrt(n / n_free)
        noise = RegressionNoise.of_residuals(
            regression.response, errors, table.features(fitted), longest
        )
        is_same = (noise.is_outlier == first.noise.is_outlier).all() and np.allclose(
            noise.scale * noise.row_scale,
            first.noise.scale * first.noise.row_scale,
            NOTABLE_SHARE,
            0,
        )
        if is_same:
            return first
        second = replace(first, noise=noise)
        # The blocks of a long series have told enough to place its changes.
        if n >= 2 * SAMPLE_ROWS and second.is_valid():
            return replace(second, penalty=first.penalty * (first.noise.scale / noise.scale) ** 2)
        return second.searched(choose)

    @property
    def kept(self) -> IntArray:
        return np.flatnonzero(~self.noise.is_outlier)

    def search(self) -> BreakSearch:
        """The regression without its outliers, in units of the noise."""
        along = self.table.along_values()
        along = None if along is None else along[self.kept]
        return BreakSearch(
            self.noise.applied_to(self.table.regression()), along, self.is_joined, self.min_length
        )

    def kept_changes(self) -> IntArray:
        return self.kept.searchsorted(self.changes)

    def is_valid(self) -> bool:
        """Whether each segment has a row that is no outlier, and each knot lies at such a row."""
        is_filled = np.diff([0, *self.kept_changes(), len(self.kept)]) > 0
        return bool(is_filled.all()) and not (
            self.is_joined and self.noise.is_outlier[self.changes].any()
        )

    def searched(self, choose: Chooser) -> Self:
        penalty, changes = choose(self.search())
        found = replace(self, changes=self.kept[changes], penalty=penalty)
        gaps = np.flatnonzero(self.kept[changes] > self.kept[changes - 1] + 1)
        if not len(gaps):
            return found
        # The outliers just before a change may only have looked so because they belong after it.
        values, along, lines = (
            self.table.series.values,
            self.table.along_values(),
            found.coefficients,
        )
        for k in gaps:
            rows = np.arange(self.kept[changes[k] - 1] + 1, found.changes[k] + 1)
            errors = np.abs(
                values[rows, :1] - lines[k : k + 2, 0] - values[rows, 1:] @ lines[k : k + 2, 1:].T
            )
            costs = np.append(0, np.sign(errors[:-1, 0] - errors[:-1, 1]).cumsum())
            if along is not None:  # the threshold stays, and so do the rows that tie with it
                costs = np.where(along[rows] == along[rows[-1]], 0, 1)
            found.changes[k] = rows[costs.argmin()]
        return found

    def segment_fit(self) -> SegmentFit:
        """A coefficient that a regime does not determine keeps its value over all regimes."""
        search = self.search()
        regression = search.regression
        pooled = fit_segments(regression, search.bounds(NO_CHANGES))
        rest = replace(search, regression=regression._replace(response=pooled.residuals))
        fit = rest.fit(self.kept_changes())
        return SegmentFit(pooled.changing + fit.changing, pooled.shared + fit.shared, fit.residuals)

    @cached_property
    def coefficients(self) -> FloatArray:
        """The intercept and the slopes of each regime."""
        return self.table.coefficients(*self.segment_fit()[:2])

    def fitted(self) -> FloatArray:
        """The fit at each observed row."""
        values = self.table.series.values
        regimes = self.changes.searchsorted(np.arange(len(values)), "right")
        return predictions(self.coefficients, regimes, values[:, 1:])

    def regimes_of(self, X: Matrix) -> IntArray:
        """The regime that predicts each of some rows."""
        series, along = self.table.series, self.table.along
        if along is not None:
            return series.values[self.changes, 1 + along].searchsorted(X.values[:, along], "right")
        regimes = np.full(len(X.values), len(self.changes))
        if X.index is None or series.index is None or not len(self.changes):
            return regimes
        if X.index.equals(series.index):
            positions = np.arange(len(regimes))
        else:
            lasts = np.flatnonzero(~series.index.duplicated("last"))
            positions = np.append(lasts, -1)[series.index[lasts].get_indexer(X.index)]
        is_known = positions >= 0
        if not isinstance(time_index(X.index), TIME_INDEXES):
            # A later table often numbers its rows from 0 again, so the values must agree too.
            known = series.spread(series.values[:, 1:], np.nan)[positions]
            is_known &= np.isclose(known, X.values, atol=0).all(axis=1)
        own = series.positions(self.changes).searchsorted(positions, "right")
        return np.where(is_known, own, regimes)


def predictions(coefficients: FloatArray, regimes: IntArray, X: FloatArray) -> FloatArray:
    return coefficients[regimes, 0] + np.einsum("ij,ij->i", coefficients[regimes, 1:], X)
