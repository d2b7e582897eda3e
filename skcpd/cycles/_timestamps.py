"""Reading the time column of an event log."""

import numpy as np
import pandas as pd

_ISO = r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d([.,]\d+)?)? ?(Z|[-+]\d\d(:?\d\d)?)?"
_HAS_OFFSET = r".*:\d\d(?:[.,]\d+)? ?(?:Z|[-+]\d\d(?::?\d\d)?)"


def read_timestamps(column: pd.Series, date_format: str | None, timezone: str | None) -> pd.Series:
    """Datetimes, or floats for epoch seconds. A missing entry stays missing."""
    label = f"Column {column.name!r}"
    if column.dtype.kind == "m":
        return column / pd.Timedelta(seconds=1)
    if column.dtype.kind in "iuf":
        seconds = column.astype("Float64").astype(np.float64)
        if seconds.abs().max() > 1e11:
            raise ValueError(
                f"{label} holds {seconds.abs().max():g}, too large for epoch seconds. "
                'Convert it with pandas.to_datetime(..., unit="ms") or whichever unit it has.'
            )
        return seconds
    if column.dtype.kind == "M":
        times = column
    elif pd.api.types.infer_dtype(column, skipna=True) in ("datetime", "datetime64"):
        aware = {entry.tzinfo is not None for entry in column.dropna()}
        times = _to_datetime(column, aware, label, None)
    else:
        times = _parse_text(
            column.astype("string").str.strip().replace("", pd.NA), label, date_format
        )
    times = pd.Series(pd.DatetimeIndex(times), index=column.index)

    if times.dt.tz is not None:
        return times if timezone is None else times.dt.tz_convert(timezone)
    if timezone is not None:
        return _localize(times, timezone, label)
    back = -times.dropna().diff().dt.total_seconds()
    if (back.between(3000, 3600)).any() and (back < 0).mean() > 0.9:
        row = back.index[back.between(3000, 3600)][0]
        raise ValueError(
            f"{label} goes back about an hour at {times[row]}, as a local clock does in autumn. "
            'Name its zone, such as timezone="Europe/Rome", or "UTC" if the rows are just unsorted.'
        )
    return times


def _parse_text(text: pd.Series, label: str, date_format: str | None) -> pd.Series:
    present = text.dropna()
    if date_format is not None:
        return _to_datetime(text, {"%z" in date_format}, label, date_format)
    odd = present[~present.str.fullmatch(_ISO)]
    if len(odd):
        raise ValueError(
            f"{label} holds {odd.iloc[0]!r} at row {odd.index[0]}, which is not an ISO date and "
            "time, so day and month would be ambiguous. Pass date_format, such as "
            '"%d/%m/%Y %H:%M:%S", or convert the column to numbers or datetimes.'
        )
    aware = set(present.str.fullmatch(_HAS_OFFSET).unique())
    return _to_datetime(text.str.replace(",", "."), aware, label, "ISO8601")


def _to_datetime(column: pd.Series, aware: set[bool], label: str, form: str | None) -> pd.Series:
    if len(aware) > 1:
        raise ValueError(f"{label} mixes times with and without a time zone, so it is ambiguous.")
    try:
        return pd.to_datetime(column, format=form, utc=True in aware)
    except ValueError as error:
        raise ValueError(
            f"{label} cannot be read as times: {str(error).splitlines()[0]}"
        ) from error


def _localize(times: pd.Series, timezone: str, label: str) -> pd.Series:
    """In the hour that a clock repeats, rows after it has gone back are the second pass."""
    local = times.dt.tz_localize(timezone, ambiguous="NaT", nonexistent="NaT")
    repeated = times[local.isna() & times.notna()]
    gone_back = (repeated.diff() < pd.Timedelta(minutes=-10)).groupby(repeated.dt.year).cummax()
    summer = ~gone_back.reindex(times.index, fill_value=False).to_numpy(dtype=bool)
    local = times.dt.tz_localize(timezone, ambiguous=summer, nonexistent="NaT")
    skipped = times[local.isna() & times.notna()]
    if len(skipped):
        raise ValueError(f"{label} holds {skipped.iloc[0]}, which clocks in {timezone} skipped.")
    return local
