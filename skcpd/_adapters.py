"""Any detector, pipeline or search on one series, with results in that series' rows and units."""

import copy
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone
from sklearn.frozen import FrozenEstimator

from skcpd._input import index_of
from skcpd._typing import FloatArray, IntArray
from skcpd._utils.composition import decompose, with_detector
from skcpd.base import BaseDetector, Fit, fit_of, fitter_of

Result = TypeVar("Result")


class Found(NamedTuple):
    """``changes`` are positions, and ``signal`` has the fit at each row."""

    changes: IntArray
    signal: FloatArray
    problem: Any = None  # the detector's, if it saw each value or a monotone function of it
    result: Any = None


def is_sktime_detector(estimator: object) -> bool:
    return hasattr(estimator, "get_tag") and hasattr(estimator, "predict_points")


def fit_on(estimator: BaseEstimator, X: Any, y: Any = None, **fit_params: Any) -> BaseEstimator:
    """Fit a clone to ``X``, and return an estimator whose results describe ``X``.

    ``fit`` leaves a frozen detector with the results of the series that it learned from. So it is
    replaced by a copy that has its settings and the results of ``predict``.
    """
    # The `fit` of a frozen estimator requires a y, and that of a user's own may not take one.
    labels = [y] if y is not None or isinstance(estimator, FrozenEstimator) else []
    parts = decompose(fitted := estimator.fit(X, *labels, **fit_params))
    if not parts.is_frozen or not isinstance(parts.detector, BaseDetector):
        return fitted
    fit = fit_of(parts.detector, parts.detector_input(X))
    return with_detector(fitted, fitter_of(parts.detector, fit.data).reporting(fit))


def is_stream(estimator: BaseEstimator) -> bool:
    """Whether it takes rows by ``partial_fit``. A frozen monitor must not, as that alters it."""
    return hasattr(estimator, "partial_fit") and not decompose(estimator).is_frozen


def clone_keeping_index(estimator: BaseEstimator) -> BaseEstimator:
    """A clone whose scalers hand the dates on, unless a later step may expect an array."""
    estimator = clone(estimator)
    if (parts := decompose(estimator)).is_frozen and parts.transformers:
        estimator = copy.deepcopy(estimator)  # `clone` shares what is frozen with its owner
    for step in reversed(decompose(estimator).transformers.values()):
        if not (hasattr(step, "set_output") and hasattr(step, "get_feature_names_out")):
            break
        step.set_output(transform="pandas")
    return estimator


def _as_column(call: Callable[[Any], Result], estimator: BaseEstimator, y: pd.Series) -> Result:
    """Scalers need a table. A user's own step may need a Series, or a flat array."""
    if not decompose(estimator).transformers:
        return call(y)
    errors = []
    for form in (y.to_frame(0), y, y.to_numpy()):
        try:
            return call(form)
        except (ValueError, TypeError, AttributeError, LookupError) as error:
            errors.append(error)
    raise errors[0]


def fit_clone(estimator: Any, y: pd.Series) -> Any:
    if is_sktime_detector(estimator):
        return estimator.clone().fit(y)
    return _as_column(partial(fit_on, clone_keeping_index(estimator)), estimator, y)


def input_positions(data: Any, changes: IntArray, index: pd.Index) -> IntArray:
    """Changes among the observed rows that a detector saw, as positions in the pipeline's input."""
    positions = data.positions(changes)
    if data.n_samples == len(index):
        return positions
    if data.index is None or not index.is_monotonic_increasing:
        raise ValueError(
            f"The pipeline turns {len(index)} rows into {data.n_samples} without a sorted index, "
            'so its changes cannot be placed. Sort it, and call set_output(transform="pandas").'
        )
    return index.searchsorted(data.index[positions]).clip(1, len(index) - 1).astype(np.int64)


def changes_of_fit(fit: Fit, X: Any) -> IntArray:
    """The changes of a detector's fit, as positions in ``X``, which its pipeline was given."""
    if fit.data.n_samples == len(X):
        return fit.change_points()
    index = index_of(X)
    index = pd.RangeIndex(len(X)) if index is None else index
    return np.unique(input_positions(fit.data, fit.result.change_points, index))


def fit_one_of_many(estimator: BaseEstimator, X: Any) -> BaseEstimator:
    """Fit a clone to one series in any form. A pipeline's scalers get it as a table."""
    fit = partial(fit_on, clone_keeping_index(estimator))
    if not decompose(estimator).transformers or np.ndim(X) > 1:
        return fit(X)
    return _as_column(fit, estimator, X if isinstance(X, pd.Series) else pd.Series(X))


def fitted_changes(fitted: BaseEstimator, X: Any) -> IntArray:
    """The changes that an estimator has found in its training series ``X``."""
    detector = decompose(fitted).detector
    if decompose(fitted).transformers and isinstance(detector, BaseDetector):
        return changes_of_fit(fit_of(detector), X)
    return detector.change_points_


def found_in(fitted: Any, y: pd.Series, is_training: bool) -> Found:
    """What a fitted estimator finds in its training series, or in another."""
    values = y.to_numpy(dtype=np.float64, na_value=np.nan)
    if is_sktime_detector(fitted):
        changes = np.unique(np.ravel(fitted.predict_points(y)["ilocs"])).astype(np.int64)
        return _with_medians(values, changes[(changes > 0) & (changes < len(y))])
    parts = decompose(fitted)
    if not hasattr(parts.detector, "get_problem"):
        signal = np.ravel(_as_column(fitted.transform, fitted, y))
        return Found(np.flatnonzero(np.diff(signal)) + 1, signal)
    problem = (
        parts.detector.get_problem()
        if is_training
        else _as_column(lambda X: parts.detector.get_problem(parts.detector_input(X)), fitted, y)
    )
    data, result = problem.data, problem.segmentation()
    changes = np.unique(input_positions(data, result.change_points, y.index))
    if data.n_samples != len(y) or data.n_columns > 1:
        return _with_medians(values, changes)
    signal, seen, raw = result.row_signal(data)[:, 0], data.values[:, 0], values[data.positions()]
    if not np.array_equal(seen, raw):
        seen, raw = seen[~np.isnan(raw)], raw[~np.isnan(raw)]  # an imputer's own values
        order = np.argsort(seen, kind="stable")
        (seen, first), steps = np.unique(seen[order], return_index=True), np.diff(raw[order])
        if (steps > 0).any() and (steps < 0).any():
            return _with_medians(values, changes)
        signal = np.interp(signal, seen, raw[order][first])
    return Found(changes, signal, problem, result)


def _with_medians(values: FloatArray, changes: IntArray) -> Found:
    labels = np.searchsorted(changes, np.arange(len(values)), side="right")
    medians = pd.Series(values).groupby(labels).transform("median").ffill().bfill()
    return Found(changes, medians.to_numpy())
