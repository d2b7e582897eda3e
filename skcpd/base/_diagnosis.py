"""Where a series contradicts the model that it was segmented with."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from skcpd._input import SeriesData, part_of
from skcpd._numerics import residual_checks as checks
from skcpd._numerics.conventions import (
    CERTAIN_Z,
    CLIP,
    FEWEST_ROWS,
    LONG_SERIES,
    NOTABLE_PHI,
    OUTLIER,
    TELLING_ROWS,
    WANDERING_PHI,
)
from skcpd._numerics.criteria import CRITERIA
from skcpd._numerics.dependence import (
    ar1_factor,
    lag1_correlation,
)
from skcpd._numerics.gaps import observed_columns
from skcpd._numerics.repeats import repeated_readings
from skcpd._numerics.residual_checks import Finding
from skcpd._numerics.sampling import middle_of
from skcpd._numerics.segments import clipped_rises, segment_means
from skcpd._numerics.standardize import standardize
from skcpd._seasons import Clock, find_periods
from skcpd._typing import FloatArray, IntArray
from skcpd.base._fit import Fit
from skcpd.base._noise_fit import fit_residuals
from skcpd.base._penalty.merged import MARGIN
from skcpd.base._segmentation import Segmentation
from skcpd.base._stuck import stuck_message
from skcpd.plotting import ResidualDisplay

_LONG_REPEATS = 10  # rows; such runs could as well be the steps of a noiseless series
_FEWEST_CUT_OUT = 3  # fewer short segments may be real
_STEPS_ON_A_WAVE = 1.5  # per half cycle; a square wave has one, and its steps are real
_FEWEST_HALF_CYCLES, _MOSTLY = 8, 0.75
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


def diagnosis(fit: Fit) -> pd.DataFrame:
    """The table that ``diagnose`` returns. Of several columns, the worst stands for each check."""
    names, width = fit.data.column_names, fit.result.levels.shape[1]
    worst: dict[str, tuple[str, str, str]] = {}
    severity = ["ok", "allowed for", "misfit"].index
    for j in range(width):
        for name, (verdict, evidence) in _check_column(_column_of(fit, j)).items():
            if name in worst and severity(verdict) <= severity(worst[name][0]):
                continue
            if width > 1:
                evidence += f", in {names[j]!r}"
                evidence += "" if verdict == "misfit" else " (and no column is worse)"
            worst[name] = verdict, evidence, _ADVICE[name] if verdict == "misfit" else ""
    table = pd.DataFrame.from_dict(worst, orient="index", columns=["verdict", "evidence", "try"])
    return table.rename_axis("check")


def residual_display(fit: Fit) -> ResidualDisplay:
    """The plot of the first column's residuals, not yet drawn."""
    first = _column_of(fit, 0)
    z = checks.robust_scores(_checked(first))
    residuals = first.data.spread(z, np.nan)
    return ResidualDisplay(
        residuals=residuals, change_points=first.change_points(), index=fit.data.index
    )


def _checked(fit: Fit) -> FloatArray:
    return fit.model._checked_residuals(fit.data, fit.result, fit.scale)[:, 0]  # noqa: SLF001


def _column_of(fit: Fit, j: int) -> Fit:
    """The fit of one column that has a level."""
    data, choice = fit.data, fit.choice
    if fit.result.levels.shape[1] == 1:
        return fit
    if choice is not None:
        choice = choice._replace(
            phi=float(np.broadcast_to(fit.phi, data.n_columns)[j]),
            is_limited=bool(np.broadcast_to(fit.is_limited, data.n_columns)[j]),
        )
    result, model = fit.result.column(data, j), fit.model.column(j)
    column = Fit(data.column(j), result, model, fit.scale[[j]], fit.scale_is_given, choice)
    is_level = fit.model.uses_scale and result.signal is None
    return column.with_result(_own_steps(column)) if is_level else column


def _own_steps(fit: Fit) -> Segmentation:
    """Merge away the changes that belong to other columns, whose steps here are noise."""
    result = fit.result
    lengths, levels = np.diff(result.bounds(len(fit.data))), result.levels
    steps = standardize(levels[1:, 0], levels[:-1, 0], fit.scale[0], clip=True)
    is_own = steps**2 / (1 / lengths[1:] + 1 / lengths[:-1]) > CRITERIA["bic"](lengths.sum(), 1)
    merged = np.flatnonzero(np.concatenate([[True], is_own, [True]]))
    return Segmentation(
        result.change_points[is_own], segment_means(levels, merged, lengths[:, None] ** -0.5)
    )


def _check_column(fit: Fit) -> dict[str, Check]:
    data, model, result = fit.data, fit.model, fit.result
    bounds = result.bounds(len(data))
    residuals, allowed_phi = _checked(fit), float(fit.phi)
    z = checks.robust_scores(np.where(np.abs(residuals) > _EXACT_FIT, residuals, 0))
    clipped = np.clip(z, -CLIP, CLIP)
    phi = lag1_correlation(clipped)
    is_dependent = phi > max(NOTABLE_PHI, CERTAIN_Z / math.sqrt(len(z)))
    wanders = bool(fit.is_limited and max(phi, allowed_phi) > WANDERING_PHI)
    dependence = f"the residuals have autocorrelation {phi:.2f}"
    if wanders:
        dependence += ", so the level wanders"
    elif wanders := _has_slow_noise(fit, np.clip(residuals, -CLIP, CLIP)):
        dependence = "the residuals depend on the distant past, so the level may only wander"

    slopes = checks.slopes(z, bounds)
    around_lines = lag1_correlation(clipped - _lines(slopes, bounds))
    inflation = max(ar1_factor(min(around_lines, 1 - 1 / len(z))), 1.0)
    trend = checks.check_trend(z, bounds, result.levels[:, 0], inflation)
    season = _check_season(clipped, data)
    # The segments may follow the cycle itself.
    if trend.is_present or season.is_present or _steps_per_half_cycle(result) > _STEPS_ON_A_WAVE:
        x = data.values[:, 0] / 2
        scores = checks.robust_scores(x - np.median(x)).clip(-OUTLIER, OUTLIER)
        of_data = _check_season(scores, data)
        season = of_data if of_data.is_present else season

    spread = checks.check_spread(z)
    if not spread.is_present and data.row_scale is not None:
        ratio = data.row_scale[:, 0].max() / data.row_scale[:, 0].min()
        spread_check = Check("allowed for", f"the scale varies {ratio:.3g} times")
    else:
        spread_check = _verdict(spread, False)
    n_cut_out = _count_cut_out(result, len(data))
    is_blinded = bool(fit.is_limited) and not allowed_phi  # by a penalty against the tails
    tails = checks.check_tails(z, n_cut_out)
    if n_cut_out >= _FEWEST_CUT_OUT:  # however rare, each of them makes two false changes
        tails = tails._replace(is_present=True)
    return {
        "dependence": _verdict(
            Finding(is_dependent or wanders, dependence),
            allowed_phi > max(phi - NOTABLE_PHI, 0) and not wanders,
        ),
        "unequal spread": spread_check,
        "tails": _verdict(
            tails, model.resists_outliers and n_cut_out < _FEWEST_CUT_OUT and not is_blinded
        ),
        "trend": _verdict(trend, False),
        "season": _verdict(season, False),
        "runs of outliers": _verdict(checks.check_runs(np.abs(z) > OUTLIER), False),
    }


def _has_slow_noise(fit: Fit, residuals: FloatArray) -> bool:
    """Whether the residuals, in scales, vary more in the long run than the penalty allows for."""
    if fit.choice is None or not fit.model.uses_scale or not len(fit.result.change_points):
        return False
    noise = fit_residuals(residuals[:, None], fit.result.bounds(len(residuals)), slow_charge=1)
    bic = CRITERIA["bic"](len(residuals), fit.model.n_parameters) * fit.model.bic_share
    is_slow = noise.persistence[0] > noise.share[0]
    return bool(is_slow and bic * noise.long_run[0] > MARGIN * np.min(fit.choice.penalty))


def _check_season(x: FloatArray, data: SeriesData) -> checks.Finding:
    clock = Clock.of(data)
    if not (periods := find_periods(x, clock, data.positions())):
        return checks.Finding(False, "no period stands out")
    return checks.Finding(True, f"a cycle of about {clock.in_rows(periods[0]):.3g} rows stands out")


def _verdict(finding: Finding, is_allowed_for: bool) -> Check:
    verdict = "ok" if not finding.is_present else "allowed for" if is_allowed_for else "misfit"
    return Check(verdict, finding.evidence)


def _lines(slopes: FloatArray, bounds: IntArray) -> FloatArray:
    """The line through each segment, from its standardised slope."""
    lengths = np.diff(bounds)
    offsets = np.arange(bounds[-1]) - np.repeat((bounds[1:] + bounds[:-1] - 1) / 2, lengths)
    return offsets * np.repeat(slopes * checks.rise_errors(bounds) / lengths, lengths)


def _count_cut_out(result: Segmentation, n: int) -> int:
    """Count the segments of one or two rows whose level is not between those of their neighbours.

    Under a cost for the spread alone, all levels are equal and none is between.
    """
    later, earlier = result.levels[1:, 0], result.levels[:-1, 0]
    rises, falls = later > earlier, later < earlier
    is_between = (rises[1:] & rises[:-1]) | (falls[1:] & falls[:-1])
    return int(np.count_nonzero((np.diff(result.bounds(n))[1:-1] <= 2) & ~is_between))


def _steps_per_half_cycle(result: Segmentation) -> float:
    """The steps between two turns, if the levels turn evenly as along a wave; else 0."""
    if len(result.change_points) < _FEWEST_HALF_CYCLES:
        return 0.0
    rises = result.levels[1:, 0] > result.levels[:-1, 0]
    turns = result.change_points[1:][rises[1:] != rises[:-1]]
    if len(turns) < _FEWEST_HALF_CYCLES - 1:
        return 0.0
    periods = turns[2:] - turns[:-2]
    is_even = np.mean(np.abs(periods / np.median(periods) - 1) < 1 - _MOSTLY) > _MOSTLY
    return float(is_even * (len(rises) - 1) / len(turns))


def misfit(fit: Fit) -> str | None:
    """What a warning should say of an automatic fit, if anything.

    The checks take longer than most fits, so they are made only where the fit hints at a misfit.
    """
    runs = None if fit.scale_is_given else repeated_readings(fit.data.values)
    if runs and (runs.length >= _LONG_REPEATS or not fit.model.n_refits):
        return (
            f"Each reading repeats for about {runs.length:.0f} rows, as after a forward fill, and "
            "may hide or feign changes. Set the repeats to NaN, as X.mask(X.diff() == 0) does. If "
            "they are the steps of a noiseless series, give a penalty and a scale."
        )
    if wrapping := _wrapping_angles(fit):
        return wrapping
    stuck = stuck_message(fit.data, fit.result.change_points)
    return stuck or _failed_check(fit) or _unmarked_step(fit)


def _wrapping_angles(fit: Fit) -> str | None:
    data = fit.data
    columns = observed_columns(data.values[:, : fit.model.n_fitted_columns(data)])
    for name, x in zip(data.column_names, columns):
        if len(x) >= FEWEST_ROWS and (turn := checks.wrapped_period(x)):
            subject = f"Column {name!r}" if data.n_columns > 1 else "The series"
            return (
                f"{subject} looks like an angle that wraps around at {turn:.3g}, which feigns "
                f"changes. Unwrap it first, as np.unwrap(x, period={turn:.6g}) does, or give "
                "PELT() its sine and cosine as two columns."
            )
    return None


def _unmarked_step(fit: Fit) -> str | None:
    """Say so if no change was found, although one plain step would explain most of a column."""
    data, model, values = fit.data, fit.model, fit.data.values
    if len(fit.result.change_points):
        return None
    if model.n_fitted_columns(data) < data.n_columns:  # the regressors may explain the step
        values = model.residuals(data, fit.result, fit.scale)
    for j, x in enumerate(observed_columns(values)):
        if len(x) >= FEWEST_ROWS and (found := checks.plain_step(x)):
            row = data.positions()[np.flatnonzero(~np.isnan(values[:, j]))[found[0]]]
            where = f" of {data.column_names[j]!r}" if data.n_columns > 1 else ""
            return (
                f"No change was found, but a step at row {row}{where} would explain "
                f"{found[1]:.0%} of the variance. This model takes it for noise. Try RobustFPOP(), "
                "or DeCAFS() if the level wanders."
            )
    return None


def _failed_check(fit: Fit) -> str | None:
    j, where = 0, ""
    if fit.result.levels.shape[1] > 1:
        j = _most_telling_column(fit)
        where = f", in {fit.data.column_names[j]!r}"
    fit = _column_of(fit, j)
    suspects = _suspects(fit)
    if not suspects:
        return None
    checked = fit if "runs of outliers" in suspects else _excerpt(fit)
    if checked is not fit:
        where += f", in a stretch of {len(checked.data):,} rows"
    found = _check_column(checked)
    failed = [name for name in suspects if found[name].verdict == "misfit"]
    if not failed:
        return None
    evidence = found[failed[0]].evidence + where
    advice = "DeCAFS()" if failed[0] == "dependence" else _ADVICE[failed[0]]
    return (
        f"The model does not fit: {evidence}. Try {advice}; diagnose() has all the checks, and "
        "AutoDetector() chooses a model itself."
    )


def _excerpt(fit: Fit) -> Fit:
    """The stretch of a long fit with the most changes, since a misfit causes false ones."""
    result, n = fit.result, len(fit.data)
    per_segment = n // (len(result.change_points) + 1)
    rows = middle_of(n, max(LONG_SERIES, TELLING_ROWS * per_segment * (per_segment < LONG_SERIES)))
    if rows.stop >= n:
        return fit
    if len(points := result.change_points):
        length = rows.stop - rows.start
        counts = points.searchsorted(points + length) - np.arange(len(points))
        start = min(int(points[counts.argmax()]), n - length)
        rows = slice(start, start + length)
    first, last = result.change_points.searchsorted([rows.start, rows.stop - 1], "right")
    signal = None if result.signal is None else result.signal[rows]
    changes, levels = result.change_points[first:last] - rows.start, result.levels[first : last + 1]
    data = part_of(fit.data, rows.start, rows.stop)
    return replace(fit, data=data, result=Segmentation(changes, levels, None, signal))


def _most_telling_column(fit: Fit) -> int:
    """The column behind most of the changes or, if there are none, the most dependent one."""
    result = fit.result
    if len(result.change_points):
        steps = standardize(result.levels[1:], result.levels[:-1], fit.noise.scale, clip=True)
        return int(np.nansum(np.abs(steps), axis=0).argmax())
    if not np.any(fit.is_limited) and np.max(fit.phi) < WANDERING_PHI:
        return 0  # nothing will be checked
    residuals = fit.model.residuals(fit.data, result, fit.scale)
    return int(np.argmax([lag1_correlation(z) for z in observed_columns(residuals)]))


def _suspects(fit: Fit) -> list[str]:
    """The checks that are worth making, with the likeliest cause of the others first."""
    data, model, result, n = fit.data, fit.model, fit.result, len(fit.data)
    outliers = model.outliers(data, result, fit.scale) if model.n_refits else None
    has_runs = outliers is not None and checks.check_runs(outliers).is_present
    suspects = ["unequal spread", "runs of outliers"] if has_runs else []
    if _steps_per_half_cycle(result) > 0:
        suspects.append("season")
    if fit.is_limited:
        suspects += ["season", "trend", "dependence"] if fit.phi else ["tails", "dependence"]
    elif model.n_refits and fit.phi > WANDERING_PHI:
        suspects += ["season"]
    if len(result.change_points) > 2 and result.signal is None:
        bounds = result.bounds(n)
        count = max(int(np.searchsorted(bounds, LONG_SERIES)), TELLING_ROWS)
        bounds, levels = bounds[: count + 1], np.asarray(result.levels[:count, 0], dtype=np.float64)
        row_scale = None if data.row_scale is None else data.row_scale[:, 0]
        unit = float(fit.noise.scale[0])
        rises = clipped_rises(data.values[:, 0], levels, bounds, unit, OUTLIER, row_scale)
        if checks.is_staircase(rises / checks.rise_errors(bounds), levels):
            suspects += ["season", "trend"]
    if len(result.change_points) >= 2 * _FEWEST_CUT_OUT:
        if _count_cut_out(result, n) >= _FEWEST_CUT_OUT:
            suspects.append("tails")
        if model.uses_scale and not model.takes_row_scale:
            suspects.append("unequal spread")
    return suspects
