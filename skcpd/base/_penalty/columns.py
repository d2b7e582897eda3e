"""``penalty="auto"`` for changes that several columns share, under a cost that takes a scale.

Each column is measured in its own long-run noise, so one that drifts counts for little. The
penalty is what noise of that correlation saves as rarely as one column's noise saves BIC. A first
comparison shows the noise, and a second one at those scales chooses the changes.
"""

from typing import NamedTuple

import numpy as np

from skcpd._input import SeriesData
from skcpd._numerics.conventions import FEWEST_ROWS, NOTABLE_SHARE, OUTLIER, TELLING_ROWS
from skcpd._numerics.gaps import observed_columns
from skcpd._numerics.noise_scale import column_noise_scale
from skcpd._numerics.quadratic_form import Spectrum
from skcpd._numerics.segments import segment_means
from skcpd._numerics.standardize import approximate_medians, standardize
from skcpd._typing import FloatArray
from skcpd.base._noise_fit import ColumnSums, NoiseFit
from skcpd.base._penalty import reasons
from skcpd.base._penalty.choice import PenaltyChoice
from skcpd.base._penalty.comparison import FOR_NOISE
from skcpd.base._penalty.merged import MergedCandidates
from skcpd.base._penalty.trial import (
    WORTH_A_REFIT,
    WORTH_RESCALING,
    Trial,
    nearest_that_selects,
    noise_unit,
    run_trial,
    starting_penalty,
    threshold_for,
)
from skcpd.base._problem import PenalizedProblem

_SAMPLED_DIFFERENCES = 150
_COMMON_SHARE = 3 / 4  # of the steps' energy, where they all lie along one direction


class JointChoice(NamedTuple):
    penalty: float
    scale: FloatArray
    trial: Trial
    is_against_runs: bool  # the penalty is set by a second mode, and not by the spectrum


def choose_jointly(problem: PenalizedProblem) -> PenaltyChoice:
    """Choose the penalty and the scale of each column."""
    data, (start, name) = problem.data, starting_penalty(problem)
    single = threshold_for(problem, problem.model.n_parameters / data.n_columns)[0]
    penalty, scale, trial, is_against_runs = _joint_settings(problem, single)
    ratios, verdict = scale / problem.scale, trial.verdict
    reason = reasons.of_columns(name, penalty / start, is_against_runs, ratios, data.column_names)
    result = trial.solution_at(scale, penalty)
    is_smooth = verdict.noise.phi.mean() > 1 - NOTABLE_SHARE  # a row then says almost nothing new
    return PenaltyChoice(
        penalty,
        scale,
        reason + reasons.of_verdict(verdict, result),
        verdict.noise.phi,
        result,
        bool(is_smooth or verdict.wanders(len(data), single).all()),
    )


def _joint_settings(problem: PenalizedProblem, single: float) -> JointChoice:
    """Find the settings, given the threshold ``single`` of one column with independent noise."""
    data, model, width = problem.data, problem.model, problem.data.n_columns
    unit = noise_unit(problem)
    differences = _sampled_differences(data, unit)

    def threshold(variances: FloatArray) -> float:
        return model.joint_threshold(Spectrum.from_sample(differences, variances), single, width)

    def against_runs(scale: FloatArray) -> float:
        """What a chance run in one column calls for, on top of the mean saving of the others."""
        floor = problem.bic_multiple * model.least_penalty(data, scale)
        return floor and floor + model.bic_share * (width - 1)

    least, floor = threshold(np.ones(width)), against_runs(unit)
    trial = run_trial(problem, unit, unit, max(least, floor), single)
    noise = _noise_of_each(trial, len(data), single)
    # A saving is a ratio of variances, but under a linear loss one of standard deviations.
    degree = 2 if model.bic_share == 1 else 1
    needed = noise.long_run / (1 if degree == 2 else np.sqrt(np.maximum(noise.variance, 1)))
    if problem.scale_is_given:  # which is believed, unless there is dependence
        relative = needed * (unit / problem.scale) ** degree
        least = threshold(np.where(noise.share > 0, np.maximum(relative, 1), 1))
        floor = against_runs(problem.scale)
        return JointChoice(max(least, floor), problem.scale, trial, floor > least)

    raised = np.where(needed > WORTH_RESCALING, needed, 1)
    scale, least = unit * raised ** (1 / degree), max(threshold(needed / raised), least)
    if (raised > 1).any() or least > WORTH_A_REFIT * trial.penalty:
        floor = floor and against_runs(scale)
        trial = run_trial(problem, unit, scale, max(least, floor), single)
    penalty = trial.penalty
    if degree == 2:  # as the path is one of squared error
        penalty = max(penalty, nearest_that_selects(trial.verdict, penalty))
    if along := _along_the_steps(data, trial, single):
        penalty = max(penalty, along * model.bic_share + least - single)
    return JointChoice(penalty, scale, trial, floor > least and penalty == floor)


def allowing_for_few_values(data: SeriesData, scale: FloatArray) -> FloatArray:
    """A few differences often give far too small a scale, and one such column rules the sum."""
    scale = scale.copy()
    if data.has_missing_cells or len(data) < FEWEST_ROWS:
        for j, x in enumerate(observed_columns(data.values)):
            # Ties may be a noiseless step.
            if 1 < len(x) < FEWEST_ROWS and (x[1:] != x[:-1]).all():
                scale[j] *= max(standardize(x, x[0], scale[j], clip=True).std(ddof=1), 1)
    return scale


def _noise_of_each(trial: Trial, n_rows: int, single: float) -> NoiseFit:
    """The noise of each column around the winner or, where that is in doubt, around its own.

    A column that wanders rules the first pilot, and the winner may then lack the others' steps.
    """
    noise = NoiseFit(*np.array(trial.verdict.noise))
    is_fine = trial.verdict.n_changes * TELLING_ROWS > n_rows
    if trial.verdict.rival == trial.verdict.winner:
        return noise
    for j in np.flatnonzero((noise.long_run > WORTH_RESCALING) | is_fine).tolist():
        for field, own in zip(noise, trial.candidates.column(j).choose(single, FOR_NOISE)[0].noise):
            field[j] = own[0]
    return noise


def _along_the_steps(data: SeriesData, trial: Trial, single: float) -> float:
    """The penalty against a drift that all columns share, which is too weak to show in any one."""
    if len(trial.changes) == 0 or not isinstance(trial.candidates, MergedCandidates):
        return 0.0
    z = standardize(data.values, approximate_medians(data.values), trial.scale, clip=True)
    bounds = np.concatenate([[0], trial.changes, [len(data)]])
    lengths, steps = np.diff(bounds), np.nan_to_num(np.diff(segment_means(z, bounds), axis=0))
    steps /= np.sqrt(1 / lengths[1:] + 1 / lengths[:-1])[:, None]
    _, sizes, directions = np.linalg.svd(steps, full_matrices=False)
    is_common = sizes[0] ** 2 > _COMMON_SHARE * (sizes @ sizes)
    if not is_common or (directions[0] ** 2).max() > _COMMON_SHARE:
        return 0.0
    x, bounds = np.nan_to_num(z) @ directions[0], trial.candidates.bounds
    unit = column_noise_scale(x)
    factor = MergedCandidates(bounds, [ColumnSums.of(x, x[bounds[:-1]], bounds, unit)], np.ones(1))
    verdict = factor.choose(single, FOR_NOISE)[0]
    if verdict.n_changes >= len(trial.changes) or not verdict.noise.share[0]:
        return 0.0
    return nearest_that_selects(verdict, single * verdict.noise.long_run[0]) * unit**2


def _sampled_differences(data: SeriesData, scale: FloatArray) -> FloatArray:
    """Sample the differences, which show the columns' correlation before any segmentation."""
    rows = np.arange(1, len(data), max(len(data) // _SAMPLED_DIFFERENCES, 1))
    unit = scale if data.row_scale is None else scale * data.row_scale[rows]
    z = standardize(data.values[rows] / 2, data.values[rows - 1] / 2, unit / 2, clip=True)
    is_noise = np.abs(z) < 2**0.5 * OUTLIER
    mean = np.where(is_noise, z, 0).sum(axis=0) / np.maximum(is_noise.sum(axis=0), 1)
    return np.where(is_noise | np.isnan(z), z - mean, 0)
