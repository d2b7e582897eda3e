"""Results that are worked out when first needed, and then kept."""

from collections.abc import Callable
from functools import wraps
from typing import Any, Generic, TypeVar
from weakref import WeakKeyDictionary

Value = TypeVar("Value")


class on_first_use(Generic[Value]):
    """A cached property without the lock that ``functools`` holds before Python 3.12."""

    def __init__(self, compute: Callable[[Any], Value]) -> None:
        self._compute, self._name, self.__doc__ = compute, compute.__name__, compute.__doc__

    def __get__(self, instance: Any, owner: type | None = None) -> Value:
        if instance is None:
            return self  # type: ignore[return-value]
        if self._name in vars(instance):
            return vars(instance)[self._name]
        if "change_points_" not in vars(instance):
            kind = type(instance).__name__
            raise AttributeError(f"{kind!r} object has no attribute {self._name!r}")
        return vars(instance).setdefault(self._name, self._compute(instance))

    def __set__(self, instance: Any, value: Value) -> None:
        vars(instance)[self._name] = value

    def __delete__(self, instance: Any) -> None:
        vars(instance).pop(self._name, None)


def once_per_series(method: Callable[[Any, Any], Value]) -> Callable[[Any, Any], Value]:
    """Cache a frozen model's method for each series. Callers must not alter the result."""
    latest: WeakKeyDictionary[Any, tuple[dict[str, Any], Value]] = WeakKeyDictionary()

    @wraps(method)
    def remembering(model: Any, data: Any) -> Value:
        known = latest.get(data)
        if known is None or known[0] != vars(model):
            known = latest[data] = vars(model), method(model, data)
        return known[1]

    return remembering
