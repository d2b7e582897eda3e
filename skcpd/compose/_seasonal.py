"""Changes under a daily, weekly or yearly cycle."""

from dataclasses import replace
from datetime import timedelta
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from skcpd._input import SeriesData
from skcpd._numerics.sampling import middle_of
from skcpd._seasons import Clock
from skcpd._typing import Canvas, IntArray
from skcpd._utils.composition import decompose
from skcpd._utils.docstrings import with_shared_entries
from skcpd._utils.validation import has_methods
from skcpd._utils.warning import held_warnings
from skcpd.base import Fit, Problem, Step, Traits, fit_of, warn_if_stuck, weighted_fit
from skcpd.compose._seasons.continuing import continued
from skcpd.compose._seasons.later import carried_over
from skcpd.compose._seasons.period_choice import fit_season
from skcpd.compose._seasons.step import SeasonStep, readings_of
from skcpd.compose._wrapper import Wrapper
from skcpd.offline import RobustFPOP
from skcpd.plotting import SeasonalDisplay


@with_shared_entries
class SeasonalDetector(Wrapper):
    """Changes under a season, which is fitted together with the segments.

    The series is taken as a trend with changes, plus a season, plus noise, and the three are fitted
    in turn until they settle. The detector then gets the series without the season. That may be
    smooth or sharp, and its size may follow the level or change slowly. Where it starts, stops,
    steps in size or moves, ``summary`` has a change of the ``kind`` ``"season"``.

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
    {change_points_} {results_} {segments_}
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

    fit = weighted_fit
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

    def _traits(self) -> Traits:
        return replace(super()._traits(), periodic=True)

    def _fit_inside(self, data: SeriesData) -> SeasonStep:
        clock = Clock.of(data)
        model = self._pose(data.take(np.arange(len(data))[middle_of(len(data))])).model
        columns = map(data.column, range(model.n_fitted_columns(data)))
        is_rate = model._unit_variances(data) is not None  # noqa: SLF001
        fits = [
            fit_season(each if is_rate else readings_of(each), clock, self.period)
            for each in columns
        ]
        found = sorted({each.period for fit in fits for each in fit.cycles}, key=clock.in_rows)
        # The phases count from the start of this series, whichever the results later describe.
        self._seasons, self._training = [fit.season() for fit in fits], data
        self.periods_ = np.array([clock.in_rows(each) for each in found])
        self.period_times_ = [clock.in_time(each) for each in found]
        step, traits = SeasonStep.of([*fits], data), self._traits()
        if (
            found
            and data.n_columns == 1
            and len(fits[0].column) == len(data)
            and traits.weights
            and not decompose(self._template()).is_frozen
        ):
            if is_rate:
                step = step.of_rates(fits[0])
            elif model.takes_row_scale and traits.given_scale is None:
                step = replace(step, weights=fits[0].weights())
        adjusted = step.forward(data)
        if found and not model.uses_scale:
            self._check_domain(adjusted)
        self._fit_detector(adjusted)
        if found:  # subtracting the season hides a constant stretch from the inner detector
            warn_if_stuck(data, fit_of(self._inside()).result.change_points)
        self._step = step
        return step

    def _pose(self, data: SeriesData) -> Problem:
        with held_warnings():  # only those of the final fit concern the user
            if decompose(self._template()).is_frozen:
                return self._wrapped().get_problem(data)
            return self._wrapped().prepare(data)

    def _check_domain(self, adjusted: SeriesData) -> None:
        try:
            self._pose(adjusted)
        except ValueError as error:
            raise ValueError(
                f"{self._wrapped()!r} cannot take the series once its season is taken out. Wrap a "
                'detector of levels, such as RobustFPOP(), or for counts PELT("poisson").'
            ) from error

    def _make_step(self, data: SeriesData) -> SeasonStep:
        """The step for the training series. That of another series takes a search."""
        if "_step" in vars(self):
            return self._step
        return SeasonStep(self.seasonal_.reshape(data.n_samples, -1).copy())

    def _apply_inside(self, data: SeriesData) -> tuple[Step, Fit]:
        own = self._fitted()
        if own.step and own.inner and _is_same_series(data, own.data):
            return own.step, own.inner  # refitting a size that varies would alter the result
        clock, columns = Clock.of(data, self._training), map(data.column, range(data.n_columns))
        first = self._make_step(self._training)
        if first.weights is None:
            columns = map(readings_of, columns)
        fits = [
            carried_over(season, self._training, column, clock) if len(column) else None
            for season, column in zip(self._seasons, columns)
        ]
        count = sum(each.n_parameters for each in self._seasons)
        step = replace(SeasonStep.of(fits, data), n_parameters=count)
        if fits[0] and first.factors is not None:
            step = step.of_rates(fits[0], first.rates)
        elif fits[0] and first.weights is not None:
            step = replace(step, weights=fits[0].weights())
        return step, fit_of(self._inside(), step.forward(data))

    def _continue_step(self, earlier: Fit, data: SeriesData, n_open: int) -> tuple[Step, int]:
        first = vars(self).get("_step") or earlier.step
        assert isinstance(first, SeasonStep)
        first = replace(first, seasonal=first.seasonal[: self._training.n_samples])
        return continued(first, self._seasons, self._training, data), n_open

    def _final_of(self, fit: Fit, inner: IntArray) -> IntArray:
        """A change of the season is final once no change that may yet come is near it."""
        assert isinstance(fit.step, SeasonStep)
        changes = fit.result.change_points
        last = fit.data.positions().searchsorted(inner.max(initial=0)) - fit.step.reach
        return np.union1d(inner, fit.data.positions(changes[changes < last]))

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_data" in state:  # before format 3, the training series was stored only for the results
            state = state | {"_training": state["_data"]}
        super().__setstate__(state)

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
        fit = fit_of(self, X)
        seasonal = fit.own_attributes()["seasonal_"].reshape(fit.data.n_samples, -1)
        return SeasonalDisplay(**fit.drawing(), seasonal=seasonal).plot(ax=ax)


def _is_same_series(data: SeriesData, other: SeriesData) -> bool:
    if data.values.shape != other.values.shape or data.n_samples != other.n_samples:
        return False
    is_same_time = data.index is None or other.index is None or data.index.equals(other.index)
    pairs = [(data.values, other.values), (data.positions(), other.positions())]
    if data.penalty is not None and other.penalty is not None:
        pairs.append((data.penalty, other.penalty))
    return is_same_time and all(np.array_equal(a, b, equal_nan=True) for a, b in pairs)
