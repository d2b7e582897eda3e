"""From a machine's event log to cycle times."""

from typing import Any

import numpy as np
import pandas as pd

from skcpd._input import as_float_matrix, as_pandas, column_named, read_timestamps, the_date_column
from skcpd._utils.validation import POSITIVE, check_arguments
from skcpd._utils.warning import warn_user
from skcpd.cycles._pace import WINDOW, has_several_beats
from skcpd.cycles._repairs import BY_CURE, Log

REPAIRS = (
    "missing_value",
    "ambiguous_time",
    "out_of_order",
    "duplicate",
    "same_cycle",
    "stray_counter",
    "counter_overflow",
    "counter_reset",
    "lost_events",
    "probable_lost_events",
    "inferred_stop",
    "probable_stray_row",
)
_HARMLESS = ("out_of_order", "same_cycle", "counter_overflow")  # these repairs lose no cycle
_MANY_REPAIRS = 0.03  # a share of the rows
_MOST_MACHINES = 50


def cycle_times(
    events: Any,
    time: Any = "time",
    counter: Any = None,
    run: Any = None,
    *,
    by: Any = None,
    max_gap: float | None = None,
    date_format: str | None = None,
    timezone: str | None = None,
    return_report: bool = False,
) -> Any:
    """The time from each event to the next, with the log's defects repaired.

    A cycle is never measured across a stop, a lost event or a reset of the counter. It warns if
    over 3% of the rows need repair.

    Parameters
    ----------
    events : DataFrame
        One row per cycle or per part, in any order; pandas, polars or a dict of columns.
    time : column name, default="time"
        Datetimes; epoch seconds or a finer unit; spreadsheet serial dates; or text, read as in
        :func:`~skcpd.io.read_table`. It may also name the index. Without a column ``"time"``, the
        only dates are taken. Names match despite case and spaces.
    counter : column name, optional
        A count of cycles, parts or good parts. It reveals lost events and stray rows.
    run : column name, optional
        A label that changes when the machine is switched off and on.
    by : column name or list, optional
        What names the machine, if the log has several. Each is read on its own.
    max_gap : float, optional
        A longer wait, in seconds, is a stop. By default 10 typical cycles.
    date_format : str, optional
        A ``strptime`` format, for text in any other form.
    timezone : str, optional
        The zone of times that have none, so that a change of the clocks is no cycle.
    return_report : bool, default=False
        Whether to return the table of repairs too.

    Returns
    -------
    cycles : DataFrame
        Any ``by`` columns, ``cycle_time`` in seconds, ``run``, ``start`` and ``end``. ``run``
        numbers the unbroken stretches, so it also moves on at a lost event. A counter adds its
        unwrapped value. It, or a row for each part, adds each cycle's ``parts`` and the
        usual ``parts_per_cycle`` around it.
        ``attrs["report"]`` counts the repairs by kind.
    report : DataFrame
        With ``return_report``: for each repair the ``row`` of ``events`` (by position), its
        ``time``, the kind of ``repair`` and a ``count``, which for lost events is their number.

    Examples
    --------
    >>> from skcpd.cycles import cycle_times
    >>> log = {"time": [0, 27, 54, 54, 108, 135], "count": [254, 255, 0, 0, 2, 3]}
    >>> cycles = cycle_times(log, counter="count")
    >>> cycles["cycle_time"].tolist(), cycles["run"].tolist()
    ([27.0, 27.0, 27.0], [0, 0, 1])
    >>> {kind: count for kind, count in cycles.attrs["report"].items() if count}
    {'duplicate': 1, 'counter_overflow': 1, 'lost_events': 1}
    """
    check_arguments("cycle_times", max_gap=(max_gap, POSITIVE, None))
    frame = pd.DataFrame(as_pandas(events))
    known = [*frame.columns, *frame.index.names]
    time, counter, run, by = (column_named(name, known) for name in (time, counter, run, by))
    if time == "time" and time not in known:  # the default gives way to the only dates
        if isinstance(frame.index, pd.DatetimeIndex):
            frame = frame.rename_axis(time)
        elif (dated := the_date_column(frame)) is not None:
            time = dated
    keys = by if isinstance(by, list) else [] if by is None else [by]
    in_index = [name for name in [time, *keys] if name in frame.index.names and name not in frame]
    frame = frame.reset_index(drop=not any(name is not None for name in in_index))
    rows = _read_columns(frame, {"time": time, "counter": counter, "run": run}, keys, date_format)
    if (n_complete := int(rows.notna().all(axis=1).sum())) < 2:
        raise ValueError(f"A cycle takes two complete events, but the log has {n_complete}.")

    machines = (
        frame.groupby(keys, dropna=False, observed=True).indices.values() if keys else [rows.index]
    )
    tables: list[pd.DataFrame] = []
    notes, n_runs = [], 0
    for own in machines:
        log = Log(rows.iloc[own])
        log.put_in_order(timezone, f"Column {time!r}")
        if len(log.rows):
            table = log.cycles(max_gap)
            names = frame[keys].iloc[[own[0]] * len(table)].reset_index(drop=True)
            tables.append(pd.concat([names, table.assign(run=table["run"] + n_runs)], axis=1))
            n_runs += table["run"].nunique()
            if has_several_beats(log.waits()):
                _warn_of_machines(frame.iloc[log.rows["row"]].drop(columns=[time, *keys]))
        notes += log.notes
    cycles = _joined(tables)
    report = pd.concat(notes).sort_values("row", kind="stable", ignore_index=True)
    totals = report.groupby("repair")["count"].sum()
    cycles.attrs["report"] = {repair: int(totals.get(repair, 0)) for repair in REPAIRS}
    _warn_of_many_repairs(report, len(rows))
    return (cycles, report) if return_report else cycles


def _joined(tables: list[pd.DataFrame]) -> pd.DataFrame:
    if not tables:
        raise ValueError("Each row lies in the hour that the clock repeats, and in no known order.")
    cycles = pd.concat(tables, ignore_index=True)
    if cycles.columns.has_duplicates:
        raise ValueError("Rename the by columns: the result has a column of the same name.")
    for name in {"parts", "parts_per_cycle"} & set(cycles):  # only some machines may have several
        cycles[name] = cycles[name].fillna(1).astype(np.int64)
    return cycles


def _warn_of_machines(others: pd.DataFrame) -> None:
    labels = [
        name
        for name, column in others.items()
        if 1 < column.astype(str).nunique() <= _MOST_MACHINES
    ]
    warn_user(
        "The waits are irregular, but events recur at a steady beat, as if the log held several "
        f"machines. {BY_CURE}" + (f" It may be among {labels[:5]}." if labels else "")
    )


def _warn_of_many_repairs(report: pd.DataFrame, n_rows: int) -> None:
    counts = report.loc[~report["repair"].isin(_HARMLESS), "repair"].value_counts()
    if "ambiguous_time" in counts:
        warn_user(
            f"{counts['ambiguous_time']} rows of the hour that the clock repeats are left out, as "
            "neither their order nor a counter tells in which pass they lie."
        )
    elif n_rows > WINDOW and counts.sum() > max(_MANY_REPAIRS * n_rows, 2):
        warn_user(
            f"{counts.sum() / n_rows:.0%} of the rows needed repair, most often as "
            f"{counts.index[0]!r}. Check them with return_report=True."
        )


def _read_columns(
    frame: pd.DataFrame, roles: dict[str, Any], keys: list[Any], date_format: str | None
) -> pd.DataFrame:
    for role, name in [*roles.items(), *(("by", key) for key in keys)]:
        if (name is not None or role == "time") and list(frame.columns).count(name) != 1:
            message = f"{role}={name!r} must name one of the columns {list(frame.columns)}."
            if any(";" in str(each) or "\t" in str(each) for each in frame.columns):
                message += " They look like unsplit fields: pass sep=';' or the like to read_csv."
            raise ValueError(message)
    time, counter, run = roles.values()
    rows = pd.DataFrame({"row": frame.index, "time": read_timestamps(frame[time], date_format)})
    if counter is not None:
        rows["counter"] = readings = as_float_matrix(frame[counter]).values[:, 0]
        readings = readings[~np.isnan(readings)]
        if (np.abs(readings) > 2**53).any() or (readings % 1).any():
            raise ValueError(f"The counter {counter!r} must hold whole numbers below 2^53.")
    if run is not None:
        rows["run"] = pd.Series(pd.factorize(frame[run])[0]).where(frame[run].notna())
    return rows
