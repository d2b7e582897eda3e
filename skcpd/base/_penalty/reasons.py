"""The wording of ``penalty_reason_`` under ``penalty="auto"``."""

import numpy as np

from skcpd._typing import FloatArray
from skcpd.base._noise_fit import NoiseFit
from skcpd.base._penalty.comparison import Verdict
from skcpd.base._penalty.inflation import Inflation
from skcpd.base._penalty.trial import WORTH_A_REFIT
from skcpd.base._segmentation import Segmentation

_MOST_NAMED = 5  # columns


def of_verdict(verdict: Verdict, result: Segmentation | None, by_ranks: bool = False) -> str:
    """Say what won over what, and if the search differs. With nothing to compare it is empty."""
    if verdict.winner == verdict.rival:
        return ""
    winner = _reading(verdict.n_changes, verdict.noise)
    rival = _reading(int(verdict.path.counts[verdict.rival]), verdict.rival_noise)
    lead = verdict.criteria[verdict.rival] - verdict.criteria[verdict.winner]
    subject = "The criterion, on ranks," if by_ranks else "The criterion"
    reason = f" {subject} prefers {winner} to {rival}"
    reason += f", by {lead:.1f}." if np.isfinite(lead) else "."
    if result is not None and len(result.change_points) != verdict.n_changes:
        reason += f" The search finds {len(result.change_points)} at this penalty."
    return reason


def of_rise(name: str, inflation: Inflation, raised: float, is_against_runs: bool) -> str:
    """Say why the penalty is ``raised`` times that of independent noise."""
    if raised < WORTH_A_REFIT and not inflation.phi:
        return f"{name}: the residuals look independent."
    if is_against_runs:
        cause = "heavy tails, ties or a second mode would form runs by chance"
    elif inflation.is_slow:
        cause = "the residuals have a slow component"
    elif inflation.phi:
        cause = f"the residuals have autocorrelation {inflation.phi:.2f}"
    elif inflation.factor > 1:
        cause = "the columns are correlated, or vary more than the cost assumes"
    else:
        cause = "the residuals vary more than the cost assumes"
    where = f", most of all in {inflation.column!r}" if inflation.column and inflation.phi else ""
    if raised < WORTH_A_REFIT:
        return f"{name}, although {cause}{where}."
    return f"{name}, raised {raised:.3g} times: {cause}{where}."


def of_widening(ratio: float) -> str:
    return f" The scale is raised {ratio:.3g} times as well." if ratio > WORTH_A_REFIT else ""


def of_columns(
    name: str, raised: float, is_against_runs: bool, ratios: FloatArray, names: list[str]
) -> str:
    """Say why the penalty of several columns is raised, and which scales are."""
    reason = f"{name}."
    if raised > 1 + 1 / 4:
        cause = "the columns are correlated or dependent in time"
        if is_against_runs:
            cause = "a second mode would form runs by chance"
        reason = f"{name}, raised {raised:.3g} times: {cause}."
    if widened := [j for j in np.argsort(-ratios) if ratios[j] > 1]:
        listed = ", ".join(f"{names[j]!r} {ratios[j]:.3g} times" for j in widened[:_MOST_NAMED])
        more = f", and in {len(widened) - _MOST_NAMED} more" if len(widened) > _MOST_NAMED else ""
        reason += f" The scale is raised to the long-run noise in {listed}{more}."
    return reason


def _reading(n_changes: int, noise: NoiseFit) -> str:
    changes = {0: "no change", 1: "1 change"}.get(n_changes, f"{n_changes} changes")
    if not noise.share.any():
        return f"{changes} in independent noise"
    is_slow = (noise.persistence > noise.share).any()
    return f"{changes} in {'slow' if is_slow else 'dependent'} noise"
