"""Forecasting from the current regime."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon
from sktime.forecasting.naive import NaiveForecaster

from skcpd._utils.composition import decompose
from skcpd._utils.validation import at_least, check_arguments, one_of
from skcpd.offline import PELT, RobustFPOP
from skcpd.sktime._shared import CREDITS, extended

_INHERITED_TAGS = [
    "capability:exogenous",
    "capability:missing_values",
    "capability:pred_int",
    "capability:categorical_in_X",
    "requires-fh-in-fit",
]


class RegimeForecaster(BaseForecaster):
    """Fits a forecaster on what the last change has left relevant.

    Parameters
    ----------
    detector : estimator
        Finds the changes, in ``fit`` and again in each ``update``.
    forecaster : sktime forecaster
        It gets the exogenous data too, and gives the prediction intervals.
    strategy : {"last_regime", "remove_shifts"}, default="last_regime"
        Fit on the last segment only, or on the whole history moved to the current level.
    min_history : int, default=12
        The fewest samples to fit on. If the last segment is shorter, earlier samples are added,
        moved to the current level.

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
        "capability:insample": False,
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
        self._target, self._exogenous = y, X
        self.detector_ = clone(self.detector).fit(y)
        found = decompose(self.detector_).detector
        changes, signal = found.change_points_, found.signal_
        if not np.array_equal(found.get_problem().data.values[:, 0], y.dropna()):
            # A pipeline has changed the units, so the levels are taken afresh.
            signal = y.groupby(found.labels_).transform("median").to_numpy()
        still_to_come = np.zeros(len(y))
        still_to_come[changes - 1] = signal[changes] - signal[changes - 1]
        moved = y + np.cumsum(still_to_come[::-1])[::-1]
        first = 0
        if self.strategy == "last_regime" and len(changes):
            first = max(min(int(changes[-1]), len(y) - self.min_history), 0)
        recent = None if X is None else X[X.index >= y.index[first]]
        self.forecaster_ = self.forecaster.clone().fit(moved.iloc[first:], X=recent, fh=fh)
        return self

    def _update(
        self, y: pd.Series, X: pd.DataFrame | None = None, update_params: bool = True
    ) -> "RegimeForecaster":
        self._target, self._exogenous = extended(self._target, y), extended(self._exogenous, X)
        if update_params:
            return self._fit(
                self._target[self._target.index <= y.index[-1]], self._exogenous, self._fh
            )
        self.forecaster_.update(y, X=X, update_params=False)
        return self

    def _predict(self, fh: ForecastingHorizon, X: pd.DataFrame | None) -> pd.Series:
        return self.forecaster_.predict(fh=fh, X=X)

    def _predict_interval(
        self, fh: ForecastingHorizon, X: pd.DataFrame | None, coverage: list[float]
    ) -> pd.DataFrame:
        return self.forecaster_.predict_interval(fh=fh, X=X, coverage=coverage)

    def _predict_quantiles(
        self, fh: ForecastingHorizon, X: pd.DataFrame | None, alpha: list[float]
    ) -> pd.DataFrame:
        return self.forecaster_.predict_quantiles(fh=fh, X=X, alpha=alpha)

    def _predict_var(
        self, fh: ForecastingHorizon, X: pd.DataFrame | None = None, cov: bool = False
    ) -> pd.DataFrame:
        return self.forecaster_.predict_var(fh=fh, X=X, cov=cov)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """The instances that sktime's checks run on."""
        return [
            {"detector": RobustFPOP(), "forecaster": NaiveForecaster("mean")},
            {"detector": PELT(), "forecaster": NaiveForecaster(), "strategy": "remove_shifts"},
        ]
