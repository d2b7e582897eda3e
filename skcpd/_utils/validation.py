"""Checks of parameters and arguments."""

from collections.abc import Collection
from numbers import Integral, Real

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.frozen import FrozenEstimator

from skcpd._utils.sklearn_compat import (
    HasMethods,
    Interval,
    StrOptions,
    parameter_constraints,
    validate_parameter_constraints,
)

# For each parameter, the constraints of which it must meet one.
Constraints = dict[str, list[object]]

POSITIVE = Interval(Real, 0, None, closed="neither")
NON_NEGATIVE = Interval(Real, 0, None, closed="left")
FINITE = Interval(Real, None, None, closed="neither")
PROBABILITY = Interval(Real, 0, 1, closed="neither")
SCALE: list[object] = [POSITIVE, StrOptions({"auto"})]
SEED: list[object] = ["random_state", np.random.Generator]
N_JOBS: list[object] = [
    Interval(Integral, 1, None, closed="left"),
    Interval(Integral, None, -1, closed="right"),
    None,
]

_PLAIN, _MOST_REMEMBERED = (str, int, float, bool, type(None)), 1000
_accepted: set[object] = set()


def at_least(smallest: int, at_most: int = 2**53) -> Interval:
    """Constraint for a whole number that fits the kernels' integers."""
    return Interval(Integral, smallest, at_most, closed="both")


def between(low: float, high: float, closed: str = "neither") -> Interval:
    """Constraint for a real number in a range."""
    return Interval(Real, low, high, closed=closed)


def one_of(*names: str) -> StrOptions:
    """Constraint for a choice of strings."""
    return StrOptions(set(names))


def has_methods(*names: str) -> HasMethods:
    """Constraint for a duck-typed object."""
    return HasMethods(list(names))


def check_parameters(estimator: BaseEstimator) -> None:
    """Check an estimator's parameters against the constraints that it declares."""
    if isinstance(estimator, FrozenEstimator):  # which was checked when it was fitted
        return
    constraints, parameters = parameter_constraints(estimator), estimator.get_params(deep=False)
    # A short fit would spend a tenth of its time here, so plain values are checked once.
    keys = {
        name: (type(estimator), name, type(value), value)
        for name, value in parameters.items()
        if type(value) in _PLAIN
    }
    new = {name: value for name, value in parameters.items() if keys.get(name) not in _accepted}
    if new:
        validate_parameter_constraints(constraints, new, type(estimator).__name__)
        if len(_accepted) < _MOST_REMEMBERED:
            _accepted.update(keys.values())


def check_arguments(caller: str, **arguments: tuple[object, ...]) -> None:
    """Check a function's arguments, each given as ``(value, *constraints)``."""
    validate_parameter_constraints(
        {name: list(entry[1:]) for name, entry in arguments.items()},
        {name: entry[0] for name, entry in arguments.items()},
        caller,
    )


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Raise unless ``value`` is one of ``choices``."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")


PENALTY: list[object] = [
    between(0, np.inf, "both"),
    one_of("auto", "precomputed", "bic", "mbic", "aic", "hq"),
    has_methods("fit", "transform"),
]
SCALES: list[object] = [*SCALE, "array-like"]  # one for all columns, or one for each
THRESHOLD = between(1e-6, np.inf, "both")  # where a statistic clips, in units of the scale
