"""The rule behind ``penalty="auto"``.

BIC is right for independent noise. Dependent noise needs BIC times its long-run variance, which can
only be read from the residuals of a good segmentation, while one that is too fine hides it. So we
start from the BIC fit and remove the changes that its own residuals do not justify, again and
again, until all that remain are justified.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skcpd._typing import FloatArray
from skcpd.base._problem import PenalizedProblem
from skcpd.base._residuals import Inflation, Residuals
from skcpd.base._segmentation import Segmentation

_FEWEST_ROWS = 8  # fewer residuals say nothing about the noise
# Beyond this the scale is raised instead, which comes to the same for squared error. A robust loss
# would otherwise call whole segments outliers, and prune too little.
_LARGEST_FACTOR = 10.0
_WORTH_A_REFIT = 1.04  # a smaller rise in the penalty hardly ever removes a change


class PenaltyChoice(NamedTuple):
    """What :func:`automatic_penalty` returns."""

    penalty: float
    """The penalty for a change."""
    scale: FloatArray
    """The scale that goes with it."""
    reason: str
    """How it was arrived at."""
    phi: float = 0.0
    """The autocorrelation that it allows for."""
    segmentation: Segmentation | None = None
    """The result of the search with these settings, if that was found on the way."""


def automatic_penalty(problem: PenalizedProblem) -> PenaltyChoice:
    """The penalty and the scale that ``penalty="auto"`` comes to. The problem stays as it is.

    Parameters
    ----------
    problem : PenalizedProblem
        From :meth:`PenalizedDetector.prepare`.

    Returns
    -------
    PenaltyChoice

    Examples
    --------
    >>> from skcpd import RobustFPOP
    >>> from skcpd.base import automatic_penalty
    >>> from skcpd.datasets import load_nile
    >>> round(automatic_penalty(RobustFPOP().prepare(load_nile())).penalty, 2)
    9.21
    """
    data, model = problem.data, problem.model
    start = problem.bic_multiple * problem.bic
    name = "BIC" if problem.bic_multiple == 1 else f"{problem.bic_multiple:g} times BIC"
    if not model.n_refits or len(data) < _FEWEST_ROWS:
        return PenaltyChoice(start, problem.scale, f"{name}.", model.phi)

    may_rescale = model.uses_scale and not problem.scale_is_given
    scale = model.pilot_scale(data, problem.scale) if may_rescale else problem.scale
    pilot, is_solution = problem.pilot(data, scale, np.array([start]))
    reason = f"{name}: the residuals look independent."
    choice = PenaltyChoice(start, scale, reason, 0.0, pilot if is_solution else None)
    width = pilot.levels.shape[1]
    unit, allowed_for = model.noise_scale(data, scale)[:width], 1.0
    for refit in range(model.n_refits):
        if refit:
            pilot = replace(problem, scale=choice.scale).solve(choice.penalty)
            choice = choice._replace(segmentation=pilot)
        inflation = model.inflation(Residuals(data.values[:, :width], pilot, unit, start))
        # A given scale is believed, unless dependence has made the residuals larger.
        follows_residuals = may_rescale or (inflation.phi and model.uses_scale)
        needed = inflation.factor * (max(inflation.variance, 1) if follows_residuals else 1)
        if needed < _WORTH_A_REFIT * allowed_for:
            break
        allowed_for = needed
        factor = min(inflation.factor, _LARGEST_FACTOR) if may_rescale else needed
        reason = _explain(name, inflation, factor) if inflation.phi else choice.reason
        raised_scale = scale * np.sqrt(needed / factor)
        choice = PenaltyChoice(start * factor, raised_scale, reason, inflation.phi or choice.phi)
    return choice


def _explain(name: str, inflation: Inflation, factor: float) -> str:
    reason = (
        f"{name}, raised {factor:.3g} times: the residuals have autocorrelation {inflation.phi:.2f}"
    )
    if inflation.capped:
        reason += ", so a change must stand out more than the steps of a steady trend would"
    if factor < inflation.factor:
        reason += f". The scale is raised {np.sqrt(inflation.factor / factor):.3g} times as well"
    return f"{reason}."
