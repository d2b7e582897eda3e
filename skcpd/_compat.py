"""Private scikit-learn names and optional dependencies, kept in one place."""

import functools
import importlib
from collections.abc import Callable, Collection
from numbers import Integral, Real
from types import ModuleType
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd
from sklearn.utils._param_validation import (
    HasMethods,
    Interval,
    StrOptions,
    validate_parameter_constraints,
)
from sklearn.utils._set_output import _get_output_config

from skcpd._typing import Seed

POSITIVE = Interval(Real, 0, None, closed="neither")
NON_NEGATIVE = Interval(Real, 0, None, closed="left")
FINITE = Interval(Real, None, None, closed="neither")
PROBABILITY = Interval(Real, 0, 1, closed="neither")
SCALE = [POSITIVE, StrOptions({"auto"})]
SEED = ["random_state", np.random.Generator]
N_JOBS = [Integral, None]


def at_least(smallest: int, at_most: int = 2**53) -> Any:
    """Constraint for a whole number that fits the kernels' integers."""
    return Interval(Integral, smallest, at_most, closed="both")


def between(low: float, high: float, closed: str = "neither") -> Any:
    """Constraint for a real number in a range."""
    return Interval(Real, low, high, closed=closed)


def one_of(*names: str) -> Any:
    """Constraint for a choice of strings."""
    return StrOptions(set(names))


def has_methods(*names: str) -> Any:
    """Constraint for a duck-typed object."""
    return HasMethods(list(names))


def check_arguments(caller: str, **arguments: tuple[Any, ...]) -> None:
    """Check a function's arguments, each given as ``(value, *constraints)``."""
    validate_parameter_constraints(
        {name: list(entry[1:]) for name, entry in arguments.items()},
        {name: entry[0] for name, entry in arguments.items()},
        caller,
    )


def check_choice(name: str, value: Any, choices: Collection[str]) -> None:
    """Raise unless ``value`` is one of ``choices``."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")


def make_rng(random_state: Seed) -> np.random.Generator:
    """A NumPy generator from anything scikit-learn or NumPy accepts as a seed."""
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**31, size=4))
    return np.random.default_rng(random_state)


def require(module: str, extra: str | None = None) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        cure = f"skcpd's {extra!r} extra, skcpd[{extra}]" if extra else "it"
        raise ImportError(f"This needs {package}, which is missing. Install {cure}.") from error


_Method = TypeVar("_Method", bound=Callable[..., Any])


def keeps_series_index(transform: _Method) -> _Method:
    """With pandas output, older scikit-learn keeps the index of a DataFrame but not of a Series."""

    @functools.wraps(transform)
    def wrapped(self: Any, X: Any, *args: Any, **kwargs: Any) -> Any:
        output = transform(self, X, *args, **kwargs)
        if isinstance(X, pd.Series) and _get_output_config("transform", self)["dense"] == "pandas":
            return pd.DataFrame(output, index=X.index)
        return output

    return cast(_Method, wrapped)
