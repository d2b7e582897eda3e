"""The contract for detectors that take a stream in chunks."""

import copy
import math
import numbers
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, Generic, Self, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from skcpd._input import (
    as_float_matrix,
    check_columns,
    read_chunk,
    remember_columns,
    time_index,
    warn_if_unordered,
)
from skcpd._typing import FloatArray, IntArray
from skcpd._utils.warning import warn_user
from skcpd.base import (
    BaseDetector,
    Fit,
    Fitter,
    Segmentation,
    SeriesData,
    refuses_weights,
)
from skcpd.exceptions import MisfitWarning
from skcpd.online._alarms import UNKNOWN_EVENT, Event, alarm_events
from skcpd.online._opening import CHECKED_AT, contradiction

_SMALL_CHUNK = 64  # samples; too quick to be worth a copy of the state against Ctrl-C
_LONGEST_BLIND = 50  # rows

StateT = TypeVar("StateT")


class Stream(Generic[StateT]):
    """All that changes as samples arrive."""

    n_incomplete = 0  # the rows since the last whole one that have some value
    opening: FloatArray | None = None  # the first rows, until they have been checked

    def __init__(self, keep_history: bool, state: StateT) -> None:
        self.n_samples = 0
        self.first_observed = -1
        self.alarms: list[int] = []
        self.change_points: list[int] = []
        self.state = state  # the detector's own, of bounded size
        # One row per observed sample: its position, its values and the detector's outputs.
        self.history: FloatArray | None = np.empty((0, 0)) if keep_history else None
        self.n_recorded = 0
        self.indexes: list[pd.Index] | None = [] if keep_history else None

    def __setstate__(self, stored: dict[str, Any]) -> None:
        # `joblib.load(mmap_mode=...)` maps the arrays to a file, which must not be written to.
        vars(self).update(stored, state=copy.deepcopy(stored["state"]))
        if self.history is not None and not self.history.flags.owndata:
            self.history = np.array(self.history)

    def record(self, rows: IntArray, values: FloatArray, outputs: FloatArray) -> None:
        if self.history is None:
            return
        stop = self.n_recorded + len(rows)
        if stop > len(self.history):
            width = 1 + values.shape[1] + outputs.shape[1]
            grown = np.empty((max(stop, 2 * self.n_recorded), width))
            grown[stop:] = np.nan
            if self.n_recorded:
                grown[: self.n_recorded] = self.history[: self.n_recorded]
            self.history = grown
        new, split = self.history[self.n_recorded : stop], 1 + values.shape[1]
        self.n_recorded = stop
        new[:, 0], new[:, 1:split], new[:, split:] = rows, values, outputs

    def snapshot(self) -> Self:
        """A copy to go back to. The history is shared, as it is only ever appended to."""
        saved = object.__new__(type(self))
        vars(saved).update(vars(self))
        saved.alarms, saved.change_points = self.alarms[:], self.change_points[:]
        saved.state, saved.indexes = copy.deepcopy(self.state), copy.copy(self.indexes)
        return saved


class OnlineDetector(BaseDetector):
    """Base class of detectors that never look ahead.

    Any chunking of a stream gives the same result as one call. With ``keep_history=False`` memory
    grows only by two integers per alarm; the attributes with an entry per sample, ``segments_``,
    ``summary`` and the plots are then unavailable, and ``change_times_`` holds positions.

    Attributes
    ----------
    alarms_ : ndarray of int64
        The position at which each change was noticed. An alarm at the very first sample has no
        change point.
    stream_index_ : pandas.Index or None
        The index of the stream so far, so ``stream_index_[alarms_]`` gives the times of the alarms.
        None if a chunk had no index, or with ``keep_history=False``.
    n_samples_seen_ : int
        The length of the stream so far. The other attributes are those of
        :class:`~skcpd.base.BaseDetector`; levels are the means of the segments so far.
    """

    keep_history: bool
    _stream: Stream[Any]

    @abstractmethod
    def _new_state(self, learned: dict[str, Any]) -> Mapping[str, Any]:
        """The state before the first sample, given that of an earlier stream or an empty one."""

    @abstractmethod
    def _consume(
        self, stream: Stream[Any], values: FloatArray, rows: IntArray, hazard: FloatArray | None
    ) -> None:
        """Take in observed rows, add any alarms to the stream and record the outputs."""

    def _assumptions(self) -> set[str]:
        """What the monitor assumes, among "independence", "light tails" and "no ties"."""
        return set()

    @refuses_weights
    def fit(self, X: ArrayLike, y: object = None) -> Self:
        """Start a new stream with ``X``. See :meth:`partial_fit` to go on with it."""
        return self._start(X, None, whole=True, y=y)

    def partial_fit(self, X: ArrayLike, y: object = None) -> Self:
        """Go on with the stream.

        Parameters
        ----------
        X : float, or array-like of shape (n_samples,) or (n_samples, n_columns)
            The next samples. All may be missing.
        y : ignored
            Accepted for pipelines.

        Returns
        -------
        self
        """
        return self._continue(X, None)

    def _start(self, X: ArrayLike, hazard: ArrayLike | None, whole: bool, y: object = None) -> Self:
        with self._fresh_fit(y):
            matrix = as_float_matrix(X)
            name = None if self._multivariate else type(self).__name__
            data = self._read(X, reset=True) if whole else read_chunk(matrix, name)
            if not whole:
                self._column_names = remember_columns(self, matrix)
            self._layout = data.names, data.is_flat, data.n_columns
            self._stream = Stream(self.keep_history, self._new_state({}))
            self._stream.opening = np.empty((0, data.n_columns)) if self._assumptions() else None
            self._feed(self._stream, data, hazard)
        return self

    def _continue(self, X: ArrayLike, hazard: ArrayLike | None) -> Self:
        if isinstance(X, numbers.Real):
            X = np.array([X], dtype=np.float64)
        if isinstance(X, pd.Series) and self._is_one_row(X):
            X = X.to_frame().T.infer_objects()
        if not hasattr(self, "n_features_in_"):
            return self._start(X, hazard, whole=False)
        if (
            type(X) is np.ndarray
            and X.shape in ((1,), (1, 1))
            and X.dtype.char == "d"
            and self.n_features_in_ == 1
            and hazard is None
            and math.isfinite(X.item())
        ):
            stream = self._stream  # a live feed's usual case, which needs none of the checks below
            if stream.first_observed >= 0 and stream.opening is None and not stream.indexes:
                self._consume(stream, X.reshape(1, 1).copy(), np.array([stream.n_samples]), None)
                stream.n_samples, stream.indexes = stream.n_samples + 1, None
                return self
        matrix = as_float_matrix(X)
        check_columns(self, matrix)
        data = read_chunk(matrix, None)
        self._warn_of_a_dead_column(matrix.values, data)
        saved = self._stream.snapshot() if len(data) > _SMALL_CHUNK else self._stream
        try:
            self._feed(self._stream, data, hazard)
        except BaseException:
            self._stream = saved
            raise
        return self

    def _is_one_row(self, X: pd.Series) -> bool:
        """Whether X is a row from ``iterrows``: indexed by the columns, named by its time."""
        if hasattr(self, "feature_names_in_"):
            return bool(np.array_equal(X.index, self.feature_names_in_))
        return isinstance(X.name, pd.Timestamp) and time_index(X.index).inferred_type == "string"

    def _warn_of_a_dead_column(self, values: FloatArray, data: SeriesData) -> None:
        if values.shape[1] == 1:
            return
        stream, since = self._stream, data.positions()[-1] + 1 if len(data) else 0
        earlier = stream.n_incomplete * (not len(data))
        stream.n_incomplete = earlier + int((~np.isnan(values[since:])).any(axis=1).sum())
        if earlier < _LONGEST_BLIND <= stream.n_incomplete:
            column = int(np.isnan(values[since:]).sum(axis=0).argmax())
            warn_user(
                f"The last {stream.n_incomplete} rows lack a value, as in column "
                f"{data.column_names[column]!r}, so none of their values is monitored."
            )

    def _feed(self, stream: Stream[Any], data: SeriesData, hazard: ArrayLike | None) -> None:
        if hazard is not None:
            hazard = np.atleast_1d(np.asarray(hazard, dtype=np.float64))
            if hazard.shape != (data.n_samples,):
                raise ValueError(
                    f"hazard must have one value for each of the {data.n_samples} samples."
                )
            hazard = hazard[data.positions()]
        if len(data):
            rows = data.positions() + stream.n_samples
            self._consume(stream, data.values, rows, hazard)
            if stream.first_observed < 0:
                stream.first_observed = int(rows[0])
            self._check_opening(stream, data.values)
        stream.n_samples += data.n_samples
        if stream.indexes is not None and data.n_samples:
            if data.index is None:
                if stream.indexes and stream.indexes[-1].dtype.kind not in "iu":
                    warn_user(
                        "These samples have no index, so the stream loses its times, and "
                        "change_times_ holds positions from now on. Pass a dated Series."
                    )
                stream.indexes = None
                return
            if stream.indexes:
                warn_if_unordered(stream.indexes[-1][-1:].append(data.index[:1]))
            stream.indexes.append(data.index)

    def _check_opening(self, stream: Stream[Any], values: FloatArray) -> None:
        if stream.opening is None:
            return
        n_earlier = len(stream.opening)
        rows = np.vstack([stream.opening, values[: CHECKED_AT[-1] - n_earlier]])
        is_due = any(n_earlier < count <= len(rows) for count in CHECKED_AT)
        cause = contradiction(rows, self._assumptions()) if is_due else None
        stream.opening = None if cause or len(rows) == CHECKED_AT[-1] else rows
        if cause:
            warn_user(
                f"The first samples {cause}, so {type(self).__name__} will raise more false alarms "
                "than it is designed to. AutoMonitor() allows for that.",
                MisfitWarning,
            )

    def _spawn(self) -> Stream[Any]:
        """A new stream without history, with the settings that this one has learned."""
        return Stream(False, self._new_state(self._stream.state))

    def _search(self, data: SeriesData) -> Segmentation:
        return self._segmentation_of(self._spawn(), data)

    def _segmentation_of(self, stream: Stream[Any], data: SeriesData) -> Segmentation:
        self._consume(stream, data.values, data.positions(), None)
        changes = np.searchsorted(data.positions(), stream.change_points)
        return Segmentation.from_change_points(data, changes[changes > 0])

    def _history(self) -> tuple[IntArray, FloatArray, FloatArray]:
        """The positions, values and outputs of the observed samples."""
        check_is_fitted(self)
        if self._stream.history is None:
            raise AttributeError("This needs the samples themselves: set keep_history=True.")
        if not self._stream.n_recorded:
            raise AttributeError("The stream has no observed sample yet.")
        _, _, width = self._layout
        history, split = self._stream.history[: self._stream.n_recorded], 1 + width
        return history[:, 0].astype(np.int64), history[:, 1:split], history[:, split:]

    def _outputs(self, first: int, count: int = 1) -> FloatArray:
        """Recorded outputs for every sample, NaN for the missing ones; flat if there is one."""
        rows, _, outputs = self._history()
        table = np.full((self._stream.n_samples, count), np.nan)
        table[rows] = outputs[:, first : first + count]
        return table[:, 0] if count == 1 else table

    def _make_fitter(self, data: SeriesData) -> Fitter:
        return _StreamFitter(self)

    def _fitted(self) -> Fit:
        (rows, values, _), (names, is_flat, _) = self._history(), self._layout
        n_samples, index = self._stream.n_samples, self.stream_index_
        data = SeriesData(values.copy(), n_samples, rows, index, names, is_flat)
        result = Segmentation.from_change_points(data, np.searchsorted(rows, self.change_points_))
        return self._make_fitter(data).restore(data, result)

    def _running(self) -> Stream[Any]:
        check_is_fitted(self)
        return self._stream

    @property
    def n_samples_seen_(self) -> int:
        return self._running().n_samples

    @property
    def stream_index_(self) -> pd.Index | None:
        indexes = self._running().indexes
        return indexes[0].append(indexes[1:]) if indexes else None

    @property
    def alarms_(self) -> IntArray:
        return np.array(self._running().alarms, dtype=np.int64)

    @property
    def alarm_table_(self) -> pd.DataFrame:
        stream, index, (names, _, width) = self._running(), self.stream_index_, self._layout
        labels = names or tuple(f"x{j}" for j in range(width))
        table = pd.DataFrame(self._alarm_events(), columns=["kind", "direction", "size", "columns"])
        table["columns"] = [[labels[j] for j in moved] for moved in table["columns"]]
        alarms, starts = (
            np.array(each, dtype=np.int64) for each in (stream.alarms, stream.change_points)
        )
        times = [
            each if index is None else index[each].to_flat_index() for each in (alarms, starts)
        ]
        first = pd.DataFrame(
            {"position": alarms, "time": times[0], "start": starts, "start_time": times[1]}
        )
        return first.join(table.astype({"direction": np.int64, "size": np.float64}))

    def _alarm_events(self) -> list[Event]:
        """The kind, the direction, the size and the columns of each alarm."""
        stream = self._running()
        if stream.history is None or not stream.alarms:
            return [UNKNOWN_EVENT] * len(stream.alarms)
        rows, values, _ = self._history()
        starts, stops = (
            rows.searchsorted(stream.change_points),
            rows.searchsorted(stream.alarms, "right"),
        )
        return alarm_events(values, starts, stops, self._baseline_of_alarms())

    def _baseline_of_alarms(self) -> tuple[float, float] | None:
        """The fixed mean and scale that the samples are compared with, if there are such."""
        return None

    @property
    def change_points_(self) -> IntArray:  # type: ignore[override]
        changes = np.array(self._running().change_points, dtype=np.int64)
        return changes[changes > self._stream.first_observed]

    @property
    def change_times_(self) -> pd.Index | IntArray:  # type: ignore[override]
        changes, index = self.change_points_, self.stream_index_
        return changes if index is None else index[changes]

    @property
    def labels_(self) -> IntArray:  # type: ignore[override]
        return self._fitted().labels()

    @property
    def signal_(self) -> FloatArray:  # type: ignore[override]
        return self._fitted().signal()

    @property  # type: ignore[misc]
    def segments_(self) -> pd.DataFrame:  # type: ignore[override]
        fit = self._fitted()
        return pd.DataFrame(fit.result.segment_columns(fit.data))


class _StreamFitter(Fitter[OnlineDetector]):
    """A monitor reports its stream, so it reports another series by starting a stream of that."""

    def reporting(self, fit: Fit) -> OnlineDetector:
        monitor, data = self.copy().detector, fit.data
        monitor._layout = data.names, data.is_flat, data.n_columns  # noqa: SLF001
        monitor._stream = Stream(True, monitor._new_state(monitor._stream.state))  # noqa: SLF001
        monitor._feed(monitor._stream, data, None)  # noqa: SLF001
        return monitor
