"""Putting a test fold back among the training rows."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from skcpd._input import SeriesData, is_per_row, time_index
from skcpd._numerics.conventions import FEWEST_ROWS
from skcpd._typing import BoolArray, IntArray
from skcpd._utils.warning import warn_user
from skcpd.base._placement import joining_order, place_fold
from skcpd.base._traits import Traits

_N_EDGES = 2
_SHUFFLED = 0.25  # the share of steps back in time; shuffled rows have a half
SHUFFLED_ROWS = (
    "The rows to score are shuffled, and changes need them in order, so this search cannot be "
    "trusted. Use GridSearchCV or RandomizedSearchCV with the default cv, or with "
    "cv=skcpd.model_selection.InterleavedKFold()."
)
_NO_PLACE = (
    "Without an index, the place of the scored rows among the training rows is in doubt{}. If they "
    "are a fold of one series, pass that as a pandas Series or DataFrame, whose index gives the "
    'place; a pipeline needs set_output(transform="pandas") to hand it on. Do not shuffle.'
)


class Joined(NamedTuple):
    """A test fold among the training rows."""

    data: SeriesData
    # For each row of `data`, its number when the training rows are counted first and then the test
    # rows. A row that is in neither has -1.
    order: IntArray
    n_training: int

    @property
    def is_test(self) -> BoolArray:
        return self.order >= self.n_training


def join_fold(
    training: SeriesData | None, test: SeriesData, traits: Traits, labels: np.ndarray | None = None
) -> Joined | None:
    """Put the test rows back among the training rows, or return None if they stand alone.

    Without an index, the place comes from the values, and from any ``labels`` of the training rows
    and then the test rows.
    """
    scale = traits.given_scale
    if training is None or (isinstance(scale, (list, np.ndarray)) and is_per_row(scale, training)):
        return None
    first, second = time_index(training.index), time_index(test.index)
    is_same = np.array_equal(training.values, test.values, equal_nan=True)
    if first is not None and second is not None and _is_ordered(first, second):
        if is_same and first.equals(second):
            return None
        if _tells_order(first, second):
            n_shared = np.count_nonzero(second.isin(first[training.positions()]))
            if n_shared <= min(_N_EDGES, len(second) - 1):
                return _joined_by_index(training, test)
            if first.is_unique and second.is_unique:  # the same rows again, or another series
                return None
    if is_same or (traits.periodic and labels is None):
        return None
    is_test, is_doubtful = place_fold(training, test, traits, labels)
    if is_doubtful:
        warn_user(_NO_PLACE.format(", so they are judged on their own" if is_test is None else ""))
    return None if is_test is None else _joined(training, test, joining_order(is_test))


def _tells_order(first: pd.Index, second: pd.Index) -> bool:
    """Whether sorting by the index restores the series. Warn if either part is out of order."""
    goes_back = np.concatenate([each[1:] < each[:-1] for each in (first, second)])
    if len(goes_back) > FEWEST_ROWS and _SHUFFLED < goes_back.mean() < 1 - _SHUFFLED:
        warn_user(SHUFFLED_ROWS)
    elif goes_back.any():
        warn_user(
            "The index goes back, as after pd.concat, so the place of a fold is guessed from its "
            "values. Call reset_index(drop=True), or sort_index() if the rows are out of order."
        )
        return False
    return True


def _joined_by_index(training: SeriesData, test: SeriesData) -> Joined:
    first, second = time_index(training.index), time_index(test.index)
    # A step that resamples gives both parts a row at each edge, and the training rows a gap.
    is_own = ~first.isin(second)
    order = first[is_own].append(second).argsort(kind="stable")
    numbers = np.flatnonzero(np.append(is_own, np.ones(test.n_samples, dtype=bool)))
    data = _joined(_only(training, is_own), test, order).data
    return _with_skipped_rows(Joined(data, numbers[order], training.n_samples))


def _is_ordered(first: pd.Index, second: pd.Index) -> bool:
    """Whether the entries can be compared. Text need not be in the order of the alphabet."""
    joined = first.append(second)
    if isinstance(joined, pd.PeriodIndex) or joined.dtype.kind in "iufmM":
        return not joined.hasnans
    is_sorted = first.is_monotonic_increasing and second.is_monotonic_increasing
    return bool(is_sorted and first.inferred_type == second.inferred_type)


def _only(data: SeriesData, is_kept: BoolArray) -> SeriesData:
    if is_kept.all() or data.index is None:
        return data
    part = data.take(np.flatnonzero(is_kept[data.positions()]))
    rows = (is_kept.cumsum() - 1)[part.positions()]
    return replace(part, rows=rows, n_samples=int(is_kept.sum()), index=data.index[is_kept])


def _joined(training: SeriesData, test: SeriesData, order: IntArray) -> Joined:
    observed = np.concatenate([training.positions(), training.n_samples + test.positions()])
    rows = np.argsort(order)[observed]
    by_row = np.argsort(rows)
    penalty, index = None, None
    if training.penalty is not None and test.penalty is not None:
        penalty = np.concatenate([training.penalty, test.penalty])[by_row]
    if training.index is not None and test.index is not None:
        index = training.index.append(test.index)[order]
    weights = None
    if training.weights is not None and test.weights is not None:
        weights = np.concatenate([training.weights, test.weights])[by_row]
    data = replace(
        test,
        weights=weights,
        values=np.vstack([training.values, test.values])[by_row],
        n_samples=len(order),
        rows=None if len(rows) == len(order) else rows[by_row],
        index=index,
        penalty=penalty,
        row_scale=None,
        has_missing_cells=training.has_missing_cells or test.has_missing_cells,
    )
    return Joined(data, order, training.n_samples)


def _with_skipped_rows(joined: Joined) -> Joined:
    """Row numbers in neither fold become missing rows, so that a season keeps its phase."""
    data, index = joined.data, joined.data.index
    if index is None or index.dtype.kind != "i" or not index.is_unique:
        return joined
    index = index.astype(np.int64)
    span = int(index[-1] - index[0]) + 1
    if not len(index) < span < 2 * len(index):
        return joined
    rows, order = (index - index[0]).to_numpy(dtype=np.int64), np.full(span, -1)
    order[rows] = joined.order
    index = pd.RangeIndex(index[0], index[-1] + 1)
    data = replace(data, n_samples=span, rows=rows[data.positions()], index=index)
    return joined._replace(data=data, order=order)
