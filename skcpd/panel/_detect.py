"""Segments of many series, in one table."""

from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed, effective_n_jobs
from sklearn.base import BaseEstimator, clone

from skcpd._adapters import clone_keeping_index, fit_on
from skcpd._input import as_float_matrix
from skcpd._utils.composition import decompose
from skcpd._utils.progress import with_progress
from skcpd._utils.validation import N_JOBS, check_arguments, check_parameters, has_methods, one_of
from skcpd._utils.warning import WarnsAtCaller, warn_user
from skcpd.base import PLAIN_FITS
from skcpd.exceptions import MisfitWarning
from skcpd.panel._layouts import Panel, read_panel
from skcpd.panel._lazy import detect_lazily

_BATCHES_PER_WORKER = 64  # so that no worker is left long with the last one
_MISFIT = "misfit of the model"  # beside the columns of a result, until all are in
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
        The number of threads. Inside ``joblib.parallel_config(backend="dask")`` the cluster is
        used instead.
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
    check_arguments(
        "detect_many",
        detector=(detector, has_methods("fit")),
        n_jobs=(n_jobs, *N_JOBS),
        on_error=(on_error, one_of("raise", "collect")),
    )
    detector = clone(detector)
    check_parameters(detector)
    if type(data).__module__.partition(".")[0] == "dask":
        detect = WarnsAtCaller(partial(detect_many, detector, by=by, n_jobs=1, on_error=on_error))
        shortest = 50 * (1 + (getattr(detector, "n_change_points", None) or 0))
        return detect_lazily(detect, data, by, time, value, shortest)
    panel = read_panel(data, by, time, value)
    count = len(panel.series)
    cuts = np.linspace(
        0, count, min(count, _BATCHES_PER_WORKER * effective_n_jobs(n_jobs)) + 1
    ).astype(int)
    keys = list(panel.keys.itertuples(index=False, name=None))
    detect_batch = delayed(WarnsAtCaller(_detect_batch))
    batches = Parallel(n_jobs=n_jobs, prefer="threads", return_as="generator")(
        detect_batch(detector, keys[a:b], panel.series[a:b], panel.offsets is None, on_error)
        for a, b in pairwise(cuts)
    )
    done = with_progress(batches, len(cuts) - 1, "detect_many", verbose)
    results = [result for batch in done for result in batch]
    misfits = [
        (key, text) for key, result in zip(keys, results) if (text := result.pop(_MISFIT, None))
    ]
    if misfits:
        key, text = misfits[0]
        warn_user(
            f"{len(misfits)} of {count} series contradict the model. The first is "
            f"{key[0] if len(key) == 1 else key!r}. {text}",
            MisfitWarning,
        )
    return _tabulate(panel, results, on_error)


def _detect_batch(
    detector: BaseEstimator,
    keys: list[tuple[Any, ...]],
    series: list[Any],
    own_times: bool,
    on_error: str,
) -> list[dict[str, Any]]:
    results = []
    for key, one in zip(keys, series):
        try:
            results.append(_segments_of(detector, one, own_times))
        except Exception as error:
            if on_error == "raise":
                kind = TypeError if isinstance(error, TypeError) else ValueError
                raise kind(
                    f"Series {key[0] if len(key) == 1 else key!r} failed: {error}"
                ) from error
            results.append({"error": np.array([f"{type(error).__name__}: {error}"], dtype=object)})
    return results


def _segments_of(detector: BaseEstimator, series: Any, own_times: bool) -> dict[str, Any]:
    matrix = as_float_matrix(series)
    if (
        matrix.index is not None
        and matrix.index.dtype.kind in "fmMO"
        and matrix.index.nlevels == 1
        and matrix.index.hasnans
    ):
        raise ValueError("Its times must be given for every row, with none missing.")
    if type(detector).fit in PLAIN_FITS:
        # On short series, cloning and the per-sample attributes would cost more than the search.
        contiguous = replace(matrix, values=np.ascontiguousarray(matrix.values))
        problem = detector.prepare(contiguous, validate=False)
        result = problem.segmentation()
        return result.segment_columns(problem.data, with_times=own_times) | {
            _MISFIT: problem.misfit(result)
        }
    frame = pd.DataFrame(matrix.values, matrix.index, matrix.names)
    if matrix.index is None and not matrix.names:
        fitted = fit_on(clone(detector), matrix.values)
    else:
        fitted = fit_on(clone_keeping_index(detector), frame)
    segments = decompose(fitted).detector.segments_
    columns = {name: column.to_numpy() for name, column in segments.items() if name not in _TIMES}
    if matrix.index is None:
        return columns
    # A step may have resampled or dropped rows, and then only the detector knows their times.
    if segments["end"].iloc[-1] == len(frame):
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
    failed = np.array(["error" in result for result in results], dtype=bool)[owners]
    columns = {
        "segment": pd.Series(np.arange(len(owners)) - (np.cumsum(sizes) - sizes)[owners])[~failed]
    }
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
