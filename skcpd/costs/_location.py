"""Costs for a change in level."""

from skcpd._input import SeriesData
from skcpd._native.scanner import CostKernel
from skcpd._numerics.criteria import quantile_loss_share
from skcpd._numerics.segments import segment_medians
from skcpd._numerics.standardize import approximate_medians, noise_scales, standardize
from skcpd._typing import FloatArray, IntArray
from skcpd.costs._base import Description
from skcpd.costs._compiled import CompiledCost, MomentKernel
from skcpd.costs._kernels.absolute import AbsoluteErrorKernel
from skcpd.costs._kernels.weighted import WeightedAbsoluteErrorKernel, WeightedSquaredErrorKernel
from skcpd.costs._models import LevelCostModel


class NoiseScaledCost(CompiledCost):
    """A cost taken on centred columns in units of their noise."""

    def _estimate_scale(self, data: SeriesData) -> FloatArray:
        return noise_scales(data.values)

    @staticmethod
    def _standardized(data: SeriesData, scale: FloatArray) -> FloatArray:
        return standardize(data.values, approximate_medians(data.values), scale)


class L2Cost(NoiseScaledCost):
    """``"l2"``: squared distance from the segment's mean, summed over the columns."""

    _model_type, _uses_scale, _adds_over_columns = LevelCostModel, True, True

    def _compile(self, data: SeriesData, scale: FloatArray) -> CostKernel:
        z = self._standardized(data, scale)
        if data.row_scale is None:
            return MomentKernel(z, "squared_error")
        return WeightedSquaredErrorKernel(z, 1 / data.row_scale)


class L1Cost(NoiseScaledCost):
    """``"l1"``: absolute distance from the segment's median, summed over the columns.

    It is in units of the noise's standard deviation, and so about half of twice a log-likelihood.
    ``penalty="auto"`` allows for that; the named criteria do not.
    """

    _model_type, _uses_scale, _adds_over_columns = LevelCostModel, True, True
    _bic_share = quantile_loss_share(0.5)

    def _loss(self, residual: float) -> float:
        return residual

    def _compile(self, data: SeriesData, scale: FloatArray) -> CostKernel:
        z = self._standardized(data, scale)
        if data.row_scale is None:
            return AbsoluteErrorKernel(z)
        return WeightedAbsoluteErrorKernel(z, 1 / data.row_scale)

    def _describe(self, data: SeriesData, bounds: IntArray) -> Description:
        return segment_medians(data.values, bounds, data.row_scale), None, {}
