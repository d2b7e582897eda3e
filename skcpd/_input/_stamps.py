"""Reading a column of times, in any of the forms that people save."""

import re
import warnings
from functools import partial

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from skcpd._input._day_order import NUMERIC_DATE, read_in_best_order

_CLOCK = r"\d\d?:\d\d(:\d\d([.,]\d+)?)?"
_ISO = r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d([.,]\d+)?)? ?(Z|[-+]\d\d(:?\d\d)?)?"
_YEAR_FIRST = r"^(\d{4})[-/.](\d\d?)[-/.](\d\d?)"
_MONTH_NAME = r"(?i)(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
_DAY_OR_MONTH_FIRST = r"\d\d?[-/.]\d\d?[-/.]\d{2,4}"
_HAS_OFFSET = r".*:\d\d(?:[.,]\d+)?(?: ?[AaPp][Mm])? ?(?:Z|[-+]\d\d(?::?\d\d)?)"
_MONTH = r"(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-zA-Z]*\.?"
_ANY_CLOCK = _CLOCK + r"( ?[AaPp][Mm])?"
_ANY_DATE = (
    rf"\d{{4}}[-/.]\d\d?[-/.]\d\d?|{_DAY_OR_MONTH_FIRST}|\d{{4}}(-\d\d|-?Q[1-4])"
    rf"|([A-Z][a-z]+,? )?(\d\d?[ -]{_MONTH},?[ -]\d{{2,4}}|{_MONTH}[ -](\d\d?,? )?\d{{4}})"
)
_NAMED_UNIT = r"(?i)[_ (\[]([mu]?s|sec(ond)?s?|min)\b"
# Names with several meanings, such as CST, BST and IST, are not among them.
_ZONE_HOURS = {"WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "JST": 9}
_ZONE_HOURS |= {"EST": -5, "EDT": -4, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
_NAMED_ZONE = re.compile(
    rf" ?((?<![A-Z])(?P<name>{'|'.join(_ZONE_HOURS)})"
    r"|(GMT|UTC)((?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?)$"
)
_FORMAT_CURE = 'Pass date_format, such as "%d/%m/%Y %H:%M:%S".'

# Epoch counts from 2001 to 2190 in each unit. Twelve digits may well spell a date instead.
_EPOCH_UNITS = {"ms": (1e12, 7e12), "us": (1e15, 7e15), "ns": (1e18, 7e18)}
_EPOCH_SECONDS, _MOST_SECONDS = (6e8, 7e9), 1e11
_DIGITS_ONLY = (1.9e13, 2.2e13)  # such as 20240304103000
_SERIAL_DAYS = (25_569, 73_051)  # the years 1970 to 2099 in a spreadsheet
_LONGEST_SERIAL_WAIT = 0.1  # as seconds, no machine is that quick so far into its log


def stamp_kind(cell: str) -> str:
    """Whether text is a ``"date"``, a ``"clock"`` time, a ``"stamp"`` of both, or none: ``""``."""
    if re.fullmatch(_ANY_CLOCK, cell := cell.strip()):
        return "clock"
    if not (
        match := re.fullmatch(
            f"(?P<date>{_ANY_DATE})(?P<clock>,?[T ]+{_ANY_CLOCK}.{{0,12}})?", cell
        )
    ):
        return ""
    return "stamp" if match["clock"] else "date"


def read_timestamps(column: pd.Series, date_format: str | None) -> pd.Series:
    """The stamps of events: datetimes, or floats for seconds. A missing entry stays missing."""
    label = f"Column {column.name!r}"
    if column.dtype.kind == "m":
        return column / pd.Timedelta(seconds=1)
    if column.dtype.kind in "iuf" and date_format is None:
        return _from_numbers(column, label)
    if date_format is None and len(present := column.dropna()) and isinstance(present.iloc[0], str):
        if column.astype("string").str.strip().str.fullmatch(r"\d+([.,]\d+)?|").all():
            numbers = column.astype("string").str.strip().replace("", pd.NA).str.replace(",", ".")
            return _from_numbers(pd.to_numeric(numbers), label)
        if (
            stamp_kind(entry := present.iloc[0].strip()) in ("date", "clock")
            and not present.map(stamp_kind).eq("stamp").any()
        ):
            lacking = "time of day" if stamp_kind(entry) == "date" else "date"
            raise ValueError(
                f"{label} holds {entry[:40]!r} at row {present.index[0]}, which has no {lacking}. "
                "Join the date and the time into one column, as skcpd.io.read_table does."
            )
    return read_stamps(column, date_format, None, _FORMAT_CURE, "row")[0]


def read_stamps(
    column: pd.Series, date_format: str | None, dayfirst: bool | None, cure: str, where: str
) -> tuple[pd.Series, str | None]:
    """Times of any kind, and the order of their dates' numbers if that had to be settled.

    An error about that order ends with ``cure``, and ``where`` is what the index counts.
    """
    label, order = f"Column {column.name!r}", None
    if column.dtype.kind in "mM" or isinstance(column.dtype, pd.PeriodDtype):
        times = column
    elif column.dtype.kind in "iuf" and date_format is None:
        return _from_dated_numbers(column, label), None
    elif pd.api.types.infer_dtype(column, skipna=True) in ("datetime", "datetime64"):
        aware = {entry.tzinfo is not None for entry in column.dropna()}
        times = _to_datetime(column, aware, label, None)
    elif date_format is not None or (times := _plain_iso(column)) is None:
        text = column.astype("string").str.strip().replace("", pd.NA)
        if date_format is None:
            times, order = _from_text(text, dayfirst, label, cure, where)
        else:
            times = _parse_text(text, label, date_format, where)
    is_dated = times.dtype.kind == "M"
    return pd.Series(pd.DatetimeIndex(times), index=column.index) if is_dated else times, order


def _from_text(
    text: pd.Series, dayfirst: bool | None, label: str, cure: str, where: str
) -> tuple[pd.Series, str | None]:
    if len(present := text.dropna()) and present.str.fullmatch(_CLOCK).all():
        return _times_of_day(text, label), None
    if present.str.contains("T$|GMT|UTC").any():
        text = text.str.replace(_NAMED_ZONE, _as_offset, regex=True)
    if (ends_day := text.str.contains(r"[ T]24:00(?::00)?$", na=False)).any():
        text = text.str.replace(r"([ T])24:00", r"\g<1>00:00", regex=True)
    parse = partial(_parse_text, label=label, date_format=None, where=where)
    is_numeric = present.str.match(NUMERIC_DATE)
    if 2 * is_numeric.sum() <= len(present):
        times, order = parse(text), None
    else:
        marks = present.str.replace(r"^\d*(\D?).*", r"\1", regex=True)
        if not (is_alike := is_numeric & (marks == marks[is_numeric].iloc[0])).all():
            row = is_alike.idxmin()
            raise ValueError(
                f"{label} holds {present[row][:40]!r} at {where} {row}, which is not written as "
                "the other times are. Mend or drop it."
            )
        times, order = read_in_best_order(text, parse, dayfirst, label, cure, where)
    return times.mask(ends_day, times + pd.Timedelta(days=1)) if ends_day.any() else times, order


def _as_offset(zone: re.Match[str]) -> str:
    """pandas knows few names of zones, and reads GMT+2 as POSIX does, with the sign reversed."""
    if zone["name"]:
        return f"{_ZONE_HOURS[zone['name']]:+03}:00"
    return f"{zone['sign'] or '+'}{int(zone['hours'] or 0):02}:{zone['minutes'] or '00'}"


def _plain_iso(column: pd.Series) -> pd.Series | None:
    """The quick way, for the commonest form. pandas refuses a mixture of zones."""
    first = column.iloc[0] if len(column) else None
    if not isinstance(first, str) or not re.fullmatch(r"\d{4}-\d\d-\d\d([T ][\d:.]+)?", first):
        return None
    form = guess_datetime_format(first)
    if not form or "%Y-%m" not in form:
        return None
    try:
        if getattr(column.dtype, "storage", None) == "pyarrow":  # Arrow parses far faster
            import pyarrow as pa

            ticks = pa.array(column).cast(pa.timestamp("us")).to_numpy(zero_copy_only=False)
            return pd.Series(ticks, column.index)
        return pd.to_datetime(column, format=form, cache=False)
    except (ValueError, TypeError):
        return None


def _times_of_day(text: pd.Series, label: str) -> pd.Series:
    times = pd.to_timedelta(
        text.str.replace(",", ".").str.replace(r"^(\d+:\d+)$", r"\1:00", regex=True)
    )
    if times.dropna().diff().min() < -pd.Timedelta(hours=12):
        raise ValueError(
            f"{label} has no dates, but passes midnight. Pass time=None to keep it as text."
        )
    return times


def _from_dated_numbers(column: pd.Series, label: str) -> pd.Series:
    """Numbers as dates, if they lie where only dates do. Years and elapsed times stay numbers."""
    low, high = column.min(), column.max()
    if _SERIAL_DAYS[0] <= low <= high <= _SERIAL_DAYS[1]:
        return column if re.search(_NAMED_UNIT, str(column.name)) else _from_serial_days(column)
    # Digits such as 2024030122 are read as a date. As epoch seconds they would lie after 2030.
    if column.dtype.kind in "iu" and re.fullmatch(r"(19\d|20\d)\d{5}(\d\d){0,2}", str(low)):
        form = "%Y%m%d%H%M"[: len(str(low)) - 2]
        if not (
            spelled := pd.to_datetime(column.astype(str), format=form, errors="coerce")
        ).hasnans:
            return spelled
    if _EPOCH_SECONDS[0] <= low <= high <= _EPOCH_SECONDS[1]:
        return pd.to_datetime(column, unit="s", utc=True)
    return _from_numbers(column, label) if high > _MOST_SECONDS else column


def _from_serial_days(numbers: pd.Series) -> pd.Series:
    """A double holds a serial date to under a microsecond, and a spreadsheet to 1 ms."""
    return pd.to_datetime(((numbers - _SERIAL_DAYS[0]) * 86_400_000.0).round(), unit="ms")


def _from_numbers(column: pd.Series, label: str) -> pd.Series:
    numbers = column.astype("Float64").astype(np.float64)
    low, high = numbers.min(), numbers.max()
    if _SERIAL_DAYS[0] <= low < high <= _SERIAL_DAYS[1]:
        waits = np.diff(np.unique(numbers.dropna()))
        if np.median(waits) < _LONGEST_SERIAL_WAIT:
            return _from_serial_days(numbers)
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


def _parse_text(text: pd.Series, label: str, date_format: str | None, where: str) -> pd.Series:
    if date_format is not None:
        times = _to_datetime(text, {"%z" in date_format}, label, date_format)
        has_day = re.search(r"%[djcxs]|ISO8601|mixed", date_format)
        if not has_day and times.dropna().diff().abs().max() > pd.Timedelta(hours=12):
            raise ValueError(f"{label} has no dates, but passes midnight. Join the date to it.")
        return times
    present = text.dropna()
    aware = set(present.str.fullmatch(_HAS_OFFSET).unique())
    if len(present) and present.str.fullmatch(r"\d{4}-?Q[1-4]").all():
        return pd.Series(pd.PeriodIndex(text.astype(object), freq="Q").to_timestamp(), text.index)
    odd = present[~present.str.fullmatch(_ISO + r"|\d{4}-\d\d(-\d\d)?")]
    if not len(odd):
        return _to_datetime(text.str.replace(",", "."), aware, label, "ISO8601")
    has_month_name = odd.str.contains(_MONTH_NAME) & odd.str.contains(r"(?<![.,\d+])\d{4}\b")
    # Spreadsheets write 1-Mar-24, and nobody puts a short year first there.
    has_month_name |= odd.str.match(rf"\d\d?-{_MONTH}-\d\d\b")
    is_plain = odd.str.match(_YEAR_FIRST) | has_month_name
    is_plain &= ~odd.str.contains("[;\t]")
    if not is_plain.all():
        row = is_plain.idxmin()
        raise ValueError(
            f"{label} holds {odd[row][:40]!r} at {where} {row}, {_why_unread(odd[row])}"
        )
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
        reason = str(error).splitlines()[0].removesuffix(" You might want to try:")
        raise ValueError(f"{label} cannot be read as times: {reason}") from error
