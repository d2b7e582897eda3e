"""The base class of all detectors."""

from abc import ABCMeta, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skcpd._input import (
    Matrix,
    SeriesData,
    as_float_matrix,
    check_columns,
    input_names,
    read_series,
    remember_columns,
)
from skcpd._typing import FloatArray, IntArray
from skcpd._utils.sklearn_compat import keeps_series_index
from skcpd._utils.validation import PROBABILITY, Constraints, check_arguments, check_parameters
from skcpd.base._held_out import evident_autocorrelation, level_prediction_loss
from skcpd.base._segmentation import Segmentation
from skcpd.base._summary import Evidence, level_evidence, summary_table
from skcpd.plotting import SegmentationDisplay

# Of pickled detectors. Raise it when what they hold changes, and migrate in `__setstate__`.
FORMAT_VERSION = 1


class BaseDetector(TransformerMixin, BaseEstimator, metaclass=ABCMeta):
    """Base class of change-point detectors.

    A subclass adds its parameters and ``_search(data)``, which takes a :class:`SeriesData` and
    returns a :class:`Segmentation` without changing the estimator. Settings that ``fit`` should
    learn, such as a noise scale, are stored by ``_learn(data)``. Set ``_multivariate = True`` to
    accept several columns.

    Attributes
    ----------
    change_points_ : ndarray of int64
        The position of the first sample of each new segment, sorted. Never 0 or the length.
    change_times_ : pandas.Index or ndarray
        The entries of the input's index at those positions; the positions, if it had no index.
    labels_ : ndarray of shape (n_samples,)
        The segment number of each sample.
    signal_ : ndarray of shape (n_samples,) or (n_samples, n_columns)
        The fitted level of each sample.
    segments_ : DataFrame
        One row per segment: ``start``, ``end`` (exclusive), ``length``, ``level`` and the model's
        other parameters. With an index, also ``start_time`` and ``end_time``, the entries of the
        segment's first and last sample.
    """

    _multivariate = False
    _parameter_constraints: Constraints = {}

    def _learn(self, data: SeriesData) -> None:
        """Store the settings that later searches use."""

    @abstractmethod
    def _search(self, data: SeriesData) -> Segmentation:
        """Segment ``data`` with the learned settings."""

    def _fit(self, data: SeriesData) -> Segmentation:
        """Learn and search. Override it when learning yields the segmentation on the way."""
        self._learn(data)
        return self._search(data)

    def fit(self, X: ArrayLike, y: Any = None) -> Self:
        """Learn the settings and segment ``X``.

        Parameters
        ----------
        X : array-like of shape (n_samples,) or (n_samples, n_columns)
            The series, with time running down the rows. NaN marks a missing value.
        y : ignored
            Accepted for pipelines.

        Returns
        -------
        self
        """
        with self._fresh_fit():
            data = self._read(X, reset=True)
            self._store(data, self._fit(data))
        return self

    def fit_predict(self, X: ArrayLike, y: Any = None, **fit_params: Any) -> IntArray:
        """Fit on ``X`` and return the segment number of each sample, with one search."""
        return self.fit(X, y, **fit_params).labels_.copy()

    @keeps_series_index
    def fit_transform(self, X: ArrayLike, y: Any = None, **fit_params: Any) -> FloatArray:
        """Fit on ``X`` and return the fitted level of each sample, with one search."""
        self.fit(X, y, **fit_params)
        return self._shaped_like_input(*self._fitted())

    def predict(self, X: ArrayLike) -> IntArray:
        """Segment ``X`` with the learned settings, leaving the estimator unchanged.

        Parameters
        ----------
        X : array-like of shape (n_samples,) or (n_samples, n_columns)
            The series.

        Returns
        -------
        ndarray of shape (n_samples,)
            The segment number of each sample.
        """
        data, result = self._apply(X)
        return result.row_labels(data)

    def predict_change_points(self, X: ArrayLike) -> IntArray:
        """The result of :meth:`predict` as the position of each new segment's first sample."""
        data, result = self._apply(X)
        return data.positions(result.change_points)

    @keeps_series_index
    def transform(self, X: ArrayLike) -> FloatArray:
        """The result of :meth:`predict` as the fitted level of each sample, shaped like ``X``."""
        return self._shaped_like_input(*self._apply(X))

    def score(self, X: ArrayLike, y: Any = None) -> float:
        """How well a segmentation of half of ``X`` predicts the other half. Higher is better.

        The even samples are segmented with the learned settings and a robust loss is measured on
        the odd ones, and the other way round. Autocorrelated noise is allowed for.

        Parameters
        ----------
        X : array-like of shape (n_samples,) or (n_samples, n_columns)
            The series.
        y : ignored
            To score against known segments, use a scorer from :mod:`skcpd.metrics`.

        Returns
        -------
        float
            Minus the mean held-out loss.
        """
        check_is_fitted(self)
        data = self._read(X, reset=False)
        # A test fold is often too short to show the autocorrelation that the training rows do.
        longer = max(data, getattr(self, "_data", data), key=len)
        return self._score(data, np.array([*map(evident_autocorrelation, longer.values.T)]))

    def summary(self, alpha: float = 0.05) -> pd.DataFrame:
        """One row per change, with a confidence interval for its position.

        Parameters
        ----------
        alpha : float, default=0.05
            One minus the confidence level. The interval takes the change and its neighbours as
            real; it does not say whether they are.

        Returns
        -------
        DataFrame
            ``position``, ``time``, ``size`` (the step in level), ``saving`` (how much the cost
            would rise without this change) and the inclusive positions ``lower`` and ``upper``.
        """
        check_arguments("summary", alpha=(alpha, PROBABILITY))
        check_is_fitted(self)
        data, result = self._fitted()
        return summary_table(data, result, self._evidence(data, result), alpha)

    def plot(self, X: ArrayLike | None = None, ax: Any = None) -> SegmentationDisplay:
        """Draw the data with its levels, changes and outliers.

        Parameters
        ----------
        X : array-like, optional
            A series to segment with the learned settings. By default the one from ``fit``.
        ax : matplotlib Axes or sequence of Axes, optional
            Where to draw, one per column.

        Returns
        -------
        SegmentationDisplay
        """
        check_is_fitted(self)
        data, result = self._fitted() if X is None else self._apply(X)
        return SegmentationDisplay(
            data=data.spread(data.values, np.nan),
            change_points=data.positions(result.change_points),
            signal=self._shaped_like_input(data, result).reshape(data.n_samples, -1),
            outliers=self._outliers(data, result),
            index=data.index,
            names=data.names,
        ).plot(ax=ax)

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> np.ndarray:
        """The names of the columns that :meth:`transform` returns."""
        check_is_fitted(self)
        names = input_names(self, input_features, self._column_names)
        return names[:-1] if self._takes_penalty_column() else names

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_format_version": FORMAT_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        if state.pop("_format_version") > FORMAT_VERSION:
            raise ValueError(
                f"This {type(self).__name__} was stored by a later skcpd. Upgrade skcpd."
            )
        super().__setstate__(state)

    @contextmanager
    def _fresh_fit(self) -> Iterator[None]:
        """Forget the last fit, but put it back if this one fails or is interrupted."""
        check_parameters(self)
        before = dict(vars(self))
        for name in before:
            if name.endswith("_") and not name.startswith("_"):
                delattr(self, name)
        try:
            yield
        except BaseException:
            self.__dict__ = before
            raise

    def _takes_penalty_column(self) -> bool:
        return False

    def _read(self, X: ArrayLike, reset: bool) -> SeriesData:
        matrix = as_float_matrix(X)
        if not reset:
            check_columns(self, matrix)
        data = self._read_matrix(matrix)
        if reset:
            self._column_names = remember_columns(self, matrix)
        return data

    def _read_matrix(self, matrix: Matrix) -> SeriesData:
        name = None if self._multivariate else type(self).__name__
        return read_series(matrix, with_penalty=self._takes_penalty_column(), one_column_for=name)

    def takes_several_columns(self) -> bool:
        """With the current parameters, that is."""
        return self._multivariate

    def _apply(self, X: ArrayLike) -> tuple[SeriesData, Segmentation]:
        check_is_fitted(self)
        data = self._read(X, reset=False)
        return data, self._search(data)

    def _fitted(self) -> tuple[SeriesData, Segmentation]:
        return self._data, self._result

    def _store(self, data: SeriesData, result: Segmentation) -> None:
        self._data, self._result = data, result
        self.change_points_ = data.positions(result.change_points).copy()
        self.change_times_ = (
            self.change_points_.copy() if data.index is None else data.index[self.change_points_]
        )
        self.labels_ = result.row_labels(data)
        signal = result.row_signal(data)
        self.signal_ = signal[:, 0] if signal.shape[1] == 1 else signal
        self.segments_ = pd.DataFrame(result.segment_columns(data))
        outliers = self._outliers(data, result)
        if outliers is not None:
            self.outliers_ = outliers

    def _shaped_like_input(self, data: SeriesData, result: Segmentation) -> FloatArray:
        signal = result.row_signal(data)
        if signal.shape[1] < data.n_columns:  # regressors have no level, and pass through
            signal = np.column_stack(
                [signal, data.spread(data.values, np.nan)[:, signal.shape[1] :]]
            )
        return signal[:, 0] if data.is_flat else signal

    def _outliers(self, data: SeriesData, result: Segmentation) -> np.ndarray | None:
        """The mask of outliers over all rows, for detectors that have the notion."""
        return None

    def _score(self, data: SeriesData, phi: FloatArray) -> float:
        if len(data) < 2:
            return 0.0
        even, odd = np.arange(0, len(data), 2), np.arange(1, len(data), 2)
        loss = sum(
            self._held_out_loss(data, train, test, self._search(data.take(train)), phi)
            for train, test in [(even, odd), (odd, even)]
        )
        return -loss / len(data)

    def _held_out_loss(
        self,
        data: SeriesData,
        train: IntArray,
        test: IntArray,
        result: Segmentation,
        phi: FloatArray | None = None,
    ) -> float:
        """The loss on the rows ``test`` of a segmentation of the rows ``train``."""
        return level_prediction_loss(data, train, test, result, phi)

    def _evidence(self, data: SeriesData, result: Segmentation) -> Iterator[Evidence]:
        """For each change, what it saves and how other positions would fare."""
        return level_evidence(data, result)
