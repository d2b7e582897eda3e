"""Costs that assume no distribution.

Each is weighted so that, on noise, the direction in which it varies most saves as much as a
likelihood with one parameter does. The usual penalties then apply.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special, stats
from scipy.spatial import distance

from skcpd._input import SeriesData
from skcpd._native import widest_build
from skcpd._native.scanner import CostKernel
from skcpd._numerics.chance_runs import penalty_against_rare_ranks
from skcpd._numerics.segments import named_columns, segment_medians
from skcpd._numerics.standardize import approximate_medians, standardize
from skcpd._typing import FloatArray, IntArray
from skcpd._utils.validation import POSITIVE, at_least, one_of
from skcpd.costs._base import Description
from skcpd.costs._compiled import CompiledCost, MomentKernel
from skcpd.costs._kernel_features import KernelFeatures, kernel_features, principal_features
from skcpd.costs._kernels.flags import as_floats
from skcpd.costs._location import NoiseScaledCost
from skcpd.costs._models import LevelCostModel

if TYPE_CHECKING:
    from skcpd.costs._kernels.rbf import RBFKernel
else:
    RBFKernel = widest_build("skcpd.costs._kernels.rbf").RBFKernel

_NEGLIGIBLE = 1e-12  # a share of the variance, or of the rows
_WIDEST_LOG_ODDS = 3.5  # the quantiles at 3% and 97%
_RBF_SAMPLE = 300  # rows that set the kernel's width and weight
_MOST_EXACT_ROWS, _MOST_AFFORDABLE_ROWS = 3000, 30_000  # about 10 ms and 1 s without a change
_LARGEST_RBF_WEIGHT = 100  # for data that hardly varies


def _describe_quartiles(data: SeriesData, bounds: IntArray) -> Description:
    spreads = np.full((len(bounds) - 1, data.n_columns), np.nan)
    for k, part in enumerate(np.split(data.values, bounds[1:-1])):
        has_values = ~np.isnan(part).all(axis=0)
        quantile = np.nanquantile if data.has_missing_cells else np.quantile
        spreads[k, has_values] = np.subtract(*quantile(part[:, has_values], [0.75, 0.25], axis=0))
    columns = named_columns("iqr", spreads, data.column_names)
    return segment_medians(data.values, bounds), None, columns


class RankCost(CompiledCost):
    """``"rank"``: a change in location, from the columns' mid-ranks.

    It is the squared error of the ranks after decorrelating them (Lung-Yut-Fong, Lévy-Leduc and
    Cappé, 2015). ``scale`` does not apply.
    """

    _model_type, _decorrelates = LevelCostModel, True

    def _least_penalty(self, data: SeriesData) -> float:
        return max(map(penalty_against_rare_ranks, data.values.T))

    def _compile(self, data: SeriesData, scale: FloatArray) -> CostKernel:
        ranks = stats.rankdata(data.values, axis=0) - (len(data) + 1) / 2
        variances, directions = np.linalg.eigh(ranks.T @ ranks / len(data))
        varies = variances > _NEGLIGIBLE * variances.max()
        weights = np.where(varies, 1 / np.sqrt(np.where(varies, variances, 1)), 0)
        return MomentKernel(np.ascontiguousarray(ranks @ (directions * weights)), "squared_error")

    def _describe(self, data: SeriesData, bounds: IntArray) -> Description:
        return segment_medians(data.values, bounds), None, {}


class EmpiricalCost(CompiledCost):
    """``"empirical"``: any change in each column's distribution.

    It sums the binomial likelihoods of falling below a set of quantiles, as in Haynes, Fearnhead
    and Eckley (2017). ``scale`` does not apply.

    Parameters
    ----------
    n_quantiles : int, default=16
        The number of quantiles, evenly spaced in log-odds from 3% to 97%.
    """

    n_parameters = 2
    min_length = 2
    _parameter_constraints = {"n_quantiles": [at_least(2, at_most=256)]}
    _adds_over_columns = True

    def __init__(self, n_quantiles: int = 16) -> None:
        self.n_quantiles = n_quantiles

    def _compile(self, data: SeriesData, scale: FloatArray) -> CostKernel:
        probabilities = special.expit(
            np.linspace(-_WIDEST_LOG_ODDS, _WIDEST_LOG_ODDS, self.n_quantiles)
        )
        indicators, weights = [], []
        for column in data.values.T:
            cuts = np.unique(np.quantile(column, probabilities, method="lower"))
            if len(cuts) < self.n_quantiles:  # ties can hide a rare value below or above all cuts
                cuts = np.union1d(cuts, column[column < cuts[0]].max(initial=column.min()))
            cuts = cuts[: max(np.searchsorted(cuts, column.max()), 1)]  # the maximum parts nothing
            below = column[:, None] <= cuts
            shares = np.clip(below.mean(axis=0), _NEGLIGIBLE, 1 - _NEGLIGIBLE)
            correlation = np.exp(-np.abs(np.subtract.outer(*[special.logit(shares)] * 2)) / 2)
            indicators.append(below)
            weights += [2 / np.linalg.eigvalsh(correlation)[-1]] * len(cuts)
        table = as_floats(np.hstack(indicators))
        return MomentKernel(table, "bernoulli", weights=np.array(weights))

    def _describe(self, data: SeriesData, bounds: IntArray) -> Description:
        return _describe_quartiles(data, bounds)


_Kernels = tuple[CostKernel, CostKernel, KernelFeatures | None]


class RBFCost(NoiseScaledCost):
    """``"rbf"``: any change in the joint distribution, through a Gaussian kernel.

    The cost is ``weight`` times the segment's scatter under the kernel
    ``exp(-gamma |x - y|² / scale²)``. Memory is linear, but the exact cost takes time in the
    square of the segments' length. Its approximation by up to 40 features takes linear time.

    Parameters
    ----------
    gamma : float, optional
        By default one over the median squared distance between rows. If the level ranges over
        hundreds of noise scales, that is too wide to see small steps: give 0.1, or use ``"l2"``.
    weight : float, optional
        By default one over the largest variance in the kernel's feature space.
    approximate : "auto" or bool, default="auto"
        Whether to approximate. ``"auto"`` does so only in :class:`~skcpd.PELT` under the automatic
        penalty: from 3,000 rows on if the features are accurate, and in any case from 30,000 over
        the root of the number of columns. ``objective_`` is then that of the approximation, which
        is higher.
    """

    min_length = 2
    _parameter_constraints = {
        "gamma": [POSITIVE, None],
        "weight": [POSITIVE, None],
        "approximate": [one_of("auto"), "boolean"],
    }
    approximate: str | bool = "auto"  # for those stored without it
    _is_under_auto = False
    _kept: list[Any] | None = None

    def __init__(
        self,
        gamma: float | None = None,
        weight: float | None = None,
        *,
        approximate: str | bool = "auto",
    ) -> None:
        self.gamma = gamma
        self.weight = weight
        self.approximate = approximate

    def _learn(self, data: SeriesData) -> None:
        self.n_parameters_ = data.n_columns + 1
        rows = np.unique(np.linspace(0, len(data) - 1, _RBF_SAMPLE).astype(np.int64))
        self._sample = data.values[rows]

    def _least_penalty(self, data: SeriesData) -> float:
        return max(map(penalty_against_rare_ranks, data.values.T))

    def _compile(self, data: SeriesData, scale: FloatArray) -> CostKernel:
        return self._kernels(data, scale)[0]

    def _kernels(self, data: SeriesData, scale: FloatArray) -> _Kernels:
        """The kernel in force, the exact one, and the features if they approximate it."""
        if self._kept is None:
            return self._make_kernels(data, scale)
        if not (self._kept and self._kept[0] is data and np.array_equal(self._kept[1], scale)):
            self._kept[:] = data, scale.copy(), self._make_kernels(data, scale)
        return self._kept[2]

    @contextmanager
    def _keeping_kernels(self) -> Iterator[None]:
        """Let the searches that choose a penalty share their features, which are large."""
        self._kept = []
        try:
            yield
        finally:
            del self._kept

    def _make_kernels(self, data: SeriesData, scale: FloatArray) -> _Kernels:
        z, weight = self._in_kernel_units(data, scale)
        exact, is_automatic = RBFKernel(z, weight), self.approximate == "auto"
        if self._is_under_auto and len(z) > _MOST_EXACT_ROWS if is_automatic else self.approximate:
            features = kernel_features(z, weight)
            is_affordable = len(z) * z.size <= _MOST_AFFORDABLE_ROWS**2
            if features.is_accurate or not (is_automatic and is_affordable):
                features = features if features.is_accurate else principal_features(z, weight)
                return MomentKernel(features.values, "squared_error"), exact, features
        return exact, exact, None

    def _in_kernel_units(self, data: SeriesData, scale: FloatArray) -> tuple[FloatArray, float]:
        centre = approximate_medians(self._sample)
        squared = distance.pdist(standardize(self._sample, centre, scale, clip=True), "sqeuclidean")
        gamma = self.gamma or (1 / np.median(squared[squared > 0]) if squared.any() else 1.0)
        weight = self.weight
        if weight is None:
            gram = np.exp(-gamma * distance.squareform(squared))
            gram += gram.mean() - gram.mean(axis=0) - gram.mean(axis=1)[:, None]
            weight = 1 / max(np.linalg.eigvalsh(gram)[-1] / len(gram), 1 / _LARGEST_RBF_WEIGHT)
        return standardize(data.values, centre, scale / np.sqrt(gamma), clip=True), weight

    def _describe(self, data: SeriesData, bounds: IntArray) -> Description:
        return _describe_quartiles(data, bounds)
