"""The two-sample statistics, in the form in which searches and tests both use them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import ndimage

from skcpd._input import SeriesData
from skcpd._native import widest_build
from skcpd._numerics.noise_scale import column_noise_scale
from skcpd._numerics.segments import segment_medians
from skcpd._numerics.standardize import standardize, typical_row
from skcpd._typing import FloatArray, IntArray
from skcpd.costs._base import CompiledCost, Description
from skcpd.stats._tails import csorgo_horvath, kolmogorov

if TYPE_CHECKING:
    from skcpd.stats._kernels.scans import scans
else:
    scans = widest_build("skcpd.stats._kernels.scans.scans")

# The distribution scans take quadratic time: a few seconds at this many distinct values.
MOST_DISTINCT_VALUES = 100_000


def _root(gain: FloatArray, length: Any) -> FloatArray:
    return np.sqrt(np.maximum(gain, 0))


def _student(gain: FloatArray, length: Any) -> FloatArray:
    freedom = np.maximum(length - 2, 1)
    return np.sqrt(freedom * np.expm1(np.maximum(gain, 0) / (freedom - 0.5)))


@dataclass(frozen=True)
class Recipe:
    """How a statistic is scanned and reported."""

    scan: Callable[[FloatArray, float], "scans.Scan"]  # of the values and the threshold
    report: Callable[[FloatArray, Any], FloatArray] = _root  # from the gain and the length
    threshold: float | None = None  # the default, if it clips
    uses_ranks: bool = False
    detects_level: bool = False
    n_parameters: int = 1  # of the chi-square whose tail its gain has
    min_length: int = 1


RECIPES = {
    "cusum": Recipe(
        lambda z, threshold: scans.CusumScan(z, threshold, False),
        lambda gain, n: _root(gain, n) / 2,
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
    "gamma_shape": Recipe(lambda logs, _: scans.Scan(logs)),
    "mann_whitney": Recipe(lambda x, _: scans.RankScan(x), uses_ranks=True, detects_level=True),
    "mood": Recipe(lambda x, _: scans.MoodScan(x), uses_ranks=True),
    "mood_unequal_means": Recipe(
        lambda x, _: scans.RankVarianceScan(x), uses_ranks=True, min_length=2
    ),
    "ansari_bradley": Recipe(lambda x, _: scans.AnsariBradleyScan(x), uses_ranks=True),
    "kolmogorov_smirnov": Recipe(
        lambda x, _: scans.DistributionScan(x, True),
        lambda gain, n: _root(gain, n) / 2,
        uses_ranks=True,
        n_parameters=2,
    ),
    "cramer_von_mises": Recipe(
        lambda x, _: scans.DistributionScan(x, False),
        lambda gain, n: gain / np.pi**2,
        uses_ranks=True,
    ),
}


class SplitStatistic(CompiledCost):
    """A test statistic that stands in for a cost in the greedy searches. It has no total."""

    def __init__(self, name: str = "adjusted_cusum", threshold: float | None = None) -> None:
        self.name = name
        self.threshold = threshold

    @property
    def recipe(self) -> Recipe:
        return RECIPES[self.name]

    @property
    def _detects_level(self) -> bool:  # type: ignore[override]
        return self.recipe.detects_level

    @property
    def _uses_scale(self) -> bool:  # type: ignore[override]
        return self.recipe.threshold is not None

    @property
    def reach(self) -> float:
        return self.threshold or self.recipe.threshold or np.inf

    def _check_domain(self, data: SeriesData) -> None:
        if data.n_columns > 1:
            raise ValueError(
                f"The statistic {self.name!r} takes one column, but X has {data.n_columns}. "
                'Select one, or use a cost such as statistic="l2".'
            )
        if self.name == "gamma_shape":
            self._refuse(data, data.values <= 0, "positive values")
        quadratic = self.name in ("kolmogorov_smirnov", "cramer_von_mises")
        if quadratic and len(np.unique(data.values)) > MOST_DISTINCT_VALUES:
            raise ValueError(
                f"{self.name!r} takes quadratic time, and at most {MOST_DISTINCT_VALUES:,} "
                'distinct values. Round them, or use "mann_whitney" or the "empirical" cost.'
            )

    def _learn(self, data: SeriesData) -> None:
        self.n_parameters_, self.min_length_ = self.recipe.n_parameters, self.recipe.min_length

    def _estimate_scale(self, data: SeriesData) -> FloatArray:
        """Under heavy tails the clipped values vary more than the noise scale says."""
        x = data.values[:, 0]
        scale = column_noise_scale(x)
        if self._uses_scale and len(x) > 100:
            blocks = x[: len(x) // 2000 * 2000].reshape(-1, 2000) if len(x) > 100_000 else x[None]
            sample = blocks[:: max(len(blocks) // 25, 1)].ravel()
            z = standardize(sample, ndimage.median_filter(sample, 21), scale, clip=True)
            scale *= max(float(np.sqrt(np.mean(np.minimum(z**2, min(self.reach, 5) ** 2)))), 1)
        return np.array([scale])

    def _bind(self, data: SeriesData, scale: FloatArray) -> Any:
        values = data.values
        if self.name == "gamma_shape":
            values = np.log(values)
        elif not self.recipe.uses_ranks:
            values = standardize(values, typical_row(values), scale, clip=self.reach < 1e100)
        return self.recipe.scan(values[:, 0], self.reach)

    def _pvalue(self, gain: FloatArray, length: IntArray, min_length: int) -> FloatArray:
        if self.name == "cusum":
            return kolmogorov(gain)
        return csorgo_horvath(gain, length, min_length, self.n_parameters_)

    def _describe(self, data: SeriesData, bounds: IntArray) -> Description:
        return segment_medians(data.values, bounds), None, {}
