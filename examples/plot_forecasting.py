"""
Forecasting across breaks
=========================

A backtest of three forecasters, each with and without :class:`~skcpd.sktime.RegimeForecaster`.
A forecaster with a long memory gains; one that forgets by itself has little to gain.
"""

import pandas as pd
from sktime.forecasting.model_evaluation import evaluate
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.trend import TrendForecaster
from sktime.performance_metrics.forecasting import MeanAbsoluteError
from sktime.split import ExpandingWindowSplitter

from skcpd import AutoDetector
from skcpd.datasets import load_nile, make_piecewise
from skcpd.sktime import RegimeForecaster

series = {"Nile": load_nile(), "simulated": pd.Series(make_piecewise(300, 4, random_state=0).data)}
forecasters = {
    "mean": NaiveForecaster("mean"),
    "trend": TrendForecaster(),
    "mean of last 8": NaiveForecaster("mean", window_length=8),
}


def backtest(forecaster, y):
    cv = ExpandingWindowSplitter(
        fh=[1, 2, 3, 4], initial_window=len(y) // 4, step_length=len(y) // 20
    )
    return evaluate(forecaster, cv, y, scoring=MeanAbsoluteError())["test_MeanAbsoluteError"].mean()


errors = pd.DataFrame(
    {
        (data, name): {
            "plain": backtest(plain, y),
            "regime": backtest(RegimeForecaster(AutoDetector(), plain, "auto"), y),
        }
        for data, y in series.items()
        for name, plain in forecasters.items()
    }
).T
print(errors.round(2))

ax = (errors["regime"] / errors["plain"]).unstack(0).plot.barh(figsize=(7, 3))
ax.axvline(1, color="black", linewidth=0.8)
ax.set_xlabel("mean absolute error with RegimeForecaster, relative to without")
ax.figure.tight_layout()
