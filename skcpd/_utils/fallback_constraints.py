"""The parameter checks that skcpd uses, for a scikit-learn that has moved its private ones."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

# The types behind the constraints that are written as a word.
_NAMED: dict[str, tuple[type, ...]] = {
    "array-like": (list, tuple, range, np.ndarray),
    "boolean": (bool, np.bool_),
    "cv_object": (object,),  # check_cv judges it
    "random_state": (Integral, np.random.RandomState, type(None)),
    "verbose": (Integral, np.bool_),
}


class InvalidParameterError(ValueError, TypeError):
    """A parameter of the wrong type or value."""


@dataclass
class Interval:
    kind: type
    left: float | None
    right: float | None
    closed: str

    def is_satisfied_by(self, value: Any) -> bool:
        if not isinstance(value, self.kind):
            return False
        number: Any = value
        left = -np.inf if self.left is None else self.left
        right = np.inf if self.right is None else self.right
        above = number >= left if self.closed in ("left", "both") else number > left
        return above and (number <= right if self.closed in ("right", "both") else number < right)


@dataclass
class StrOptions:
    options: set[str]

    def is_satisfied_by(self, value: object) -> bool:
        return isinstance(value, str) and value in self.options


@dataclass
class HasMethods:
    methods: list[str]

    def is_satisfied_by(self, value: object) -> bool:
        return all(callable(getattr(value, name, None)) for name in self.methods)


def _satisfies(value: object, constraint: Any) -> bool:
    if constraint is None:
        return value is None
    if constraint is callable:
        return callable(value)
    if isinstance(constraint, str):
        is_array = constraint == "array-like" and hasattr(value, "__len__") and np.ndim(value) > 0  # type: ignore[arg-type]
        return is_array or isinstance(value, _NAMED.get(constraint, object))
    if isinstance(constraint, type):
        return isinstance(value, constraint)
    return constraint.is_satisfied_by(value)


def validate_parameter_constraints(
    constraints: Mapping[str, Sequence[object]], values: Mapping[str, object], caller: str
) -> None:
    """Raise unless each value meets one of its constraints, if it has any."""
    for name, value in values.items():
        if name in constraints and not any(_satisfies(value, each) for each in constraints[name]):
            allowed = " or ".join(map(str, constraints[name]))
            raise InvalidParameterError(
                f"The {name!r} parameter of {caller} must be {allowed}. Got {value!r} instead."
            )
