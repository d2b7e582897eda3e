"""Changes under a daily, weekly or yearly cycle."""

import math
from dataclasses import dataclass, replace
from datetime import timedelta
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from skcpd._input import SeriesData
from skcpd._typing import Canvas, FloatArray
from skcpd._utils.composition import decompose
from skcpd._utils.validation import has_methods
from skcpd._utils.warning import warn_user
from skcpd.base import Problem, Segmentation
from skcpd.compose._clock import CALENDAR, Clock, Period, read_periods
from skcpd.compose._periods import find_periods
from skcpd.compose._season import Season, robust_scale, sample_of
from skcpd.compose._seasonal_fit import ColumnSeason
from skcpd.compose._wrapper import WrappedSegmentation, Wrapper
from skcpd.offline import RobustFPOP
from skcpd.plotting import SeasonalDisplay

_MOST_ROUNDS = 8
_SETTLED = 0.03  # scales, by which the season moves in a round; a search would not notice
_FEWEST_CYCLES = 2  # with fewer, a change in one of them cannot be told from the season
_CLIP = 3.0  # scales
_KEPT_BITS = 33
_FEW_CYCLES, _FEW_HARMONIC_CYCLES = 12, 40  # so few may be a run of steps, or its harmonics


@dataclass(frozen=True, eq=False, kw_only=True)
class SeasonalSegmentation(WrappedSegmentation):
    """``seasonal`` has the season of every row of the input."""

    seasonal: FloatArray

    @classmethod
    def of(
        cls, adjusted: SeriesData, inner: Segmentation, seasonal: FloatArray
    ) -> "SeasonalSegmentation":
        observed = seasonal if adjusted.rows is None else seasonal[adjusted.rows]
        signal = inner.fitted_values(len(adjusted)) + observed
        return cls(
            inner.change_points,
            inner.levels,
            inner.cost,
            signal,
            inner.parameters,
            inner=inner,
            inner_data=adjusted,
            is_kept=np.ones(len(inner.change_points), dtype=bool),
            seasonal=seasonal,
        )

    def row_signal(self, data: SeriesData) -> FloatArray:
        return super().row_signal(data) + self.seasonal


class SeasonalDetector(Wrapper):
    """Changes under a season, which is fitted together with the segments.

    The season is the robust mean of each phase around the detector's fit, and the detector is
    fitted to the series without the season, in turn until both settle. The season may have any
    shape. Its size may follow the level, or change slowly.

    With an index of times it follows the local clock, through gaps, uneven sampling, months and
    changes of the clocks. Each of several columns has its own season.

    Parameters
    ----------
    detector : offline detector, optional
        By default ``RobustFPOP()``.
    period : "auto", float, duration or a list of those, default="auto"
        A number of rows, which need not be whole, or a duration such as ``"1D"``, ``"1W"`` or
        ``"1Y"``. ``"auto"`` finds up to three periods in the data, or none.

    Attributes
    ----------
    periods_ : ndarray of float
        The periods, in rows of the usual spacing, from the shortest up.
    period_times_ : list
        The same as durations, if the index holds times.
    seasonal_ : ndarray shaped like ``signal_``
        The season at each row. ``signal_`` includes it, and the levels in ``segments_`` do not.
    detector_ : detector
        The detector, fitted to the series without the season. Its attributes, such as
        ``penalty_`` and ``outliers_``, can be read here too.

    See Also
    --------
    PiecewiseLinear : The detector to wrap if the series has a trend.

    Examples
    --------
    >>> import numpy as np
    >>> from skcpd import SeasonalDetector
    >>> hours = np.arange(1000)
    >>> x = np.random.default_rng(0).normal(5 * np.sin(2 * np.pi * hours / 24) + 3 * (hours >= 600))
    >>> model = SeasonalDetector().fit(x)
    >>> model.periods_, model.change_points_
    (array([24.]), array([600]))
    """

    _parameter_constraints = {
        "detector": [has_methods("fit", "predict_change_points"), None],
        "period": [str, Real, timedelta, np.timedelta64, pd.offsets.BaseOffset, "array-like"],
    }

    def __init__(self, detector: BaseEstimator | None = None, *, period: Any = "auto") -> None:
        self.detector = detector
        self.period = period

    def _template(self) -> BaseEstimator:
        template = RobustFPOP() if self.detector is None else self.detector
        if hasattr(template, "partial_fit"):
            raise TypeError(
                f"SeasonalDetector fits the whole series at once, so it cannot wrap the online "
                f"{type(template).__name__}."
            )
        return template

    def _first_search(self, data: SeriesData) -> Segmentation:
        clock = Clock.of(data)
        width = (
            1 if data.n_columns == 1 else self._wrapped().prepare(data).model.n_fitted_columns(data)
        )
        columns = [data.column(j) for j in range(width)]
        is_auto = isinstance(self.period, str) and self.period == "auto"
        if is_auto:
            periods = [find_periods(each.values[:, 0], clock, each.positions()) for each in columns]
        else:
            periods = [_best_readings(self.period, each, clock) for each in columns]
        fits = self._alternate(data, clock, columns, periods)
        for simplify in (_without_all, _without_longest) if is_auto else ():
            simpler = [simplify(own, clock, len(fit.x)) for fit, own in zip(fits, periods)]
            if (
                simpler != periods
                and (chosen := self._choose(data, fits, periods, simpler)) != periods
            ):
                fits = self._alternate(data, clock, columns, periods := chosen)
        self._seasons = [fit.season for fit in fits]
        found = sorted({each for own in periods for each in own}, key=clock.in_rows)
        self.periods_ = np.array([clock.in_rows(each) for each in found])
        self.period_times_ = [clock.in_time(each) for each in found]
        seasonal = np.column_stack([fit.values for fit in fits])
        return _result(self._fit_detector(_adjusted(data, seasonal)), seasonal)

    def _alternate(
        self, data: SeriesData, clock: Clock, columns: list[SeriesData], periods: list[list[Period]]
    ) -> list[ColumnSeason]:
        fits = [ColumnSeason.start(column, clock, own) for column, own in zip(columns, periods)]
        for _ in range(_MOST_ROUNDS if any(periods) else 0):
            levels = _levels(self._try(data, fits), fits)
            if max([fit.update(level) for fit, level in zip(fits, levels)]) < _SETTLED:
                break
        return fits

    def _try(self, data: SeriesData, fits: list[ColumnSeason]) -> Problem:
        return self._wrapped().prepare(
            _adjusted(data, np.column_stack([fit.values for fit in fits]))
        )

    def _choose(
        self,
        data: SeriesData,
        fits: list[ColumnSeason],
        periods: list[list[Period]],
        simpler: list[list[Period]],
    ) -> list[list[Period]]:
        """For each column, the simpler periods if a run of changes explains the rest as well."""
        others = [
            ColumnSeason.start(data.column(j), fits[j].clock, own) for j, own in enumerate(simpler)
        ]
        with_all, without = (_bics(self._try(data, each), each) for each in (fits, others))
        return [
            own if a < b else rest for own, rest, a, b in zip(periods, simpler, with_all, without)
        ]

    def _search(self, data: SeriesData) -> Segmentation:
        if self._is_training_series(data):
            return self._result
        clock = Clock.of(data)
        if not all(clock.has(cycle.period.unit) for each in self._seasons for cycle in each.cycles):
            seasons = [_in_rows(each, Clock.of(self._data)) for each in self._seasons]
        else:
            seasons = self._seasons
        fits = [
            ColumnSeason.resume(data.column(j), clock, each, self._data.n_samples)
            for j, each in enumerate(seasons)
        ]
        for _ in range(_MOST_ROUNDS):
            seasonal = np.column_stack([fit.values for fit in fits])
            problem = self._problem(_adjusted(data, seasonal))
            if all(each.gain.is_constant for each in seasons):
                break
            if (
                max([fit.follow(level) for fit, level in zip(fits, _levels(problem, fits))])
                < _SETTLED
            ):
                break
        return _result(problem, seasonal)

    def _is_training_series(self, data: SeriesData) -> bool:
        """A size that varies is refitted on other data, but here the fit's own stands."""
        own = self._data
        if data.values.shape != own.values.shape or data.n_samples != own.n_samples:
            return False
        is_same_time = data.index is None or own.index is None or data.index.equals(own.index)
        pairs = [(data.values, own.values), (data.positions(), own.positions())]
        pairs += (
            [] if data.penalty is None or own.penalty is None else [(data.penalty, own.penalty)]
        )
        return is_same_time and all(np.array_equal(a, b, equal_nan=True) for a, b in pairs)

    def _store(self, data: SeriesData, result: Segmentation) -> None:
        super()._store(data, result)
        assert isinstance(result, SeasonalSegmentation)
        self.seasonal_ = result.seasonal.reshape(self.signal_.shape).copy()

    def score(self, X: ArrayLike, y: object = None) -> float:
        """The wrapped detector's ``score`` of ``X`` without its season."""
        result = self._apply(X)[1]
        assert isinstance(result, SeasonalSegmentation)
        return decompose(self.detector_).detector.score(result.inner_data)

    def plot(self, X: ArrayLike | None = None, ax: Canvas = None) -> SeasonalDisplay:
        """Draw the data with the fit, above the series without its season and with its changes.

        Parameters
        ----------
        X : array-like, optional
            A series to segment with the learned settings. By default the one from ``fit``.
        ax : sequence of matplotlib Axes, optional
            Where to draw: two for each column.

        Returns
        -------
        SeasonalDisplay
        """
        check_is_fitted(self)
        data, result = self._fitted() if X is None else self._apply(X)
        assert isinstance(result, SeasonalSegmentation)
        return SeasonalDisplay(**self._drawing(data, result), seasonal=result.seasonal).plot(ax=ax)


def _adjusted(data: SeriesData, seasonal: FloatArray) -> SeriesData:
    values = data.values.copy()
    values[:, : seasonal.shape[1]] -= seasonal if data.rows is None else seasonal[data.rows]
    for column, season in zip(values.T, seasonal.T):
        # What rounding leaves of a noiseless season would pass for noise.
        if size := np.abs(sample_of(season)).max():
            quantum = max(2.0 ** (math.floor(math.log2(size)) - _KEPT_BITS), 5e-324)
            with np.errstate(over="ignore"):
                rounded = np.rint(column / quantum) * quantum
            np.copyto(column, rounded, where=np.isfinite(rounded))
    return replace(data, values=values)


def _result(problem: Problem, seasonal: FloatArray) -> SeasonalSegmentation:
    return SeasonalSegmentation.of(problem.data, problem.segmentation(), seasonal)


def _levels(
    problem: Problem, fits: list[ColumnSeason], result: Segmentation | None = None
) -> list[FloatArray]:
    """The detector's fit at each column's own rows."""
    signal = (result or problem.segmentation()).row_signal(problem.data)
    return [
        signal[:, j] if len(fit.rows) == len(signal) else signal[fit.rows, j]
        for j, fit in enumerate(fits)
    ]


def _without_all(periods: list[Period], clock: Clock, n: int) -> list[Period]:
    """They may be the harmonics of a few even steps, unless the calendar vouches for one."""
    are_doubtful = periods and n < _FEW_HARMONIC_CYCLES * clock.in_rows(periods[-1])
    return [] if are_doubtful and not set(periods) & set(CALENDAR) else periods


def _without_longest(periods: list[Period], clock: Clock, n: int) -> list[Period]:
    """Of several. The calendar may vouch for it, or a shorter period that divides it."""
    if len(periods) < 2 or periods[-1] in CALENDAR:
        return periods
    *shorter, longest = map(clock.in_rows, periods)
    is_doubtful = n < _FEW_CYCLES * longest and all(
        round(longest / each, 6) % 1 for each in shorter
    )
    return periods[:-1] if is_doubtful else periods


def _bics(problem: Problem, fits: list[ColumnSeason]) -> list[float]:
    """Of each column, from its residuals and its numbers of changes and coefficients."""
    result, found = problem.segmentation(), []
    for j, (fit, level) in enumerate(zip(fits, _levels(problem, fits, result))):
        residuals, n = fit.adjusted - level, len(fit.x)
        scale = robust_scale(residuals) or np.ptp(fit.x) * 1e-9
        variance = float(np.mean(np.minimum((residuals / scale) ** 2, _CLIP**2))) or 1.0
        n_changes = len(result.column(problem.data, j).change_points)
        count = n_changes + sum(cycle.n_parameters for cycle in fit.season.cycles)
        found.append(n * (2 * math.log(scale) + math.log(variance)) + count * math.log(n))
    return found


def _best_readings(setting: Any, column: SeriesData, clock: Clock) -> list[Period]:
    """Of a number of rows on an uneven index, the reading that leaves the less."""
    periods = []
    for readings in read_periods(setting, clock):
        n_rows = clock.in_rows(readings[0])
        span = np.ptp(clock.ticks(readings[0].unit)) / readings[0].length + 1 / n_rows
        if span < _FEWEST_CYCLES - 1e-9:
            warn_user(
                f"The series spans {span:.2g} cycles of the period of {n_rows:.4g} rows, which is "
                f"left out. A season needs {_FEWEST_CYCLES}."
            )
            continue
        if len(readings) > 1:
            fits = [ColumnSeason.start(column, clock, [each]) for each in readings]
            readings = [
                readings[
                    np.argmin(
                        [
                            robust_scale(fit.adjusted - fit.smooth_level(fit.adjusted)) * bias
                            for fit, bias in zip(fits, [1, 1.02])
                        ]
                    )
                ]
            ]
        periods.append(readings[0])
    return list(dict.fromkeys(periods))


def _in_rows(season: Season, clock: Clock) -> Season:
    """For later data without the index that it was fitted on."""
    cycles = (
        cycle._replace(period=Period(clock.in_rows(cycle.period), "rows"), origin=0.0)
        for cycle in season.cycles
    )
    return replace(season, cycles=tuple(cycles))
