"""Reading the time column of an event log."""

import re
import warnings

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

_CLOCK = r"\d\d?:\d\d(:\d\d([.,]\d+)?)?"
_ISO = r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d([.,]\d+)?)? ?(Z|[-+]\d\d(:?\d\d)?)?"
_YEAR_FIRST = r"^(\d{4})[-/.](\d\d?)[-/.](\d\d?)"
_MONTH_NAME = r"(?i)(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
_DAY_OR_MONTH_FIRST = r"\d\d?[-/.]\d\d?[-/.]\d{2,4}"
_HAS_OFFSET = r".*:\d\d(?:[.,]\d+)? ?(?:Z|[-+]\d\d(?::?\d\d)?)"
_FORMAT_CURE = 'Pass date_format, such as "%d/%m/%Y %H:%M:%S".'

# Epoch counts from 2001 to 2190 in each unit. Twelve digits may well spell a date instead.
_EPOCH_UNITS = {"ms": (1e12, 7e12), "us": (1e15, 7e15), "ns": (1e18, 7e18)}
_MOST_SECONDS = 1e11
_DIGITS_ONLY = (1.9e13, 2.2e13)  # such as 20240304103000
_SERIAL_DAYS = (25_569, 73_051)  # the years 1970 to 2099 in a spreadsheet
_LONGEST_SERIAL_WAIT = 0.1  # as seconds, no machine is that quick so far into its log


def read_timestamps(column: pd.Series, date_format: str | None) -> pd.Series:
    """Datetimes, or floats for seconds. A missing entry stays missing."""
    label = f"Column {column.name!r}"
    if column.dtype.kind == "m":
        return column / pd.Timedelta(seconds=1)
    if column.dtype.kind in "iuf" and date_format is None:
        return _from_numbers(column, label)
    if column.dtype.kind == "M":
        times = column
    elif pd.api.types.infer_dtype(column, skipna=True) in ("datetime", "datetime64"):
        aware = {entry.tzinfo is not None for entry in column.dropna()}
        times = _to_datetime(column, aware, label, None)
    else:
        text = column.astype("string").str.strip().replace("", pd.NA)
        if date_format is None and text.dropna().str.fullmatch(r"\d+([.,]\d+)?").all():
            return _from_numbers(pd.to_numeric(text.str.replace(",", ".")), label)
        times = _parse_text(text, label, date_format)
    return pd.Series(pd.DatetimeIndex(times), index=column.index)


def _from_numbers(column: pd.Series, label: str) -> pd.Series:
    numbers = column.astype("Float64").astype(np.float64)
    low, high = numbers.min(), numbers.max()
    if _SERIAL_DAYS[0] <= low < high <= _SERIAL_DAYS[1]:
        waits = np.diff(np.unique(numbers.dropna()))
        if np.median(waits) < _LONGEST_SERIAL_WAIT:
            # A double holds a serial date to under a microsecond, and a spreadsheet to 1 ms.
            return pd.to_datetime(((numbers - _SERIAL_DAYS[0]) * 86_400_000).round(), unit="ms")
    if not numbers.abs().max() > _MOST_SECONDS:
        return numbers
    if _DIGITS_ONLY[0] <= low <= high <= _DIGITS_ONLY[1]:
        return _to_datetime(column.astype("Int64").astype("string"), {False}, label, "%Y%m%d%H%M%S")
    for unit, (first, last) in _EPOCH_UNITS.items():
        if first <= low <= high <= last:
            return pd.to_datetime(column, unit=unit, utc=True)
    raise ValueError(
        f"{label} runs from {low:g} to {high:g}, which fits no one unit of epoch time. Convert it "
        "with pandas.to_datetime(..., unit=...), or pass date_format if its digits spell a date."
    )


def _parse_text(text: pd.Series, label: str, date_format: str | None) -> pd.Series:
    if date_format is not None:
        times = _to_datetime(text, {"%z" in date_format}, label, date_format)
        has_day = re.search(r"%[djcxs]|ISO8601|mixed", date_format)
        if not has_day and times.dropna().diff().abs().max() > pd.Timedelta(hours=12):
            raise ValueError(f"{label} has no dates, but passes midnight. Join the date to it.")
        return times
    present = text.dropna()
    aware = set(present.str.fullmatch(_HAS_OFFSET).unique())
    odd = present[~present.str.fullmatch(_ISO)]
    if not len(odd):
        return _to_datetime(text.str.replace(",", "."), aware, label, "ISO8601")
    has_month_name = odd.str.contains(_MONTH_NAME) & odd.str.contains(r"(?<![.,\d+])\d{4}\b")
    is_plain = (odd.str.match(_YEAR_FIRST) | has_month_name) & odd.str.contains(r"\d:\d\d")
    is_plain &= ~odd.str.contains("[;\t]")
    if not is_plain.all():
        row = is_plain.idxmin()
        raise ValueError(f"{label} holds {odd[row][:40]!r} at row {row}, {_why_unread(odd[row])}")
    text = text.str.replace(_YEAR_FIRST, r"\1-\2-\3", regex=True)
    text = text.str.replace(r"(:\d\d),(\d)", r"\1.\2", regex=True)
    with warnings.catch_warnings(action="ignore"):  # pandas warns of a day before a month's name
        form = guess_datetime_format(text[odd.index[0]])
    try:
        return _to_datetime(text, aware, label, "mixed" if not form or "%Y-%d" in form else form)
    except ValueError:  # one format is far quicker, but some rows may lack their fraction
        return _to_datetime(text, aware, label, "mixed")


def _why_unread(entry: str) -> str:
    if ";" in entry or "\t" in entry:
        return "which looks like unsplit fields. Pass sep to read_csv."
    if not re.search(r"\d", entry):
        return "which is no time. If that row is a total or a header, drop it."
    if len(re.findall(r"\d+", entry)) <= 3 and ":" not in entry and not entry.isdigit():
        return "which has no time of day. Join the date and the time into one column."
    if re.fullmatch(_CLOCK + r"( ?[AaPp][Mm])?", entry):
        return "which has no date. Join the date and the time into one column."
    if re.match(_DAY_OR_MONTH_FIRST, entry):
        return f"in which day and month are ambiguous. {_FORMAT_CURE}"
    if re.search(_MONTH_NAME, entry):
        return f"in which a short year and the day are ambiguous. {_FORMAT_CURE}"
    return f"which is in no form that is known. {_FORMAT_CURE}"


def _to_datetime(column: pd.Series, aware: set[bool], label: str, form: str | None) -> pd.Series:
    if len(aware) > 1:
        raise ValueError(f"{label} mixes times with and without a time zone, so it is ambiguous.")
    try:
        return pd.to_datetime(column, format=form, utc=True in aware)
    except ValueError as error:
        raise ValueError(
            f"{label} cannot be read as times: {str(error).splitlines()[0]}"
        ) from error
