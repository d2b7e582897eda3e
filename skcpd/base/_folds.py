"""Putting a test fold back among the training rows."""

import inspect
from dataclasses import replace

import numpy as np
import pandas as pd

from skcpd._input import SeriesData, time_index
from skcpd._numerics.gaps import carry_forward
from skcpd._typing import BoolArray, FloatArray, IntArray
from skcpd._utils.warning import warn_user

_N_BLOCKS, _FEWEST_IN_BLOCK = 20, 5
_ALIKE = 0.25  # the share of their variance in which two samples of one profile differ
_AS_SMOOTH = 1.05  # in mean squared differences
_N_EDGES = 2
_EDGE = 10  # rows that give the level on one side of a joint
_SHUFFLED = 0.25  # the share of steps back in time; shuffled rows have a half


def series_to_score(training: SeriesData, test: SeriesData, may_guess: bool) -> list[SeriesData]:
    """The test rows in their place among the training rows, or both apart if that is lost.

    Without an index, the place is guessed from the values, if ``may_guess``.
    """
    first, second = time_index(training.index), time_index(test.index)
    _warn_if_shuffled(second)
    if first is not None and second is not None:
        joined = first.append(second)
        if _is_ordered(first, second, joined):
            n_shared = np.count_nonzero(second.isin(first[training.positions()]))
            if n_shared > min(_N_EDGES, len(second) - 1):  # the same rows again, or another series
                return [test]
            # A step that resamples gives both a row at each edge, and the training rows a gap.
            is_own = ~first.isin(second)
            order = first[is_own].append(second).argsort(kind="stable")
            return [_with_skipped_rows(_joined(_only(training, is_own), test, order))]
    if np.array_equal(training.values, test.values, equal_nan=True):
        return [test]
    if not may_guess:
        return [training, test]
    ranks = pd.DataFrame(np.vstack([training.values, test.values])).rank(pct=True).to_numpy()
    ranks = np.nan_to_num(carry_forward(ranks), nan=0.5)
    outer, inner = ranks[: len(training)], ranks[len(training) :]
    if _take_turns(outer, inner):
        order = _interleaving(outer, inner, training, test)
        return [training, test] if order is None else [_joined(training, test, order)]
    row = _best_joint(outer, inner, training, test.n_samples)
    order = np.insert(
        np.arange(training.n_samples), row, training.n_samples + np.arange(test.n_samples)
    )
    return [_joined(training, test, order)]


def _is_ordered(first: pd.Index, second: pd.Index, joined: pd.Index) -> bool:
    """Whether the labels tell the order. Text need not be in that of the alphabet."""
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


def _joined(training: SeriesData, test: SeriesData, order: IntArray) -> SeriesData:
    """``order`` counts the training rows, then the test rows, with the missing ones."""
    observed = np.concatenate([training.positions(), training.n_samples + test.positions()])
    rows = np.argsort(order)[observed]
    by_row = np.argsort(rows)
    penalty, index = None, None
    if training.penalty is not None and test.penalty is not None:
        penalty = np.concatenate([training.penalty, test.penalty])[by_row]
    if training.index is not None and test.index is not None:
        index = training.index.append(test.index)[order]
    return replace(
        test,
        values=np.vstack([training.values, test.values])[by_row],
        n_samples=len(order),
        rows=None if len(rows) == len(order) else rows[by_row],
        index=index,
        penalty=penalty,
        row_scale=None,
        has_missing_cells=training.has_missing_cells or test.has_missing_cells,
    )


def _with_skipped_rows(data: SeriesData) -> SeriesData:
    """Row numbers in neither fold become missing rows, so that a season keeps its phase."""
    index = data.index
    if index is None or index.dtype.kind != "i" or not index.is_unique:
        return data
    span = int(index[-1] - index[0]) + 1
    if not len(index) < span < 2 * len(index):
        return data
    rows = (index - index[0]).to_numpy(dtype=np.int64)[data.positions()]
    return replace(data, n_samples=span, rows=rows, index=pd.RangeIndex(index[0], index[-1] + 1))


def _take_turns(outer: FloatArray, inner: FloatArray) -> bool:
    """Whether both rise and fall alike from end to end, in level or in spread."""
    if min(len(outer), len(inner)) < _N_BLOCKS * _FEWEST_IN_BLOCK / 2:
        return False
    count = min(min(len(outer), len(inner)) // _FEWEST_IN_BLOCK, _N_BLOCKS)
    first, second = (
        np.array([[b.mean(axis=0), b.std(axis=0)] for b in np.array_split(ranks, count)])
        for ranks in (outer, inner)
    )
    variance = (first.var(axis=0) + second.var(axis=0)).sum()
    return bool(((first - second) ** 2).mean(axis=0).sum() < _ALIKE * variance)


def _interleaving(
    outer: FloatArray, inner: FloatArray, training: SeriesData, test: SeriesData
) -> IntArray | None:
    """The order with a test row at regular steps, if that is as smooth as the training rows."""
    n = training.n_samples + test.n_samples
    step, ranks = (
        round(n / test.n_samples),
        np.vstack([training.spread(outer, np.nan), test.spread(inner, np.nan)]),
    )
    best, least = None, _AS_SMOOTH * np.mean(np.diff(outer, axis=0) ** 2)
    for first in range(min(step, _N_BLOCKS)):
        is_test = np.arange(n) % step == first
        if np.count_nonzero(is_test) == test.n_samples:
            order = np.argsort(np.argsort(is_test, kind="stable"))
            ordered = ranks[order][~np.isnan(ranks[order, 0])]
            if (roughness := np.mean(np.diff(ordered, axis=0) ** 2)) < least:
                best, least = order, roughness
    return best


def _best_joint(outer: FloatArray, inner: FloatArray, training: SeriesData, size: int) -> int:
    """The row at which a test block of that size fits best into the training rows."""
    n = training.n_samples
    starts = np.arange(0, n, max(size, n // 1000))
    rows = np.append(n, starts[starts < n - size / 2])
    head, tail = inner[:_EDGE].mean(axis=0), inner[-_EDGE:].mean(axis=0)

    def added_steps(row: int) -> float:
        at = int(training.positions().searchsorted(row))
        before, after = outer[max(at - _EDGE, 0) : at], outer[at : at + _EDGE]
        pairs = [(before, head), (after, tail)]
        added = sum(((rows.mean(axis=0) - edge) ** 2).sum() for rows, edge in pairs if len(rows))
        if len(before) and len(after):
            added -= ((before.mean(axis=0) - after.mean(axis=0)) ** 2).sum()
        return float(added)

    return int(min(rows, key=added_steps))


def _warn_if_shuffled(index: pd.Index | None) -> None:
    """An array does not show that its rows were drawn at random, so its caller must."""
    frame, cause = inspect.currentframe(), None
    while frame is not None and cause is None:
        if frame.f_globals.get("__name__", "").endswith("_search_successive_halving"):
            search = frame.f_locals.get("self")
            if getattr(search, "resource", None) == "n_samples":
                cause = f"{type(search).__name__} draws its rows at random"
        frame = frame.f_back
    if index is not None and index.dtype.kind in "iufmM" and len(index) > _EDGE:
        is_shuffled = _SHUFFLED < np.mean(index[1:] < index[:-1]) < 1 - _SHUFFLED
        if is_shuffled and not cause:
            cause = "The rows to score are shuffled"
    if cause:
        warn_user(
            f"{cause}, and changes need them in order, so this search cannot be trusted. Use "
            "GridSearchCV or RandomizedSearchCV with cv=skcpd.model_selection.InterleavedKFold()."
        )
