"""The two-sample statistics, in the form in which searches and tests both use them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from scipy import ndimage

from skcpd._input import SeriesData
from skcpd._native import widest_build
from skcpd._native.scanner import SplitScanner
from skcpd._numerics.chance_runs import penalty_against_rare_ranks
from skcpd._numerics.gaps import observed_columns
from skcpd._numerics.noise_scale import column_noise_scale
from skcpd._numerics.segments import segment_medians
from skcpd._numerics.standardize import LARGEST_DISTANCE, approximate_medians, standardize
from skcpd._numerics.tails import kolmogorov
from skcpd._typing import FloatArray, IntArray
from skcpd._utils.validation import THRESHOLD, Constraints, one_of
from skcpd.base import Segmentation
from skcpd.costs import BaseCost, CostModel, LevelCostModel, LikelihoodModel

if TYPE_CHECKING:
    from skcpd.stats._kernels.scans import scans
else:
    scans = widest_build("skcpd.stats._kernels.scans.scans")

# The distribution scans take quadratic time: a few seconds at this many distinct values.
MOST_DISTINCT_VALUES = 100_000

# The variance of clipped residuals is measured around a running median, on series long enough for
# one. Of a long series it takes evenly spread blocks.
_MEDIAN_WINDOW, _FEWEST_ROWS = 21, 100
_LONG_SERIES, _BLOCK_LENGTH, _N_BLOCKS = 100_000, 2000, 25
_WIDEST_CLIP = 5.0  # in scales; beyond it outliers would set the variance


def _square_root(gain: FloatArray, length: IntArray | int) -> FloatArray:
    return np.sqrt(np.maximum(gain, 0))


def _student(gain: FloatArray, length: IntArray | int) -> FloatArray:
    df = np.maximum(length - 2, 1)
    return np.sqrt(df * np.expm1(np.maximum(gain, 0) / (df - 0.5)))


@dataclass(frozen=True)
class Recipe:
    """How a statistic is scanned and reported."""

    scan: Callable[[FloatArray, float], "scans.Scan"]  # takes the values and the threshold
    report: Callable[[FloatArray, IntArray | int], FloatArray] = (
        _square_root  # from the gain and the length
    )
    threshold: float | None = None  # the default, if it clips
    uses_ranks: bool = False
    detects_level: bool = False
    n_parameters: int = 1  # the degrees of freedom of the chi-square tail of its gain
    min_length: int = 1
    takes_logarithm: bool = False
    is_quadratic: bool = False  # in time

    def clipped_at(self, threshold: float | None) -> "Recipe":
        """The same recipe with another threshold, if it has one."""
        return replace(self, threshold=threshold) if threshold and self.threshold else self

    def estimate_scale(self, x: FloatArray) -> float:
        """The noise scale, raised where heavy tails make the clipped values vary more."""
        scale = column_noise_scale(x)
        if self.threshold is None or len(x) <= _FEWEST_ROWS:
            return scale
        if len(x) > _LONG_SERIES:
            blocks = x[: len(x) - len(x) % _BLOCK_LENGTH].reshape(-1, _BLOCK_LENGTH)
            x = blocks[:: len(blocks) // _N_BLOCKS].ravel()
        z = standardize(x, ndimage.median_filter(x, _MEDIAN_WINDOW), scale, clip=True)
        variance = np.mean(np.minimum(z**2, min(self.threshold, _WIDEST_CLIP) ** 2))
        return scale * max(float(np.sqrt(variance)), 1)

    def scanner(self, column: FloatArray, scale: FloatArray | float) -> "scans.Scan":
        """The scan of a matrix of one column."""
        threshold = self.threshold or np.inf
        if self.takes_logarithm:
            column = np.log(column)
        elif not self.uses_ranks:
            is_bounded = threshold < LARGEST_DISTANCE
            column = standardize(column, approximate_medians(column), scale, clip=is_bounded)
        return self.scan(column[:, 0], threshold)


RECIPES = {
    "cusum": Recipe(
        lambda z, threshold: scans.CusumScan(z, threshold, False),
        lambda gain, n: _square_root(gain, n) / 2,
        threshold=3.0,
        detects_level=True,
    ),
    "adjusted_cusum": Recipe(
        lambda z, threshold: scans.CusumScan(z, threshold, True),
        lambda gain, n: gain,
        threshold=3.0,
        detects_level=True,
    ),
    "mean": Recipe(lambda z, _: scans.StudentScan(z), _student, detects_level=True),
    "bounded_mean": Recipe(
        scans.BoundedScan, lambda gain, n: gain, threshold=5.0, detects_level=True
    ),
    "gamma_shape": Recipe(lambda logs, _: scans.Scan(logs), takes_logarithm=True),
    "mann_whitney": Recipe(lambda x, _: scans.RankScan(x), uses_ranks=True, detects_level=True),
    "mood": Recipe(lambda x, _: scans.MoodScan(x), uses_ranks=True),
    "mood_unequal_means": Recipe(
        lambda x, _: scans.RankVarianceScan(x), uses_ranks=True, min_length=2
    ),
    "ansari_bradley": Recipe(lambda x, _: scans.AnsariBradleyScan(x), uses_ranks=True),
    "kolmogorov_smirnov": Recipe(
        lambda x, _: scans.DistributionScan(x, True),
        lambda gain, n: _square_root(gain, n) / 2,
        uses_ranks=True,
        n_parameters=2,
        is_quadratic=True,
    ),
    "cramer_von_mises": Recipe(
        lambda x, _: scans.DistributionScan(x, False),
        lambda gain, n: gain / np.pi**2,
        uses_ranks=True,
        is_quadratic=True,
    ),
}


class SplitStatistic(BaseCost):
    """A test statistic that stands in for a cost in the greedy searches. It has no total.

    It is what ``cost_`` holds when a search's ``statistic`` names a test. The gains of several
    columns add up.

    Parameters
    ----------
    name : str, default="adjusted_cusum"
        A statistic of :func:`change_test`, other than those that a cost gives: ``"variance"``,
        ``"sic"`` and ``"gamma_scale"``.
    threshold : float, optional
        Where the clipped statistics clip, in units of the scale.
    """

    _has_scores = _adds_over_columns = True
    _parameter_constraints: Constraints = {
        "name": [one_of(*RECIPES)],
        "threshold": [THRESHOLD, None],
    }

    def __init__(self, name: str = "adjusted_cusum", threshold: float | None = None) -> None:
        self.name = name
        self.threshold = threshold

    @property
    def _recipe(self) -> Recipe:
        return RECIPES[self.name].clipped_at(self.threshold)

    @property
    def _model_type(self) -> type[CostModel]:  # type: ignore[override]
        return LevelCostModel if self._recipe.detects_level else LikelihoodModel

    @property
    def _uses_scale(self) -> bool:  # type: ignore[override]
        return self._recipe.threshold is not None

    @property
    def _takes_row_scale(self) -> bool:  # type: ignore[override]
        return self.name in ("cusum", "adjusted_cusum")

    @property
    def _has_one_column(self) -> bool:
        return self.n_parameters_ == self._recipe.n_parameters

    def _loss(self, residual: float) -> float:
        return min(residual, self._recipe.threshold or np.inf) ** 2

    def _least_penalty(self, data: SeriesData) -> float:
        if not self._recipe.uses_ranks:
            return 0.0
        return max(map(penalty_against_rare_ranks, observed_columns(data.values)))

    def _check_domain(self, data: SeriesData) -> None:
        if self._recipe.takes_logarithm:
            self._refuse(data, data.values <= 0, "positive values")
        if self._recipe.is_quadratic and any(
            len(np.unique(x)) > MOST_DISTINCT_VALUES for x in observed_columns(data.values)
        ):
            raise ValueError(
                f"{self.name!r} takes quadratic time, and at most {MOST_DISTINCT_VALUES:,} "
                'distinct values. Round them, or use "mann_whitney" or the "empirical" cost.'
            )

    def _learn(self, data: SeriesData) -> None:
        self.n_parameters_ = self._recipe.n_parameters * data.n_columns
        self.min_length_ = self._recipe.min_length

    def _estimate_scale(self, data: SeriesData) -> FloatArray:
        return np.array([self._recipe.estimate_scale(x) for x in observed_columns(data.values)])

    def _bind(self, data: SeriesData, scale: FloatArray) -> SplitScanner:
        if data.n_columns > 1:
            return self._sum_of_columns(data, scale)
        if data.row_scale is None:
            return self._recipe.scanner(data.values, scale)
        threshold, centre = self._recipe.threshold or np.inf, approximate_medians(data.values)
        z = standardize(data.values, centre, scale, clip=threshold < LARGEST_DISTANCE)[:, 0]
        return scans.WeightedCusumScan(z, threshold, self.name != "cusum", 1 / data.row_scale[:, 0])

    def _segmentation(
        self, data: SeriesData, scale: FloatArray, scanner: SplitScanner, changes: IntArray
    ) -> Segmentation:
        bounds = np.concatenate([[0], changes, [len(data)]])
        result = Segmentation(changes, segment_medians(data.values, bounds, data.row_scale))
        if (threshold := self._recipe.threshold) is None:
            return result
        z = standardize(data.values, result.fitted_values(len(data)), data.local(scale), clip=True)
        return replace(result, cost=float(np.nansum(np.minimum(z**2, threshold**2))))

    def _statistic(self, gain: FloatArray, length: IntArray) -> FloatArray:
        return self._recipe.report(gain, length) if self._has_one_column else gain

    def _pvalue(self, gain: FloatArray, length: IntArray, min_length: int) -> FloatArray:
        if self.name == "cusum" and self._has_one_column:
            return kolmogorov(gain)
        return super()._pvalue(gain, length, min_length)
