"""The segment models of costs: a level, a likelihood or a curve."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from skcpd._native.scanner import CostKernel, SplitScanner
from skcpd._typing import FloatArray, IntArray
from skcpd.base import Evidence, LevelModel, NoiseModel, Segmentation, SegmentModel, SeriesData


@dataclass(frozen=True)
class CostFunctions:
    """What a search needs of a fitted cost."""

    shortest: int  # the fewest rows that the cost can measure
    min_length: int  # the fewest that the search allows
    estimate_scale: Callable[[SeriesData], FloatArray]
    scanner: Callable[[SeriesData, FloatArray], SplitScanner]  # of the data and the scale
    segmentation: Callable[[SeriesData, FloatArray, SplitScanner, IntArray], Segmentation]
    statistic: Callable[[FloatArray, IntArray], FloatArray]  # of gains and their intervals' lengths
    pvalue: Callable[[FloatArray, IntArray, int], FloatArray]  # of those and the minimum length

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


@dataclass(frozen=True, eq=False, kw_only=True)
class LevelCostModel(LevelModel):
    """A level, where the cost says what a change saves."""

    cost: CostFunctions

    def estimate_scale(self, data: SeriesData) -> FloatArray:
        return self.cost.estimate_scale(data)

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

    def estimate_scale(self, data: SeriesData) -> FloatArray:
        return self.cost.estimate_scale(data)

    def evidence(
        self, data: SeriesData, result: Segmentation, scale: FloatArray
    ) -> Iterator[Evidence]:
        margin = self.cost.min_length
        for start, saving, gains in self.cost.gains_around(data, result, scale):
            yield Evidence(saving, start + margin, -gains[margin - 1 : len(gains) - margin + 1])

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

    n_refits = 4


CostModel = LevelCostModel | LikelihoodModel


def total_cost(kernel: CostKernel, bounds: IntArray) -> float:
    """The sum of the segments' costs."""
    return float(kernel.costs(bounds[:-1].copy(), bounds[1:].copy()).sum())
