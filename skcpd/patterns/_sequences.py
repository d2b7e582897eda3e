"""Sequences of adjustments that precede changes in the output."""

import datetime
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from skcpd._typing import FloatArray, IntArray
from skcpd._utils.validation import at_least, between, check_arguments

_MOST_WINDOWS = 10**7


def frequent_sequences(
    events: pd.DataFrame,
    change_times: ArrayLike,
    window: Any,
    *,
    pause: Any = None,
    max_length: int = 5,
    min_support: float = 0.2,
) -> pd.DataFrame:
    """Runs of consecutive adjustments that recur in the window before each change of the output.

    An event is a symbol such as ``"oven+"``. The rest of the log is cut into windows of the same
    length, to compare with. No sequence spans two windows, and a window stops at an earlier change.

    Parameters
    ----------
    events : DataFrame
        With the columns ``time``, ``setting`` and ``direction``, as from :class:`StepDiscretizer`.
    change_times : array-like
        When the output changed, such as a detector's ``change_times_``.
    window : number, timedelta or str
        How far to look back, in the units of ``time``.
    pause : number, timedelta or str, optional
        A longer wait between two events becomes the symbol ``"pause"``.
    max_length : int, default=5
        The most symbols in a sequence.
    min_support : float, default=0.2
        The least share of the changes that a sequence must precede. It must also occur twice.

    Returns
    -------
    DataFrame
        Most telling first: the ``sequence``, its ``count`` before changes, its ``support`` (the
        share of those windows that hold it) and ``baseline_support`` in the others, and ``lift``:
        the windows that hold it over the number expected, each plus 1 to damp rare sequences.
        ``pvalue`` is Fisher's, multiplied by the number of different sequences seen.
    """
    check_arguments(
        "frequent_sequences",
        max_length=(max_length, at_least(1, at_most=100)),
        min_support=(min_support, between(0, 1, "both")),
    )
    if missing := {"time", "setting", "direction"} - set(events):
        raise ValueError(f"events lacks the columns {sorted(missing)}.")
    events = events.sort_values("time", kind="stable")
    times, changes, (length, gap) = _as_numbers(events["time"], change_times, [window, pause])
    starts, stops = _windows(times, np.unique(changes), length)
    n_changes = len(np.unique(changes))

    labels = events["setting"].astype(str) + np.where(events["direction"] > 0, "+", "-")
    codes, symbols = pd.factorize(labels)
    text, owners = _encode(times, codes, len(symbols), starts, stops, gap)
    names, rows, n_tested = [*symbols, "pause"], [], 0
    for sequences, counts, before, elsewhere in _count(text, owners, n_changes, max_length):
        n_tested += int(np.count_nonzero(counts))
        for k in np.flatnonzero((counts >= 2) & (before >= min_support * n_changes - 1e-9)):
            sequence = tuple(names[code] for code in sequences[k])
            if "pause" not in (sequence[0], sequence[-1]):
                rows.append((sequence, counts[k], before[k], elsewhere[k]))

    table = pd.DataFrame(rows, columns=["sequence", "count", "before", "elsewhere"])
    before, elsewhere = (
        table.pop(name).to_numpy(dtype=np.int64) for name in ["before", "elsewhere"]
    )
    n_others = len(starts) - n_changes
    table["support"] = before / max(n_changes, 1)
    table["baseline_support"] = elsewhere / n_others if n_others else np.nan
    table["lift"] = (before + 1) / (n_changes * table["baseline_support"] + 1)
    chance = stats.hypergeom.sf(before - 1, len(starts), before + elsewhere, n_changes)
    table["pvalue"] = np.minimum(chance * n_tested, 1)
    order = np.lexsort(([-len(sequence) for sequence in table["sequence"]], chance))
    return table.iloc[order].reset_index(drop=True)


def _as_numbers(
    times: pd.Series, changes: Any, spans: list[Any]
) -> tuple[FloatArray, FloatArray, list[Any]]:
    """Times from the first event, and spans, all in seconds if they are dates."""
    indexes = [pd.Index(times), pd.Index(changes)]
    indexes = [i.to_timestamp() if isinstance(i, pd.PeriodIndex) else i for i in indexes]
    dated = {index.dtype.kind in "mM" for index in indexes if len(index)}
    durations = {
        isinstance(span, (str, datetime.timedelta, np.timedelta64))
        for span in spans
        if span is not None
    }
    if len(dated | durations) != 1 or spans[0] is None or any(index.hasnans for index in indexes):
        raise ValueError(
            "time, change_times, window and pause must be all dates and durations, or all numbers, "
            "with none missing."
        )
    if durations == {True}:
        origin = next((index[0] for index in indexes if len(index)), None)
        indexes = [(index - origin).total_seconds() if len(index) else index for index in indexes]
        spans = [None if span is None else pd.Timedelta(span).total_seconds() for span in spans]
    if not all(0 < span < np.inf for span in spans if span is not None):
        raise ValueError("window and pause must be positive.")
    return indexes[0].to_numpy(dtype=np.float64), indexes[1].to_numpy(dtype=np.float64), spans


def _windows(
    times: FloatArray, changes: FloatArray, length: float
) -> tuple[FloatArray, FloatArray]:
    """The starts and stops of the windows before the changes, then of the others."""
    starts = np.maximum(changes - length, np.append(-np.inf, changes)[:-1])
    free_from, free_to = np.append(times[:1], changes), np.append(starts, times[-1:])
    counts = np.maximum((free_to - free_from) // length, 0)
    if counts.sum() > _MOST_WINDOWS:
        raise ValueError(f"window cuts the log into over {_MOST_WINDOWS:,} parts. Check its units.")
    others = [first + length * np.arange(count) for first, count in zip(free_from, counts)]
    return np.concatenate([starts, *others]), np.concatenate(
        [changes, *(o + length for o in others)]
    )


def _encode(
    times: FloatArray,
    codes: IntArray,
    pause_code: int,
    starts: FloatArray,
    stops: FloatArray,
    gap: Any,
) -> tuple[IntArray, IntArray]:
    """The symbols of all windows in one text, and the window that each belongs to."""
    order = np.argsort(starts)
    owners = np.append(order, -1)[np.searchsorted(starts[order], times, side="right") - 1]
    inside = times < np.append(stops, -np.inf)[owners]
    times, codes, owners = times[inside], codes[inside], owners[inside]
    pauses = np.flatnonzero((np.diff(times) > (gap or np.inf)) & (np.diff(owners) == 0)) + 1
    return np.insert(codes, pauses, pause_code), np.insert(owners, pauses, owners[pauses])


def _count(text: IntArray, owners: IntArray, n_changes: int, max_length: int) -> Any:
    """For each length: the sequences, their counts before changes, and the windows that hold them.

    In a suffix array, the occurrences of a sequence are neighbours. Suffixes stop at their window's
    end, and need sorting only to ``max_length`` symbols.
    """
    ahead = np.arange(len(text))[:, None] + np.arange(max_length)
    same_window = np.append(owners, np.full(max_length, -1))[ahead] == owners[:, None]
    suffixes = np.where(
        same_window, np.append(text, np.zeros(max_length, dtype=np.int64))[ahead], -1
    )
    suffix_array = np.lexsort(suffixes.T[::-1])
    suffixes, owners = suffixes[suffix_array], owners[suffix_array]
    common_prefix = np.append(0, np.cumprod(suffixes[1:] == suffixes[:-1], axis=1).sum(axis=1))[
        : len(text)
    ]
    for length in range(1, max_length + 1):
        whole = suffixes[:, length - 1] >= 0
        first = (common_prefix < length)[whole]
        groups, windows, size = np.cumsum(first) - 1, owners[whole], np.count_nonzero(first)
        holders = np.unique(np.column_stack([groups, windows]), axis=0)
        yield (
            suffixes[whole][first, :length],
            np.bincount(groups[windows < n_changes], minlength=size),
            np.bincount(holders[holders[:, 1] < n_changes, 0], minlength=size),
            np.bincount(holders[holders[:, 1] >= n_changes, 0], minlength=size),
        )
