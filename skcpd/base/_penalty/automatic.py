"""The rule behind ``penalty="auto"``.

A pilot search at BIC gives the finest of the candidates that `comparison.py` chooses from. The
penalty is BIC times the long-run variance of the winner's noise, moved as little as it takes for
the search to find the winner. For several columns under a cost that takes a scale, see
`columns.py`.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from skcpd._numerics.quadratic_form import Spectrum
from skcpd._numerics.repeats import repeated_readings
from skcpd._typing import FloatArray
from skcpd._utils.composition import is_overridden
from skcpd.base._levels import LevelModel
from skcpd.base._penalty import reasons
from skcpd.base._penalty.choice import PenaltyChoice
from skcpd.base._penalty.columns import allowing_for_few_values, joint_penalty
from skcpd.base._penalty.comparison import Verdict
from skcpd.base._penalty.inflation import Inflation, inflation_of
from skcpd.base._penalty.trial import (
    FEWEST_ROWS,
    MARGIN,
    WORTH_A_REFIT,
    Trial,
    nearest_that_selects,
    noise_unit,
    run_trial,
    threshold_for,
)
from skcpd.base._problem import PenalizedProblem, search_under_auto
from skcpd.base._segmentation import Segmentation

_BLINDING = 10.0  # tails that raise the penalty so many times hide all but the largest changes
_PLAIN_PHI, _BEYOND_A_MISSED_STEP = 0.3, 4.0
_LEAST_KEPT = 0.9  # the share of the winner's changes that the search must find

Settings = tuple[FloatArray, float]  # a scale and a penalty


def automatic_penalty(problem: PenalizedProblem) -> PenaltyChoice:
    """The penalty and the scale that ``penalty="auto"`` comes to. The problem stays as it is.

    Parameters
    ----------
    problem : PenalizedProblem
        From :meth:`PenalizedDetector.prepare`. If its columns are segmented on their own, the
        result has the largest of their penalties.

    Returns
    -------
    PenaltyChoice

    Examples
    --------
    >>> from skcpd import RobustFPOP
    >>> from skcpd.base import automatic_penalty
    >>> from skcpd.datasets import load_nile
    >>> round(automatic_penalty(RobustFPOP().prepare(load_nile())).penalty, 2)
    16.42
    """
    if not isinstance(problem, PenalizedProblem):
        raise TypeError(
            "automatic_penalty takes the problem of a penalised detector, as from "
            f"RobustFPOP().prepare(X); got a {type(problem).__name__}. A wrapper's problem has no "
            "penalty to choose: ask that of its detector_."
        )
    if problem.parts:
        return _largest_of([automatic_penalty(part) for part in problem.parts])
    data, model = problem.data, problem.model
    if own := model.own_penalty():
        return PenaltyChoice(own[0], problem.scale, *own[1:])
    start, name = _starting_penalty(problem)
    if _is_joint(problem) and not problem.scale_is_given:
        problem = replace(problem, scale=allowing_for_few_values(data, problem.scale))
    if not model.n_refits or len(data) < FEWEST_ROWS:
        return PenaltyChoice(start, problem.scale, f"{name}.", model.phi)
    if not problem.scale_is_given and (runs := repeated_readings(data.values)):
        readings = data.take(runs.starts)
        choice = _choose(replace(problem, data=readings, scale=model.estimate_scale(readings)))
        reason = f"{choice.reason} It counts {runs.length:.3g} times, as readings repeat so often."
        return PenaltyChoice(
            choice.penalty * runs.length, choice.scale, reason, choice.phi, None, choice.is_limited
        )
    return _choose(problem)


def long_run_scale(problem: PenalizedProblem) -> FloatArray | None:
    """The scale that keeps dependent columns from ruling a search that has no automatic penalty.

    Parameters
    ----------
    problem : PenalizedProblem
        From :meth:`PenalizedDetector.prepare`.

    Returns
    -------
    ndarray of shape (n_columns,) or None
        None unless several columns share their changes, and one of them needs it.
    """
    if problem.scale_is_given or not _is_joint(problem):
        return None
    choice = automatic_penalty(problem)
    # A step too weak for the automatic penalty raises its column's scale too, but by less.
    is_dependent = (choice.scale / problem.scale) ** 2 > _BEYOND_A_MISSED_STEP * choice.penalty
    is_dependent |= np.asarray(choice.phi) > _PLAIN_PHI
    is_dependent &= choice.scale > problem.scale
    return np.where(is_dependent, choice.scale, problem.scale) if is_dependent.any() else None


def _is_joint(problem: PenalizedProblem) -> bool:
    return problem.model.uses_scale and problem.model.n_fitted_columns(problem.data) > 1


def _largest_of(choices: list[PenaltyChoice]) -> PenaltyChoice:
    """One penalty for columns that are segmented on their own, and each one's scale."""
    largest = max(choices, key=lambda choice: choice.penalty)
    scale = np.concatenate([choice.scale for choice in choices])
    return largest._replace(
        scale=scale, phi=np.array([choice.phi for choice in choices]), segmentation=None
    )


def _starting_penalty(problem: PenalizedProblem) -> tuple[float, str]:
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


def _choose(problem: PenalizedProblem) -> PenaltyChoice:
    return _choose_jointly(problem) if _is_joint(problem) else _choose_one_factor(problem)


def _choose_jointly(problem: PenalizedProblem) -> PenaltyChoice:
    data, (start, name) = problem.data, _starting_penalty(problem)
    single = threshold_for(problem, problem.model.n_parameters / data.n_columns)[0]
    penalty, scale, trial, is_against_runs = joint_penalty(problem, single)
    ratios, verdict = scale / problem.scale, trial.verdict
    reason = reasons.of_columns(name, penalty / start, is_against_runs, ratios, data.column_names)
    return PenaltyChoice(
        penalty,
        scale,
        reason + reasons.of_verdict(verdict),
        verdict.noise.phi,
        _solution_at(trial, scale, penalty),
        bool(_wanders(verdict, len(data), single).all()),
    )


def _choose_one_factor(problem: PenalizedProblem) -> PenaltyChoice:
    """Choose for one column, or for several under a cost that cannot weigh them."""
    data, model = problem.data, problem.model
    (start, name), unit = _starting_penalty(problem), noise_unit(problem)
    scale = problem.scale if problem.scale_is_given else unit
    charge = start / model.bic_share
    if not model.uses_scale:  # whose candidates are judged by one kind of rank, or by two
        is_alone = model.n_fitted_columns(data) == 1
        charge = threshold_for(problem, 2 if is_alone and model.sees_spread else 1)[0]
    floor = problem.bic_multiple * model.least_penalty(data, unit)
    trial = run_trial(problem, unit, unit, max(start, floor), charge)
    if problem.scale_is_given and not np.array_equal(scale, unit):
        floor = problem.bic_multiple * model.least_penalty(data, scale)
    inflation, multiple = _needed(problem, trial, charge)
    factor = _split_of(problem, trial, inflation, start)

    def settings(multiple: float) -> Settings:
        """Raise the penalty up to ``factor`` times, and let the scale take the rest."""
        own = min(multiple, factor(multiple))
        return scale * math.sqrt(multiple / own), max(start * own, floor)

    multiple = max(multiple, inflation.floor / start)
    chosen, result = settings(1), _solution_at(trial, *settings(1))
    if multiple >= WORTH_A_REFIT:
        # Chance gives several columns more to gain, as the penalty for one parameter in each shows.
        joint = start / model.bic_share * model.n_fitted_columns(data) / max(model.n_parameters, 1)
        count = trial.verdict.n_certain(max(charge, joint) / 2)
        chosen, result = _keeping(problem, count, settings, multiple)
    raised, widened = chosen[1] / start, float(chosen[0][0] / scale[0])
    is_against_runs = max(floor, inflation.floor) > WORTH_A_REFIT * start * inflation.factor
    reason = reasons.of_rise(name, inflation, raised, is_against_runs)
    if inflation.phi:
        reason += reasons.of_widening(widened)
    noise = trial.verdict.noise
    is_limited = (
        bool(inflation.limit or inflation.is_slow)
        or bool(inflation.phi and _wanders(trial.verdict, len(data), charge).any())
        or max(floor, inflation.floor) > _BLINDING * start
        or bool(trial.verdict.n_changes and (noise.slow_gain > math.log(len(data))).any())
    )
    reason += reasons.of_verdict(trial.verdict)
    return PenaltyChoice(chosen[1], chosen[0], reason, inflation.phi, result, is_limited)


def _needed(problem: PenalizedProblem, trial: Trial, charge: float) -> tuple[Inflation, float]:
    """What the winner's noise calls for, and the multiple of the starting penalty for that."""
    data, model = problem.data, problem.model
    if model.uses_scale and not is_overridden(model, "inflation"):
        inflation = inflation_of(trial.verdict.noise)
        multiple = inflation.variance * inflation.factor
        multiple = nearest_that_selects(trial.verdict, charge * multiple) / charge
    else:
        winner = trial.solution
        if winner is None or len(winner.change_points) != len(trial.changes):
            winner = Segmentation.from_change_points(data, trial.changes)
        unit = model.noise_scale(data, trial.scale)
        inflation = model.inflation(data, winner, unit, charge, trial.penalty)
        multiple = max(inflation.variance, 1) * inflation.factor
    if model.uses_scale and problem.scale_is_given:
        # A given scale is believed, unless dependence has made the residuals larger.
        multiple *= float(trial.scale[0] / problem.scale[0]) ** 2 if inflation.phi else 0
    return inflation, multiple


def _split_of(
    problem: PenalizedProblem, trial: Trial, inflation: Inflation, start: float
) -> Callable[[float], float]:
    """For a multiple of the starting penalty, the most of it that the penalty itself may take."""
    model = problem.model
    if not model.uses_scale or problem.scale_is_given:
        return lambda multiple: multiple
    largest = model.largest_factor
    if isinstance(model, LevelModel) and len(trial.changes):
        # Under a bounded loss, a segment must save more than its two changes cost.
        shortest = np.diff(trial.changes, prepend=0, append=len(problem.data)).min()
        largest = min(largest, shortest * model.loss(np.inf) / (2 * MARGIN * start))
    return lambda multiple: max(min(multiple / max(inflation.variance, 1), largest), 1)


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


def _solution_at(trial: Trial, scale: FloatArray, penalty: float) -> Segmentation | None:
    is_same = penalty == trial.penalty and (scale == trial.scale).all()
    return trial.solution if is_same else None


def _wanders(verdict: Verdict, n_rows: int, charge: float) -> np.ndarray:
    """Whether each column's noise is so dependent that a step of its own size would not show."""
    noise, length = verdict.noise, n_rows / (verdict.n_changes + 1)
    return charge * noise.long_run > 2 * length * noise.variance
