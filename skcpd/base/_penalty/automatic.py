"""The rule behind ``penalty="auto"``.

A pilot search at BIC gives the finest of the candidates that `comparison.py` chooses from. The
noise of the winner then sets the penalty, in `one_factor.py` or, where several columns are weighed
by their noise, in `columns.py`.
"""

from dataclasses import replace

import numpy as np

from skcpd._numerics.conventions import FEWEST_ROWS
from skcpd._numerics.repeats import repeated_readings
from skcpd._typing import FloatArray
from skcpd.base._penalty.choice import PenaltyChoice
from skcpd.base._penalty.columns import allowing_for_few_values, choose_jointly
from skcpd.base._penalty.one_factor import choose_one_factor
from skcpd.base._penalty.trial import (
    starting_penalty,
)
from skcpd.base._problem import PenalizedProblem

_PLAIN_PHI, _BEYOND_A_MISSED_STEP = 0.3, 4.0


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
    10.85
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
    start, name = starting_penalty(problem)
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


def _choose(problem: PenalizedProblem) -> PenaltyChoice:
    return choose_jointly(problem) if _is_joint(problem) else choose_one_factor(problem)
