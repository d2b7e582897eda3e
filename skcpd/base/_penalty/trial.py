"""One pilot search, and the comparison of the segmentations from there to none."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skcpd._input import SeriesData
from skcpd._numerics.conventions import FEWEST_ROWS
from skcpd._numerics.criteria import CRITERIA, short_series_threshold
from skcpd._numerics.quadratic_form import Spectrum
from skcpd._numerics.standardize import noise_scales
from skcpd._typing import FloatArray, IntArray
from skcpd.base._penalty.comparison import FOR_NOISE, FOR_STEPS, Verdict
from skcpd.base._penalty.merged import MARGIN, MergedCandidates
from skcpd.base._penalty.refitted import RefittedCandidates, refit
from skcpd.base._problem import PenalizedProblem
from skcpd.base._segmentation import Segmentation

WORTH_A_REFIT = 1.04  # a smaller rise in the penalty hardly ever removes a change
WORTH_RESCALING = 1.5  # a variance; the scale's own error is smaller in all but short series
# If no change wins, the penalty is at most this multiple of the largest saving. Under a random
# walk, BIC times the long-run variance would be far more.
_HEADROOM = 4.0
_ROBUST_EFFICIENCY = 1 / 3  # the efficiency of a scale that comes from differences alone

Candidates = MergedCandidates | RefittedCandidates


class Trial(NamedTuple):
    """The pilot at some settings, and the candidate that wins."""

    scale: FloatArray
    penalty: float
    pilot: Segmentation
    is_solution: bool  # whether the pilot is the result of the detector's own search
    candidates: Candidates
    verdict: Verdict
    changes: IntArray

    def solution_at(self, scale: FloatArray, penalty: float) -> Segmentation | None:
        """The result of the search with these settings, if the pilot is that."""
        is_same = self.is_solution and penalty == self.penalty and (scale == self.scale).all()
        return self.pilot if is_same else None


def threshold_for(problem: PenalizedProblem, n_parameters: float) -> tuple[float, str]:
    """The saving of so many parameters that independent noise seldom reaches, and its name."""
    n, multiple, model = len(problem.data), problem.bic_multiple, problem.model
    bic = multiple * CRITERIA["bic"](n, n_parameters)
    estimates_noise = (model.uses_scale or not model.n_refits) and not problem.scale_is_given
    worth = n if model.n_refits else n * _ROBUST_EFFICIENCY
    threshold = short_series_threshold(worth, n_parameters, multiple, estimates_noise)
    if n >= FEWEST_ROWS and threshold > bic:
        return threshold, "The threshold for a short series"
    return bic, "BIC" if multiple == 1 else f"{multiple:g} times BIC"


def starting_penalty(problem: PenalizedProblem) -> tuple[float, str]:
    """The penalty for independent noise, and its name."""
    model, width = problem.model, problem.model.n_fitted_columns(problem.data)
    start, name = threshold_for(problem, model.n_parameters)
    start *= model.bic_share
    if width > 1 and (model.adds_over_columns or model.uses_scale):
        single = threshold_for(problem, model.n_parameters / width)[0]
        noise = Spectrum.of_independent(np.ones(width))
        start, name = (
            model.joint_threshold(noise, single, width),
            f"The threshold for {width} columns",
        )
    if model.bic_share != 1:
        name += f", times {model.bic_share:.2g} for this loss"
    return start, name


def noise_unit(problem: PenalizedProblem) -> FloatArray:
    """The scale for the pilot and the comparison.

    A given scale far above the noise gives way to the estimated one. The pilot would otherwise miss
    small steps, which would then count as dependence.
    """
    data, model, scale = problem.data, problem.model, problem.scale
    if not model.uses_scale:
        return scale
    if not problem.scale_is_given:
        return model.pilot_scale(data, scale) if data.n_columns == 1 else scale
    if data.row_scale is not None:
        return scale
    estimated = model.pilot_scale(data, model.estimate_scale(data))
    return np.where(scale > WORTH_RESCALING**0.5 * estimated, estimated, scale)


def run_trial(
    problem: PenalizedProblem, unit: FloatArray, scale: FloatArray, penalty: float, charge: float
) -> Trial:
    """Search at ``scale`` and ``penalty``, and compare at ``charge`` for each change.

    ``unit`` is the scale of the noise from row to row.
    """
    data, model = problem.data, problem.model
    pilot, is_solution = problem.pilot(data, scale, np.array([penalty]))
    stance = FOR_STEPS
    if model.n_fitted_columns(data) > 1:
        # Without a scale, one column fitted as slow noise would raise the penalty for all.
        stance = FOR_NOISE if model.uses_scale else FOR_STEPS._replace(charges_levels=True)
    candidates: Candidates
    if pilot.signal is not None:
        candidates = refit(problem, pilot, unit, (scale, penalty), charge, stance)
    elif model.uses_scale:
        # Only a second mode doubles the pilot's penalty. Its rows are left out of the noise fit.
        has_two_modes = penalty > 2 * charge and data.n_columns == 1 and model.resists_outliers
        skipped = model.outliers(data, pilot, unit) if has_two_modes else None
        candidates = MergedCandidates.of_levels(data, model, pilot, unit, skipped)
    elif data.row_scale is not None:  # ranks would hide what the weights say of each row
        units = _units_of_rates(data, pilot)
        candidates = MergedCandidates.of_levels(data, model, pilot, units)
    else:
        candidates = MergedCandidates.of_ranks(data, model, pilot)
    if scale is not unit:
        candidates = replace(candidates, variances=(scale / unit) ** 2)
    return Trial(scale, penalty, pilot, is_solution, candidates, *candidates.choose(charge, stance))


def _units_of_rates(data: SeriesData, pilot: Segmentation) -> FloatArray:
    """The spread of each column around the pilot, at a row scale of 1."""
    residuals = (data.values - pilot.fitted_values(len(data))) / data.local(np.ones(data.n_columns))
    units = np.sqrt(np.nanmean(residuals**2, axis=0))
    return np.where(units > 0, units, noise_scales(data.values))


def nearest_that_selects(verdict: Verdict, penalty: float) -> float:
    """The nearest penalty at which a search should find the winner, with a margin if it can."""
    lowest = float(verdict.path.lowest[verdict.winner]) if verdict.winner else 0.0
    highest = float(verdict.path.highest[verdict.winner])
    if not verdict.noise.share.any():  # in white noise, a change that saves less is chance
        highest = np.inf
    elif lowest and not verdict.n_changes:
        highest = _HEADROOM * lowest
    margin = min(MARGIN, (highest / lowest) ** 0.5) if lowest else MARGIN
    return min(max(penalty, lowest * margin), highest / margin)
