"""The rule behind ``penalty="auto"``.

It starts from BIC, raised for a short series and for what the rows show by themselves: repeated
readings, ties, a second mode. The residuals of a fit at that penalty then show how much larger and
more dependent the noise is than the cost assumes, and the segment model says how to read them.
For several columns under a cost that takes a scale, see `joint.py`.
"""

from dataclasses import replace

import numpy as np

from skcpd._numerics.criteria import CRITERIA, short_series_threshold
from skcpd._numerics.gaps import observed_columns
from skcpd._numerics.quadratic_form import Spectrum
from skcpd._numerics.repeats import repeated_readings
from skcpd._numerics.standardize import standardize
from skcpd._typing import FloatArray
from skcpd.base._penalty.choice import PenaltyChoice
from skcpd.base._penalty.inflation import Inflation
from skcpd.base._penalty.joint import JointChoice, joint_penalty
from skcpd.base._problem import PenalizedProblem, search_under_auto

_FEWEST_ROWS = 8  # fewer residuals say nothing about the noise
_ROBUST_EFFICIENCY = 1 / 3  # the efficiency of a scale that comes from differences alone
_BLINDING = 10.0  # tails that raise the penalty so many times hide all but the largest changes
_WORTH_A_REFIT = 1.04  # a smaller rise in the penalty hardly ever removes a change
_PLAIN_PHI, _BEYOND_A_MISSED_STEP = 0.3, 4.0
_WORTH_MENTION, _MOST_NAMED = 1.25, 5  # a rise, and the columns in a reason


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
        problem = replace(problem, scale=_allowing_for_few_values(problem))
    if not model.n_refits or len(data) < _FEWEST_ROWS:
        return PenaltyChoice(start, problem.scale, f"{name}.", model.phi)
    if not problem.scale_is_given and (runs := repeated_readings(data.values)):
        readings = data.take(runs.starts)
        choice = _follow_residuals(
            replace(problem, data=readings, scale=model.estimate_scale(readings))
        )
        reason = f"{choice.reason} It counts {runs.length:.3g} times, as readings repeat so often."
        return PenaltyChoice(
            choice.penalty * runs.length, choice.scale, reason, choice.phi, None, choice.is_limited
        )
    return _follow_residuals(problem)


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


def _allowing_for_few_values(problem: PenalizedProblem) -> FloatArray:
    """A few differences often give far too small a scale, and one such column rules the sum."""
    data, scale = problem.data, problem.scale.copy()
    if data.has_missing_cells or len(data) < _FEWEST_ROWS:
        for j, x in enumerate(observed_columns(data.values)):
            if (
                1 < len(x) < _FEWEST_ROWS and (x[1:] != x[:-1]).all()
            ):  # ties may be a noiseless step
                scale[j] *= max(standardize(x, x[0], scale[j], clip=True).std(ddof=1), 1)
    return scale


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
    start, name = _threshold(problem, model.n_parameters)
    start *= model.bic_share
    if width > 1 and (model.adds_over_columns or model.uses_scale):
        single = _threshold(problem, model.n_parameters / width)[0]
        noise = Spectrum.of_independent(np.ones(width))
        start, name = (
            model.joint_threshold(noise, single, width),
            f"The threshold for {width} columns",
        )
    if model.bic_share != 1:
        name += f", times {model.bic_share:.2g} for this loss"
    return start, name


def _threshold(problem: PenalizedProblem, n_parameters: float) -> tuple[float, str]:
    n, multiple, model = len(problem.data), problem.bic_multiple, problem.model
    bic = multiple * CRITERIA["bic"](n, n_parameters)
    estimates_noise = (model.uses_scale or not model.n_refits) and not problem.scale_is_given
    worth = n if model.n_refits else n * _ROBUST_EFFICIENCY
    threshold = short_series_threshold(worth, n_parameters, multiple, estimates_noise)
    if n >= _FEWEST_ROWS and threshold > bic:
        return threshold, "The threshold for a short series"
    return bic, "BIC" if multiple == 1 else f"{multiple:g} times BIC"


def _follow_columns(problem: PenalizedProblem) -> PenaltyChoice:
    start, name = _starting_penalty(problem)
    single = _threshold(problem, problem.model.n_parameters / problem.data.n_columns)[0]
    choice = joint_penalty(problem, single)
    reason = _explain_columns(problem, choice, name, choice.penalty / start)
    is_limited = bool(choice.wanders.all())
    return PenaltyChoice(
        choice.penalty, choice.scale, reason, choice.phi, choice.segmentation, is_limited
    )


def _explain_columns(
    problem: PenalizedProblem, choice: JointChoice, name: str, raised: float
) -> str:
    reason = f"{name}."
    if raised > _WORTH_MENTION:
        cause = "the columns are correlated"
        if choice.is_against_runs:
            cause = "a second mode would form runs by chance"
        elif problem.scale_is_given:
            cause += " or dependent in time"
        reason = f"{name}, raised {raised:.3g} times: {cause}."
    ratios = choice.scale / problem.scale
    widened = [j for j in np.argsort(-ratios) if ratios[j] > _WORTH_MENTION]
    if widened:
        names = problem.data.column_names
        listed = ", ".join(f"{names[j]!r} {ratios[j]:.3g} times" for j in widened[:_MOST_NAMED])
        more = f", and in {len(widened) - _MOST_NAMED} more" if len(widened) > _MOST_NAMED else ""
        reason += f" The scale is raised to the long-run noise in {listed}{more}."
    return reason


def _follow_residuals(problem: PenalizedProblem) -> PenaltyChoice:
    data, model = problem.data, problem.model
    if _is_joint(problem):
        return _follow_columns(problem)
    may_rescale = model.uses_scale and not problem.scale_is_given
    scale = model.pilot_scale(data, problem.scale) if may_rescale else problem.scale
    start, name = _starting_penalty(problem)
    floor, reason = (
        problem.bic_multiple * model.least_penalty(data, scale),
        f"{name}: the residuals look independent.",
    )
    if floor > start:
        reason = _explain(name, Inflation(1), floor / start, 1)
    pilot, is_solution = problem.pilot(data, scale, np.array([max(start, floor)]))
    choice = PenaltyChoice(max(start, floor), scale, reason, 0.0, pilot if is_solution else None)
    unit, allowed_for = model.noise_scale(data, scale), 1.0
    for refit in range(model.n_refits):
        if refit:
            pilot = search_under_auto(problem, choice.scale, choice.penalty)
            choice = choice._replace(segmentation=pilot)
        inflation = model.inflation(data, pilot, unit, start / model.bic_share, choice.penalty)
        # A given scale is believed, unless dependence has made the residuals larger.
        is_believed = model.uses_scale and not may_rescale and not inflation.phi
        needed = inflation.factor * (1 if is_believed else max(inflation.variance, 1))
        floor = max(floor, inflation.floor)
        if max(needed / allowed_for, floor / choice.penalty) < _WORTH_A_REFIT:
            if refit and inflation.limit:
                choice = choice._replace(phi=inflation.phi, is_limited=True)
            break
        allowed_for = max(needed, allowed_for)
        factor = min(inflation.factor, model.largest_factor) if may_rescale else allowed_for
        penalty, widening = max(start * factor, floor), np.sqrt(allowed_for / factor)
        if inflation.phi or penalty > start:
            reason = _explain(name, inflation, penalty / start, factor)
        choice = PenaltyChoice(
            penalty,
            scale * widening,
            reason,
            inflation.phi or choice.phi,
            None,
            bool(inflation.limit),
        )
    return choice._replace(is_limited=choice.is_limited or floor > _BLINDING * start)


def _explain(name: str, inflation: Inflation, raised: float, factor: float) -> str:
    """``factor`` is the part of ``raised`` that is due to the residuals' size and dependence."""
    if raised > _WORTH_A_REFIT * factor:
        cause = "heavy tails, ties or a second mode would form runs by chance"
    elif inflation.is_slow:
        cause = "the residuals have a slow component"
    elif not inflation.phi and inflation.factor > 1:
        cause = "the columns are correlated, or vary more than the cost assumes"
    elif not inflation.phi:
        cause = "the residuals vary more than the cost assumes"
    else:
        cause = f"the residuals have autocorrelation {inflation.phi:.2f}"
        cause += f", so {inflation.limit}" if inflation.limit else ""
    where = f", most of all in {inflation.column!r}" if inflation.column and inflation.phi else ""
    reason = f"{name}, raised {raised:.3g} times: {cause}{where}."
    if factor < inflation.factor:
        reason += f" The scale is raised {np.sqrt(inflation.factor / factor):.3g} times as well."
    return reason
