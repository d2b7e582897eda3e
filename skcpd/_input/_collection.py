"""Several series of any lengths, in a list or a mapping."""

from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skcpd._input._frames import as_pandas, the_date_column
from skcpd._utils.warning import warn_user

SHORTEST_SERIES = 20  # many shorter lists are more likely the rows of a table
FOR_SEVERAL_SERIES = (
    "For several series, use skcpd.panel.EachSeries(detector), which searches take too, or "
    "skcpd.panel.detect_many."
)


class Collection(NamedTuple):
    """Series with their keys, which are numbers unless ``has_keys``."""

    keys: list[Hashable]
    series: list[Any]
    has_keys: bool

    def paired(self, labels: Any) -> list[Any]:
        """The labels of each series: by key if both have keys, and else in order."""
        if self.has_keys and isinstance(labels, (Mapping, pd.Series)):
            if list(labels.keys()) == self.keys:  # which may repeat in a pandas Series
                return [each for _, each in labels.items()]
            missing = [key for key in self.keys if key not in labels]
            unused = set(labels.keys()) - set(self.keys)
            if missing or unused:
                raise ValueError(
                    f"There are no labels for the series {missing[0]!r}. Write [] for no change. "
                    "scikit-learn's searches need the series and their labels in the same order."
                    if missing
                    else f"There are labels for {unused.pop()!r}, but no such series."
                )
            return [labels[key] for key in self.keys]
        if isinstance(labels, Mapping):
            return self._replace(has_keys=True).paired(labels)
        if isinstance(labels, pd.DataFrame) or not pd.api.types.is_list_like(labels):
            raise TypeError(
                "Several series need a list or a mapping with the labels of each; got a "
                f"{type(labels).__name__}."
            )
        if len(labels := list(labels)) != len(self.series):
            raise ValueError(f"There are {len(self.series)} series, but labels for {len(labels)}.")
        return labels

    def shaped(self, results: list[Any]) -> Any:
        """One result for each series, as a dict if they have keys."""
        return dict(zip(self.keys, results)) if self.has_keys else results


def is_collection(X: Any) -> bool:
    """Whether it holds whole series. A two-dimensional array is one series of several columns."""
    if isinstance(X, (pd.Series, np.ndarray)):
        if X.ndim != 1 or X.dtype != object:
            return X.ndim == 3
    elif not isinstance(X, (list, tuple)):
        return isinstance(X, Mapping)
    return all(map(pd.api.types.is_list_like, X))


def read_collection(X: Any) -> Collection:
    if not is_collection(X):
        raise TypeError(
            f"X must be a list or a mapping of series; got a {type(X).__name__} of values. Write "
            "[X] for one series, or dict(frame.items()) for each column of a frame."
        )
    if not len(X):
        raise ValueError("X holds no series.")
    has_keys = isinstance(X, (Mapping, pd.Series))
    keys, series = map(list, zip(*(X.items() if has_keys else enumerate(X))))
    for key, each in zip(keys, series):
        if not pd.api.types.is_list_like(each):
            raise TypeError(f"Series {key!r} is a single {type(each).__name__}, not a series.")
    return Collection(keys, series, has_keys)


def index_of(series: Any) -> pd.Index | None:
    converted = as_pandas(series)
    if isinstance(converted, pd.DataFrame) and (dated := the_date_column(converted)) is not None:
        return pd.Index(converted[dated])
    if not isinstance(converted, (pd.Series, pd.DataFrame)):
        return None
    is_made_up = converted is not series and isinstance(converted.index, pd.RangeIndex)
    return None if is_made_up else converted.index


@contextmanager
def naming_series(key: Hashable) -> Iterator[None]:
    """Say in an error which series it is about."""
    try:
        yield
    except (ValueError, TypeError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"Series {key!r} failed: {error}") from error


def doubt_list_of_series(X: Any) -> None:
    """Speak up if a list, which is read as rows, would make a table that is wider than long."""
    if message := _as_rows(X):
        message += f" If they are rows, pass np.array(X). {FOR_SEVERAL_SERIES}"
        if len(X) < SHORTEST_SERIES:
            raise ValueError(message)
        warn_user(message)


def refuse_labelled_series(X: Any, y: Any) -> None:
    """Refuse a list of series that comes with labels for each, where one series is expected."""
    if (message := _as_rows(X)) and is_collection(y):
        raise ValueError(f"{message} {FOR_SEVERAL_SERIES}")


def _as_rows(X: Any) -> str | None:
    if not isinstance(X, (list, tuple)) or not X or not hasattr(X[0], "__len__"):
        return None
    if isinstance(X[0], str) or len(X[0]) < max(SHORTEST_SERIES, len(X) + 1):
        return None
    return f"X is a list of {len(X)} series, which a detector would read as {len(X)} rows."
