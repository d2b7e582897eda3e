"""What was known of the last change just before each row."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import groupby
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from skcpd._adapters import fit_clone, fit_on, found_in, is_stream
from skcpd._typing import FloatArray, IntArray
from skcpd._utils.composition import decompose
from skcpd._utils.warning import held_warnings
from skcpd.base import SeriesData, automatic_penalty
from skcpd.offline import RobustFPOP

_ENOUGH_FOR_ANY = 50  # rows for each segment; a detector that fails on so many has another reason
_SHARE_PER_LEARNING = 6

LastChange = tuple[int, float, float]  # its position, or 0 if there is none; the level; the step


def past_features(detector: Any, series: pd.Series, rows: IntArray, window: int) -> FloatArray:
    """For each of those rows: the rows since the last change, the level, and the step into it."""
    stops = np.maximum(rows, 1)
    if hasattr(detector, "partial_fit"):
        start, level, size = _from_stream(detector, series.to_numpy(), stops)
    else:
        with held_warnings():  # there would be one for each row
            start, level, size = _from_refits(detector, series, stops, window)
    return np.column_stack([rows - start, level, size])


def _from_refits(detector: Any, series: pd.Series, stops: IntArray, window: int) -> FloatArray:
    values = series.to_numpy()
    observed = np.flatnonzero(~np.isnan(values))
    known: dict[int, tuple[float, float, float]] = {0: (0, np.nan, 0)}
    last = (0, 0.0)
    counts = np.searchsorted(observed, stops)
    search = partial(_last_changes, detector, series, observed, window=window)
    wanted = dict(
        search(list(range(max(counts.min(initial=len(values)), 1), counts.max(initial=0) + 1)))
    )
    if wanted and not _has_change(wanted[min(wanted)]):
        wanted = _earlier(search, min(wanted), max(window // 4, 1)) | wanted
    for count, found in sorted(wanted.items()):
        rows = observed[max(count - window, 0) : count]
        if found is None:
            known[count] = (0, float(values[rows].mean()), 0)
            continue
        start, level, step = found
        if start:
            last = (start, step)
        elif last[0] >= rows[0] + (count > window) * window // 2:
            last = (0, 0.0)  # in plain view, and no longer a change
        known[count] = (last[0], level, last[1])
    return np.array([known[count] for count in counts], dtype=np.float64).reshape(-1, 3).T


def _has_change(found: LastChange | None) -> bool:
    return found is not None and found[0] > 0


def _earlier(
    search: Callable[[list[int]], Iterator[tuple[int, LastChange | None]]], stop: int, stride: int
) -> dict[int, LastChange | None]:
    """What decides the last change, once that has left the window: the rows that last showed it.

    They are sought backwards, first at every row and then at every ``stride``.
    """
    found = dict(search(list(range(max(stop - stride, 1), stop))))
    if any(map(_has_change, found.values())):
        return found
    for count in range(stop - 2 * stride, 0, -stride):
        found |= search([count])
        if _has_change(found[count]):
            return found | dict(search(list(range(count + 1, count + stride))))
    return found


def _last_changes(
    detector: Any, series: pd.Series, observed: IntArray, counts: list[int], window: int
) -> Iterator[tuple[int, LastChange | None]]:
    """Yield the last change after each number of observed rows, or None if they are too few."""
    for first, group in groupby(counts, lambda count: _last_learning(count, window)):
        together = list(group)
        table = _in_one_pass(detector, series.to_numpy(), observed, first, together[-1], window)
        for count in together:
            if table is None:
                rows = observed[max(count - window, 0) : count]
                yield count, _refitted(detector, series, rows, count, window)
            else:
                yield count, table[count - first]


def _last_learning(count: int, window: int) -> int:
    """The settings are learned anew when up to a sixth of the rows that they rest on are new."""
    period = 1 << max((min(count, window) // _SHARE_PER_LEARNING).bit_length() - 1, 0)
    return count - count % period


def _in_one_pass(
    detector: Any, values: FloatArray, observed: IntArray, first: int, last: int, window: int
) -> list[LastChange] | None:
    """Find the last change at each count in one pass, with the settings learned at ``first``."""
    if type(detector) is not RobustFPOP or first < 2:
        return None
    is_given = isinstance(detector.scale, Real) and isinstance(detector.penalty, Real)
    # Other settings promise one result for each window, which a pass gives until the window moves.
    if not (detector.penalty == "auto" or (is_given and last <= window)):
        return None
    rows = observed[max(first - window, 0) : last]
    series, seen = values[rows, None], len(rows) - (last - first)
    problem = detector.prepare(SeriesData(series[:seen], seen), validate=False)
    if problem.last_segments is None or problem.data.row_scale is not None:
        return None
    scale, penalty = problem.scale, detector.penalty
    if not is_given:
        penalty, scale, *_ = automatic_penalty(problem)
    if penalty == np.inf:
        return None
    table = problem.last_segments(SeriesData(series, len(rows)), scale, np.array([float(penalty)]))
    starts, levels, earlier = table[seen - 1 :].T
    starts = np.where(starts > 0, rows[starts.astype(np.int64)], 0)
    return list(zip(starts.tolist(), levels.tolist(), (levels - earlier).tolist()))


def _refitted(
    detector: Any, series: pd.Series, rows: IntArray, count: int, window: int
) -> LastChange | None:
    n_segments = 1 + (getattr(decompose(detector).detector, "n_change_points", None) or 0)
    if count < 2 * n_segments:
        return None
    past = series.iloc[rows[0] : rows[-1] + 1]
    try:
        changes, signal, *_ = found_in(fit_clone(detector, past), past, is_training=True)
    except ValueError:
        if count >= min(_ENOUGH_FOR_ANY * n_segments + _rows_needed(detector), window):
            raise
        return None
    if not len(changes):
        return 0, signal[-1], 0.0
    return int(rows[0] + changes[-1]), signal[-1], signal[changes[-1]] - signal[changes[-1] - 1]


def _rows_needed(detector: Any) -> float:
    """A generous bound, from the settings that are lengths."""
    lengths = ("window", "period", "min_segment_length")
    settings = detector.get_params()
    given = [np.ravel(settings[name]) for name in settings if name.endswith(lengths)]
    longest = max((each.max(initial=0) for each in given if each.dtype.kind in "iuf"), default=0)
    return 10 * longest


def _from_stream(detector: Any, values: FloatArray, stops: IntArray) -> FloatArray:
    detector = clone(detector)
    fitted = detector.partial_fit(values) if is_stream(detector) else fit_on(detector, values)
    changes = fitted.change_points_
    starts = np.concatenate([[0, 0], changes])
    known = np.searchsorted(fitted.alarms_[len(fitted.alarms_) - len(changes) :], stops)
    totals, counts = (
        np.append(0, np.cumsum(v)) for v in (np.nan_to_num(values), ~np.isnan(values))
    )

    def mean(first: IntArray, stop: IntArray) -> FloatArray:
        sizes = counts[stop] - counts[first]
        return (totals[stop] - totals[first]) / np.where(sizes > 0, sizes, np.nan)

    start = starts[known + 1]
    level = mean(start, stops)
    return np.array([start, level, np.where(known > 0, level - mean(starts[known], start), 0)])
