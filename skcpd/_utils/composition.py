"""The one way into a Pipeline or a search, and into what a subclass has changed."""

import copy
from dataclasses import dataclass
from functools import lru_cache

from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, MetaEstimatorMixin
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline


class ManySeriesMixin:
    """Marks an estimator whose samples are whole series, which it segments one by one."""


@dataclass(frozen=True)
class Composition:
    """The parts of an estimator, named by the paths that ``set_params`` takes."""

    detector: BaseEstimator
    path: tuple[str, ...]  # empty if the estimator is the detector itself
    transformers: dict[str, BaseEstimator]  # those before the detector, in order
    has_search: bool
    is_frozen: bool  # the detector is inside a FrozenEstimator, so `fit` leaves it as it is

    def detector_input(self, X: ArrayLike) -> ArrayLike:
        """What the detector sees of ``X``, after the fitted transformers."""
        for transformer in self.transformers.values():
            X = transformer.transform(X)
        return X


def decompose(estimator: BaseEstimator) -> Composition:
    """Find the detector inside any pipelines and searches; in a fitted search, the chosen one."""
    path: list[str] = []
    transformers, has_search, is_frozen = {}, False, False
    while True:
        if isinstance(estimator, Pipeline):
            *earlier, (last_name, estimator) = estimator.steps
            for name, step in earlier:
                if step is not None and not isinstance(step, str):  # not "passthrough"
                    transformers["__".join([*path, name])] = step
            path.append(last_name)
        elif isinstance(estimator, FrozenEstimator):
            estimator, is_frozen = estimator.estimator, True
        elif hasattr(estimator, "best_estimator_") or (
            isinstance(estimator, MetaEstimatorMixin) and hasattr(estimator, "estimator")
        ):
            estimator = getattr(estimator, "best_estimator_", None) or estimator.estimator
            path.append("estimator")
            has_search = True
        else:
            return Composition(estimator, tuple(path), transformers, has_search, is_frozen)


def with_detector(fitted: BaseEstimator, detector: BaseEstimator) -> BaseEstimator:
    """A shallow copy of a fitted pipeline, search or frozen estimator with another detector."""
    if isinstance(fitted, FrozenEstimator):
        return FrozenEstimator(with_detector(fitted.estimator, detector))
    if isinstance(fitted, Pipeline):
        duplicate, (*earlier, (name, last)) = copy.copy(fitted), fitted.steps
        duplicate.steps = [*earlier, (name, with_detector(last, detector))]
        return duplicate
    if "best_estimator_" in vars(fitted):
        duplicate = copy.copy(fitted)
        duplicate.best_estimator_ = with_detector(fitted.best_estimator_, detector)
        return duplicate
    return detector


def is_overridden(instance: object, *names: str) -> bool:
    """Whether a user has replaced any of these attributes, in a subclass or on the instance."""
    cls: type = type(instance)
    return not vars(instance).keys().isdisjoint(names) or _is_overridden_in_class(cls, names)


@lru_cache(maxsize=256)  # a short fit asks a dozen times
def _is_overridden_in_class(cls: type, names: tuple[str, ...]) -> bool:
    owners = [next((each for each in cls.__mro__ if name in vars(each)), None) for name in names]
    return any(owner is not None and not owner.__module__.startswith("skcpd.") for owner in owners)
