"""A label for each row, as scikit-learn's searches hand it on in ``y``."""

from typing import Any

import numpy as np
import pandas as pd

from skcpd._typing import BoolArray

# The bounds of the runs of equal labels, and the labels of each run.
LabelRuns = tuple[np.ndarray, np.ndarray]
_SHORTEST_MEAN_RUN = 5  # rows


def as_label_table(y: Any) -> np.ndarray:
    """The labels in one column for each annotator, with NaN at the rows that are unmarked."""
    table = np.asarray(y)
    if table.dtype.kind not in "biuf":
        table = np.asarray(y, dtype=object)
        table = np.where(pd.isna(table), np.nan, table)
    return table[:, None] if table.ndim == 1 else table


def label_changes(table: np.ndarray) -> BoolArray:
    """Where a label differs from the one in the row before. Two missing labels are equal."""
    is_missing = pd.isna(table)
    return (table[1:] != table[:-1]) & ~(is_missing[1:] & is_missing[:-1])


def label_runs(y: Any) -> LabelRuns | None:
    """Compress ``y``, or return None if it is anything else than labels of segments."""
    try:
        table = as_label_table(y)
        differs = label_changes(table).any(axis=1)
    except (ValueError, TypeError, IndexError):  # a detector accepts any y
        return None
    if table.ndim != 2 or not len(table) or 2 * np.count_nonzero(differs) > len(table):
        return None
    bounds = np.flatnonzero(np.concatenate([[True], differs, [True]]))
    return bounds, table[bounds[:-1]]


def labels_of_runs(runs: LabelRuns) -> np.ndarray:
    """The table that ``label_runs`` has compressed."""
    return np.repeat(runs[1], np.diff(runs[0]), axis=0)


def marks_segments(y: Any) -> bool:
    """Whether ``y`` holds labels that change now and then, as a target of regression does not."""
    runs = label_runs(y)
    return runs is not None and 1 < len(runs[1]) <= runs[0][-1] / _SHORTEST_MEAN_RUN
