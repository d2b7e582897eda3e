"""How far the noise around a segmentation calls for more than BIC."""

from typing import NamedTuple

import numpy as np

from skcpd._input import SeriesData
from skcpd._numerics.conventions import CLIP
from skcpd._numerics.criteria import CRITERIA, short_series_threshold
from skcpd._numerics.quadratic_form import Spectrum
from skcpd._numerics.standardize import standardize
from skcpd._typing import FloatArray, IntArray
from skcpd.base._noise_fit import NoiseFit, fit_residuals
from skcpd.base._penalty.comparison import FOR_STEPS
from skcpd.base._segmentation import Segmentation


class Inflation(NamedTuple):
    """BIC must be multiplied by ``variance`` times ``factor``, and be at least ``floor``."""

    variance: float  # the residuals' variance over what the cost assumes
    phi: float = 0.0  # their lag-1 autocorrelation; 0 unless clearly positive
    factor: float = 1.0  # the long-run variance over the variance, unless limited
    limit: str = ""  # why the factor is lower than that, if it is
    is_slow: bool = False  # the noise has a slow part under a white one
    floor: float = 0.0  # the penalty that runs of unusual rows call for
    column: str = ""  # the name of the column that calls for most, if there are several

    @classmethod
    def from_curve(
        cls, data: SeriesData, result: Segmentation, scale: FloatArray, bic: float
    ) -> "Inflation":
        """Estimate the inflation from the residuals of a fit. Of the columns, the worst counts."""
        n, values = len(data), data.values[:, : len(scale)]
        z = standardize(values, result.fitted_values(n), data.local(scale), clip=True)
        noise = fit_residuals(z, result.bounds(n), FOR_STEPS.slow_charge)
        return inflation_of(noise, int(noise.long_run.argmax()))

    @classmethod
    def from_scores(cls, scores: FloatArray, bounds: IntArray, bic: float) -> "Inflation":
        """Estimate the inflation from a column's scores, which should be white of variance 1.

        Of the kinds, the worst counts.
        """
        n, squares, limits = len(scores), scores**2, CLIP * scores.std(axis=0)
        noise = fit_residuals(scores.clip(-limits, limits), bounds, FOR_STEPS.slow_charge)
        variances = squares.mean(axis=0) * n / max(n - len(bounds) + 1, 1)
        found = [
            inflation_of(noise, kind)._replace(variance=float(variance))
            for kind, variance in enumerate(np.maximum(variances, 1))
        ]
        worst = max(found, key=lambda each: each.variance * each.factor)
        # Dependence also leaves fewer independent rows to estimate the noise from.
        caution = short_series_threshold(n / min(worst.factor, n)) / short_series_threshold(n)
        return worst._replace(factor=worst.factor * caution)

    @classmethod
    def of_columns(cls, each: list["Inflation"], scores: FloatArray | None, n: int) -> "Inflation":
        """Combine the inflations of columns, which are independent unless given ``scores``."""
        variances = np.array([one.variance * one.factor for one in each])
        independent = Spectrum.of_independent(np.ones(len(each)))
        noise = (
            Spectrum.of_independent(variances)
            if scores is None
            else Spectrum.from_sample(scores, variances)
        )
        single = max(short_series_threshold(n), CRITERIA["bic"](n, 1))
        factor = max(noise.threshold(single) / independent.threshold(single), 1)
        worst = max(each, key=lambda one: one.phi)
        return worst._replace(variance=1.0, factor=factor, floor=max(one.floor for one in each))


def inflation_of(noise: NoiseFit, j: int = 0) -> Inflation:
    """The inflation that the fitted noise of one column calls for."""
    variance, phi = float(noise.variance[j]), float(noise.phi[j])
    if not noise.share[j] or not variance:
        return Inflation(variance)
    is_slow = bool(noise.persistence[j] > noise.share[j])
    return Inflation(variance, phi, float(noise.long_run[j]) / variance, is_slow=is_slow)
