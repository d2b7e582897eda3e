"""The season of a stream's recent rows, and the clock that gives their phase."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import fft

from skcpd._input import SeriesData
from skcpd._numerics.conventions import NOTABLE_RATIO
from skcpd._seasons import (
    FEWEST_CYCLES,
    Clock,
    Cycle,
    Period,
    Phases,
    find_periods,
    moving_average,
)
from skcpd._typing import FloatArray, IntArray

MOST_BINS = 2048
_DAYS = 7


def local_seconds(data: SeriesData, zone: Any) -> FloatArray | None:
    """The time of each observed row on the local clock, if the index holds times."""
    clock = Clock(Clock.local_index(data.index, zone), data.n_samples)
    return clock.ticks("seconds")[data.positions()] if clock.has("seconds") else None


def longest_period(x: FloatArray, rows: IntArray, seconds: FloatArray | None) -> Period | None:
    """The longest period that is a multiple of the shortest, in seconds if there are times."""
    if seconds is None:
        clock, rows = Clock(None, int(rows[-1] - rows[0]) + 1), rows - rows[0]
    else:
        clock, rows = Clock(pd.to_timedelta(seconds - seconds[0], "s"), len(x)), np.arange(len(x))
    found = [each for each in find_periods(x, clock, rows) if clock.in_rows(each) <= 2 * MOST_BINS]
    holding = [each for each in found if round(each.length / found[0].length, 6) % 1 == 0]
    return holding[-1] if found else None


def week_of(x: FloatArray, ticks: FloatArray, period: float) -> float:
    """Return seven times the period if a weekly season fits clearly better, or else the period.

    The spectrum shows a week only after about four, and each weekend until then raises alarms.
    """
    week, rows, span = _DAYS * period, np.arange(len(x)), np.ptp(ticks) + 1
    if not FEWEST_CYCLES * week <= span or week > 2 * MOST_BINS:
        return period

    def variance(of_season: float, of_level: float) -> float:
        left = _without_season(x, ticks, of_season)
        return float(
            np.var(left - moving_average(left, rows, max(round(of_level * len(x) / span), 1)))
        )

    weekly = variance(week, week)
    is_better = weekly < variance(period, period) and NOTABLE_RATIO * weekly < variance(
        period, week
    )
    return week if is_better else period


def fit_season(x: FloatArray, ticks: FloatArray, period: float) -> FloatArray:
    """A value for each bin of the phase, with only the harmonics that stand out of the noise."""
    n_bins, span = min(round(period), MOST_BINS), np.ptp(ticks) + 1
    level = moving_average(x, np.arange(len(x)), max(round(period * len(x) / span), 1))
    phases = Phases(ticks % period * (n_bins / period), n_bins)
    return Cycle(Period(period, "rows"), 0, np.zeros(n_bins)).fitted_to(x - level, phases).shape


def optimism_of(shape: FloatArray, period: float, ticks: FloatArray) -> float:
    """How many times as much a fitted season errs on new rows as on its own (Akaike, 1969)."""
    spectrum, n = np.abs(fft.rfft(shape)), len(ticks)
    n_waves = int(np.count_nonzero(spectrum > np.finfo(np.float32).eps * spectrum.max()))
    n_fitted = min(2 * n_waves, len(np.unique(np.rint(ticks % period))) - 1, n / 2)
    return float(np.sqrt((n + n_fitted) / (n - n_fitted)))


def season_at(shape: FloatArray, period: float, ticks: FloatArray) -> FloatArray:
    return Phases(ticks % period * (len(shape) / period), len(shape)).read(shape)


def _without_season(x: FloatArray, ticks: FloatArray, period: float) -> FloatArray:
    return x - season_at(fit_season(x, ticks, period), period, ticks)


def fits_better(x: FloatArray, period: float, ticks: FloatArray, others: FloatArray) -> bool:
    """Whether a season of that period leaves less of x by the first clock than by the second."""
    first, second = (
        np.abs(np.diff(_without_season(x, each, period))).mean() for each in (ticks, others)
    )
    return bool(first < second)
