"""Conversion of any container of numbers to a new float64 matrix, with NaN for missing values."""

import datetime
import decimal
import numbers
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, NoReturn

import numpy as np
import pandas as pd
from scipy import sparse

from skcpd._input._collection import FOR_SEVERAL_SERIES
from skcpd._input._frames import as_pandas, the_date_column
from skcpd._typing import FloatArray
from skcpd._utils.warning import warn_user

Order = Literal["C", "F"]

_DATE = re.compile(
    r"\d{1,4}[-./]\d{1,2}[-./]\d{1,4}|\d{4}(-\d\d|-?Q[1-4])$"
    r"|(\d\d?[ -])?(Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)[a-z]*[ -]\d"
)
_DECIMAL_COMMA = re.compile(r"[-+]?[\d. ]*\d,\d+([eE][-+]?\d+)?")
_THOUSANDS_COMMA = re.compile(r"[-+]?\d{1,3}(,\d{3})+(\.\d*)?")
_NUMBER_AMONG_SIGNS = re.compile(r"\W*\d[\d\W]*")
_HEADING_ROWS = 10
_UNSPLIT_NUMBER = re.compile(r"[;\t] *[-+]?[\d.][\d.'\s]*$")
SUMMARY_LABEL = re.compile(
    r"\s*(grand total|totals?|sum|summe|gesamt|mean|average)\W*", re.IGNORECASE
)
_SPLIT_CURE = "It looks like unsplit fields: use skcpd.io.read_table, or pass sep to read_csv."


@dataclass(frozen=True)
class Matrix:
    values: FloatArray
    index: pd.Index | None
    names: tuple[Any, ...] | None
    is_table: bool
    is_flat: bool
    weights: FloatArray | None = None  # of the rows


def as_float_matrix(X: Any, order: Order = "C") -> Matrix:
    """Copy ``X`` to a matrix, keeping its index and column names beside it."""
    if type(X) is np.ndarray:
        return _from_array(X, order)
    if isinstance(X, Matrix):
        return X
    if (converted := as_pandas(X)) is not X:
        matrix = as_float_matrix(converted, order)
        # Frames of other libraries have no index, unless a column of dates gives one.
        return replace(matrix, index=None) if isinstance(matrix.index, pd.RangeIndex) else matrix
    if isinstance(X, pd.DataFrame) and (dated := the_date_column(X)) is not None:
        X = X.set_index(dated)
    if isinstance(X, pd.Index):
        X = pd.Series(X)
    if isinstance(X, (pd.DataFrame, pd.Series)):
        _refuse_unsplit_fields(X.index)
        _refuse_summary_row(X.index)
        _doubt_unsplit_header(X)
    if isinstance(X, pd.DataFrame):
        return _from_columns([column for _, column in X.items()], tuple(X.columns), X.index, order)
    if isinstance(X, pd.Series):
        return _from_series(X)
    if hasattr(X, "__dask_graph__"):
        raise TypeError("X is a Dask collection. Compute it, or use skcpd.panel.detect_many.")
    if sparse.issparse(X):
        raise TypeError("Sparse input is not supported. Convert it with X.toarray().")
    return _from_array(X, order)


def _refuse_unsplit_fields(index: pd.Index) -> None:
    """Read with commas, "2020-03-01;8,25" becomes the index "2020-03-01;8" and the value 25."""
    if len(index) and index.dtype.kind == "O":
        label = index[0][0] if isinstance(index, pd.MultiIndex) else index[0]
        if isinstance(label, str) and _UNSPLIT_NUMBER.search(label):
            raise ValueError(f"The index of X holds text such as {label[:40]!r}. {_SPLIT_CURE}")


def _doubt_unsplit_header(X: pd.DataFrame | pd.Series) -> None:
    """pandas may even parse "2020-03-01;1210" as a time, and leave the decimals as the values."""
    names = [X.name] if isinstance(X, pd.Series) else X.columns
    if len(names) != 1 or not isinstance(names[0], str) or not re.search(r"[;\t]", names[0]):
        return
    if X.index.name is None and not isinstance(X.index, pd.RangeIndex):
        values = np.ravel(X)
        if values.dtype.kind in "iuf" and not (values % 1 > 0).any():
            warn_user(f"The one column of X is named {names[0][:40]!r}. {_SPLIT_CURE}")


def _refuse_summary_row(index: pd.Index) -> None:
    if len(index) > 1 and isinstance(index[-1], str) and SUMMARY_LABEL.fullmatch(index[-1]):
        raise ValueError(f"The last row of X, {index[-1]!r}, is a summary, not a sample. Drop it.")


def _from_series(series: pd.Series) -> Matrix:
    names = None if series.name is None or series.name == "" else (series.name,)
    values = _to_floats(series, f"Column {series.name!r}" if names else "X")
    return Matrix(values[:, None], series.index, names, False, True)


def _from_columns(
    columns: list[Any], names: tuple[Any, ...], index: pd.Index | None, order: Order
) -> Matrix:
    values = np.empty((len(columns[0]) if columns else 0, len(columns)), order=order)
    for j, column in enumerate(columns):
        values[:, j] = _to_floats(column, f"Column {names[j]!r}")
    return Matrix(values, index, names, True, False)


def _from_array(X: Any, order: Order) -> Matrix:
    if not isinstance(X, np.ndarray) and isinstance(X, pd.api.extensions.ExtensionArray):
        return _from_array(_to_floats(pd.Series(X), "X"), order)
    try:
        array = np.asarray(X)
    except ValueError as error:
        raise ValueError(
            f"X has rows of different lengths. Pad them with NaN. {FOR_SEVERAL_SERIES}"
        ) from error
    if array.dtype.kind in "US" and not isinstance(X, np.ndarray):
        array = np.asarray(X, dtype=object)  # so that the error shows the entry that is text
    if array.dtype.names:
        columns = [array[name] for name in array.dtype.names]
        return _from_columns(columns, array.dtype.names, None, order)
    if array.ndim not in (1, 2):
        got = f"a {array.ndim}-dimensional array" if array.ndim else f"a single {type(X).__name__}"
        cure = f" {FOR_SEVERAL_SERIES}" if array.ndim or isinstance(X, Mapping) else ""
        raise ValueError(f"X must be a series or a table with one row per sample; got {got}.{cure}")
    table = array[:, None] if array.ndim == 1 else array
    if table.dtype.kind in "biuf":
        values = np.array(table, dtype=np.float64, order=order)
    else:
        values = _from_columns(list(table.T), tuple(range(table.shape[1])), None, order).values
    if np.ma.isMaskedArray(X):
        values[np.ma.getmaskarray(X).reshape(values.shape)] = np.nan
    return Matrix(values, None, None, False, array.ndim == 1)


def _to_floats(column: Any, label: str) -> FloatArray:
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return _to_floats(column.astype(object), label)
    if dtype.kind in "biuf":
        if isinstance(dtype, np.dtype):
            return np.array(column, dtype=np.float64)
        return column.to_numpy(dtype=np.float64, na_value=np.nan, copy=True)
    if dtype.kind == "m":
        return _to_floats(pd.Series(column) / pd.Timedelta(seconds=1), label)
    if dtype.kind == "c":
        raise ValueError(f"Complex data not supported. {label} needs a real part or a modulus.")
    if dtype.kind == "M":
        _refuse_dates(label)
    entries = np.asarray(column, dtype=object)
    missing = pd.isna(entries)
    values = np.full(len(entries), np.nan)
    present = entries[~missing]
    kinds = set(map(type, present))
    if kinds and all(issubclass(kind, (datetime.timedelta, np.timedelta64)) for kind in kinds):
        values[~missing] = pd.to_timedelta(present).total_seconds()
    elif all(issubclass(kind, (numbers.Real, np.bool_, decimal.Decimal)) for kind in kinds):
        values[~missing] = present
    else:
        _refuse_entries(entries, missing, label)
    return values


def _refuse_dates(label: str) -> NoReturn:
    raise TypeError(
        f"{label} holds dates, not measurements. One column of dates beside others gives the "
        "times; leave out any more."
    )


def _refuse_entries(entries: np.ndarray, missing: np.ndarray, label: str) -> NoReturn:
    odd = [(row, entry) for row, entry in enumerate(entries) if not missing[row]]
    odd = [(row, entry) for row, entry in odd if not isinstance(entry, numbers.Real)]
    row, entry = next(((r, e) for r, e in odd if not _spells_a_number(e)), odd[0])
    if isinstance(entry, (datetime.date, datetime.time, pd.Period, np.datetime64)):
        _refuse_dates(label)
    if not isinstance(entry, (str, bytes)):
        cure = f" {FOR_SEVERAL_SERIES}" if pd.api.types.is_list_like(entry) else ""
        raise TypeError(
            f"{label} holds a {type(entry).__name__} at row {row}. Each value of the argument must "
            f"be neither a string nor a container, but a real number.{cure}"
        )
    text = str(entry).strip()
    is_heading = (row == 0 or (row < _HEADING_ROWS and "Unnamed" in label)) and (
        len(entries) > 1 and _spells_a_number(str(entries[-1]).replace(",", "."))
    )
    cure = _cure_for_text(text, label, is_heading)
    raise ValueError(f"{label} holds text, such as {text[:40]!r} at row {row}. {cure}")


def _cure_for_text(text: str, label: str, is_heading: bool) -> str:
    if ";" in text or ";" in label or "\t" in text:
        return _SPLIT_CURE
    if _DECIMAL_COMMA.fullmatch(text):
        return "It looks like a decimal comma: pass decimal=',' (or thousands=',') to read_csv."
    if _THOUSANDS_COMMA.fullmatch(text):
        return "Pass thousands=',' to read_csv."
    if _DATE.match(text):
        return "It looks like a date: make it the index, with skcpd.io.read_table or index_col."
    if text.startswith("#"):
        return "If that marks a missing value, pass it as na_values to read_csv."
    if _NUMBER_AMONG_SIGNS.fullmatch(text):
        return "Write such numbers with plain digits and a leading '-', and no other signs."
    if is_heading:
        return "If the file has a title or a second header row, pass skiprows to read_csv."
    return "Convert it with pandas.to_numeric, or leave the column out."


def _spells_a_number(entry: Any) -> bool:
    try:
        float(entry)
    except (TypeError, ValueError):
        return False
    return True
