"""Segments of many series, in one table."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone
from sklearn.pipeline import Pipeline

from skcpd._adapters import clone_keeping_index, fit_on
from skcpd._input import Matrix
from skcpd._typing import BoolArray, IntArray
from skcpd._utils.composition import decompose
from skcpd._utils.warning import WarnsAtCaller, warn_user
from skcpd.base import PLAIN_FITS, BaseDetector
from skcpd.exceptions import MisfitWarning
from skcpd.panel._batch import segment_together
from skcpd.panel._layouts import Panel, matching_columns, read_panel, value_columns
from skcpd.panel._lazy import detect_lazily, is_lazy
from skcpd.panel._workers import checked_clone, for_each_series, read_one

_TIMES = ["start_time", "end_time"]


def detect_many(
    detector: BaseEstimator,
    data: Any,
    by: Any = None,
    time: Any = None,
    value: Any = None,
    n_jobs: int | None = None,
    on_error: str = "raise",
    verbose: bool = False,
) -> Any:
    """Fit a detector to each of many series.

    Parameters
    ----------
    detector : detector, pipeline or search
        Each series gets a fit of its own.
    data : DataFrame, Dask DataFrame, mapping or list
        Without ``by``, each column is a series; with a MultiIndex, its levels name the series and
        the time. A mapping or a list holds anything that ``fit`` accepts.
    by : column name or list, optional
        For a long frame, what identifies a series. A Dask frame needs it.
    time : column name, optional
        Orders the rows of each series, and gives the segments their times.
    value : column name or list, optional
        The measurements. By default the only other column or, in a wide frame, all.
    n_jobs : int, optional
        The number of workers: threads, or those of the backend that ``joblib.parallel_config``
        names. There is one unless this or that call sets ``n_jobs``.
    on_error : {"raise", "collect"}, default="raise"
        Raise an error that names the series, or give it one row with the message in ``error``.
    verbose : bool, default=False
        Whether to print progress.

    Returns
    -------
    DataFrame
        The key (``series``, or the ``by`` columns), the ``segment`` number, and the columns of
        ``segments_``. After a step that resamples, positions count the new rows. A Dask frame
        gives a lazy Dask frame, whose series come in no set order; the data is shuffled among the
        workers and never collected.

    Examples
    --------
    >>> from skcpd import RobustFPOP
    >>> from skcpd.panel import detect_many
    >>> detect_many(RobustFPOP(), {"a": [0] * 9 + [5] * 6, "b": [2] * 8})
      series  segment  start  end  length  level  spread  n_observed
    0      a        0      0    9       9    0.0     0.0           9
    1      a        1      9   15       6    5.0     0.0           6
    2      b        0      0    8       8    2.0     0.0           8
    """
    detector = checked_clone("detect_many", detector, n_jobs, on_error)
    if is_lazy(data):
        by, time, value = matching_columns(data, by, time, value)
        detect = WarnsAtCaller(partial(_detect_partition, detector, by=by, on_error=on_error))
        return detect_lazily(detect, data, by, time, value, shortest_series(detector))
    panel = read_panel(data, by, time, value)
    if together := segment_together(detector, panel):
        columns = {name: pd.Series(each) for name, each in together[0].items()}
        return _table(panel, columns, together[1], np.zeros(len(together[1]), dtype=bool), on_error)
    function = partial(_segments_of, detector, own_times=panel.offsets is None)
    return _tabulate(
        panel, for_each_series(function, panel, "detect_many", n_jobs, on_error, verbose), on_error
    )


def shortest_series(detector: BaseEstimator) -> int:
    """A length that the detector can segment."""
    return 50 * (1 + (getattr(detector, "n_change_points", None) or 0))


def _detect_partition(
    detector: BaseEstimator, part: pd.DataFrame, by: Any, time: Any, value: Any, on_error: str
) -> pd.DataFrame:
    """Dask needs the same columns in each partition: those of every model that may be chosen."""
    table, inner = (
        detect_many(detector, part, by, time, value, 1, on_error),
        decompose(detector).detector,
    )
    names = [str(name) for name in value_columns(part.columns, by, time, value)]
    possible = inner._possible_parameters(names) if isinstance(inner, BaseDetector) else []  # noqa: SLF001
    always = [name for name in table if name not in possible]
    return table.reindex(columns=[*always, *possible])


def fit_one(detector: BaseEstimator, matrix: Matrix) -> BaseEstimator:
    """A clone, fitted to one series in the form that it takes."""
    if type(detector).fit in PLAIN_FITS:
        return clone(detector).fit(replace(matrix, values=np.ascontiguousarray(matrix.values)))
    weights = {}
    if matrix.weights is not None:
        path = decompose(detector).path if isinstance(detector, Pipeline) else ()
        weights["__".join([*path[:1], "sample_weight"])] = matrix.weights
    if matrix.index is None and not matrix.names:
        return fit_on(clone(detector), matrix.values, **weights)
    frame = pd.DataFrame(matrix.values, matrix.index, matrix.names)
    return fit_on(clone_keeping_index(detector), frame, **weights)


def _segments_of(detector: BaseEstimator, series: Any, own_times: bool) -> dict[str, Any]:
    matrix = read_one(series)
    if type(detector).fit in PLAIN_FITS:
        # On short series, cloning and the per-sample attributes would cost more than the search.
        contiguous = replace(matrix, values=np.ascontiguousarray(matrix.values))
        problem = detector.prepare(contiguous, validate=False)
        result = problem.segmentation()
        if message := problem.misfit(result):
            warn_user(message, MisfitWarning)
        return result.segment_columns(problem.data, with_times=own_times)
    segments = decompose(fit_one(detector, matrix)).detector.segments_
    columns = {name: column.to_numpy() for name, column in segments.items() if name not in _TIMES}
    if matrix.index is None:
        return columns
    # A step may have resampled or dropped rows, and then only the detector knows their times.
    if segments["end"].iloc[-1] == len(matrix.values):
        times = [matrix.index[columns["start"]], matrix.index[columns["end"] - 1]]
    elif _TIMES[0] in segments:
        times = [pd.Index(segments[name]) for name in _TIMES]
    else:
        raise ValueError(
            "A step of the pipeline changes the number of rows and drops their times. Let it "
            'return a DataFrame, and call set_output(transform="pandas") on the steps after it.'
        )
    return columns | {name: each.to_flat_index() for name, each in zip(_TIMES, times)}


def _tabulate(panel: Panel, results: list[dict[str, Any]], on_error: str) -> pd.DataFrame:
    sizes = np.array([len(next(iter(result.values()))) for result in results], dtype=np.int64)
    owners = np.repeat(np.arange(len(results)), sizes)
    columns = {}
    for name in dict.fromkeys(
        ["start", "end", "length", *(name for result in results for name in result)]
    ):
        parts = [result[name] for result in results if name in result] or [
            np.empty(0, dtype=np.int64)
        ]
        rows = np.flatnonzero(np.array([name in result for result in results], dtype=bool)[owners])
        columns[name] = pd.Series(
            parts[0].append(parts[1:]) if name in _TIMES else np.concatenate(parts), rows
        )
    has_failed = np.array(["error" in result for result in results], dtype=bool)
    return _table(panel, columns, sizes, has_failed, on_error)


def _table(
    panel: Panel,
    columns: dict[str, pd.Series],
    sizes: IntArray,
    has_failed: BoolArray,
    on_error: str,
) -> pd.DataFrame:
    """Add the keys, the segments' numbers and any times. Each series has ``sizes`` rows."""
    owners = np.repeat(np.arange(len(sizes)), sizes)
    failed, numbers = (
        has_failed[owners],
        np.arange(len(owners)) - (np.cumsum(sizes) - sizes)[owners],
    )
    columns = {"segment": pd.Series(numbers)[~failed], **columns}
    if panel.times is not None and panel.offsets is not None and _TIMES[0] not in columns:
        offsets = panel.offsets[owners[~failed]]
        for name, rows in zip(_TIMES, [columns["start"], columns["end"] - 1]):
            columns[name] = pd.Series(
                panel.times[offsets + rows.to_numpy()].to_flat_index(), rows.index
            )
    if _TIMES[0] in columns:  # as in `segments_`, the times come before the columns on the noise
        for name in [name for name in columns if name.startswith(("spread", "n_observed"))]:
            columns[name] = columns.pop(name)
    if on_error == "collect":
        errors = columns.pop("error", pd.Series([], dtype=object))
        columns = {
            name: column.astype("Int64") if column.dtype == np.int64 else column
            for name, column in columns.items()
        }
        columns["error"] = errors.astype("string")
    if clashes := set(columns) & set(panel.keys):
        raise ValueError(f"Rename {sorted(clashes)} in the data: the result has such columns too.")
    table = pd.DataFrame(columns, index=pd.RangeIndex(len(owners)))
    return pd.concat([panel.keys.iloc[owners].reset_index(drop=True), table], axis=1)
