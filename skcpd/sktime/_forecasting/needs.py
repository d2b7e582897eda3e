"""What a forecaster's parameters say of its seasons, and of the rows that it needs."""

from numbers import Real
from typing import Any

import numpy as np
from sktime.forecasting.base import BaseForecaster


def _settings(forecaster: BaseForecaster, *names: str) -> list[Any]:
    """The values of the parameters with those names, at any depth."""
    found = forecaster.get_params(deep=True).items()
    return [value for key, value in found if key.split("__")[-1] in names and value is not None]


def _numbers(settings: list[Any]) -> list[float]:
    values = (value for each in settings for value in np.ravel(np.array(each, dtype=object)))
    return [float(each) for each in values if isinstance(each, Real)]


def _seasonal_orders(forecaster: BaseForecaster) -> list[tuple[int, int]]:
    """The number of seasonal differences and the period of each ARIMA model."""
    return [(each[1], each[3]) for each in _settings(forecaster, "seasonal_order") if len(each) > 3]


def declared_periods(forecaster: BaseForecaster) -> list[float]:
    periods = _numbers(_settings(forecaster, "sp", "season_length", "seasonal_periods"))
    periods += [period for _, period in _seasonal_orders(forecaster)]
    return sorted({each for each in periods if each >= 2})


def _window(forecaster: BaseForecaster) -> float:
    """The lags from which it learns, if it fits a regressor to windows of the series."""
    has_regressor = any(hasattr(each, "predict") for each in _settings(forecaster, "estimator"))
    return max(_numbers(_settings(forecaster, "window_length", "lags")), default=0) * has_regressor


def rows_needed(forecaster: BaseForecaster) -> int:
    """Two cycles beside those that it takes for differences, or two windows beside the first."""
    lost = max(
        (count * period + 1 for count, period in _seasonal_orders(forecaster) if count), default=0
    )
    return int(
        max(2 * max(declared_periods(forecaster), default=0) + lost, 3 * _window(forecaster))
    )


def takes_regressors(forecaster: BaseForecaster) -> bool:
    """A regression on windows sees only a regressor's lags, and learns nothing from one step."""
    return bool(forecaster.get_tag("capability:exogenous")) and not _window(forecaster)
