"""When each row was taken, on the clock that a season follows."""

from dataclasses import dataclass, field
from datetime import timedelta
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skcpd._input import MEAN_MONTH, SeriesData, months_in, read_duration, time_index
from skcpd._numerics.conventions import SAMPLE_ROWS
from skcpd._typing import FloatArray

DAY = 86_400.0
SHORTEST_MONTH = 28 * DAY - 3600
_SAMPLED_CYCLES = 50


class Period(NamedTuple):
    """A length in "seconds" of local time, "months", units of the "index", or "rows"."""

    length: float
    unit: str


CALENDAR = (
    Period(3600, "seconds"),
    Period(DAY, "seconds"),
    Period(7 * DAY, "seconds"),
    Period(12, "months"),
)


@dataclass(frozen=True, eq=False)
class Clock:
    """The ticks of a series' rows, missing ones included."""

    index: pd.Index | None
    n_samples: int
    _steps: dict[str, float] = field(default_factory=lambda: {"rows": 1.0})

    @classmethod
    def of(cls, data: SeriesData, earlier: SeriesData | None = None) -> "Clock":
        """Read the clock of a series, in the time zone of ``earlier`` if both have one."""
        index = cls.local_index(data.index, earlier and zone_of(earlier.index))
        is_usable = index is not None and index.dtype.kind in "iufmM" and not index.hasnans
        if is_usable and index is not None and index.dtype.kind in "iuf":
            # A default index starts anew in every table, and so tells nothing.
            is_usable = index.is_monotonic_increasing and not index.equals(
                pd.RangeIndex(len(index))
            )
        clock = cls(index if is_usable else None, data.n_samples)
        return clock if clock.step(clock.unit) > 0 else cls(None, data.n_samples)

    @staticmethod
    def local_index(index: pd.Index | None, zone: Any) -> pd.Index | None:
        """The index on the local clock, which is that of ``zone`` if both have one."""
        index = time_index(index)
        if zone is not None and isinstance(index, pd.DatetimeIndex) and index.tz is not None:
            index = index.tz_convert(zone)
        if isinstance(index, pd.PeriodIndex):
            return index.to_timestamp()
        # The local day runs on across a change of the clocks.
        return index.tz_localize(None) if isinstance(index, pd.DatetimeIndex) else index

    @cached_property
    def unit(self) -> str:
        """The unit in which the rows are most evenly spaced."""
        if self.index is None or self.index.dtype.kind in "iuf":
            return "rows" if self.index is None else "index"
        is_dated = self.index.dtype.kind == "M"
        return "months" if is_dated and self.step("seconds") >= SHORTEST_MONTH else "seconds"

    def has(self, unit: str) -> bool:
        kind = None if self.index is None else self.index.dtype.kind
        return unit == "rows" or (
            kind is not None and kind in {"index": "iuf", "seconds": "mM", "months": "M"}[unit]
        )

    def ticks(self, unit: str) -> FloatArray:
        return getattr(self, f"_{unit}")

    def step(self, unit: str) -> float:
        """The usual time from one row to the next."""
        if unit not in self._steps:
            self._steps[unit] = self._usual_step(self.ticks(unit))
        return self._steps[unit]

    @staticmethod
    def _usual_step(ticks: FloatArray) -> float:
        rows = np.arange(1, len(ticks), max(len(ticks) // SAMPLE_ROWS, 1))
        steps = np.abs(ticks[rows] - ticks[rows - 1])
        return float(np.quantile(steps[steps > 0], 0.5, method="lower")) if steps.any() else 0.0

    @cached_property
    def _rows(self) -> FloatArray:
        return np.arange(self.n_samples, dtype=np.float64)

    @cached_property
    def _index(self) -> FloatArray:
        assert self.index is not None
        return self.index.to_numpy(dtype=np.float64)

    @cached_property
    def _seconds(self) -> FloatArray:
        assert self.index is not None
        times = self.index.to_numpy()
        return (times - np.zeros(1, times.dtype)) / np.timedelta64(1, "s")

    @cached_property
    def _months(self) -> FloatArray:
        assert self.index is not None
        times = self.index.to_numpy()
        months = times.astype("datetime64[M]")
        if self.step("seconds") >= SHORTEST_MONTH:  # the day of a monthly figure means nothing
            return months.astype(np.float64)
        starts, ends = (
            each.astype(times.dtype) for each in (months, months + np.timedelta64(1, "M"))
        )
        return months.astype(np.float64) + (times - starts) / (ends - starts)

    def in_rows(self, period: Period) -> float:
        if period.unit == "months" and self.unit == "seconds":
            return period.length * MEAN_MONTH / self.step("seconds")
        return period.length / (self.step(period.unit) or 1)

    def rows_per_cycle(self, period: Period) -> int:
        """How many a cycle usually holds, where some are absent or share a time."""
        ticks = self.ticks(period.unit)
        starts = ticks[:: max(len(ticks) // _SAMPLED_CYCLES, 1)]
        starts = starts[starts + period.length <= ticks[-1]]
        if not len(starts) or (ticks[1:] < ticks[:-1]).any():
            return max(round(self.in_rows(period)), 1)
        half_step = (self.step(period.unit) or 0) / 2
        firsts, ends = (
            np.searchsorted(ticks, starts + each - half_step) for each in (0, period.length)
        )
        return max(int(np.median(ends - firsts)), 1)

    def in_time(self, period: Period) -> Any:
        """Express a period as a Timedelta or a DateOffset, or else as a number."""
        if period.unit == "months" and period.length % 1 == 0:
            return pd.DateOffset(months=int(period.length))
        if period.unit in ("seconds", "months"):
            return pd.Timedelta(
                seconds=period.length * (MEAN_MONTH if period.unit == "months" else 1)
            )
        return period.length

    def from_rows(self, n_rows: float) -> Period:
        """The period of so many usual steps. A year of days or weeks follows the calendar."""
        length = n_rows * (self.step(self.unit) or 1)
        is_year = (
            self.unit == "seconds"
            and self.has("months")
            and abs(length - 12 * MEAN_MONTH) < DAY / 10
        )
        return Period(12, "months") if is_year else Period(length, self.unit)


def zone_of(index: pd.Index | None) -> Any:
    return getattr(time_index(index), "tz", None)


def read_periods(setting: Any, clock: Clock) -> list[list[Period]]:
    """For each given period, the ways to read it."""
    given = (
        [setting]
        if isinstance(setting, (str, Real, timedelta, np.timedelta64, pd.offsets.BaseOffset))
        else list(setting)
    )
    readings = [_read_period(each, clock) for each in given]
    for each, (period, *_) in zip(given, readings):
        if not clock.has(period.unit):
            raise ValueError(
                f"The period {each!r} needs an index of dates without a missing one. Give X such "
                "an index, or give the period as a number of rows."
            )
        if clock.n_samples > 1 and not clock.in_rows(period) >= 2:
            raise ValueError(
                f"The period {each!r} is {clock.in_rows(period):.3g} rows; it must be at least 2."
            )
    return sorted(readings, key=lambda each: clock.in_rows(each[0]))


def _read_period(given: Any, clock: Clock) -> list[Period]:
    if isinstance(given, Real) and not isinstance(given, (bool, np.timedelta64)):
        if not np.isfinite(float(given)):
            raise ValueError(f"period must be finite; got {given!r}.")
        period = clock.from_rows(float(given))
        # Absent rows may still take their time, or never do so, as the weekends of a market.
        is_even = (np.diff(clock.ticks(clock.unit)) == clock.step(clock.unit)).all()
        return [period] if is_even else [period, Period(float(given), "rows")]
    if (months := months_in(given)) is not None:
        return [Period(months, "months")]
    try:
        seconds = read_duration(given, "period")
    except ValueError:
        raise ValueError(
            'period must be "auto", a number of rows, a duration such as "1D", "1W" or "1Y", or a '
            f"list of those; got {given!r}."
        ) from None
    if clock.unit == "months":  # such as 365 days
        return [Period(round(seconds / MEAN_MONTH), "months")]
    return [Period(seconds, "seconds")]
