"""The segment models of costs: a level, a likelihood or a curve."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from skcpd._native.scanner import CostKernel, SplitScanner
from skcpd._numerics.gaps import observed_columns
from skcpd._numerics.least_squares import Regression
from skcpd._numerics.local_scale import local_scale
from skcpd._numerics.noise_scale import column_noise_scale
from skcpd._numerics.repeats import penalty_against_rounding
from skcpd._numerics.segments import segment_spreads
from skcpd._typing import BoolArray, FloatArray, IntArray
from skcpd.base import (
    Evidence,
    Inflation,
    LevelModel,
    NoiseModel,
    Segmentation,
    SegmentModel,
    SeriesData,
)
from skcpd.costs._scores import Scores, Segments


@dataclass(frozen=True)
class CostFunctions:
    """What a search needs of a fitted cost."""

    shortest: int  # the fewest rows that the cost can measure
    min_length: int  # the fewest that the search allows
    estimate_scale: Callable[[SeriesData], FloatArray]
    scanner: Callable[[SeriesData, FloatArray], SplitScanner]  # takes the data and the scale
    segmentation: Callable[[SeriesData, FloatArray, SplitScanner, IntArray], Segmentation]
    statistic: Callable[[FloatArray, IntArray], FloatArray]  # takes gains and interval lengths
    pvalue: Callable[[FloatArray, IntArray, int], FloatArray]  # also takes the minimum length
    loss: Callable[[float], float]  # takes a residual, if the cost is a loss of residuals
    least_penalty: Callable[[SeriesData], float]
    scores: Callable[[SeriesData, int, Segments], Scores] | None  # of one column
    column_scanner: Callable[[SeriesData, FloatArray, int], SplitScanner]  # if it adds over them
    decorrelates: bool  # correlation between columns does not raise its savings
    has_regressors: bool  # all columns but the first
    sees_spread: bool = True
    regression: Callable[[SeriesData], Regression | None] | None = None
    unit_variances: Callable[[SeriesData], FloatArray | None] | None = None

    def kernel(self, data: SeriesData, scale: FloatArray) -> CostKernel:
        """The scanner, for a search that needs the cost of each segment."""
        scanner = self.scanner(data, scale)
        if not isinstance(scanner, CostKernel):
            raise TypeError("This search needs a cost. A test statistic serves in BinSeg.")
        return scanner

    def gains_around(
        self, data: SeriesData, result: Segmentation, scale: FloatArray
    ) -> Iterator[tuple[int, float, FloatArray]]:
        """For each change: the start of the segment before it, its gain, and that of each split."""
        scanner, bounds = self.scanner(data, scale), result.bounds(len(data))
        for start, split, stop in zip(bounds, bounds[1:], bounds[2:]):
            gains = scanner.gains(start, stop)
            yield start, float(gains[split - start - 1]), gains

    def inflation(
        self, data: SeriesData, result: Segmentation, bic: float, n_kinds: int | None = None
    ) -> Inflation:
        """Estimate the multiple of BIC from the first kinds of scores of each column."""
        if self.scores is None:
            return Inflation(1.0)
        each, matrix = [], np.full(data.values.shape, np.nan)
        names = data.column_names if data.n_columns > 1 else [""]
        segments = Segments(result.bounds(len(data)))
        for j, is_observed in enumerate(~np.isnan(data.values.T)):
            scores, bounds = self.scores(data, j, segments), segments.at(is_observed).bounds
            inflation = Inflation.from_scores(scores.values[:, :n_kinds], bounds, bic)
            each.append(inflation._replace(floor=scores.floor, column=names[j]))
            matrix[is_observed, j] = scores.values[:, 0]
        if len(each) == 1:
            return each[0]
        return Inflation.of_columns(each, None if self.decorrelates else matrix, len(data))


@dataclass(frozen=True, eq=False, kw_only=True)
class LevelCostModel(LevelModel):
    """A level, where the cost says what a change saves."""

    cost: CostFunctions

    def estimate_scale(self, data: SeriesData) -> FloatArray:
        return self.cost.estimate_scale(data)

    def loss(self, residual: float) -> float:
        return self.cost.loss(residual)

    def least_penalty(self, data: SeriesData, scale: FloatArray) -> float:
        return max(super().least_penalty(data, scale), self.cost.least_penalty(data))

    def inflation(
        self, data: SeriesData, result: Segmentation, scale: FloatArray, bic: float, penalty: float
    ) -> Inflation:
        if self.uses_scale:
            return super().inflation(data, result, scale, bic, penalty)
        return self.cost.inflation(data, result, bic, n_kinds=1)

    def evidence(
        self, data: SeriesData, result: Segmentation, scale: FloatArray
    ) -> Iterator[Evidence]:
        by_level = super().evidence(data, result, scale)
        for evidence, (_, saving, _) in zip(by_level, self.cost.gains_around(data, result, scale)):
            yield evidence._replace(saving=saving)


@dataclass(frozen=True, eq=False, kw_only=True)
class LikelihoodModel(SegmentModel):
    """A distribution whose changes need not show in the level, so the cost alone judges them."""

    cost: CostFunctions
    fits_distribution = True

    def estimate_scale(self, data: SeriesData) -> FloatArray:
        return self.cost.estimate_scale(data)

    @property
    def n_refits(self) -> int:  # type: ignore[override]
        return int(self.cost.scores is not None)

    def least_penalty(self, data: SeriesData, scale: FloatArray) -> float:
        return self.cost.least_penalty(data)

    def inflation(
        self, data: SeriesData, result: Segmentation, scale: FloatArray, bic: float, penalty: float
    ) -> Inflation:
        return self.cost.inflation(data, result, bic)

    @property
    def resists_outliers(self) -> bool:
        return not self.uses_scale and self.cost.scores is not None

    @property
    def sees_spread(self) -> bool:
        return self.fits_distribution and self.cost.sees_spread

    def _unit_variances(self, data: SeriesData) -> FloatArray | None:
        return self.cost.unit_variances(data) if self.cost.unit_variances else None

    def tested_kinds(self, result: Segmentation) -> tuple[str, ...]:
        if self.cost.scores is None:  # nothing is known of what a user's cost looks for
            return ()
        return ("level", "spread") if self.sees_spread else ("level",)

    def residuals(self, data: SeriesData, result: Segmentation, scale: FloatArray) -> FloatArray:
        """The residuals over each segment's own spread, unless the cost has a single scale."""
        residuals = super().residuals(data, result, scale)
        if self.uses_scale:
            return residuals
        bounds = result.bounds(len(data))
        spreads = segment_spreads(residuals, np.zeros(result.levels.shape), bounds)
        return residuals / np.repeat(np.where(spreads > 0, spreads, 1), np.diff(bounds), axis=0)

    def evidence(
        self, data: SeriesData, result: Segmentation, scale: FloatArray
    ) -> Iterator[Evidence]:
        margin, tempering = self.cost.min_length, 1.0
        if self.n_fitted_columns(data) > 1 and not self.cost.decorrelates:
            tempering = self.redundancy(data, result, scale)
        for start, saving, gains in self.cost.gains_around(data, result, scale):
            yield Evidence(
                saving, start + margin, -gains[margin - 1 : len(gains) - margin + 1] / tempering
            )

    def moved_columns(self, data: SeriesData, result: Segmentation, scale: FloatArray) -> BoolArray:
        """Mark the columns whose share of a saving is beyond their noise, if the cost adds."""
        if not self.adds_over_columns:
            return super().moved_columns(data, result, scale)
        bounds, gains = (
            result.bounds(len(data)),
            np.zeros((len(result.change_points), data.n_columns)),
        )
        for j, is_observed in enumerate(~np.isnan(data.values.T)):
            if not is_observed.any():
                continue
            scanner = self.cost.column_scanner(data, scale, j)
            own = np.append(0, is_observed.cumsum())[bounds]
            for k, (start, split, stop) in enumerate(zip(own, own[1:], own[2:])):
                if start < split < stop:
                    gains[k, j] = max(scanner.gains(start, stop)[split - start - 1], 0)
        return self.significant_gains(data, result, scale, gains)

    def held_out_loss(
        self,
        data: SeriesData,
        train: IntArray,
        test: IntArray,
        result: Segmentation,
        scale: FloatArray,
        noise: NoiseModel,
    ) -> float:
        """Minus what the changes save on the test rows.

        The parameters are fitted to those rows, so they are charged twice.
        """
        scanner, starts = self.cost.scanner(data.take(test), scale), [0]
        for row in np.searchsorted(test, train[result.change_points]):
            if min(row - starts[-1], len(test) - row) >= self.cost.shortest:
                starts.append(row)
        bounds = np.array([*starts, len(test)])
        if isinstance(scanner, CostKernel):
            saved = total_cost(scanner, bounds[[0, -1]]) - total_cost(scanner, bounds)
        else:
            neighbours = pairwise(pairwise(bounds))
            saved = sum(scanner.gains(a, c)[b - a - 1] for (a, b), (_, c) in neighbours)
        return 2 * self.held_out_charge * self.n_parameters * len(result.change_points) - saved


@dataclass(frozen=True, eq=False, kw_only=True)
class CurveModel(LikelihoodModel):
    """A line or a regression. Its residuals show the fit, but segments merge only by refitting."""

    fits_distribution = False

    @property
    def n_refits(self) -> int:  # type: ignore[override]
        return 1

    def n_fitted_columns(self, data: SeriesData) -> int:
        return 1 if self.cost.has_regressors else data.n_columns

    def tested_kinds(self, result: Segmentation) -> tuple[str, ...]:
        return ("slope",) if any(name.startswith("slope") for name in result.parameters) else ()

    def _regression(self, data: SeriesData) -> Regression | None:
        return self.cost.regression(data) if self.cost.regression else None

    def least_penalty(self, data: SeriesData, scale: FloatArray) -> float:
        """Where the only noise is rounding, no change may be paid for by that alone."""
        columns = observed_columns(data.values[:, : self.n_fitted_columns(data)])
        return sum(map(penalty_against_rounding, columns, scale))

    def local_scale(self, data: SeriesData, scale: FloatArray) -> FloatArray | None:
        """Estimate one response's local scale from the differences around a single curve."""
        if (
            not self.takes_row_scale
            or len(data) <= self.cost.shortest
            or self.n_fitted_columns(data) > 1
            or self.least_penalty(data, scale)
        ):
            return None
        whole = self.cost.segmentation(
            data, scale, self.cost.scanner(data, scale), np.empty(0, dtype=np.int64)
        )
        differences = np.diff(data.values[:, 0] / 4 - whole.fitted_values(len(data))[:, 0] / 4)
        local = local_scale(differences, column_noise_scale(differences))
        if local is None:
            return None
        # Changes in the curve enlarge these residuals too. So they only say where the noise may
        # be larger than usual, and never that it is smaller.
        return np.maximum(np.append(local[0], local) / np.median(local), 1)[:, None] * scale

    def inflation(
        self, data: SeriesData, result: Segmentation, scale: FloatArray, bic: float, penalty: float
    ) -> Inflation:
        return Inflation.from_curve(data, result, scale[: result.levels.shape[1]], bic)


CostModel = LevelCostModel | LikelihoodModel


def total_cost(kernel: CostKernel, bounds: IntArray) -> float:
    """The sum of the segments' costs."""
    return float(kernel.costs(bounds[:-1].copy(), bounds[1:].copy()).sum())
