"""The choice of a strategy, by forecasts from origins inside the training series.

A break of the last rows lies after every origin, yet it matters the most. So each fold has those
breaks moved back with its origin: it tries the same breaks on the series' own earlier rows.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon

from skcpd._typing import IntArray
from skcpd._utils.warning import held_warnings
from skcpd.sktime._forecasting.breaks import Breaks, moved
from skcpd.sktime._forecasting.plan import INTERVENTIONS, NONE, STRATEGIES, Plan
from skcpd.sktime._forecasting.reading import Reading, as_floats

N_FOLDS = 3
CLEAR = 0.9  # a strategy must cut the best error so far to this share
_LEAST_HORIZON = 6
_LEAST_SEEN = 2  # a fold must hold so many rows of a break, or the break is moved back
_HELD_OUT = 1 / 2  # the largest share of the rows that a fold may lose
MakePlan = Callable[[str, Breaks, Breaks, pd.Series], Plan]


def horizon_for(steps: IntArray | None, periods: list[float]) -> int:
    """The user's own horizon, or else a cycle, but enough rows to tell two errors apart."""
    wanted = round(min(periods, default=0)) if steps is None else int(steps.max())
    return max(wanted, _LEAST_HORIZON)


def compare(
    forecaster: BaseForecaster, reading: Reading, X: Any, horizon: int, make_plan: MakePlan
) -> pd.DataFrame:
    """The table for ``backtest_``. ``make_plan`` takes a strategy, breaks, shifts and a series."""
    y, n = reading.y, len(reading.y)
    plans = {name: make_plan(name, reading.breaks, reading.shifts, y) for name in STRATEGIES}
    # A change that is no break under the fitted noise is no reason to alter the series.
    has_breaks = bool(reading.breaks.events or reading.first)
    names = [NONE] + [k for k, plan in plans.items() if has_breaks and not plan.changes_nothing]
    horizon = max(min(horizon, int(n * _HELD_OUT / N_FOLDS)), 1)
    errors = pd.DataFrame(np.nan, list(STRATEGIES), range(N_FOLDS))
    running = names if n > 2 * N_FOLDS else []
    for fold in errors:
        if len(running) < 2:
            break
        origin = n - (fold + 1) * horizon
        breaks, shifts = (
            each.moved_back(n - origin, origin - _LEAST_SEEN + 1)
            for each in (reading.breaks, reading.shifts)
        )
        values = moved(as_floats(y), breaks.effect(n) - reading.breaks.effect(n), breaks.is_log)
        replayed = pd.Series(values, y.index, name=y.name)
        for name in running:
            plan = make_plan(name, breaks, shifts, replayed.iloc[:origin])
            errors.loc[name, fold] = _error(forecaster, plan, replayed.iloc[: origin + horizon], X)
        running = _contenders(errors.loc[running])
    return _table(errors, names)


def _contenders(errors: pd.DataFrame) -> list[str]:
    """The strategies for the next fold: those whose total error beats every plainer one's.

    The interventions stay for a second fold, as one year's error is mostly chance.
    """
    totals = errors.sum(axis=1)
    is_ahead = (totals < totals.cummin().shift()) | np.isinf(totals[NONE])
    stays = [NONE, INTERVENTIONS] if errors.loc[NONE].count() == 1 else [NONE]
    return [name for name in errors.index if is_ahead[name] or name in stays]


def _error(forecaster: BaseForecaster, plan: Plan, y: pd.Series, X: Any) -> float:
    """The mean absolute error on the rows beyond the plan, or infinity if the forecaster fails."""
    rows = np.arange(origin := len(plan.offsets), len(y))
    past, future = (
        None if X is None else X.reindex(each) for each in (y.index[:origin], y.index[origin:])
    )
    fh = ForecastingHorizon(rows - origin + 1, freq=y.index[:origin])
    try:
        with held_warnings():
            fitted = plan.fitted(forecaster, y.iloc[:origin], past, fh)
            points = as_floats(fitted.predict(X=plan.exogenous(future, y.index[origin:], rows)))
    except Exception:  # forecasters raise errors of every kind on a short history
        return np.inf
    errors = np.abs(points - as_floats(y)[origin:])[y.notna().to_numpy()[origin:]]
    return np.inf if np.isnan(errors).any() else float(errors.sum()) / max(len(errors), 1)


def _table(errors: pd.DataFrame, tried: list[str]) -> pd.DataFrame:
    """Each strategy must clearly beat the best of the plainer ones before it."""
    errors = errors.loc[:, np.isfinite(errors.loc[NONE])]
    # A strategy that dropped out is compared on the folds that it ran.
    plain = errors.notna().astype(float) @ errors.loc[NONE]
    totals = errors.sum(axis=1, min_count=1) / plain
    best = NONE
    reasons = dict.fromkeys(errors.index, "it has no break to act on")
    for name in tried[1:]:
        if errors.empty:
            reasons[name] = "the series is too short for a backtest"
        elif np.isinf(totals[name]):
            reasons[name] = "the forecaster failed"
        elif (
            errors.loc[name].notna().all()
            and totals[name] < CLEAR * totals[best]
            and (errors.loc[name] < errors.loc[best]).mean() > 1 / 2
        ):
            reasons[name], reasons[best] = f'clearly better than "{best}"', f'beaten by "{name}"'
            best = name
        else:
            reasons[name] = f'not clearly better than "{best}"'
    if best == NONE:
        reasons[NONE] = "no other is clearly better" if tried[1:] else "no break was found"
    return pd.DataFrame(
        {
            "error": errors.mean(axis=1),
            "relative_error": totals,
            "folds": errors.count(axis=1),
            "folds_won": errors.lt(errors.loc[NONE]).sum(axis=1),
            "chosen": errors.index == best,
            "reason": pd.Series(reasons),
        }
    ).rename_axis("strategy")
