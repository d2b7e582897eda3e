"""Any of our detectors as an sktime detector."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sktime.detection.base import BaseDetector

from skcpd._adapters import clone_keeping_index, fit_on, input_positions, is_stream
from skcpd._typing import FloatArray, IntArray
from skcpd._utils.composition import decompose
from skcpd._utils.history import extended
from skcpd.base import BaseDetector as OwnDetector
from skcpd.metrics import Truth, change_points_to_labels
from skcpd.offline import PELT, RobustFPOP
from skcpd.online import BOCPD
from skcpd.sktime._shared import CREDITS, instances

_LEAST_TOLERANCE = 5  # rows by which a refit may move a change that was reported


class SktimeDetector(BaseDetector):
    """A detector, pipeline or search of ours, with sktime's interface for change points.

    Panel and hierarchical data get one detector per series, and results indexed by series. A series
    that ``fit`` did not see gets a detector of its own for the call.

    Parameters
    ----------
    detector : estimator
        It is cloned. ``update`` goes on with the stream of an online one, and refits any other.
        The score of a change is its ``saving``, and ``transform_scores`` has 0 at other rows.
        It gets the ``y`` of ``fit`` and ``update``, a table of ``ilocs``, as a label for each row.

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
        online = is_stream(detector)
        self.set_tags(**{"capability:multivariate": multivariate, "capability:update": online})

    def _check_X(self, X: Any) -> pd.DataFrame:
        if isinstance(getattr(X, "index", None), pd.MultiIndex):
            return pd.DataFrame(X)
        return super()._check_X(X)

    def _fit(self, X: pd.DataFrame, y: Any = None) -> "SktimeDetector":
        self._X, self._seen = X, instances(X)
        self._reported: dict[Hashable, list[tuple[int, int]]] = {}
        self._labels = _labels_by_series(y, self._seen)
        self.detectors_ = {key: self._fit_clone(part, key) for key, part in self._seen.items()}
        if None in self.detectors_:
            self.detector_ = self.detectors_[None]
        return self

    def _fit_clone(self, X: pd.DataFrame, key: Hashable) -> BaseEstimator:
        labels = vars(self).get("_labels", {}).get(key)
        if labels is not None:  # rows that came later without labels are unmarked
            labels = labels if labels.index.equals(X.index) else labels.reindex(X.index)
        return fit_on(clone_keeping_index(self.detector), X, labels)

    def _as_later(self, X: Any) -> pd.DataFrame:
        """An array has no index of its own, so its rows follow those seen."""
        self.check_is_fitted()
        frame, seen = self._check_X(X), self._seen.get(None)
        if isinstance(X, np.ndarray) and seen is not None:
            if seen.index.dtype.kind != "i":
                raise TypeError(
                    "The detector was fitted on dated rows, so new rows need dates too."
                )
            frame = frame.set_axis(frame.index + seen.index[-1] + 1)
        return frame

    def update(self, X: Any, y: Any = None) -> "SktimeDetector":
        """Take in later rows. Those of an array follow the last ones.

        A detector that has ``update`` keeps its settings. Any other is fitted again, and so is one
        that was tuned on labels, or whose earlier rows are corrected.
        """
        return self._update(self._as_later(X), y)

    def _update(self, X: pd.DataFrame, y: Any = None) -> "SktimeDetector":
        labels = self.__dict__.setdefault("_labels", {})
        for key, later in _labels_by_series(y, instances(X)).items():
            # The segment numbers go on, since a new batch of rows is no change.
            earlier = labels.get(key)
            labels[key] = later if earlier is None else extended(earlier, later + earlier.iloc[-1])
        for key, part in instances(X).items():
            seen = self._seen.get(key)
            if seen is not None and self.get_tag("capability:update"):
                part = part[~part.index.isin(seen.index)].set_axis(seen.columns, axis=1)
                self.detectors_[key].partial_fit(part)
            elif (
                seen is not None
                and key not in labels
                and _continues(self.detectors_[key], seen, part)
            ):
                self.detectors_[key].update(
                    part[part.index > seen.index[-1]].set_axis(seen.columns, axis=1)
                )
            else:
                self.detectors_[key] = self._fit_clone(extended(seen, part), key)
            self._seen[key] = extended(seen, part)
        if None in self.detectors_:
            self.detector_ = self.detectors_[None]
        return self

    def update_predict(self, X: Any, y: Any = None) -> pd.DataFrame:
        """``update``, then each change that these rows bring to light, once.

        One that began before them is given as position 0. The fitted detector has its real time.
        """
        X = self._as_later(X)
        parts = instances(X)
        reported = self.__dict__.setdefault("_reported", {})
        for key in parts.keys() & self._seen.keys():
            self._newly_found(key, reported.setdefault(key, []))
        self._update(X, y)

        def table(key: Hashable, part: pd.DataFrame) -> pd.DataFrame:
            times = self._seen[key].index[self._newly_found(key, reported.setdefault(key, []))]
            return pd.DataFrame({"ilocs": part.index.searchsorted(times).clip(max=len(part) - 1)})

        return self._tabulate(X, table)

    def _newly_found(self, key: Hashable, reported: list[tuple[int, int]]) -> IntArray:
        """The changes that ``reported`` lacks, which gains them with how far each may yet move."""
        seen = self._seen[key]
        new = self._fitted_changes(key).tolist()
        for k, (position, tolerance) in enumerate(reported):
            nearest = min(new, key=lambda change: abs(change - position), default=None)
            if nearest is not None and abs(nearest - position) <= tolerance:
                reported[k] = (nearest, tolerance)
                new.remove(nearest)
        is_final = self.get_tag("capability:update")
        reported += [
            (each, 0 if is_final else max(len(seen) - each, _LEAST_TOLERANCE)) for each in new
        ]
        return np.array(new, dtype=np.int64)

    def _fitted_changes(self, key: Hashable) -> IntArray:
        detector = decompose(self.detectors_[key]).detector
        if self.get_tag("capability:update") or not hasattr(detector, "get_problem"):
            return detector.change_points_
        problem = detector.get_problem()
        return input_positions(
            problem.data, problem.segmentation().change_points, self._seen[key].index
        )

    def _problem(self, key: Hashable, X: pd.DataFrame) -> Any:
        if key not in self.detectors_:
            return decompose(self._fit_clone(X, key)).detector.get_problem(
                X if self.get_tag("capability:update") else None
            )
        parts = decompose(self.detectors_[key])
        return parts.detector.get_problem(parts.detector_input(X))

    def _is_in_stream(self, key: Hashable, X: pd.DataFrame) -> bool:
        seen = self._seen.get(key)
        return bool(
            self.get_tag("capability:update")
            and seen is not None
            and X.index.isin(seen.index).all()
            and seen.loc[X.index].equals(X)
        )

    def _changes(self, key: Hashable, X: pd.DataFrame) -> IntArray:
        if self._is_in_stream(key, X):  # answer with what the stream knew from before this part
            found = X.index.get_indexer(self._seen[key].index[self._fitted_changes(key)])
            return found[found >= 0].astype(np.int64)
        if not hasattr(decompose(self.detector).detector, "get_problem"):
            fitted = self.detectors_[key] if key in self.detectors_ else self._fit_clone(X, key)
            return np.flatnonzero(np.diff(fitted.predict(X))) + 1
        problem = self._problem(key, X)
        return input_positions(problem.data, problem.segmentation().change_points, X.index)

    def _savings(self, key: Hashable, X: pd.DataFrame) -> FloatArray:
        """The saving of each change that ``_changes`` returns."""
        if not self._is_in_stream(key, X):
            problem = self._problem(key, X)
            evidence = problem.model.evidence(problem.data, problem.segmentation(), problem.scale)
            return np.array([each.saving for each in evidence], dtype=np.float64)
        table = self.detectors_[key].summary()
        return table["saving"].to_numpy()[self._seen[key].index[table["position"]].isin(X.index)]

    def _predict_scores(self, X: pd.DataFrame) -> pd.DataFrame:
        return self._tabulate(
            X, lambda key, part: pd.DataFrame({"scores": self._savings(key, part)})
        )

    def _transform_scores(self, X: pd.DataFrame) -> pd.DataFrame:
        def scores(key: Hashable, part: pd.DataFrame) -> pd.DataFrame:
            dense = np.bincount(self._changes(key, part), self._savings(key, part), len(part))
            return pd.DataFrame({"scores": dense.astype(np.float64)})

        return _on_index(self._tabulate(X, scores), X.index)

    @staticmethod
    def _tabulate(
        X: pd.DataFrame, make: Callable[[Hashable, pd.DataFrame], pd.DataFrame]
    ) -> pd.DataFrame:
        tables = {key: make(key, part) for key, part in instances(X).items()}
        return (
            tables[None] if None in tables else pd.concat(tables, names=[*X.index.names[:-1], None])
        )

    def _per_series(self, X: Any, make: Callable[[IntArray, int], pd.DataFrame]) -> pd.DataFrame:
        return self._tabulate(X, lambda key, part: make(self._changes(key, part), len(part)))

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
        return _on_index(marks, X.index)

    def fit_transform(self, X: Any, y: Any = None) -> pd.DataFrame:
        """``fit``, then ``transform``."""
        return self.fit(X, y).transform(X)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """The instances that sktime's checks run on."""
        return [{"detector": detector} for detector in (RobustFPOP(), PELT("normal"), BOCPD())]


def _labels_by_series(y: Any, series: dict[Hashable, pd.DataFrame]) -> dict[Hashable, pd.Series]:
    """A segment number for each row of each series, from sktime's table of changes or segments."""
    if y is None:
        return {}
    is_panel = None not in series
    if is_panel and not isinstance(getattr(y, "index", None), pd.MultiIndex):
        raise ValueError("The labels of a panel must be indexed by series, as predict's result is.")
    own: dict[Hashable, Any] = instances(y) if is_panel else {None: y}
    labels = {}
    for key, X in series.items():
        truth = Truth.read([], len(X), X.index)
        changes = truth.read_predicted(own.get(key, []), "y")
        labels[key] = pd.Series(change_points_to_labels(changes, len(X)), X.index)
    return labels


def _on_index(table: pd.DataFrame, index: pd.Index) -> pd.DataFrame:
    """A table that has one series after the other, on an index that may interleave them."""
    if isinstance(index, pd.MultiIndex):
        order = np.argsort(pd.factorize(index.droplevel(-1))[0], kind="stable")
        table = table.iloc[np.argsort(order)]
    return table.set_axis(index)


def _continues(fitted: BaseEstimator, seen: pd.DataFrame, part: pd.DataFrame) -> bool:
    """Whether the detector can append the part, which alters none of the rows seen."""
    if (
        not (isinstance(fitted, OwnDetector) and hasattr(fitted, "update"))
        or not part.index.is_monotonic_increasing
    ):
        return False
    old = part[part.index <= seen.index[-1]]
    known = seen[seen.index.isin(old.index)]
    return known.index.equals(old.index) and known.equals(old.set_axis(seen.columns, axis=1))
