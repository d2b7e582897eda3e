"""Forecasting across breaks."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon
from sktime.forecasting.naive import NaiveForecaster

from skcpd._adapters import fit_clone, found_in, is_sktime_detector
from skcpd._seasons import FEWEST_CYCLES
from skcpd._typing import Canvas, FloatArray
from skcpd._utils.composition import decompose
from skcpd._utils.history import extended
from skcpd._utils.validation import at_least, check_arguments, check_parameters, one_of
from skcpd._utils.warning import warn_user
from skcpd.offline import PELT, RobustFPOP
from skcpd.plotting import HistoryDisplay
from skcpd.sktime._forecasting.backtest import compare, horizon_for
from skcpd.sktime._forecasting.breaks import Breaks, moved
from skcpd.sktime._forecasting.intervals import BreakErrors
from skcpd.sktime._forecasting.needs import declared_periods, rows_needed, takes_regressors
from skcpd.sktime._forecasting.plan import (
    INTERVENTIONS,
    LAST_REGIME,
    NONE,
    STRATEGIES,
    Plan,
    from_shifts,
    interventions,
    plain,
)
from skcpd.sktime._forecasting.reading import (
    Reading,
    as_floats,
    centred_regressors,
    shifts_of,
    unexplained,
)
from skcpd.sktime._shared import CREDITS

_INHERITED_TAGS = [
    "capability:exogenous",
    "capability:insample",
    "capability:missing_values",
    "capability:pred_int",
    "capability:categorical_in_X",
    "requires-fh-in-fit",
]


class RegimeForecaster(BaseForecaster):
    """Fits a forecaster to a series in a way that allows for its breaks.

    See :doc:`/forecasting`.

    Parameters
    ----------
    detector : estimator or sktime detector
        Finds the changes, in ``fit`` and again in each ``update``. If the forecaster takes
        exogenous data, the detector gets what that data leaves unexplained.
    forecaster : sktime forecaster
        It gets the exogenous data too, and gives the prediction intervals.
    strategy : {"auto", "interventions", "remove_shifts", "last_regime"}, default="last_regime"
        ``"interventions"`` tells shifts, changes of slope and episodes apart, and hands them on as
        regressors or takes them out of the history. ``"remove_shifts"`` moves the whole history to
        the current level. ``"last_regime"`` fits on the last segment only. ``"auto"`` chooses among
        these by a backtest, and keeps the series as it is unless one is clearly better.
    min_history : int, default=12
        The fewest samples to fit on, or more if the forecaster's season or window needs more. If
        the last segment is shorter, earlier samples are added, moved to the current level. They
        are doubled for as long as the forecaster fails. In the end it gets the series as it is,
        with a warning.

    Attributes
    ----------
    detector_ : estimator
        The fitted detector.
    forecaster_ : sktime forecaster
        The fitted forecaster.
    strategy_ : str
        The strategy in force, or ``"none"`` if ``"auto"`` or a failed fit has left the series as
        it is. For a panel, it and the tables have the names of the series in their index.
    breaks_ : DataFrame
        The breaks that it allows for: ``time``, ``position``, ``kind`` (``"shift"``, ``"slope"`` or
        ``"episode"``), an episode's ``length``, and the ``size``. That is a ratio if ``is_ratio``,
        and per row for a slope.
    backtest_ : DataFrame
        Under ``"auto"``, for each strategy: its mean absolute ``error``, that over the error of
        ``"none"`` as ``relative_error``, the ``folds`` that it ran before it fell behind, the
        ``folds_won`` against ``"none"``, whether it is ``chosen``, and the ``reason``.

    Examples
    --------
    >>> from sktime.forecasting.naive import NaiveForecaster
    >>> from skcpd import RobustFPOP
    >>> from skcpd.datasets import load_nile
    >>> from skcpd.sktime import RegimeForecaster
    >>> model = RegimeForecaster(RobustFPOP(), NaiveForecaster("mean")).fit(load_nile())
    >>> model.predict([1]).round().tolist()
    [850.0]
    """

    _tags = {
        **CREDITS,
        "capability:pred_int:insample": False,
        "capability:update": True,
    }

    def __init__(
        self,
        detector: BaseEstimator,
        forecaster: BaseForecaster,
        strategy: str = "last_regime",
        min_history: int = 12,
    ) -> None:
        self.detector = detector
        self.forecaster = forecaster
        self.strategy = strategy
        self.min_history = min_history
        super().__init__()
        self.clone_tags(forecaster, _INHERITED_TAGS)

    def _fit(
        self, y: pd.Series, X: pd.DataFrame | None, fh: ForecastingHorizon
    ) -> "RegimeForecaster":
        check_arguments(
            "RegimeForecaster",
            strategy=(self.strategy, one_of("auto", *STRATEGIES[1:])),
            min_history=(self.min_history, at_least(1)),
        )
        if not is_sktime_detector(self.detector):
            check_parameters(decompose(self.detector).detector)
        self._target, self._exogenous, self._backtest = y, X, None
        reading = self._read(y, X)
        plan = plain(len(y)) if reading is None else self._chosen_plan(reading, X, fh)
        self._plan, self.forecaster_ = _first_that_works(
            lambda each: (each, each.fitted(self.forecaster, y, X, fh)), plan.with_fallbacks()
        )
        # The released strategies keep the forecaster's own intervals.
        is_new = self.strategy in ("auto", INTERVENTIONS) and self._plan.strategy != NONE
        self._unsure_of = reading.breaks if reading and is_new else Breaks()
        return self

    def _read(self, y: pd.Series, X: pd.DataFrame | None) -> Reading | None:
        regressors = centred_regressors(
            X if self.get_tag("capability:exogenous") else None, y.index
        )
        try:
            self.detector_ = fit_clone(self.detector, seen := unexplained(y, regressors))
            shifts = shifts_of(found_in(self.detector_, seen, is_training=True), as_floats(seen))
        except ValueError as error:
            self.__dict__.pop("detector_", None)
            warn_user(f"The detector failed, so the forecaster gets the series as it is: {error}")
            return None
        return Reading(y, regressors, shifts, declared_periods(self.forecaster), self.detector_)

    def _chosen_plan(self, reading: Reading, X: Any, fh: ForecastingHorizon | None) -> Plan:
        min_rows = max(self.min_history, rows_needed(self.forecaster))
        as_regressors, strategy, y = takes_regressors(self.forecaster), self.strategy, reading.y

        def make_plan(name: str, breaks: Breaks, shifts: Breaks, past: pd.Series) -> Plan:
            if name == INTERVENTIONS:
                return interventions(
                    breaks, as_floats(past), reading.first, min_rows, as_regressors
                )
            return (
                plain(len(past)) if name == NONE else from_shifts(name, shifts, len(past), min_rows)
            )

        if strategy == "auto":
            steps = None if fh is None else fh.to_relative(self.cutoff).to_numpy()
            horizon = horizon_for(steps, reading.periods)
            self._backtest = table = compare(self.forecaster, reading, X, horizon, make_plan)
            strategy = table["chosen"].idxmax()
        breaks = reading.breaks if strategy == INTERVENTIONS else Breaks()
        plan = make_plan(strategy, breaks, reading.shifts, y)
        if self.strategy == LAST_REGIME and plan.first:
            _warn_of_few_cycles(len(y) - plan.first, reading.periods)
        return plan

    def _of_each_series(self, read: Callable[["RegimeForecaster"], Any]) -> Any:
        self.check_is_fitted()
        if not self._is_vectorized:
            return read(self)
        table = self.forecasters_
        parts = table.iloc[:, 0] if table.shape[1] == 1 else table.stack(future_stack=True)
        if isinstance(read(parts.iloc[0]), str):
            return parts.map(read).rename("strategy")
        return pd.concat(list(map(read, parts)), keys=parts.index)

    @property
    def strategy_(self) -> Any:
        """The strategy in force."""
        return self._of_each_series(lambda each: each._plan.strategy)  # noqa: SLF001

    @property
    def breaks_(self) -> pd.DataFrame:
        """The breaks that the strategy allows for."""
        return self._of_each_series(lambda each: each._plan.breaks.table(each._target.index))  # noqa: SLF001

    @property
    def backtest_(self) -> pd.DataFrame:
        """Why ``"auto"`` chose as it did."""
        return self._of_each_series(RegimeForecaster._backtest_table)

    def _backtest_table(self) -> pd.DataFrame:
        if self._backtest is None:
            raise AttributeError('backtest_ needs strategy="auto", and a detector that works.')
        return self._backtest.copy()

    def plot(self, ax: Canvas = None) -> HistoryDisplay:
        """Draw the series, its breaks, and the history that the forecaster got.

        If it got the breaks as regressors, the history is drawn without their effect.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw.

        Returns
        -------
        HistoryDisplay
        """
        self.check_is_fitted()
        if self._is_vectorized:
            raise ValueError("This was fitted to several series. Plot one of its forecasters_.")
        adjusted = (self._plan.without_regressors or self._plan).history(self._target)
        parts = {"series": self._target, "adjusted": adjusted, "breaks": self.breaks_}
        return HistoryDisplay(**parts, title=self.strategy_.replace("_", " ").capitalize()).plot(ax)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        if "forecaster_" in state and "_plan" not in state:  # formats 1 and 2
            first, offsets = (self.__dict__.pop(each, None) for each in ("_first", "_offsets"))
            self._plan = Plan(self.strategy, np.zeros(len(self._target)))
            if first is not None:
                self._plan = Plan(self.strategy, offsets.to_numpy(), first)
            self._backtest, self._unsure_of = None, Breaks()

    def _update(
        self, y: pd.Series, X: pd.DataFrame | None = None, update_params: bool = True
    ) -> "RegimeForecaster":
        self._target, self._exogenous = extended(self._target, y), extended(self._exogenous, X)
        if update_params:
            target = self._target[self._target.index <= y.index[-1]]
            return self._fit(target, self._exogenous, self._horizon_to_fit())
        plan, rows = self._plan, self._target.index.get_indexer(y.index)
        y = moved(y, plan.offsets_at(rows), plan.breaks.is_log)
        self.forecaster_.update(y, X=plan.exogenous(X, y.index, rows), update_params=False)
        return self

    def _horizon_to_fit(self) -> ForecastingHorizon | None:
        """The horizon for a refit: of an absolute one, the part that updates have not passed."""
        if self._fh is None or self._fh.is_relative:
            return self._fh
        ahead = self._fh.to_out_of_sample(self.cutoff)
        if len(ahead) or not self.get_tag("requires-fh-in-fit"):
            return ahead if len(ahead) else None
        return ForecastingHorizon([1], freq=self.cutoff)

    def _rows(self, fh: ForecastingHorizon) -> np.ndarray:
        """The positions of a horizon, counted from the first row of the series."""
        last = self._target.index.searchsorted(self.cutoff[-1], side="right") - 1
        return last + fh.to_relative(self.cutoff).to_numpy()

    def _exogenous_for(self, plan: Plan, fh: ForecastingHorizon, X: Any) -> Any:
        """``X`` with the plan's regressors, also at the steps that the horizon skips."""
        if plan.regressors is None:
            return X
        steps = fh.to_relative(self.cutoff).to_numpy()
        whole = ForecastingHorizon(
            np.arange(min(steps.min(), 1), steps.max() + 1), freq=self.cutoff
        )
        index, rows = whole.to_absolute_index(self.cutoff), self._rows(whole)
        is_known = np.full(len(index), True) if X is None else index.isin(X.index)
        return plan.exogenous(X, index if is_known.all() else index[is_known], rows[is_known])

    def _forecast(self, method: str, fh: ForecastingHorizon, X: Any, **arguments: Any) -> Any:
        """Some forecasters take a short history, and only then fail or give NaN."""

        def forecast(plan: Plan) -> Any:
            fitted = self.forecaster_
            if plan is not self._plan:
                fitted = plan.fitted(self.forecaster, self._target, self._exogenous, fh)
            result = getattr(fitted, method)(fh=fh, X=self._exogenous_for(plan, fh, X), **arguments)
            if not plan.changes_nothing and result.isna().to_numpy().any():
                raise ValueError("The forecast holds NaN.")
            return result

        return _first_that_works(forecast, self._plan.with_fallbacks())

    def _predict(self, fh: ForecastingHorizon, X: pd.DataFrame | None) -> pd.Series:
        if fh.is_all_out_of_sample(self.cutoff):
            return self._forecast("predict", fh, X)
        # Earlier regimes need the whole history, and their fitted values are moved back.
        plan, fitted, inside = self._plan, self.forecaster_, fh.to_in_sample(self.cutoff)
        if plan.first:
            fitted = replace(plan, first=0).fitted(
                self.forecaster, self._target, self._exogenous, fh
            )
        X = extended(self._exogenous, X)
        past = fitted.predict(fh=inside, X=self._exogenous_for(plan, inside, X))
        past = moved(past, -plan.offsets_at(self._rows(inside)), plan.breaks.is_log)
        if fh.is_all_in_sample(self.cutoff):
            return past
        return pd.concat([past, self._forecast("predict", fh.to_out_of_sample(self.cutoff), X)])

    def predict_residuals(self, y: Any = None, X: Any = None) -> Any:
        """``y`` minus its fitted values, by default for the series seen so far."""
        self.check_is_fitted()
        if y is None and hasattr(self, "_target"):
            y = self._target
        return super().predict_residuals(y, X)

    def _break_errors(self, fh: ForecastingHorizon, X: Any) -> BreakErrors:
        n, points = len(self._plan.offsets), as_floats(self._forecast("predict", fh, X))
        steps = (self._rows(fh) - n + 1).clip(1)
        return BreakErrors(self._unsure_of, as_floats(self._target)[:n], steps, points)

    def _widened(
        self, table: pd.DataFrame, levels: FloatArray, fh: ForecastingHorizon, X: Any
    ) -> Any:
        if not self._unsure_of.events:
            return table
        values = self._break_errors(fh, X).widened(table.to_numpy(dtype=np.float64), levels)
        return pd.DataFrame(values, table.index, table.columns)

    def _predict_interval(
        self, fh: ForecastingHorizon, X: pd.DataFrame | None, coverage: list[float]
    ) -> pd.DataFrame:
        table = self._forecast("predict_interval", fh, X, coverage=coverage)
        levels = [1 / 2 + (share if end == "upper" else -share) / 2 for _, share, end in table]
        return self._widened(table, np.array(levels), fh, X)

    def _predict_quantiles(
        self, fh: ForecastingHorizon, X: pd.DataFrame | None, alpha: list[float]
    ) -> pd.DataFrame:
        table = self._forecast("predict_quantiles", fh, X, alpha=alpha)
        return self._widened(table, np.array([level for _, level in table]), fh, X)

    def _predict_var(
        self, fh: ForecastingHorizon, X: pd.DataFrame | None = None, cov: bool = False
    ) -> pd.DataFrame:
        table = self._forecast("predict_var", fh, X, cov=cov)
        if not self._unsure_of.events:
            return table
        added = self._break_errors(fh, X).variances()
        # A shift stays, so what it adds at one step is shared by all later ones.
        is_matrix = cov and table.shape[1] == len(table)
        return table + (np.minimum.outer(added, added) if is_matrix else added[:, None])

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """The instances that sktime's checks run on."""
        return [
            {"detector": RobustFPOP(), "forecaster": NaiveForecaster("mean")},
            {"detector": PELT(), "forecaster": NaiveForecaster(), "strategy": "remove_shifts"},
            {"detector": PELT(), "forecaster": NaiveForecaster("mean"), "strategy": "auto"},
        ]


def _first_that_works(attempt: Callable[[Plan], Any], plans: Iterable[Plan]) -> Any:
    """Forecasters raise errors of every kind on a short history. The last attempt's is real."""
    *earlier, last = plans
    reasons = []
    for plan in earlier:
        try:
            return attempt(plan)
        except Exception as error:
            reasons.append(f"{type(error).__name__}: {error}")
    result = attempt(last)
    # A forecast that is NaN for the plain series too is no fault of the strategy.
    is_nan = isinstance(result, (pd.Series, pd.DataFrame)) and result.isna().to_numpy().any()
    if reasons and last.changes_nothing and not is_nan:
        warn_user(
            f'The forecaster failed under "{earlier[0].strategy}", so it gets the series as it is. '
            f"{reasons[-1]}"
        )
    return result


def _warn_of_few_cycles(n_rows: int, periods: list[float]) -> None:
    if periods and n_rows < FEWEST_CYCLES * max(periods):
        warn_user(
            f"The last regime gives the forecaster {n_rows} rows, which is too few for the season "
            f'of {max(periods):.4g} rows. Use strategy="auto", or raise min_history.'
        )
