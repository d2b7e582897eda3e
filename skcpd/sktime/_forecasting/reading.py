"""What the detector finds in a series, apart from what its regressors explain."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from skcpd._adapters import Found
from skcpd._input import read_series
from skcpd._seasons import FEWEST_CYCLES, Clock, find_periods
from skcpd._typing import FloatArray, IntArray
from skcpd._utils.warning import held_warnings
from skcpd.compose import log_steps
from skcpd.offline import SegmentedRegressor
from skcpd.sktime._forecasting.breaks import SHIFT, Breaks, Event
from skcpd.sktime._forecasting.events import MOST_EVENTS, find_breaks

MOST_ROWS = 5000  # events are sought in so many last rows


def as_floats(y: pd.Series) -> FloatArray:
    return y.to_numpy(dtype=np.float64, na_value=np.nan)


def centred_regressors(X: pd.DataFrame | None, index: pd.Index) -> FloatArray:
    """The columns that vary, as numbers around 0, which also stands for a missing one."""
    if X is None:
        return np.empty((len(index), 0))
    table = pd.get_dummies(X.reindex(index), drop_first=True).select_dtypes(["number", "bool"])
    table = table.astype(np.float64).loc[:, table.nunique().to_numpy() > 1]
    return (table - table.mean()).fillna(0).to_numpy(dtype=np.float64)


def unexplained(y: pd.Series, regressors: FloatArray) -> pd.Series:
    """The series less the effect of its regressors, whose slopes hold across its shifts."""
    if regressors.size:
        with suppress(ValueError), held_warnings():  # too few rows leave nothing to tell
            slopes = SegmentedRegressor(shared="all").fit(regressors, as_floats(y)).coef_[-1]
            return y - regressors @ np.nan_to_num(slopes)
    return y


def shifts_of(found: Found, values: FloatArray) -> Breaks:
    """The detector's own steps, without its season and slope, as ratios if it took logarithms."""
    sizes, is_log = found.signal[found.changes] - found.signal[found.changes - 1], False
    if found.result is not None and len(found.result.change_points) == len(found.changes):
        seen, raw = found.problem.data.values[:, 0], values[found.problem.data.positions()]
        if (ratios := log_steps(found.result)) is not None and np.array_equal(seen, raw):
            sizes, is_log = ratios[:, 0], True
        elif unit := _unit(seen, raw):
            sizes = found.result.steps()[:, 0] / unit
        elif np.nanmin(raw) > 0 and (unit := _unit(seen, np.log(raw))):
            sizes, is_log = found.result.steps()[:, 0] / unit, True
    pairs = zip(found.changes.tolist(), np.nan_to_num(sizes).tolist())
    return Breaks(tuple(Event(SHIFT, start, size=size) for start, size in pairs), is_log)


def _unit(seen: FloatArray, raw: FloatArray) -> float:
    """The slope of the values that a pipeline made of the raw ones, or 0 if that is no line."""
    seen, raw = seen[~np.isnan(raw)], raw[~np.isnan(raw)]
    if np.array_equal(seen, raw) or not np.ptp(raw):
        return 1.0
    low, high = raw.argmin(), raw.argmax()
    slope = (seen[high] - seen[low]) / (raw[high] - raw[low])
    is_line = np.allclose(
        (seen - seen[low]) / np.ptp(seen), slope * (raw - raw[low]) / np.ptp(seen)
    )
    return float(slope) if is_line else 0.0


@dataclass(frozen=True, eq=False)
class Reading:
    """A series, the shifts that its detector found, and what follows from those."""

    y: pd.Series
    regressors: FloatArray
    shifts: Breaks
    declared_periods: list[float]
    detector: Any = None

    @cached_property
    def periods(self) -> list[float]:
        """The seasons in rows: the forecaster's, or else the detector's, or else any that show."""
        periods = self.declared_periods or list(getattr(self.detector, "periods_", ()))
        if not periods and self.y.notna().any():
            data = read_series(as_floats(self.y)[-MOST_ROWS:])
            found = find_periods(data.values[:, 0], clock := Clock.of(data), data.positions())
            periods = list(map(clock.in_rows, found))
        return [float(each) for each in periods if FEWEST_CYCLES * each <= len(self.y)]

    @property
    def _changes(self) -> IntArray:
        return np.array([each.start for each in self.shifts.events], dtype=np.int64)

    @cached_property
    def first(self) -> int:
        """The first row from which on all breaks are known. A regression holds only so many."""
        oldest = len(self.y) - MOST_ROWS
        if oldest <= 0:
            return 0
        oldest = max(oldest, *self._changes[: -MOST_EVENTS // 2], 0)
        return int(self._changes[self._changes <= oldest].max(initial=0))

    @cached_property
    def breaks(self) -> Breaks:
        first = max(self.first, len(self.y) - MOST_ROWS)
        changes = self._changes[self._changes > first] - first
        found = find_breaks(
            as_floats(self.y)[first:], changes, self.periods, self.regressors[first:]
        )
        return replace(found, events=tuple(e._replace(start=e.start + first) for e in found.events))
