"""Forecasting from the current regime."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon
from sktime.forecasting.naive import NaiveForecaster

from skcpd._adapters import fit_clone, found_in, is_sktime_detector
from skcpd._utils.composition import decompose
from skcpd._utils.history import extended
from skcpd._utils.validation import at_least, check_arguments, check_parameters, one_of
from skcpd._utils.warning import warn_user
from skcpd.offline import PELT, RobustFPOP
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
    """Fits a forecaster on what the last change has left relevant.

    Parameters
    ----------
    detector : estimator or sktime detector
        Finds the changes, in ``fit`` and again in each ``update``.
    forecaster : sktime forecaster
        It gets the exogenous data too, and gives the prediction intervals.
    strategy : {"last_regime", "remove_shifts"}, default="last_regime"
        Fit on the last segment only, or on the whole history moved to the current level.
    min_history : int, default=12
        The fewest samples to fit on. If the last segment is shorter, earlier samples are added,
        moved to the current level. They are doubled for as long as the forecaster fails, and in
        the end it gets the series as it is.

    Attributes
    ----------
    detector_ : estimator
        The fitted detector.
    forecaster_ : sktime forecaster
        The fitted forecaster.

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
            strategy=(self.strategy, one_of("last_regime", "remove_shifts")),
            min_history=(self.min_history, at_least(1)),
        )
        if not is_sktime_detector(self.detector):
            check_parameters(decompose(self.detector).detector)
        self._target, self._exogenous = y, X
        self._offsets, last_change = self._shifts(y)
        self._first: int | None = 0
        if self.strategy == "last_regime":
            self._first = max(min(last_change, len(y) - self.min_history), 0)
        fit = partial(self._fit_from, fh=fh)
        self._first, self.forecaster_ = _first_that_works(
            lambda first: (first, fit(first)), self._starts(self._first)
        )
        return self

    def _shifts(self, y: pd.Series) -> tuple[pd.Series, int]:
        """What moves each row to the current level, and the position of the last change."""
        steps = np.zeros(len(y))
        try:
            self.detector_ = fit_clone(self.detector, y)
            changes, signal, *_ = found_in(self.detector_, y, is_training=True)
        except ValueError as error:
            self.__dict__.pop("detector_", None)
            warn_user(f"The detector failed, so the forecaster gets the series as it is: {error}")
            return pd.Series(steps, y.index), 0
        steps[changes - 1] = signal[changes] - signal[changes - 1]
        return pd.Series(np.cumsum(steps[::-1])[::-1], y.index), int(changes.max(initial=0))

    def _starts(self, first: int | None) -> Iterator[int | None]:
        """The first rows of ever longer histories. None stands for the series as it is."""
        while first:
            yield first
            first = max(2 * first - len(self._offsets), 0)
        if first is not None and self._offsets.any():
            yield 0
        yield None

    def _fit_from(self, first: int | None, fh: ForecastingHorizon | None) -> BaseForecaster:
        y, X = self._target, self._exogenous
        if first is not None:
            y = (y + self._offsets.reindex(y.index, fill_value=0).to_numpy()).iloc[first:]
            X = None if X is None else X[X.index >= y.index[0]]
        return self.forecaster.clone().fit(y, X=X, fh=fh)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        if "forecaster_" in state and "_offsets" not in state:  # format 1
            self._offsets, self._first = pd.Series(0.0, self._target.index), None

    def _update(
        self, y: pd.Series, X: pd.DataFrame | None = None, update_params: bool = True
    ) -> "RegimeForecaster":
        self._target, self._exogenous = extended(self._target, y), extended(self._exogenous, X)
        if update_params:
            target = self._target[self._target.index <= y.index[-1]]
            return self._fit(target, self._exogenous, self._horizon_to_fit())
        self.forecaster_.update(y, X=X, update_params=False)
        return self

    def _horizon_to_fit(self) -> ForecastingHorizon | None:
        """The horizon for a refit: of an absolute one, the part that updates have not passed."""
        if self._fh is None or self._fh.is_relative:
            return self._fh
        ahead = self._fh.to_out_of_sample(self.cutoff)
        if len(ahead) or not self.get_tag("requires-fh-in-fit"):
            return ahead if len(ahead) else None
        return ForecastingHorizon([1], freq=self.cutoff)

    def _forecast(self, method: str, fh: ForecastingHorizon, **arguments: Any) -> Any:
        """Some forecasters take a short history, and only then fail or give NaN."""
        starts = list(self._starts(self._first))

        def forecast(first: int | None) -> Any:
            fitted = self.forecaster_ if first == starts[0] else self._fit_from(first, fh)
            result = getattr(fitted, method)(fh=fh, **arguments)
            if first is not None and result.isna().to_numpy().any():
                raise ValueError("The forecast holds NaN.")
            return result

        return _first_that_works(forecast, iter(starts))

    def _predict(self, fh: ForecastingHorizon, X: pd.DataFrame | None) -> pd.Series:
        if fh.is_all_out_of_sample(self.cutoff):
            return self._forecast("predict", fh, X=X)
        # Earlier regimes need the whole history, and their fitted values are moved back.
        is_moved = self._first is not None
        fitted = self._fit_from(0 if is_moved else None, fh) if self._first else self.forecaster_
        X = extended(self._exogenous, X)
        past = fitted.predict(fh=fh.to_in_sample(self.cutoff), X=X)
        past = past - is_moved * self._offsets.reindex(past.index, fill_value=0).to_numpy()
        if fh.is_all_in_sample(self.cutoff):
            return past
        return pd.concat([past, self._forecast("predict", fh.to_out_of_sample(self.cutoff), X=X)])

    def predict_residuals(self, y: Any = None, X: Any = None) -> Any:
        """``y`` minus its fitted values, by default for the series seen so far."""
        self.check_is_fitted()
        if y is None and hasattr(self, "_target"):
            y = self._target
        return super().predict_residuals(y, X)

    def _predict_interval(
        self, fh: ForecastingHorizon, X: pd.DataFrame | None, coverage: list[float]
    ) -> pd.DataFrame:
        return self._forecast("predict_interval", fh, X=X, coverage=coverage)

    def _predict_quantiles(
        self, fh: ForecastingHorizon, X: pd.DataFrame | None, alpha: list[float]
    ) -> pd.DataFrame:
        return self._forecast("predict_quantiles", fh, X=X, alpha=alpha)

    def _predict_var(
        self, fh: ForecastingHorizon, X: pd.DataFrame | None = None, cov: bool = False
    ) -> pd.DataFrame:
        return self._forecast("predict_var", fh, X=X, cov=cov)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """The instances that sktime's checks run on."""
        return [
            {"detector": RobustFPOP(), "forecaster": NaiveForecaster("mean")},
            {"detector": PELT(), "forecaster": NaiveForecaster(), "strategy": "remove_shifts"},
        ]


def _first_that_works(attempt: Callable[[int | None], Any], starts: Iterator[int | None]) -> Any:
    """Forecasters raise errors of every kind on a short history. The last attempt's is real."""
    *earlier, last = starts
    for first in earlier:
        with suppress(Exception):
            return attempt(first)
    return attempt(last)
