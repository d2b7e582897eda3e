"""Labels in each form that people have them, read as marked changes or as regions."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skcpd._input import as_label_table, time_index
from skcpd._numerics.conventions import FEWEST_ROWS
from skcpd._typing import BoolArray, FloatArray, IntArray
from skcpd.metrics._axis import Axis, holds_times

_REGION_COLUMNS = ("start", "end", "min_changes", "max_changes")


class Marks(NamedTuple):
    """One annotator's changes. ``is_marked`` has the rows that they judged, if not all."""

    changes: IntArray
    is_marked: BoolArray | None = None

    def judges(self, changes: IntArray) -> BoolArray:
        """Whether the rows on both sides of each change are marked."""
        if self.is_marked is None:
            return np.ones(len(changes), dtype=bool)
        return self.is_marked[changes - 1] & self.is_marked[changes]


class Regions(NamedTuple):
    """Stretches that each hold between two numbers of changes. The rest is unmarked."""

    starts: IntArray
    ends: IntArray
    fewest: FloatArray
    most: FloatArray


def read_annotators(labels: Any, axis: Axis, name: str) -> list[Marks | Regions]:
    """The labels of one series, with an entry for each annotator."""
    if isinstance(labels, Mapping) and _are_regions(labels):
        labels = pd.DataFrame(labels)
    if isinstance(labels, pd.DataFrame):
        return _from_frame(labels, axis, name)
    if labels is None or isinstance(labels, str) or not pd.api.types.is_list_like(labels):
        raise ValueError(
            f"{name} must be a list of positions or times, a label for each row or a table of "
            f"regions; got {labels!r}. Put one change in a list too, and write [] for no change."
        )
    if isinstance(labels, Mapping) or not hasattr(labels, "dtype"):
        labels = list(labels.values() if isinstance(labels, Mapping) else labels)
    if not len(labels) or not _is_nested(labels):
        return [_from_column(labels, axis, name)]
    if _is_table_of_rows(labels, axis):
        return [_from_rows(column) for column in as_label_table(labels).T]
    return [marks for each in labels for marks in read_annotators(each, axis, name)]


def has_label_per_row(labels: Any, n_samples: int) -> bool:
    """Whether the labels have an entry for each row, and so can be split with the rows."""
    if isinstance(labels, Mapping) or not hasattr(labels, "__len__") or len(labels) != n_samples:
        return False
    if isinstance(labels, pd.DataFrame):
        return not _are_regions(labels) and "ilocs" not in labels
    return not _is_nested(labels) or _is_table_of_rows(labels, Axis(n_samples))


def _is_nested(labels: Any) -> bool:
    if getattr(labels, "dtype", np.dtype(object)) != np.dtype(object):
        return np.ndim(labels) > 1
    return all(map(pd.api.types.is_list_like, labels))


def _is_table_of_rows(labels: Any, axis: Axis) -> bool:
    """Whether nested labels have a row for each sample, and not one for each annotator."""
    if axis.n_samples is None:
        return getattr(labels, "ndim", 1) == 2 and _repeats_like_rows(labels[:, 0])
    if len(labels) != axis.n_samples:
        return False
    return getattr(labels, "ndim", 1) == 2 or len(set(map(len, labels))) == 1


def _repeats_like_rows(column: Any) -> bool:
    """Without the length of the series: positions cannot outnumber the largest of them."""
    values = pd.Series(np.asarray(column)).infer_objects()
    if values.dtype.kind == "b":
        return True
    if values.is_unique or holds_times(values):
        return False
    return values.dtype.kind not in "iuf" or len(values) > values.max()


def _from_frame(table: pd.DataFrame, axis: Axis, name: str) -> list[Marks | Regions]:
    if _are_regions(table):
        return [_regions(table, axis, name)]
    if "ilocs" in table:  # sktime's points or segments
        ilocs = pd.Index(table["ilocs"].array)
        if isinstance(ilocs, pd.IntervalIndex):
            ilocs = ilocs.left.append(ilocs.right)
        is_inside = (ilocs != 0) & (ilocs != axis.n_samples)
        return [Marks(axis.changes(ilocs[is_inside].to_numpy(), name))]
    columns = [column for _, column in table.items()]
    if len(columns) != 1 and not (columns and _is_table_of_rows(table.to_numpy(), axis)):
        raise ValueError(
            f"{name} is a table of {len(table)} rows with the columns {list(table.columns)[:9]}. "
            "Pass its column of changes, a label for each row, or regions with the columns "
            f"{', '.join(_REGION_COLUMNS)}."
        )
    for column in columns if len(columns) > 1 else []:
        if 2 * column.nunique() > max(len(column), FEWEST_ROWS):
            raise ValueError(
                f"The column {column.name!r} of {name} differs in most rows, so it is no "
                "annotator's. Pass only the column of labels."
            )
    return [_from_column(column, axis, name) for column in columns]


def _from_column(column: Any, axis: Axis, name: str) -> Marks:
    if not len(column):
        return Marks(np.empty(0, dtype=np.int64))
    if isinstance(column, pd.Series):
        _check_own_times(column, axis, name)
    is_flat = not any(map(pd.api.types.is_list_like, column)) if type(column) is list else True
    if not is_flat:
        raise ValueError(f"{name} must be a flat list of changes, or one such list per annotator.")
    if _repeats_like_rows(column) if axis.n_samples is None else len(column) == axis.n_samples:
        return _from_rows(as_label_table(column)[:, 0])
    if axis.n_samples is not None and _repeats_like_rows(column):
        raise ValueError(
            f"{name} looks like a label for each row, but has {len(column)} entries for "
            f"{axis.n_samples} samples."
        )
    if isinstance(next(iter(column)), str) and not holds_times(column):
        raise ValueError(
            f"{name} holds text such as {next(iter(column))[:40]!r}. Write times with the year "
            "first, or convert them with pandas.to_datetime."
        )
    if pd.isna(np.asarray(column)).any():
        raise ValueError(f"{name} has a missing entry among its changes. Drop it.")
    return Marks(axis.changes(column, name))


def _from_rows(labels: np.ndarray) -> Marks:
    """Labels that are equal within a segment, or flags at the changes on a background."""
    codes = pd.factorize(labels)[0] + 1  # a missing label has 0
    background, is_marked = np.bincount(codes).argmax(), codes > 0
    is_flag = is_marked & (codes != background)
    # Flags stand alone on the background. A segment has neighbours of its own label.
    is_background = np.pad(codes == background, 1, constant_values=True)
    is_alone = is_flag & is_background[:-2] & is_background[2:]
    if is_alone[1:].any() and 3 * is_alone.sum() >= is_flag.sum():
        differs, is_marked = is_flag[1:], is_marked | (background == 0)
    else:
        differs = (codes[1:] != codes[:-1]) & is_marked[1:] & is_marked[:-1]
    changes = np.flatnonzero(differs).astype(np.int64) + 1
    return Marks(changes, None if is_marked.all() else is_marked)


def _check_own_times(column: pd.Series, axis: Axis, name: str) -> None:
    """Labels that are indexed by time must be those of the series' rows, in their order."""
    if not holds_times(column.index) or holds_times(column.dropna()):
        return
    if len(column) != axis.n_samples and not _repeats_like_rows(column):
        raise ValueError(
            f"{name} has times in its index, and other values beside them. If the times are those "
            "of the changes, pass its index."
        )
    own = time_index(column.index)
    is_comparable = axis.index is not None and holds_times(axis.index)
    if is_comparable and not (len(own) == len(axis.index) and (own == axis.index).all()):
        raise ValueError(
            f"{name} is indexed by other times than the series, or in another order. Align it, as "
            "labels.reindex(series.index) does. If its times are the changes, pass its index."
        )


def _are_regions(table: Any) -> bool:
    return "start" in table and "end" in table


def _regions(table: pd.DataFrame, axis: Axis, name: str) -> Regions:
    if "min_changes" not in table and "max_changes" not in table:
        raise ValueError(
            f"{name} has a start and an end, but no min_changes or max_changes, so it does not say "
            "how many changes each region holds. For segments, pass each start but the first."
        )
    ends = pd.concat([table["start"], table["end"]])
    starts, ends = np.split(axis.bounds(ends, f"The start or end in {name}"), 2)
    counts = table.reindex(columns=list(_REGION_COLUMNS[2:])).apply(pd.to_numeric).astype(float)
    fewest, most = counts.fillna({"min_changes": 0, "max_changes": np.inf}).to_numpy().T
    order = np.argsort(starts, kind="stable")
    overlaps = np.zeros(len(table), dtype=bool)
    overlaps[order[1:]] = starts[order[1:]] < ends[order[:-1]]
    faults = {
        "holds no row: its end is exclusive, and it must lie within the series": ends <= starts,
        "needs whole numbers with 0 <= min_changes <= max_changes": ~(
            (fewest >= 0) & (fewest <= most) & np.isfinite(fewest) & (fewest == fewest.round())
        )
        | (most != most.round()),
        "overlaps another": overlaps,
    }
    for fault, is_faulty in faults.items():
        if is_faulty.any():
            start, end = (table[each].iloc[is_faulty.argmax()] for each in ("start", "end"))
            raise ValueError(f"The region from {start} to {end} in {name} {fault}.")
    return Regions(starts, ends, fewest, most)
