"""A CUSUM statistic for changes in few or many columns."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from skcpd._input import SeriesData
from skcpd._native.column_sum import ThresholdedSumScanner
from skcpd._native.scanner import SplitScanner
from skcpd._numerics.criteria import CRITERIA
from skcpd._numerics.quadratic_form import Spectrum
from skcpd._numerics.standardize import noise_scales
from skcpd._typing import FloatArray
from skcpd.costs import LevelCostModel
from skcpd.stats._statistics import RECIPES, Recipe, SplitStatistic

# The score has penalties of its own. It is shifted so that 0 meets the automatic penalty of a
# search at this multiple of BIC, which can then rise for correlated columns as usual.
_BIC_MULTIPLE = 1.5


@dataclass(frozen=True, eq=False, kw_only=True)
class _ShiftedModel(LevelCostModel):
    def joint_threshold(self, noise: Spectrum, single: float, n_columns: int) -> float:
        """Quiet columns do not lower the shift, so they must not lower the penalty."""
        independent = Spectrum.of_independent(np.ones(n_columns))
        return max(noise.threshold(single), independent.threshold(single))


class ESACStatistic(SplitStatistic):
    """``"esac"``: the sparsity-adaptive CUSUM of Moen, Glad and Tveten (2024).

    For each number of moving columns it sums the squared CUSUMs beyond a threshold, less a penalty,
    and takes the best. It is what ``cost_`` holds for that statistic.

    Parameters
    ----------
    threshold : float, optional
        Where the values are clipped, in units of the scale. By default they are not.
    """

    name = "adjusted_cusum"
    _model_type = _ShiftedModel

    def __init__(self, threshold: float | None = None) -> None:
        self.threshold = threshold

    @property
    def _recipe(self) -> Recipe:
        return RECIPES[self.name].clipped_at(self.threshold or math.inf)

    def _estimate_scale(self, data: SeriesData) -> FloatArray:
        return super()._estimate_scale(data) if self.threshold else noise_scales(data.values)

    def _sum_of_columns(self, data: SeriesData, scale: FloatArray) -> SplitScanner:
        scanners, is_observed = self._column_scanners(data, scale)
        d, log_n = len(scanners), math.log(max(len(data), 3))
        sparsities = 2.0 ** np.arange(math.floor(math.log2(min(math.sqrt(d * log_n), d))), -1, -1)
        log_ratios = np.log(math.e * d * log_n / sparsities**2)
        cuts = 2 * np.sqrt(log_ratios)
        # The mean square of a normal value beyond a cut.
        means = 1 + cuts * math.sqrt(2 / math.pi) / special.erfcx(cuts / math.sqrt(2))
        sparse = sparsities * (log_ratios + math.log(4)) + 4 * log_n
        dense = d + 1.5 * (math.sqrt(4 * d * log_n) + 4 * log_n)
        single = _BIC_MULTIPLE * CRITERIA["bic"](max(len(data), 3), 1)
        shift = Spectrum.of_independent(np.ones(d)).threshold(single)
        levels = np.append(0, cuts**2), np.append(0, means), shift - np.append(dense, sparse)
        return ThresholdedSumScanner(scanners, is_observed, *levels)
