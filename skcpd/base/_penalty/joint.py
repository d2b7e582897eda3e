"""``penalty="auto"`` for changes that several columns share, under a cost that takes a scale.

Each column is measured in its own long-run noise, so one that drifts counts for little. The
penalty is what noise of that correlation saves as rarely as one column's noise saves BIC. Both
show only in the residuals of a good segmentation. The search is therefore repeated, and both are
raised, until the residuals call for no more.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skcpd._input import SeriesData
from skcpd._numerics.differences import difference_variances
from skcpd._numerics.quadratic_form import Spectrum
from skcpd._numerics.standardize import standardize
from skcpd._typing import BoolArray, FloatArray
from skcpd.base._long_run import long_run_spectrum, long_run_variances
from skcpd.base._noise import RESIDUAL_CLIP
from skcpd.base._problem import PenalizedProblem, search_under_auto
from skcpd.base._segmentation import Segmentation

_MOST_SEARCHES = 30  # each drifting column's segments grow by half or more in one
# A column keeps its scale up to this long-run variance, which the penalty then allows for. The
# scale's own error is smaller in all but short series.
_WORTH_RESCALING = 1.5
_WORTH_A_REFIT = 1.04
_SAMPLED_DIFFERENCES = 150
_STEP = 6.0  # a difference of so many scales is a change or an outlier
# Where a tenth of the rows lie in very short segments, their steps are noise.
_SHORTEST_REGULAR, _SHREDDED_SHARE, _FEWEST_SHREDS, _SHREDDED_FACTOR = 4, 0.1, 8, 4.0
_SAMPLED_STEPS = 64
_WANDERING_PHI = 0.98
_TINY = 1e-300


class JointChoice(NamedTuple):
    penalty: float
    scale: FloatArray
    phi: FloatArray
    wanders: BoolArray
    segmentation: Segmentation | None
    is_against_runs: bool  # the penalty is set by a second mode, and not by the spectrum


def joint_penalty(problem: PenalizedProblem, single: float) -> JointChoice:
    """``single`` is the threshold of one column with independent noise."""
    data, model, scale = problem.data, problem.model, problem.scale
    # A saving is a ratio of variances, but under a linear loss one of standard deviations.
    degree = 2 if model.bic_share == 1 else 1
    variances, is_gradual = difference_variances(data.values, scale, data.row_scale)
    variances = (
        np.ones(len(scale)) if problem.scale_is_given else variances.clip(max=_WORTH_RESCALING)
    )
    spectrum = Spectrum.from_sample(_sampled_differences(data, scale), variances)
    least = model.joint_threshold(spectrum, single, data.n_columns)
    floor = _penalty_against_runs(problem, scale, spectrum)
    result: Segmentation | None
    finer = _at_the_noise_scale(problem, single)
    for _ in range(_MOST_SEARCHES):
        result = finer or search_under_auto(problem, scale, max(least, floor))
        z = model.residuals(data, result, scale)
        z = z.clip(-RESIDUAL_CLIP, RESIDUAL_CLIP) if model.resists_outliers else z
        noise = long_run_variances(z, result.bounds(len(data)), is_gradual)
        variances = noise.total / (np.sqrt(np.maximum(noise.variance, _TINY)) if degree == 1 else 1)
        variances = np.maximum(variances, _variances_of_shreds(data, result, scale))
        if problem.scale_is_given:  # a given scale is believed, unless there is dependence
            variances = np.where((noise.phi > 0) | noise.drifts, np.maximum(variances, 1), 1)
        is_raised = (variances > _WORTH_RESCALING) & (not problem.scale_is_given)
        if is_raised.any():
            scale = scale * np.where(is_raised, variances, 1) ** (1 / degree)
            floor = floor and _penalty_against_runs(problem, scale, spectrum)
            if len(result.change_points):
                result = None
                continue
        variances = np.where(is_raised, 1, variances)
        spectrum = long_run_spectrum(z, noise, variances)
        spectrum = _with_common_drift(spectrum, z, result, scale, data)
        # Too small a scale in one column hardly matters, but over many it adds up.
        shortfall = variances @ (noise.as_walk / np.maximum(noise.total, _TINY) - 1).clip(min=0)
        needed = model.joint_threshold(spectrum, single, data.n_columns) + shortfall
        if needed < _WORTH_A_REFIT * max(least, floor) and len(result.change_points):
            break
        least = max(least, needed)
        if not len(result.change_points):  # a larger penalty or scale would find none either
            result = None if is_raised.any() else result  # its cost is in the old scale
            break
        result = None
    wanders = noise.drifts | (noise.phi > _WANDERING_PHI)
    result = None if finer else result
    return JointChoice(max(least, floor), scale, noise.phi, wanders, result, floor > least)


def _at_the_noise_scale(problem: PenalizedProblem, single: float) -> Segmentation | None:
    """A given scale above the noise passes over small steps, which are no dependence."""
    if not problem.scale_is_given or problem.data.row_scale is not None:
        return None
    estimated = problem.model.estimate_scale(problem.data)
    if ((problem.scale / estimated) ** 2 < _WORTH_RESCALING).all():
        return None
    choice = joint_penalty(replace(problem, scale=estimated, scale_is_given=False), single)
    return choice.segmentation or search_under_auto(problem, choice.scale, choice.penalty)


def _penalty_against_runs(problem: PenalizedProblem, scale: FloatArray, noise: Spectrum) -> float:
    """What a chance run in one column calls for, on top of the mean saving of the others."""
    floor = problem.bic_multiple * problem.model.least_penalty(problem.data, scale)
    return floor and floor + problem.model.bic_share * max(noise.first - 1, 0)


def _sampled_differences(data: SeriesData, scale: FloatArray) -> FloatArray:
    """Sample the differences, which show the columns' correlation before any segmentation."""
    rows = np.arange(1, len(data), max(len(data) // _SAMPLED_DIFFERENCES, 1))
    unit = scale if data.row_scale is None else scale * data.row_scale[rows]
    z = standardize(data.values[rows] / 2, data.values[rows - 1] / 2, unit / 2, clip=True)
    is_noise = np.abs(z) < _STEP
    mean = np.where(is_noise, z, 0).sum(axis=0) / np.maximum(is_noise.sum(axis=0), 1)
    return np.where(is_noise | np.isnan(z), z - mean, 0)


def _variances_of_shreds(data: SeriesData, result: Segmentation, scale: FloatArray) -> FloatArray:
    """Segments of a row or two leave no residuals, however much the noise exceeds the scale."""
    lengths = np.diff(result.bounds(len(data)))
    is_short = lengths < _SHORTEST_REGULAR
    if is_short.sum() < _FEWEST_SHREDS or lengths[is_short].sum() < _SHREDDED_SHARE * len(data):
        return np.zeros(len(scale))
    if result.signal is not None:
        return np.full(len(scale), _SHREDDED_FACTOR)
    shreds = np.flatnonzero(is_short[1:] | is_short[:-1])
    unit = scale if data.row_scale is None else scale * data.row_scale[result.change_points[shreds]]
    steps = standardize(result.levels[shreds + 1], result.levels[shreds], unit, clip=True)
    savings = np.nan_to_num(steps) ** 2 / (1 / lengths[shreds] + 1 / lengths[shreds + 1])[:, None]
    return _WORTH_RESCALING * savings.mean(axis=0)


def _with_common_drift(
    spectrum: Spectrum, z: FloatArray, result: Segmentation, scale: FloatArray, data: SeriesData
) -> Spectrum:
    """A drift too weak to show in any column may show in the main direction of the steps."""
    count = len(result.change_points)
    if not count:
        return spectrum
    chosen = np.arange(0, count, -(-count // _SAMPLED_STEPS))
    steps = np.nan_to_num(
        standardize(result.levels[chosen + 1], result.levels[chosen], scale, clip=True)
    )
    lengths = np.diff(result.bounds(len(data)))
    steps *= np.sqrt(np.minimum(lengths[chosen], lengths[chosen + 1]))[:, None]
    direction = np.linalg.svd(steps, full_matrices=False)[2][0]
    if (direction**2).max() > 1 / 2:  # the direction is one column, whose scale allows for it
        return spectrum
    along = (np.nan_to_num(z) if data.has_missing_cells else z) @ direction
    needed = long_run_variances(along[:, None], result.bounds(len(data)), True).total[0]
    largest = spectrum.third / max(spectrum.second, _TINY)  # about the largest eigenvalue
    return spectrum.raised(largest, needed) if needed > _WORTH_RESCALING * largest else spectrum
