"""The labels of a test fold, and the changes that an estimator finds in the series around it."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone

from skcpd._adapters import changes_of_fit
from skcpd._input import SeriesData, as_label_table, as_matrix, index_of
from skcpd._numerics.conventions import TELLING_ROWS
from skcpd._typing import IntArray
from skcpd._utils.composition import Composition, ManySeriesMixin, decompose, is_overridden
from skcpd._utils.warning import held_warnings, warn_user
from skcpd.base import (
    SHUFFLED_ROWS,
    BaseDetector,
    Joined,
    fit_of,
    join_fold,
    read_later,
    training_labels,
    training_series,
    traits_of,
)
from skcpd.metrics._marks import Marks, has_label_per_row
from skcpd.metrics._truth import Truth

_AS_SHUFFLED = 0.75  # the share of the label changes that rows in a random order would have


def truth_and_changes(estimator: BaseEstimator, X: Any, y: Any) -> tuple[Truth, IntArray]:
    """Segment the whole series if ``X`` is a fold of the training series, and else ``X`` alone."""
    parts = decompose(estimator)
    detector, truth = parts.detector, Truth.read(y, len(X), index_of(X), "y")
    if isinstance(estimator, ManySeriesMixin) or not isinstance(detector, BaseDetector):
        return truth, truth.read_predicted(estimator.predict(X))
    test = read_later(detector, seen := parts.detector_input(X))
    if test.n_samples == len(X) and has_label_per_row(y, len(X)):
        own = as_label_table(y)
        if test.index is None:
            _warn_if_shuffled(own, truth)
        if in_whole := _in_whole_series(parts, test, own):
            return in_whole
    truth.checked()
    if is_overridden(detector, "predict") and test.n_samples == len(X):
        return truth, truth.read_predicted(detector.predict(seen))
    return truth, changes_of_fit(fit_of(detector, test), X)


def _in_whole_series(
    parts: Composition, test: SeriesData, own: np.ndarray
) -> tuple[Truth, IntArray] | None:
    """The labels and the changes of the whole series, or None if the test rows stand alone."""
    detector, training = parts.detector, training_series(parts.detector)
    if training is None:
        return None
    earlier = training_labels(detector)
    if earlier is not None and earlier.shape != (training.n_samples, own.shape[1]):
        earlier = None
    labels = None if earlier is None else np.vstack([earlier, own])
    joined = join_fold(training, test, traits_of(detector), labels)
    # A search hands its labels to `fit`. Without those, an array of a block is a new series.
    if joined is None or (labels is None and test.index is None and not _takes_turns(joined)):
        return None
    truth = _truth_of_whole(joined, own, earlier)
    if labels is None or parts.is_frozen:
        return truth, fit_of(detector, joined.data).change_points()
    return truth, _changes_after_refit(parts, joined)


def _takes_turns(joined: Joined) -> bool:
    return bool(np.count_nonzero(np.diff(joined.is_test)) > 2)


def _changes_after_refit(parts: Composition, joined: Joined) -> IntArray:
    """In a search the settings are learned anew, as they will be for the best candidate.

    Those of the training rows alone would suit a thinned or a shortened series.
    """
    detector, data = parts.detector, joined.data
    n_test = np.count_nonzero(joined.is_test)
    # Only the first fold of TimeSeriesSplit, or of two, is as long as all the rows before it.
    is_second_half = joined.is_test[-n_test:].all() and len(joined.order) < 3 * n_test
    if is_second_half and traits_of(detector).counts_changes:
        warn_user(
            "n_change_points is meant for the whole series, but TimeSeriesSplit leaves out the "
            "rows after each fold, so it favours too few changes. Use the default cv, or "
            "cv=skcpd.model_selection.InterleavedKFold()."
        )
    with held_warnings():  # the fit of the training rows has given them
        step = next(reversed(parts.transformers.values()), None)
        if data.penalty is not None and hasattr(step, "penalty_"):
            penalty = clone(step).fit(as_matrix(replace(data, penalty=None)), None).penalty_
            data = replace(data, penalty=np.full(len(data), penalty))
        return clone(detector).fit(as_matrix(data)).change_points_


def _truth_of_whole(joined: Joined, own: np.ndarray, earlier: np.ndarray | None) -> Truth:
    """The labels of all the rows, of which those from the first test row to the last count."""
    n_training, rows = joined.n_training, np.arange(len(joined.order))
    first, last = rows[joined.is_test][[0, -1]]
    labelled = rows[joined.is_test if earlier is None else joined.order >= 0]
    nearest = labelled[np.rint(np.interp(rows, labelled, np.arange(len(labelled)))).astype(int)]
    if earlier is None:
        table = pd.DataFrame(own[joined.order[nearest] - n_training])
        table = table.iloc[first : last + 1].reindex(rows)
    else:
        table = pd.DataFrame(np.vstack([earlier, own])[joined.order[nearest]])
    truth = Truth.read(table, len(rows), joined.data.index, "y")
    return replace(truth, span=(first, last))


def _warn_if_shuffled(labels: np.ndarray, truth: Truth) -> None:
    """An array does not show that its rows were drawn at random, but their labels do."""
    counts = pd.Series(labels[:, 0]).value_counts()
    by_chance = counts.sum() - (counts**2).sum() / max(counts.sum(), 1)
    # Flags at the changes differ as often in any order, but mark half as many changes.
    marks = truth.annotators[0]
    n_changes = len(marks.changes) if isinstance(marks, Marks) else 0
    if n_changes > max(_AS_SHUFFLED * by_chance, 2 * len(counts), TELLING_ROWS / 2):
        warn_user(SHUFFLED_ROWS)
