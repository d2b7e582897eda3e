"""The penalties that a user gives: a number, a criterion, a transformer or a column."""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.frozen import FrozenEstimator

from skcpd._input import SeriesData
from skcpd._numerics.criteria import CRITERIA


class MultipleOfAuto:
    """A value of ``penalty`` that stands for ``"auto"``, with the result multiplied by a factor."""

    factor: float


def given_penalty(detector: BaseEstimator, data: SeriesData, n_parameters: int) -> tuple[Any, str]:
    """Resolve any ``detector.penalty`` but ``"auto"`` to its value and the reason for it.

    The value is an array over the rows of the input if a penalty column varies.
    """
    setting = detector.penalty
    if data.penalty is not None:
        is_constant = (data.penalty == data.penalty[0]).all()
        column = float(data.penalty[0]) if is_constant else data.spread(data.penalty, np.nan)
        return column, "Taken from the last column of X."
    if isinstance(setting, str):
        return CRITERIA[setting](len(data), n_parameters), f"{setting.upper()}."
    if not hasattr(setting, "fit"):
        return float(setting), "Given."
    if isinstance(setting, FrozenEstimator):
        return float(setting.penalty_), f"From a frozen {type(setting.estimator).__name__}."
    context = {"n_parameters": n_parameters, "detector": clone(detector).set_params(penalty="bic")}
    return _fitted_penalty(clone(setting), data, context), f"From {type(setting).__name__}."


def _fitted_penalty(transformer: BaseEstimator, data: SeriesData, context: dict[str, Any]) -> float:
    """Fit a penalty transformer, with ``context`` for the parameters that it leaves unset."""
    given = transformer.get_params(deep=False)
    unset = [name for name in context if name in given and given[name] is None]
    transformer.set_params(**{name: context[name] for name in unset})
    if hasattr(transformer, "fit_series"):
        transformer.fit_series(data)
    else:
        transformer.fit((data if hasattr(transformer, "_compute") else data.complete_rows()).values)
    return float(transformer.penalty_)
