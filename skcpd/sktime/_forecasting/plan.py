"""How a strategy hands a series to the forecaster."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon

from skcpd._typing import FloatArray, IntArray
from skcpd.sktime._forecasting.breaks import EPISODE, SLOPE, Breaks, moved
from skcpd.sktime._forecasting.reading import as_floats

NONE, INTERVENTIONS, REMOVE_SHIFTS, LAST_REGIME = STRATEGIES = (
    "none",
    "interventions",
    "remove_shifts",
    "last_regime",
)


@dataclass(frozen=True, eq=False)
class Plan:
    """The forecaster gets the rows from ``first`` on, with ``offsets`` added to them.

    Rows beyond the offsets stay as they are. ``regressors`` has a column for each of the ``breaks``
    and a row for each offset, if the forecaster is to size the breaks itself.
    """

    strategy: str
    offsets: FloatArray
    first: int = 0
    breaks: Breaks = Breaks()  # noqa: RUF009
    regressors: pd.DataFrame | None = None
    without_regressors: "Plan | None" = None

    @property
    def changes_nothing(self) -> bool:
        return not (self.first or self.offsets.any()) and self.regressors is None

    def offsets_at(self, rows: IntArray) -> FloatArray:
        return np.append(self.offsets, 0)[rows.clip(0, len(self.offsets))]

    def history(self, y: pd.Series) -> pd.Series:
        """The series as the forecaster gets it."""
        if self.offsets.any():
            values = moved(as_floats(y), self.offsets_at(np.arange(len(y))), self.breaks.is_log)
            y = pd.Series(values, y.index, name=y.name)
        return y.iloc[self.first :]

    def exogenous(self, X: pd.DataFrame | None, index: pd.Index, rows: IntArray) -> Any:
        """``X`` with the regressors at those rows. Steps and ramps go on, and pulses are over."""
        if self.regressors is None:
            return X
        known = self.regressors.to_numpy()
        beyond = (rows - len(known) + 1).clip(0)[:, None]
        is_ramp = self.regressors.columns.str.startswith("slope")
        values = known[rows.clip(0, len(known) - 1)] + beyond * is_ramp * (known[-1] - known[-2])
        own = pd.DataFrame(values, index, self.regressors.columns)
        return own if X is None else pd.concat([X.reindex(index).rename(columns=str), own], axis=1)

    def fitted(
        self, forecaster: BaseForecaster, y: pd.Series, X: Any, fh: ForecastingHorizon | None
    ) -> BaseForecaster:
        history = self.history(y)
        X = X[X.index >= history.index[0]] if X is not None and self.first else X
        X = self.exogenous(X, history.index, np.arange(self.first, len(y)))
        return forecaster.clone().fit(history, X=X, fh=fh)

    def with_fallbacks(self) -> Iterator["Plan"]:
        """This plan, then one without regressors, longer histories, and the series as it is."""
        plan, n = self, len(self.offsets)
        yield plan
        if plan.without_regressors is not None:
            yield (plan := plan.without_regressors)
        while plan.first:
            yield (plan := replace(plan, first=max(2 * plan.first - n, 0)))
        if not plan.changes_nothing:
            yield plain(n)


def plain(n_rows: int) -> Plan:
    return Plan(NONE, np.zeros(n_rows))


def from_shifts(strategy: str, shifts: Breaks, n_rows: int, min_rows: int) -> Plan:
    last = shifts.events[-1].start if shifts.events and strategy == LAST_REGIME else 0
    return Plan(strategy, shifts.offsets(n_rows), max(min(last, n_rows - min_rows), 0), shifts)


def _adjusted(breaks: Breaks, n_rows: int, first: int, min_rows: int) -> Plan:
    """The last slope is carried back no further than it has lasted, so the history is cut there.

    If that would leave few rows, the slopes stay as they are.
    """
    if slopes := breaks.of_kind(SLOPE):
        if (n_kept := 2 * (n_rows - slopes[-1].start)) >= min(2 * min_rows, n_rows):
            first = max(first, n_rows - n_kept)
        else:
            breaks = replace(breaks, events=tuple(e for e in breaks.events if e.kind != SLOPE))
    return Plan(INTERVENTIONS, breaks.offsets(n_rows), first, breaks)


def interventions(
    breaks: Breaks, values: FloatArray, first: int, min_rows: int, as_regressors: bool
) -> Plan:
    first = max(min(first, (n := len(values)) - min_rows), 0)
    adjusted = _adjusted(breaks, n, first, min_rows)
    if not (as_regressors and breaks.events):
        return adjusted
    # Each column has the size of its effect, so that a shrunken coefficient loses little.
    rows, unit = np.arange(n), float(np.nanmedian(values)) if breaks.is_log else 1
    columns = {
        f"{each.kind}_{each.start}": each.effect(rows) * unit
        for each in breaks.events
        if each.kind != EPISODE
    }
    # Pulses that touch make one episode, which costs the forecaster one parameter.
    runs: list[list[int]] = []
    for each in (pulses := breaks.of_kind(EPISODE)):
        if not runs or each.start > runs[-1][1]:
            runs.append([each.start, 0])
        runs[-1][1] = max(runs[-1][1], each.start + each.length)
    effect = Breaks(tuple(pulses)).effect(n)
    if breaks.is_log:
        effect = np.nan_to_num(values - moved(values, -effect, True))
    for start, stop in runs:
        columns[f"{EPISODE}_{start}"] = effect * ((start <= rows) & (rows < stop))
    return Plan(INTERVENTIONS, np.zeros(n), first, breaks, pd.DataFrame(columns), adjusted)
