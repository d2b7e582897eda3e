"""Any of our detectors as an sktime detector."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone
from sktime.detection.base import BaseDetector

from skcpd._typing import IntArray
from skcpd._utils.composition import decompose
from skcpd.offline import PELT, RobustFPOP
from skcpd.online import BOCPD
from skcpd.sktime._shared import CREDITS, extended


def _instances(X: pd.DataFrame) -> dict[Hashable, pd.DataFrame]:
    """Each series of a panel or a hierarchy; a single one has the key None."""
    if not isinstance(X.index, pd.MultiIndex):
        return {None: X}
    levels = list(range(X.index.nlevels - 1))
    groups = X.groupby(level=levels if len(levels) > 1 else 0, sort=False)
    return {key: part.droplevel(levels) for key, part in groups}


class SktimeDetector(BaseDetector):
    """A detector, pipeline or search of ours, with sktime's interface for change points.

    Panel and hierarchical data get one detector per series, and results indexed by series.

    Parameters
    ----------
    detector : estimator
        It is cloned. ``update`` goes on with the stream of an online one, and refits any other.

    Attributes
    ----------
    detector_ : estimator
        The fitted clone, for a single series.
    detectors_ : dict
        The fitted clone of each series.

    Examples
    --------
    >>> from skcpd import RobustFPOP
    >>> from skcpd.datasets import load_nile
    >>> from skcpd.sktime import SktimeDetector
    >>> SktimeDetector(RobustFPOP()).fit_predict(load_nile())["ilocs"].tolist()
    [28]
    """

    _tags = {
        **CREDITS,
        "task": "change_point_detection",
        "learning_type": "unsupervised",
        "capability:missing_values": True,
    }

    def __init__(self, detector: BaseEstimator) -> None:
        self.detector = detector
        super().__init__()
        multivariate = getattr(
            decompose(detector).detector, "takes_several_columns", lambda: False
        )()
        online = hasattr(detector, "partial_fit")
        self.set_tags(**{"capability:multivariate": multivariate, "capability:update": online})

    def _check_X(self, X: Any) -> pd.DataFrame:
        if isinstance(getattr(X, "index", None), pd.MultiIndex):
            return pd.DataFrame(X)
        return super()._check_X(X)

    def _fit(self, X: pd.DataFrame, y: Any = None) -> "SktimeDetector":
        self._X, self._seen = X, _instances(X)
        self.detectors_ = {key: clone(self.detector).fit(part) for key, part in self._seen.items()}
        if None in self.detectors_:
            self.detector_ = self.detectors_[None]
        return self

    def _update(self, X: pd.DataFrame, y: Any = None) -> "SktimeDetector":
        if not self.get_tag("capability:update"):
            return self._fit(self._X)
        for key, part in _instances(X).items():
            seen = self._seen.get(key)
            new = part if seen is None else part[~part.index.isin(seen.index)]
            self.detectors_.setdefault(key, clone(self.detector)).partial_fit(new)
            self._seen[key] = extended(seen, new)
        return self

    def _changes(self, key: Hashable, X: pd.DataFrame) -> IntArray:
        if key not in self.detectors_:
            raise ValueError(f"The detector was not fitted on the series {key!r}.")
        detector, seen = self.detectors_[key], self._seen[key]
        if (
            self.get_tag("capability:update")
            and X.index.isin(seen.index).all()
            and seen.loc[X.index].equals(X)
        ):
            # A part of the stream so far: answer with what the stream knew from before it.
            found = X.index.get_indexer(seen.index[detector.change_points_])
            return found[found >= 0].astype(np.int64)
        return np.flatnonzero(np.diff(detector.predict(X))) + 1

    def _per_series(self, X: Any, make: Callable[[IntArray, int], pd.DataFrame]) -> pd.DataFrame:
        tables = {
            key: make(self._changes(key, part), len(part)) for key, part in _instances(X).items()
        }
        return (
            tables[None] if None in tables else pd.concat(tables, names=[*X.index.names[:-1], None])
        )

    def _predict(self, X: pd.DataFrame) -> pd.DataFrame:
        return self._per_series(X, lambda changes, n: pd.DataFrame({"ilocs": changes}))

    def predict_points(self, X: Any) -> pd.DataFrame:
        """The position of each change, in the column ``ilocs``."""
        return self.predict(X)

    def predict_segments(self, X: Any) -> pd.DataFrame:
        """Each segment as an interval of positions in ``ilocs``, with its number in ``labels``."""

        def segments(changes: IntArray, n: int) -> pd.DataFrame:
            intervals = pd.IntervalIndex.from_breaks(np.union1d(changes, [0, n]), closed="left")
            return pd.DataFrame({"ilocs": intervals, "labels": np.arange(len(intervals))})

        self.check_is_fitted()
        return self._per_series(self._check_X(X), segments)

    def transform(self, X: Any) -> pd.DataFrame:
        """A column ``labels`` on the index of ``X``, with 1 at each change and 0 elsewhere."""
        self.check_is_fitted()
        X = self._check_X(X)
        marks = self._per_series(
            X, lambda changes, n: pd.DataFrame({"labels": np.bincount(changes, minlength=n)})
        )
        if isinstance(X.index, pd.MultiIndex):  # the series may be interleaved
            marks = marks.iloc[
                np.argsort(np.argsort(pd.factorize(X.index.droplevel(-1))[0], kind="stable"))
            ]
        return marks.set_axis(X.index)

    def fit_transform(self, X: Any, y: Any = None) -> pd.DataFrame:
        """``fit``, then ``transform``."""
        return self.fit(X, y).transform(X)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """The instances that sktime's checks run on."""
        return [{"detector": detector} for detector in (RobustFPOP(), PELT("normal"), BOCPD())]
