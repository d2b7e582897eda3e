"""Costs for a change in variance."""

from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from skcpd._input import SeriesData
from skcpd._native import widest_build
from skcpd._native.scanner import CostKernel
from skcpd._numerics.nuisance import smallest_sd
from skcpd._numerics.segments import named_columns, segment_means, segment_variances
from skcpd._numerics.standardize import column_medians, standardize
from skcpd._typing import FloatArray, IntArray
from skcpd._utils.validation import FINITE, POSITIVE
from skcpd.costs._base import Description
from skcpd.costs._compiled import MomentKernel
from skcpd.costs._location import NoiseScaledCost
from skcpd.costs._scores import Scores, Segments, core_floor, scale_scores, tie_floor

if TYPE_CHECKING:
    from skcpd.costs._kernels.covariance import CovarianceKernel
else:
    CovarianceKernel = widest_build("skcpd.costs._kernels.covariance").CovarianceKernel

# Two rows at an end that nearly tie save more than this in about 2% of normal series.
_NEAR_TIE = 17.0


class _FlooredCost(NoiseScaledCost):
    min_variance: float | ArrayLike | None
    min_length = 2

    def _learn(self, data: SeriesData) -> None:
        if self.min_variance is None:
            self.min_sd_ = smallest_sd(data.values)
        else:
            given = np.asarray(self.min_variance, dtype=np.float64)
            is_valid = (np.isfinite(given) & (given > 0)).all()
            if not is_valid or given.shape not in [(), (data.n_columns,)]:
                raise ValueError(
                    "min_variance must be a positive number, or one for each of the "
                    f"{data.n_columns} column(s); got {self.min_variance!r}."
                )
            self.min_sd_ = np.resize(np.sqrt(given), data.n_columns)

    def _floors(self, scale: FloatArray) -> FloatArray:
        return np.clip(self.min_sd_ / scale, 1e-100, 1e100) ** 2

    def _normalized(
        self, residuals: FloatArray, column: int, segments: Segments
    ) -> tuple[FloatArray, FloatArray]:
        """The residuals, and the floor on the variance, in the units of their segment."""
        z = standardize(residuals, 0, self.min_sd_[column], clip=True).clip(-1e50, 1e50)
        variances = segments.means(z**2) + 1
        return z / np.sqrt(variances), 1 / variances


class NormalCost(_FlooredCost):
    """``"normal"``: a change in mean and variance or, with several columns, covariance.

    The cost of n rows is ``n log det(covariance + min_variance)``.

    Parameters
    ----------
    min_variance : float or array-like of shape (n_columns,), optional
        Added to every variance, so that tied readings do not make a segment of their own. By
        default 1e-4 of the noise's variance, or more if the readings are rounded.
    """

    _parameter_constraints = {"min_variance": [POSITIVE, "array-like", None]}
    _decorrelates = True

    def __init__(self, min_variance: float | ArrayLike | None = None) -> None:
        self.min_variance = min_variance

    def _learn(self, data: SeriesData) -> None:
        super()._learn(data)
        d = data.n_columns
        self.n_parameters_, self.min_length_ = d * (d + 3) // 2, 2 * d

    def _least_penalty(self, data: SeriesData) -> float:
        return _NEAR_TIE if data.n_columns == 1 else 0.0

    def _compile(self, data: SeriesData, scale: FloatArray) -> CostKernel:
        if data.n_columns == 1:
            return MomentKernel(self._standardized(data, scale), "normal", self._floors(scale))
        return CovarianceKernel(self._standardized(data, scale), self._floors(scale))

    def _scores(self, data: SeriesData, column: int, segments: Segments) -> Scores:
        x = data.values[:, column]
        z, least = self._normalized(x - segments.means(x), column, segments)
        of_variance = scale_scores(z**2 + least, 0.5, least)
        of_mean = np.where(of_variance.values == 0, 0, z[:, None])  # without gross errors
        floor = max(of_variance.floor, tie_floor(x, z, least), core_floor(z, least))
        return Scores(np.hstack([of_mean, of_variance.values]), floor)

    def _describe(self, data: SeriesData, bounds: IntArray) -> Description:
        names, means = data.column_names, segment_means(data.values, bounds)
        columns = named_columns("variance", segment_variances(data.values, bounds), names)
        if data.n_columns > 1:
            centred = data.values - np.repeat(means, np.diff(bounds), axis=0)
            for i, j in combinations(range(data.n_columns), 2):
                products = segment_means(centred[:, [i]] * centred[:, [j]], bounds)
                columns[f"covariance_{names[i]}_{names[j]}"] = products[:, 0]
        return means, None, columns


class VarianceCost(_FlooredCost):
    """``"variance"``: a change in each column's variance around one fixed mean.

    Parameters
    ----------
    mean : float, optional
        The mean. By default each column's median.
    min_variance : float or array-like of shape (n_columns,), optional
        As in :class:`NormalCost`.
    """

    _parameter_constraints = {
        "mean": [FINITE, None],
        "min_variance": [POSITIVE, "array-like", None],
    }
    _adds_over_columns, _learned_by_column = True, ("min_sd_", "mean_")

    def __init__(
        self, mean: float | None = None, min_variance: float | ArrayLike | None = None
    ) -> None:
        self.mean = mean
        self.min_variance = min_variance

    def _learn(self, data: SeriesData) -> None:
        super()._learn(data)
        medians = column_medians(data.values)
        self.mean_ = medians if self.mean is None else np.full(data.n_columns, float(self.mean))

    def _compile(self, data: SeriesData, scale: FloatArray) -> CostKernel:
        squares = standardize(data.values, self.mean_, scale) ** 2
        return MomentKernel(squares, "gamma", self._floors(scale))

    def _scores(self, data: SeriesData, column: int, segments: Segments) -> Scores:
        z, least = self._normalized(data.values[:, column] - self.mean_[column], column, segments)
        return scale_scores(z**2 + least, 0.5, least)

    def _describe(self, data: SeriesData, bounds: IntArray) -> Description:
        variances = segment_means((data.values - self.mean_) ** 2, bounds)
        levels = np.tile(self.mean_, (len(variances), 1))
        return levels, None, named_columns("variance", variances, data.column_names)
