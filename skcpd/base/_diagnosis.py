"""Where a series contradicts the model that it was segmented with."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from skcpd._numerics import residual_checks as checks
from skcpd._numerics.criteria import CRITERIA
from skcpd._numerics.dependence import (
    ar1_factor,
    lag1_correlation,
)
from skcpd._numerics.gaps import observed_columns
from skcpd._numerics.repeats import repeated_readings
from skcpd._numerics.residual_checks import Finding
from skcpd._numerics.segments import clipped_rises, segment_means
from skcpd._numerics.standardize import standardize
from skcpd._typing import FloatArray, IntArray
from skcpd.base._noise import RESIDUAL_CLIP
from skcpd.base._problem import Problem
from skcpd.base._segmentation import Segmentation

_LEAST_PHI, _PHI_Z = 0.1, 3.0  # what matters, and what is significant
_PHI_TOLERANCE = 0.15  # by which the residuals may be more dependent than was allowed for
_WANDERING_PHI = 0.85
_MOST_PHI_FOR_SLOPES = 0.98
_LONG_REPEATS = 10  # rows; such runs could as well be the steps of a noiseless series
_ENOUGH_FOR_STAIRS, _ENOUGH_STAIRS = 100_000, 50  # rows and segments
_STEPS_ON_A_WAVE = 1.5  # per half cycle; a square wave has one, and its steps are real
_FEWEST_CUT_OUT, _FEWEST_HALF_CYCLES, _MOSTLY = 3, 8, 0.75
_EXACT_FIT = 1e-8  # a residual this small, in scales, is rounding error

_ADVICE = {
    "dependence": 'penalty="auto", or DeCAFS() if the level wanders',
    "unequal spread": 'RobustFPOP() with scale="auto", or PELT("normal")',
    "tails": 'RobustFPOP(), or for changes in spread PELT("empirical")',
    "trend": 'PELT("linear"), PiecewiseLinear(jumps=True) or DeCAFS()',
    "season": "SeasonalDetector(), or that period if you use one",
    "runs of outliers": 'a lower penalty, or PELT("normal")',
}


class Check(NamedTuple):
    verdict: str  # "ok", "allowed for" or "misfit"
    evidence: str


def diagnosis(problem: Problem, result: Segmentation) -> pd.DataFrame:
    """The table that ``diagnose`` returns. Of several columns, the worst stands for each check."""
    names, width = problem.data.column_names, result.levels.shape[1]
    worst: dict[str, tuple[str, str, str]] = {}
    severity = ["ok", "allowed for", "misfit"].index
    for j in range(width):
        where = f", in {names[j]!r}" if width > 1 else ""
        for name, (verdict, evidence) in _check_column(*column_of(problem, result, j)).items():
            if name not in worst or severity(verdict) > severity(worst[name][0]):
                others = " (and no column is worse)" * (width > 1 and verdict != "misfit")
                worst[name] = (
                    verdict,
                    evidence + where + others,
                    _ADVICE[name] * (verdict == "misfit"),
                )
    table = pd.DataFrame.from_dict(worst, orient="index", columns=["verdict", "evidence", "try"])
    return table.rename_axis("check")


def column_of(problem: Problem, result: Segmentation, j: int) -> tuple[Problem, Segmentation]:
    """What the checks need of one column that has a level."""
    data = problem.data
    if result.levels.shape[1] == 1:
        return problem, result
    column = replace(
        problem,
        data=data.column(j),
        model=problem.model.column(j),
        scale=problem.scale[[j]],
        phi=float(np.broadcast_to(problem.phi, data.n_columns)[j]),
        is_limited=bool(np.broadcast_to(problem.is_limited, data.n_columns)[j]),
    )
    part = result.column(data, j)
    is_level = problem.model.uses_scale and part.signal is None
    return column, _own_steps(column, part) if is_level else part


def _own_steps(problem: Problem, result: Segmentation) -> Segmentation:
    """Without the changes that belong to other columns, whose steps here are noise."""
    lengths, levels = np.diff(result.bounds(len(problem.data))), result.levels
    steps = standardize(levels[1:, 0], levels[:-1, 0], problem.scale[0], clip=True)
    is_own = steps**2 / (1 / lengths[1:] + 1 / lengths[:-1]) > CRITERIA["bic"](lengths.sum(), 1)
    merged = np.flatnonzero(np.concatenate([[True], is_own, [True]]))
    return Segmentation(
        result.change_points[is_own], segment_means(levels, merged, lengths[:, None] ** -0.5)
    )


def _check_column(problem: Problem, result: Segmentation) -> dict[str, Check]:
    data, model, bounds = problem.data, problem.model, result.bounds(len(problem.data))
    residuals, allowed_phi = model.residuals(data, result, problem.scale)[:, 0], float(problem.phi)
    z = checks.robust_scores(np.where(np.abs(residuals) > _EXACT_FIT, residuals, 0))
    clipped = np.clip(z, -RESIDUAL_CLIP, RESIDUAL_CLIP)
    phi = lag1_correlation(clipped)
    is_dependent = phi > max(_LEAST_PHI, _PHI_Z / math.sqrt(len(z)))
    wanders = bool(problem.is_limited and max(phi, allowed_phi) > _WANDERING_PHI)
    dependence = (
        f"the residuals have autocorrelation {phi:.2f}" + ", so the level wanders" * wanders
    )

    slopes = checks.slopes(z, bounds)
    around_lines = lag1_correlation(clipped - _lines(slopes, bounds))
    inflation = max(ar1_factor(min(around_lines, _MOST_PHI_FOR_SLOPES)), 1.0)
    trend = checks.check_trend(z, bounds, _levels_in_scales(problem, result), inflation)
    season = checks.check_season(clipped, data.positions())
    # The segments may follow the cycle itself.
    if trend.is_present or season.is_present or _steps_per_half_cycle(result) > _STEPS_ON_A_WAVE:
        x = data.values[:, 0] / 2
        scores = checks.robust_scores(x - np.median(x)).clip(-checks.OUTLIER, checks.OUTLIER)
        of_data = checks.check_season(scores, data.positions())
        season = of_data if of_data.is_present else season

    spread = checks.check_spread(z)
    if not spread.is_present and data.row_scale is not None:
        ratio = data.row_scale[:, 0].max() / data.row_scale[:, 0].min()
        spread_check = Check("allowed for", f"the scale varies {ratio:.3g} times")
    else:
        spread_check = _verdict(spread, False)
    n_cut_out = _count_cut_out(result, len(data))
    is_blinded = bool(problem.is_limited) and not allowed_phi  # by a penalty against the tails
    tails = checks.check_tails(z, n_cut_out)
    return {
        "dependence": _verdict(
            Finding(is_dependent or wanders, dependence),
            allowed_phi > max(phi - _PHI_TOLERANCE, 0) and not wanders,
        ),
        "unequal spread": spread_check,
        "tails": _verdict(
            tails, model.resists_outliers and n_cut_out < _FEWEST_CUT_OUT and not is_blinded
        ),
        "trend": _verdict(trend, False),
        "season": _verdict(season, False),
        "runs of outliers": _verdict(checks.check_runs(np.abs(z) > checks.OUTLIER), False),
    }


def _verdict(finding: Finding, is_allowed_for: bool) -> Check:
    verdict = "ok" if not finding.is_present else "allowed for" if is_allowed_for else "misfit"
    return Check(verdict, finding.evidence)


def _levels_in_scales(problem: Problem, result: Segmentation) -> FloatArray:
    levels = np.asarray(result.levels[:, 0], dtype=np.float64)
    return standardize(levels, levels[0], problem.noise.scale[0], clip=True)


def _lines(slopes: FloatArray, bounds: IntArray) -> FloatArray:
    """The line through each segment, from its standardised slope."""
    lengths = np.diff(bounds)
    offsets = np.arange(bounds[-1]) - np.repeat((bounds[1:] + bounds[:-1] - 1) / 2, lengths)
    return offsets * np.repeat(slopes * np.sqrt(12 / lengths.astype(np.float64) ** 3), lengths)


def _count_cut_out(result: Segmentation, n: int) -> int:
    """The segments of one or two rows that lie beyond both of their neighbours."""
    rises = result.levels[1:, 0] > result.levels[:-1, 0]
    return int(np.count_nonzero((np.diff(result.bounds(n))[1:-1] <= 2) & (rises[1:] != rises[:-1])))


def _steps_per_half_cycle(result: Segmentation) -> float:
    """Where the levels turn at even intervals, as when they follow a wave; else 0."""
    if len(result.change_points) < _FEWEST_HALF_CYCLES:
        return 0.0
    rises = result.levels[1:, 0] > result.levels[:-1, 0]
    turns = result.change_points[1:][rises[1:] != rises[:-1]]
    if len(turns) < _FEWEST_HALF_CYCLES - 1:
        return 0.0
    periods = turns[2:] - turns[:-2]
    is_even = np.mean(np.abs(periods / np.median(periods) - 1) < 1 - _MOSTLY) > _MOSTLY
    return float(is_even * (len(rises) - 1) / len(turns))


def misfit(problem: Problem, result: Segmentation) -> str | None:
    """What a warning should say of an automatic fit, if anything.

    The checks take longer than most fits, so they are made only where the fit hints at a misfit.
    """
    runs = None if problem.scale_is_given else repeated_readings(problem.data.values)
    if runs and (runs.length >= _LONG_REPEATS or not problem.model.n_refits):
        return (
            f"Each reading repeats for about {runs.length:.0f} rows, as after a forward fill, and "
            "may hide or feign changes. Set the repeats to NaN, as X.mask(X.diff() == 0) does. If "
            "they are the steps of a noiseless series, give a penalty and a scale."
        )
    j, where = 0, ""
    if result.levels.shape[1] > 1:
        j = _most_telling_column(problem, result)
        where = f", in {problem.data.column_names[j]!r}"
    problem, result = column_of(problem, result, j)
    suspects = _suspects(problem, result)
    found = _check_column(problem, result) if suspects else {}
    failed = [name for name in suspects if found[name].verdict == "misfit"]
    if not failed:
        return None
    evidence = found[failed[0]].evidence + where
    advice = "DeCAFS()" if failed[0] == "dependence" else _ADVICE[failed[0]]
    return (
        f"The model does not fit: {evidence}. Try {advice}; diagnose() has all the checks, and "
        "AutoDetector() chooses a model itself."
    )


def _most_telling_column(problem: Problem, result: Segmentation) -> int:
    """The one behind most of the changes or, if there are none, the most dependent."""
    if len(result.change_points):
        steps = standardize(result.levels[1:], result.levels[:-1], problem.noise.scale, clip=True)
        return int(np.nansum(np.abs(steps), axis=0).argmax())
    if not np.any(problem.is_limited) and np.max(problem.phi) < _WANDERING_PHI:
        return 0  # nothing will be checked
    residuals = problem.model.residuals(problem.data, result, problem.scale)
    return int(np.argmax([lag1_correlation(z) for z in observed_columns(residuals)]))


def _suspects(problem: Problem, result: Segmentation) -> list[str]:
    """The checks that are worth making, with the likeliest cause of the others first."""
    data, model, n = problem.data, problem.model, len(problem.data)
    outliers = model.outliers(data, result, problem.scale) if model.n_refits else None
    has_runs = outliers is not None and checks.check_runs(outliers).is_present
    suspects = ["unequal spread", "runs of outliers"] if has_runs else []
    suspects += ["season"] * (_steps_per_half_cycle(result) > 0)
    if problem.is_limited:
        suspects += ["season", "trend", "dependence"] if problem.phi else ["tails"]
    elif model.n_refits and problem.phi > _WANDERING_PHI:
        suspects += ["season"]
    if len(result.change_points) > 2 and result.signal is None:
        bounds = result.bounds(n)
        count = max(int(np.searchsorted(bounds, _ENOUGH_FOR_STAIRS)), _ENOUGH_STAIRS)
        bounds, levels = bounds[: count + 1], np.asarray(result.levels[:count, 0], dtype=np.float64)
        row_scale = None if data.row_scale is None else data.row_scale[:, 0]
        unit = float(problem.noise.scale[0])
        rises = clipped_rises(data.values[:, 0], levels, bounds, unit, checks.OUTLIER, row_scale)
        scores = rises * np.sqrt(np.diff(bounds) / 12)
        if checks.is_staircase(scores, standardize(levels, levels[0], unit, clip=True), bounds):
            suspects += ["season", "trend"]
    if len(result.change_points) >= 2 * _FEWEST_CUT_OUT:
        suspects += ["tails"] * (_count_cut_out(result, n) >= _FEWEST_CUT_OUT)
        suspects += ["unequal spread"] * (model.uses_scale and not model.takes_row_scale)
    return suspects
