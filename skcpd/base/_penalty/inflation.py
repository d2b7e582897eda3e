"""How far the residuals of a segmentation call for more than BIC."""

import math
from typing import NamedTuple

import numpy as np

from skcpd._input import SeriesData
from skcpd._numerics.criteria import CRITERIA, short_series_threshold
from skcpd._numerics.dependence import (
    ar1_factor,
    kendall_correction,
    lag1_correlation,
    phi_from_differences,
    von_neumann_phi,
)
from skcpd._numerics.quadratic_form import Spectrum
from skcpd._numerics.standardize import median_differences, standardize
from skcpd._typing import FloatArray, IntArray
from skcpd.base._kernels.residual_sums import residual_sums
from skcpd.base._noise import (
    HARMFUL_PHI,
    RESIDUAL_CLIP,
    SIGNIFICANT_Z,
)
from skcpd.base._segmentation import Segmentation

# Cut into equal segments, a steady trend steps by sqrt(12) = 3.5 standard deviations of its
# residuals. A step of 4 is therefore real, however slowly the residuals move.
_SUFFICIENT_STEP = 4.0
# Means of so many rows show a slow component of the noise that is too weak to show at lag 1.
_BATCH = 32
FEWEST_ROWS_IN_BATCHES = 20 * _BATCH
_EXACT_FIT = 1e-9  # a sum of squares this small, in units of the scale, is rounding error
_LARGEST_PHI = 1 - 1e-12  # keeps the long-run variance finite
_SMOOTH_DIFFERENCES, _TRIMMED = 0.7, 0.05  # the autocorrelation of steps; the share trimmed
# A walk around a line has n (1 - phi) under about 20, and more once its changes have been chosen.
_UNIT_ROOT = 35.0
_WALK_TOLERANCE = 0.03  # by which its steps may be negatively correlated, as fitting makes them
_WALK_SAVING = 0.2  # a split of a walk hardly ever saves more, in n² trimmed step variances
_EXCESS_Z = 1.5  # standard errors by which scores must vary more than they should


class Inflation(NamedTuple):
    """BIC must be multiplied by ``variance`` times ``factor``, and be at least ``floor``."""

    variance: float  # the residuals' variance over what the cost assumes
    phi: float = 0.0  # their lag-1 autocorrelation; 0 unless clearly positive
    factor: float = 1.0  # the long-run variance over the variance, unless limited
    limit: str = ""  # why the factor is lower than that, if it is
    is_slow: bool = False  # the factor comes from batch means, not from phi
    floor: float = 0.0  # the penalty that runs of unusual rows call for
    column: str = ""  # the name of the column that calls for most, if there are several

    @classmethod
    def from_curve(
        cls, data: SeriesData, result: Segmentation, scale: FloatArray, bic: float
    ) -> "Inflation":
        """Estimate the inflation from the residuals of a fit that varies within segments."""
        sums, n = sum_residuals(data, result, scale), len(data)
        inflation = inflation_of(sums, n, bic)
        if not inflation.phi:
            return inflation
        fitted, local = result.fitted_values(n), data.local(scale)
        steps = np.diff(standardize(data.values[:, : len(scale)], fitted, local, clip=True), axis=0)
        steps = np.clip(steps, *np.quantile(steps, [_TRIMMED, 1 - _TRIMMED], axis=0))
        of_steps = lag1_correlation(steps)
        if of_steps > _SMOOTH_DIFFERENCES:
            return inflation  # what is left of a smooth curve, for which the limit is meant
        bounds = result.bounds(n).astype(np.float64)
        mean_length = n / (len(bounds) - 1)
        is_rough = of_steps > -_WALK_TOLERANCE - SIGNIFICANT_Z / math.sqrt(n)
        reversion = 1 - von_neumann_phi(sums.squares, sums.within)
        if is_rough and reversion * mean_length < _UNIT_ROOT:
            # A running total is a random walk, which has no long-run variance. What a split saves
            # of it grows with the square of the two segments' length.
            spans = bounds[2:] - bounds[:-2] if len(bounds) > 2 else bounds[1:]
            saving = _WALK_SAVING * float(np.mean(steps**2) * (spans**3).sum() / spans.sum())
            factor = max(saving / (bic * inflation.variance), 1)
        else:
            factor = min(ar1_factor(inflation.phi), mean_length)
        return cls(inflation.variance, inflation.phi, factor)

    @classmethod
    def from_scores(cls, scores: FloatArray, bounds: IntArray, bic: float) -> "Inflation":
        """Estimate the inflation from a column's scores, which should be white of variance 1.

        Of the kinds, the worst counts.
        """
        n, n_segments, found = int(bounds[-1]), len(bounds) - 1, []
        for kind in scores.T:
            clipped = np.clip(kind, -RESIDUAL_CLIP * kind.std(), RESIDUAL_CLIP * kind.std())
            clipped -= clipped.mean()
            differences = np.diff(clipped, prepend=0, append=0)
            phi = significant_phi(
                float((clipped**2).sum()), float((differences**2).sum()), n, n_segments
            )
            squares = kind**2
            variance = float(squares.mean()) * n / max(n - n_segments, 1)
            is_larger = variance > 1 + _EXCESS_Z * squares.std() / math.sqrt(squares.size)
            found.append(limited_inflation(variance if is_larger else 1.0, phi, n, n_segments, bic))
        return max(found, key=lambda each: each.variance * each.factor)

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
        worst = each[int(variances.argmax())]
        return cls(
            1.0,
            worst.phi,
            factor,
            worst.limit,
            floor=max(one.floor for one in each),
            column=worst.column,
        )


class ResidualSums(NamedTuple):
    """What a segmentation leaves, in units of the scale and with outliers clipped."""

    squares: float
    within: float  # the squared differences of neighbours in one segment
    across: FloatArray  # the squared difference across each change
    means: FloatArray  # the mean of each segment and column
    weights: FloatArray  # the precision of each mean
    least_phi: float  # no segmentation can hide the dependence that the differences show
    running: FloatArray  # the weighted total and the weight of each column, after each batch


def sum_residuals(data: SeriesData, result: Segmentation, scale: FloatArray) -> ResidualSums:
    """``scale`` has an entry for each column that has a level."""
    values, n = data.values[:, : len(scale)], len(data)
    # On a steep trend, neighbouring rows are further apart than the scale says.
    clip = RESIDUAL_CLIP * np.maximum(median_differences(values) / scale, 1)
    levels = np.asarray(result.levels, dtype=np.float64)
    squares, within, across, means, weights, of_differences, running = residual_sums(
        values, levels, result.signal, result.bounds(n), scale, data.row_scale, clip, _BATCH
    )
    least_phi = phi_from_differences(*of_differences) - SIGNIFICANT_Z * math.sqrt(2 / n)
    return ResidualSums(squares, within, across, means, weights, least_phi, running)


def significant_phi(squares: float, squared_differences: float, n: int, n_segments: int) -> float:
    """The autocorrelation of the noise, from that of the residuals. 0 unless clearly positive."""
    phi = von_neumann_phi(squares, squared_differences) if squares > _EXACT_FIT else 0.0
    is_significant = phi * math.sqrt(max(n - n_segments, 1)) > SIGNIFICANT_Z
    corrected = min(phi + kendall_correction(phi, n_segments / n), _LARGEST_PHI)
    return corrected if is_significant or (phi > 0 and corrected > HARMFUL_PHI) else 0.0


def limited_inflation(
    variance: float, phi: float, n: int, n_segments: int, bic: float
) -> Inflation:
    """Inflate BIC by the long-run variance, but never past what a sufficient step saves."""
    phi, step = min(phi, _LARGEST_PHI), _SUFFICIENT_STEP**2
    # That saving is in units of the variance after the split or, if there is none, before it.
    saving = step / 2 * n / n_segments if n_segments > 1 else step / (step + 4) * n
    factor = ar1_factor(phi)
    # Dependence also leaves fewer independent rows to estimate the noise from.
    factor *= short_series_threshold(n / factor) / short_series_threshold(n)
    if factor <= max(saving / bic, 1):
        return Inflation(variance, phi, factor)
    limit = "a change must stand out more than the steps of a steady trend would"
    return Inflation(variance, phi, max(saving / bic, 1), limit)


def inflation_of(sums: ResidualSums, n: int, bic: float, least_phi: float = 0.0) -> Inflation:
    """Estimate the multiple of BIC from the residuals of a segmentation, without merging."""
    n_segments, width = sums.means.shape
    phi = max(significant_phi(sums.squares, sums.within, n, n_segments), least_phi)
    variance = sums.squares / (max(n - n_segments, 1) * width)
    return limited_inflation(variance, phi, n, n_segments, bic)


def batch_variance(sums: ResidualSums) -> tuple[float, float]:
    """The long-run variance around constant levels by batch means, and its relative error."""
    squares = []
    for totals, weights, means, of_segments in zip(*sums.running, sums.means.T, sums.weights.T):
        knots = np.append(0, of_segments.cumsum()), np.append(0, (of_segments * means).cumsum())
        residual_totals = np.diff(totals - np.interp(weights, *knots))
        squares.append(residual_totals**2 / np.maximum(np.diff(weights), _EXACT_FIT))
    return float(np.mean(squares)), math.sqrt(2 / np.size(squares))
