"""Costs for counts, events and waiting times."""

from abc import abstractmethod

import numpy as np

from skcpd._input import SeriesData
from skcpd._native.scanner import CostKernel
from skcpd._numerics.gaps import observed_columns
from skcpd._numerics.nuisance import estimate_gamma_shape
from skcpd._numerics.segments import named_columns, segment_means
from skcpd._numerics.standardize import approximate_medians, standardize
from skcpd._typing import FloatArray, IntArray
from skcpd._utils.composition import is_overridden
from skcpd._utils.validation import POSITIVE
from skcpd.costs._base import Description
from skcpd.costs._compiled import CompiledCost, MomentKernel
from skcpd.costs._kernels.weighted import WeightedRateKernel
from skcpd.costs._scores import Scores, Segments, count_scores, scale_scores, without_gross_errors


class _MeanIsParameter(CompiledCost):
    _parameter_name: str
    _adds_over_columns, _sees_spread = True, False

    def _describe(self, data: SeriesData, bounds: IntArray) -> Description:
        means = segment_means(data.values, bounds, data.row_scale)
        return means, None, named_columns(self._parameter_name, means, data.column_names)

    @abstractmethod
    def _variance(self, means: FloatArray) -> FloatArray:
        """The variance of a row of weight 1 at those means."""

    def _unit_variances(self, data: SeriesData) -> FloatArray | None:
        if is_overridden(self, "evaluate"):
            return None
        weights = np.ones((len(data), 1)) if data.weights is None else data.weights[:, None]
        is_known = ~np.isnan(data.values)
        shares = weights / np.maximum((weights * is_known).sum(axis=0), weights.min())
        return self._variance(np.nansum(data.values * shares, axis=0))

    def _weighted_rows(self, data: SeriesData, column: int, segments: Segments) -> FloatArray:
        """The values, the means of their segments and the weights in force."""
        x = data.values[:, column]
        weights = np.ones(len(x)) if data.row_scale is None else data.row_scale[:, column] ** -2
        return np.array([x, segments.means(x * weights) / segments.means(weights), weights])


class PoissonCost(_MeanIsParameter):
    """``"poisson"``: a change in the rate of counts, in each column. ``scale`` does not apply."""

    _parameter_name = "rate"
    _learned_by_column = ("_reference",)

    def _check_domain(self, data: SeriesData) -> None:
        outside = (data.values < 0) | (data.values > 2**53)
        if data.weights is None:
            outside |= np.floor(data.values) < data.values
        self._refuse(data, outside, "counts (whole numbers from 0), or rates with a sample_weight")

    def _variance(self, means: FloatArray) -> FloatArray:
        return means

    def _learn(self, data: SeriesData) -> None:
        # Measuring against a typical rate keeps the costs of large counts small, and so precise.
        self._reference = np.maximum(approximate_medians(data.values), 1)

    def _compile(self, data: SeriesData, scale: FloatArray) -> CostKernel:
        if data.row_scale is not None:
            return WeightedRateKernel(data.values, 1 / data.row_scale, is_share=False)
        return MomentKernel(data.values, "poisson", self._reference)

    def _scores(self, data: SeriesData, column: int, segments: Segments) -> Scores:
        x, means, weights = self._weighted_rows(data, column, segments)
        return count_scores(x * weights, means * weights)


class BernoulliCost(_MeanIsParameter):
    """``"bernoulli"``: a change in the probability of a 1, in each column of zeros and ones."""

    _parameter_name = "probability"

    def _check_domain(self, data: SeriesData) -> None:
        outside = (data.values < 0) | (data.values > 1)
        if data.weights is None:
            outside |= np.floor(data.values) < data.values
        self._refuse(data, outside, "zeros and ones, or shares with a sample_weight")

    def _variance(self, means: FloatArray) -> FloatArray:
        return means * (1 - means)

    def _compile(self, data: SeriesData, scale: FloatArray) -> CostKernel:
        if data.row_scale is not None:
            return WeightedRateKernel(data.values, 1 / data.row_scale, is_share=True)
        return MomentKernel(data.values, "bernoulli", weights=2.0)

    def _scores(self, data: SeriesData, column: int, segments: Segments) -> Scores:
        """Zeros and ones cannot vary more than their mean implies, but they can cluster."""
        if data.row_scale is not None:
            x, means, weights = self._weighted_rows(data, column, segments)
            z = (x - means) * np.sqrt(
                weights / np.maximum(self._variance(means), 1 / weights.sum())
            )
            x, means = (x, means) if means.mean() < 1 / 2 else (1 - x, 1 - means)
            floor = count_scores(x * weights, means * weights).floor  # of the rarer outcome
            return Scores(np.where(without_gross_errors(z**2), z, 0)[:, None], floor)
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
