"""Running a function on each of many series, with errors and warnings that name them."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs
from sklearn.base import BaseEstimator, clone

from skcpd._input import TIME_INDEXES, Matrix, as_float_matrix, time_index, with_weights
from skcpd._utils.progress import with_progress
from skcpd._utils.validation import N_JOBS, check_arguments, check_parameters, has_methods, one_of
from skcpd._utils.warning import WarnsAtCaller, held_warnings, warn_user
from skcpd.exceptions import MisfitWarning
from skcpd.panel._layouts import Panel

_BATCHES_PER_WORKER = 64  # so that no worker is left long with the last one

Columns = dict[str, Any]


class _Outcome(NamedTuple):
    columns: Columns
    warnings: list[tuple[str, type[Warning]]]


def checked_clone(
    caller: str, detector: BaseEstimator, n_jobs: int | None, on_error: str
) -> BaseEstimator:
    """Refuse bad arguments once, instead of once for each series."""
    check_arguments(
        caller,
        detector=(detector, has_methods("fit")),
        n_jobs=(n_jobs, *N_JOBS),
        on_error=(on_error, one_of("raise", "collect")),
    )
    check_parameters(detector := clone(detector))
    return detector


def read_one(series: Any, has_weights: bool = False) -> Matrix:
    """One series of a panel. With weights, they are its last column."""
    matrix = as_float_matrix(series)
    index = matrix.index
    if index is not None and index.dtype.kind in "fmMO" and index.nlevels == 1 and index.hasnans:
        raise ValueError("Its times must be given for every row, with none missing.")
    if not has_weights:
        return matrix
    values, weights = matrix.values[:, :-1], matrix.values[:, -1]
    # A row without a value needs no weight.
    weights = np.where(np.isnan(values).all(axis=1), 0, weights)
    return with_weights(
        Matrix(values, index, matrix.names and matrix.names[:-1], True, False), weights
    )


def in_time_order(matrix: Matrix) -> Matrix:
    """The rows sorted by their times, if they have any."""
    times = time_index(matrix.index)
    if not isinstance(times, TIME_INDEXES) or times.is_monotonic_increasing:
        return matrix
    order = np.argsort(times.asi8, kind="stable")
    weights = None if matrix.weights is None else matrix.weights[order]
    return replace(matrix, values=matrix.values[order], index=times[order], weights=weights)


def for_each_series(
    function: Callable[[Any], Columns],
    panel: Panel,
    caller: str,
    n_jobs: int | None,
    on_error: str,
    verbose: bool,
) -> list[Columns]:
    """The result for each series, or its ``error``. Warnings of one kind are given as one."""
    count = len(panel.series)
    n_batches = min(count, _BATCHES_PER_WORKER * effective_n_jobs(n_jobs))
    cuts = np.linspace(0, count, n_batches + 1).astype(int)
    keys = [key[0] if len(key) == 1 else key for key in panel.keys.itertuples(False, None)]
    run = delayed(WarnsAtCaller(_run_batch))
    tasks = (run(function, keys[a:b], panel.series[a:b], on_error) for a, b in pairwise(cuts))
    try:
        parallel = Parallel(n_jobs=n_jobs, prefer="threads", return_as="generator")
    except ValueError:  # the multiprocessing backend returns all its results at once
        parallel = Parallel(n_jobs=n_jobs, prefer="threads")
    batches = with_progress(parallel(tasks), n_batches, caller, verbose)
    outcomes = [outcome for batch in batches for outcome in batch]
    _warn_once(keys, (outcome.warnings for outcome in outcomes))
    return [outcome.columns for outcome in outcomes]


def _run_batch(
    function: Callable[[Any], Columns], keys: list[Any], series: Sequence[Any], on_error: str
) -> list[_Outcome]:
    outcomes = []
    for key, one in zip(keys, series):
        try:
            with held_warnings() as held:
                outcomes.append(_Outcome(function(one), held))
        except Exception as error:
            if on_error == "raise":
                kind = TypeError if isinstance(error, TypeError) else ValueError
                raise kind(f"Series {key!r} failed: {error}") from error
            message = np.array([f"{type(error).__name__}: {error}"], dtype=object)
            outcomes.append(_Outcome({"error": message}, []))
    return outcomes


def _warn_once(keys: list[Any], of_each: Iterable[list[tuple[str, type[Warning]]]]) -> None:
    """Warnings are of one kind if they are misfits, or if their first three words agree."""
    kinds: dict[tuple[type[Warning], str], dict[int, str]] = {}
    for k, held in enumerate(of_each):
        for message, category in held:
            opening = (
                "" if category is MisfitWarning else " ".join(re.findall(r"[A-Za-z]+", message)[:3])
            )
            kinds.setdefault((category, opening), {}).setdefault(k, message)
    for (category, _), messages in kinds.items():
        first, message = next(iter(messages.items()))
        what = "contradict the model" if category is MisfitWarning else "give this warning"
        counted = f"{len(messages)} of {len(keys)} series {what}"
        warn_user(f"{counted}. The first is {keys[first]!r}. {message}", category)
