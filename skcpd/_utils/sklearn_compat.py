"""All that relies on scikit-learn's private names. Each has a way on if it is renamed."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import pandas as pd
from sklearn import get_config
from sklearn.base import BaseEstimator

try:
    from sklearn.utils._param_validation import (
        HasMethods,
        Interval,
        StrOptions,
        validate_parameter_constraints,
    )
except ImportError:
    from skcpd._utils.fallback_constraints import (
        HasMethods,
        Interval,
        StrOptions,
        validate_parameter_constraints,
    )

__all__ = [
    "HasMethods",
    "Interval",
    "StrOptions",
    "keeps_series_index",
    "output_container",
    "parameter_constraints",
    "parameter_names",
    "validate_parameter_constraints",
]

_Method = TypeVar("_Method", bound=Callable[..., Any])


def parameter_constraints(estimator: BaseEstimator) -> dict[str, list[object]]:
    """What an estimator declares of its parameters, in scikit-learn's convention."""
    return getattr(estimator, "_parameter_constraints", {})


@functools.lru_cache(maxsize=256)
def parameter_names(estimator_class: type, _init: object) -> tuple[str, ...]:
    """The names of a class's parameters, cached for as long as it has that constructor."""
    return tuple(BaseEstimator._get_param_names.__func__(estimator_class))  # noqa: SLF001


def output_container(transformer: BaseEstimator) -> str | None:
    """What its ``set_output`` was told, if anything."""
    return getattr(transformer, "_sklearn_output_config", {}).get("transform")


def keeps_series_index(transform: _Method) -> _Method:
    """Keep a Series' index in pandas output, as older scikit-learn does only for a table."""

    @functools.wraps(transform)
    def wrapped(self: BaseEstimator, X: object, *args: object, **kwargs: object) -> object:
        output = transform(self, X, *args, **kwargs)
        if not isinstance(X, pd.Series):
            return output
        container = output_container(self) or get_config()["transform_output"]
        return pd.DataFrame(output, index=X.index) if container == "pandas" else output

    return cast(_Method, wrapped)
