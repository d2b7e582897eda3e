"""Costs for counts, events and waiting times."""

import numpy as np

from skcpd._input import SeriesData
from skcpd._native.scanner import CostKernel
from skcpd._numerics.gaps import observed_columns
from skcpd._numerics.nuisance import estimate_gamma_shape
from skcpd._numerics.segments import named_columns, segment_means
from skcpd._numerics.standardize import approximate_medians, standardize
from skcpd._typing import FloatArray, IntArray
from skcpd._utils.validation import POSITIVE
from skcpd.costs._base import Description
from skcpd.costs._compiled import CompiledCost, MomentKernel
from skcpd.costs._scores import Scores, Segments, count_scores, scale_scores


class _MeanIsParameter(CompiledCost):
    _parameter_name: str
    _adds_over_columns, _sees_spread = True, False

    def _describe(self, data: SeriesData, bounds: IntArray) -> Description:
        means = segment_means(data.values, bounds)
        return means, None, named_columns(self._parameter_name, means, data.column_names)


class PoissonCost(_MeanIsParameter):
    """``"poisson"``: a change in the rate of counts, in each column. ``scale`` does not apply."""

    _parameter_name = "rate"
    _learned_by_column = ("_reference",)

    def _check_domain(self, data: SeriesData) -> None:
        outside = (data.values < 0) | (data.values % 1 > 0) | (data.values > 2**53)
        self._refuse(data, outside, "counts (whole numbers from 0)")

    def _learn(self, data: SeriesData) -> None:
        # Measuring against a typical rate keeps the costs of large counts small, and so precise.
        self._reference = np.maximum(approximate_medians(data.values), 1)

    def _compile(self, data: SeriesData, scale: FloatArray) -> CostKernel:
        return MomentKernel(data.values, "poisson", self._reference)

    def _scores(self, data: SeriesData, column: int, segments: Segments) -> Scores:
        counts = data.values[:, column]
        return count_scores(counts, segments.means(counts))


class BernoulliCost(_MeanIsParameter):
    """``"bernoulli"``: a change in the probability of a 1, in each column of zeros and ones."""

    _parameter_name = "probability"

    def _check_domain(self, data: SeriesData) -> None:
        outside = (data.values < 0) | (data.values % 1 > 0) | (data.values > 1)
        self._refuse(data, outside, "zeros and ones")

    def _compile(self, data: SeriesData, scale: FloatArray) -> CostKernel:
        return MomentKernel(data.values, "bernoulli", weights=2.0)

    def _scores(self, data: SeriesData, column: int, segments: Segments) -> Scores:
        """Zeros and ones cannot vary more than their mean implies, but they can cluster."""
        residuals = data.values[:, [column]] - segments.means(data.values[:, column])[:, None]
        return Scores(residuals / (residuals.std() or 1))


class GammaCost(CompiledCost):
    """``"gamma"``: a change in the scale of positive data, such as waits, in each column.

    A zero is a wait that was rounded down, and counts as half the least positive value.

    Parameters
    ----------
    shape : float, optional
        The shape, which is 1 for exponential data. By default it is estimated.
    """

    _parameter_constraints = {"shape": [POSITIVE, None]}
    _adds_over_columns, _learned_by_column = True, ("shape_",)
    _sees_spread = False

    def __init__(self, shape: float | None = None) -> None:
        self.shape = shape

    def _check_domain(self, data: SeriesData) -> None:
        self._refuse(data, data.values < 0, "positive values or zeros")

    def _learn(self, data: SeriesData) -> None:
        self.shape_ = np.array(
            [self.shape or estimate_gamma_shape(x) for x in observed_columns(_unrounded(data))]
        )

    def _estimate_scale(self, data: SeriesData) -> FloatArray:
        return approximate_medians(_unrounded(data))

    def _compile(self, data: SeriesData, scale: FloatArray) -> CostKernel:
        return MomentKernel(
            standardize(_unrounded(data), 0, scale), "gamma", 1e-300, 2 * self.shape_
        )

    def _scores(self, data: SeriesData, column: int, segments: Segments) -> Scores:
        x = _unrounded(data)[:, column]
        x = np.maximum(x / x.max(), 1e-100)
        return scale_scores(x / segments.means(x), self.shape_[column])

    def _describe(self, data: SeriesData, bounds: IntArray) -> Description:
        means = segment_means(data.values, bounds)
        return means, None, named_columns("scale", means / self.shape_, data.column_names)


def _unrounded(data: SeriesData) -> FloatArray:
    """The values, with each zero at half the least positive value of its column, or else at 1."""
    values = data.values
    if values.all():
        return values
    least = values.min(axis=0, where=values > 0, initial=np.inf)
    return np.where(values == 0, np.where(least < np.inf, least / 2, 1), values)
