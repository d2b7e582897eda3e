"""Telling late timestamps from odd cycles."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, clone

from skcpd._adapters import fit_on
from skcpd._input import as_float_matrix, is_cycle_table, read_cycle_table
from skcpd._typing import BoolArray, FloatArray
from skcpd.cycles._gaussian import read_runs
from skcpd.cycles._mle import DelayModelMLE

_CANCELS_WITHIN = 3.5  # standard deviations of the sum
_MOST_LOST = 9.5


def classify_outliers(
    X: Any, runs: ArrayLike | None = None, model: BaseEstimator | None = None
) -> pd.DataFrame:
    """Group consecutive outlying cycles, and say what each group is.

    A ``"measurement_error"`` is a late timestamp: a long cycle whose excess the next ones give
    back, so the parts are fine. A ``"run_edge"`` touches the start or the end of a run. A
    ``"probable_lost_event"`` is one cycle of a whole multiple of the usual length, where no counter
    says otherwise, and a ``"probable_stray_row"`` is short cycles that add up to whole ones. Any
    other group is a ``"process_anomaly"``, and its parts are worth inspecting.

    Parameters
    ----------
    X : DataFrame or array-like of shape (n_samples,)
        The table from :func:`cycle_times`, or just the cycle times.
    runs : array-like of shape (n_samples,), optional
        As in :meth:`DelayModelMLE.fit`. By default the table's ``run``.
    model : DelayModelMLE or DelayModelMCMC, optional
        Sets the segments and the threshold. It is cloned and fitted.

    Returns
    -------
    DataFrame
        One row per group: the positions ``start`` and ``end`` (exclusive), ``length``, ``kind``,
        and the ``largest_deviation`` and ``total_deviation`` from the level. From a table, also
        ``start_time`` and ``end_time``.
    """
    table = X if is_cycle_table(X) else None
    X, runs = read_cycle_table(X, runs)
    fitted = fit_on(clone(DelayModelMLE() if model is None else model), X, runs=runs)
    if "process_variance" not in fitted.segments_:
        raise ValueError(
            "A frozen model has the variances only of the cycles that it was fitted to."
        )
    deviations = as_float_matrix(X).values[:, 0] - fitted.signal_
    variances = fitted.segments_[["process_variance", "delay_variance"]].to_numpy()[fitted.labels_]
    may_lose = table is None or "counter" not in table
    same_run = np.append(read_runs(runs, len(deviations)), False)

    rows: list[tuple[Any, ...]] = []
    for start, stop in _groups(fitted.outliers_, same_run):
        while start < stop:
            first, end = _cancelling(
                deviations, same_run, start, stop, rows[-1][1] if rows else 0, variances[start]
            )
            kind = "measurement_error"
            if end == first:
                first, end = start, stop
                kind = "process_anomaly" if same_run[start] and same_run[stop] else "run_edge"
                level = fitted.signal_[start]
                n_extra = _whole_cycles(deviations[start:stop], level, variances[start])
                if may_lose and n_extra > 0 and stop == start + 1:
                    kind = "probable_lost_event"
                elif may_lose and 0 < -n_extra < stop - start:
                    kind = "probable_stray_row"
            part = deviations[first:end]
            rows.append((first, end, end - first, kind, part[np.abs(part).argmax()], part.sum()))
            start = end
    columns = ["start", "end", "length", "kind", "largest_deviation", "total_deviation"]
    groups = pd.DataFrame(rows, columns=columns).astype(dict.fromkeys(columns[:3], np.int64))
    if table is not None and {"start", "end"} <= set(table):
        groups["start_time"] = table["start"].array[groups["start"].to_numpy()]
        groups["end_time"] = table["end"].array[groups["end"].to_numpy() - 1]
    return groups


def _whole_cycles(deviations: FloatArray, level: float, own: FloatArray) -> int:
    """The whole cycles that the deviations add up to, or 0. ``own`` has the two variances."""
    excess = deviations.sum()
    if not 0 < level / 2 < abs(excess) < _MOST_LOST * level:
        return 0
    count = round(excess / level)
    tolerance = _CANCELS_WITHIN * np.sqrt(max(count + len(deviations), 0) * own[0] + 2 * own[1])
    return count if abs(excess - count * level) <= tolerance + 1e-9 * level < level / 4 else 0


def _groups(outliers: BoolArray, same_run: BoolArray) -> list[tuple[int, int]]:
    continues = np.concatenate([[False], outliers[:-1] & outliers[1:], [False]]) & same_run
    starts, stops = (
        np.flatnonzero(outliers & ~continues[:-1]),
        np.flatnonzero(outliers & ~continues[1:]) + 1,
    )
    return list(zip(starts.tolist(), stops.tolist()))


def _cancelling(
    deviations: FloatArray, same_run: BoolArray, start: int, stop: int, free: int, own: FloatArray
) -> tuple[int, int]:
    """The cycles at the head of a group that a late timestamp explains; an empty range if none.

    One of them may lie just outside the group, having stayed under the threshold.
    """
    first = start - 1 if deviations[start] < 0 and same_run[start] and start > free else start
    lateness = np.cumsum(deviations[first : min(stop + int(same_run[stop]), first + 100)])
    variances = np.arange(1, len(lateness) + 1) * own[0] + 2 * own[1]
    caught_up = np.flatnonzero(
        ~(lateness > np.minimum(_CANCELS_WITHIN * np.sqrt(variances), lateness[0] / 2))
    )
    if len(caught_up) and caught_up[0] > 0:
        k = int(caught_up[0])
        if abs(lateness[k]) <= min(
            _CANCELS_WITHIN * np.sqrt(variances[k]),
            np.abs(deviations[first : first + k + 1]).max() / 2,
        ):
            return first, first + k + 1
    return start, start
