"""``penalty="auto"`` for one column, or for several under a cost that cannot weigh them.

The penalty is BIC times the long-run variance of the winner's noise, moved as little as it takes
for the search to find the winner.
"""

import math
from collections.abc import Callable

import numpy as np

from skcpd._numerics.conventions import TELLING_ROWS
from skcpd._typing import FloatArray, IntArray
from skcpd._utils.composition import is_overridden
from skcpd.base._levels import LevelModel
from skcpd.base._penalty import reasons
from skcpd.base._penalty.choice import PenaltyChoice
from skcpd.base._penalty.comparison import Verdict
from skcpd.base._penalty.inflation import Inflation, inflation_of
from skcpd.base._penalty.merged import MARGIN
from skcpd.base._penalty.trial import (
    WORTH_A_REFIT,
    Trial,
    nearest_that_selects,
    noise_unit,
    run_trial,
    starting_penalty,
    threshold_for,
)
from skcpd.base._problem import PenalizedProblem, search_under_auto
from skcpd.base._segmentation import Segmentation

_BLINDING = 10.0  # tails that raise the penalty so many times hide all but the largest changes
_LEAST_KEPT = 0.9  # the share of the winner's changes that the search must find

Settings = tuple[FloatArray, float]  # a scale and a penalty


def choose_one_factor(problem: PenalizedProblem) -> PenaltyChoice:
    """Choose the penalty and the scale."""
    data, model = problem.data, problem.model
    (start, name), unit = starting_penalty(problem), noise_unit(problem)
    scale = problem.scale if problem.scale_is_given else unit
    charge = start / model.bic_share
    if not model.uses_scale:  # ranks of the level, and perhaps of the spread, judge such a cost
        is_alone = model.n_fitted_columns(data) == 1
        charge = threshold_for(problem, 2 if is_alone and model.sees_spread else 1)[0]
    floor = problem.bic_multiple * model.least_penalty(data, unit)
    trial = run_trial(problem, unit, unit, max(start, floor), charge)
    if problem.scale_is_given and not np.array_equal(scale, unit):
        floor = problem.bic_multiple * model.least_penalty(data, scale)
    inflation, multiple = _needed(problem, trial, charge)
    multiple = max(multiple, inflation.floor / start)
    variance, largest = 1.0, np.inf
    if multiple >= WORTH_A_REFIT and model.uses_scale and not problem.scale_is_given:
        variance, largest = max(inflation.variance, 1), _largest_factor(problem, trial, start)

    def settings(multiple: float) -> Settings:
        """The scale takes the noise's variance, and whatever is too much for the penalty."""
        own = max(min(multiple / variance, largest), 1)
        return scale * math.sqrt(multiple / own), max(start * own, floor)

    chosen = scale, max(start, floor)
    result = trial.solution_at(*chosen)
    if multiple >= WORTH_A_REFIT:
        # Chance savings grow with the columns, so the margin is the penalty for one parameter each.
        joint = start / model.bic_share * model.n_fitted_columns(data) / max(model.n_parameters, 1)
        count = trial.verdict.n_certain(max(charge, joint) / 2)
        chosen, result = _keeping(problem, count, settings, multiple)
    raised, widened = chosen[1] / start, float(chosen[0][0] / scale[0])
    is_against_runs = max(floor, inflation.floor) > WORTH_A_REFIT * start * inflation.factor
    reason = reasons.of_rise(name, inflation, raised, is_against_runs)
    if inflation.phi:
        reason += reasons.of_widening(widened)
    is_limited = _is_in_doubt(trial.verdict, inflation, len(data), charge)
    is_limited |= max(floor, inflation.floor) > _BLINDING * start
    if model.uses_scale or inflation.phi or not trial.verdict.noise.share.any():
        reason += reasons.of_verdict(trial.verdict, result, by_ranks=not model.uses_scale)
    return PenaltyChoice(chosen[1], chosen[0], reason, inflation.phi, result, is_limited)


def _needed(problem: PenalizedProblem, trial: Trial, charge: float) -> tuple[Inflation, float]:
    """What the winner's noise calls for, and the multiple of the starting penalty for that."""
    model = problem.model
    if model.uses_scale and not is_overridden(model, "inflation"):
        inflation = inflation_of(trial.verdict.noise)
        multiple = inflation.variance * inflation.factor
        multiple = nearest_that_selects(trial.verdict, charge * multiple) / charge
    else:
        inflation = _inflation_of_scores(problem, trial, charge)
        multiple = max(inflation.variance, 1) * inflation.factor
    if model.uses_scale and problem.scale_is_given:
        # A given scale is believed, unless dependence has made the residuals larger.
        multiple *= float(trial.scale[0] / problem.scale[0]) ** 2 if inflation.phi else 0
    return inflation, multiple


def _inflation_of_scores(problem: PenalizedProblem, trial: Trial, charge: float) -> Inflation:
    """Ask the model what the noise around the winner calls for.

    Ranks miss weak changes that the cost itself sees. So the pilot's changes between lasting
    segments are added, if that leaves the scores independent.
    """
    data, model, pilot = problem.data, problem.model, trial.pilot
    unit = model.noise_scale(data, trial.scale)

    def around(changes: IntArray) -> Inflation:
        is_pilot = len(changes) == len(pilot.change_points)
        result = pilot if is_pilot else Segmentation.from_change_points(data, changes)
        return model.inflation(data, result, unit, charge, trial.penalty)

    is_lasting = np.diff(pilot.bounds(len(data))) >= TELLING_ROWS
    finer = np.union1d(trial.changes, pilot.change_points[is_lasting[1:] & is_lasting[:-1]])
    inflation = around(finer)
    return around(trial.changes) if inflation.phi and len(finer) > len(trial.changes) else inflation


def _largest_factor(problem: PenalizedProblem, trial: Trial, start: float) -> float:
    """The most that the penalty itself may rise. A bounded loss must pay for each segment."""
    model = problem.model
    if not isinstance(model, LevelModel) or not len(trial.changes):
        return model.largest_factor
    shortest = np.diff(trial.changes, prepend=0, append=len(problem.data)).min()
    return min(model.largest_factor, shortest * model.loss(np.inf) / (2 * MARGIN * start))


def _is_in_doubt(verdict: Verdict, inflation: Inflation, n_rows: int, charge: float) -> bool:
    """Whether the level may only wander, so that ``fit`` should check the residuals."""
    if inflation.limit or inflation.is_slow:
        return True
    if inflation.phi and verdict.wanders(n_rows, charge).any():
        return True
    return verdict.n_changes > 0 and bool(verdict.noise.slow_gain.max() > math.log(n_rows))


def _keeping(
    problem: PenalizedProblem, count: int, settings: Callable[[float], Settings], multiple: float
) -> tuple[Settings, Segmentation | None]:
    """Search at that multiple, and bisect downwards if fewer than ``count`` changes survive it.

    The path is one of squared error, and another loss or a greedy search may save less.
    """
    if not count:
        return settings(multiple), None
    low, high, kept = 1.0, multiple, None
    while True:
        result = search_under_auto(problem, *settings(multiple))
        if len(result.change_points) >= _LEAST_KEPT * count:
            low, kept = multiple, result
        else:
            high = multiple
        if high < MARGIN * low:
            return settings(low), kept
        multiple = math.sqrt(low * high)
