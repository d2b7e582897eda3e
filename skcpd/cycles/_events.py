"""From a machine's event log to cycle times."""

from typing import Any

import numpy as np
import pandas as pd

from skcpd._input import as_float_matrix
from skcpd._utils.validation import POSITIVE, check_arguments
from skcpd.cycles._counter import Counter
from skcpd.cycles._timestamps import read_timestamps

REPAIRS = (
    "missing_value",
    "out_of_order",
    "duplicate",
    "stray_counter",
    "counter_overflow",
    "counter_reset",
    "lost_events",
    "inferred_stop",
)
_CYCLES_IN_A_STOP = 10


class _Log:
    """The rows still trusted, and a note of each repair."""

    def __init__(self, rows: pd.DataFrame) -> None:
        self.rows = rows
        self.notes: list[pd.DataFrame] = []

    def note(self, repair: str, mask: Any, count: Any = 1) -> None:
        counts = np.broadcast_to(count, len(self.rows))[np.asarray(mask)]
        self.notes.append(self.rows.loc[mask, ["row", "time"]].assign(repair=repair, count=counts))

    def drop(self, repair: str, mask: Any) -> None:
        self.note(repair, mask)
        self.rows = self.rows[~np.asarray(mask)]

    def waits(self) -> np.ndarray:
        """The seconds since the row before; NaN for the first."""
        waits = self.rows["time"].diff()
        return (waits / pd.Timedelta(seconds=1) if waits.dtype.kind == "m" else waits).to_numpy()

    def counter(self) -> Counter:
        return Counter(self.rows["counter"].to_numpy(dtype=np.int64), np.nancumsum(self.waits()))


def cycle_times(
    events: Any,
    time: Any = "time",
    counter: Any = None,
    run: Any = None,
    *,
    max_gap: float | None = None,
    date_format: str | None = None,
    timezone: str | None = None,
    return_report: bool = False,
) -> Any:
    """The time from each event to the next, with the log's defects repaired.

    A cycle is never measured across a stop, a lost event or a reset of the counter.

    Parameters
    ----------
    events : DataFrame
        One row per cycle of one machine; pandas, polars or a dict of columns.
    time : column name, default="time"
        Datetimes, epoch seconds or ISO text. It may also name the index.
    counter : column name, optional
        A count that rises by 1 per cycle. It reveals lost events and stray rows.
    run : column name, optional
        A label that changes when the machine is switched off and on.
    max_gap : float, optional
        A longer wait, in seconds, is a stop. Without ``run`` it is 10 typical cycles by default.
    date_format : str, optional
        A ``strptime`` format, for text that is not ISO.
    timezone : str, optional
        The zone of times that have none, so that a change of the clocks is no cycle.
    return_report : bool, default=False
        Whether to return the table of repairs too.

    Returns
    -------
    cycles : DataFrame
        ``cycle_time`` in seconds, ``run``, ``start``, ``end`` and, with a counter, its unwrapped
        value. ``run`` numbers the unbroken stretches, so it also moves on at a lost event.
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
    log = _Log(_read_columns(events, time, counter, run, date_format, timezone))
    log.drop("missing_value", log.rows.isna().any(axis=1))
    if len(log.rows) < 2:
        raise ValueError(f"A cycle takes two complete events, but the log has {len(log.rows)}.")
    log.drop(
        "duplicate", log.rows.duplicated(["time", "counter"] if counter is not None else "time")
    )
    log.note("out_of_order", log.waits() < 0)
    log.rows = log.rows.sort_values("time", kind="stable")

    steps = np.ones(len(log.rows), dtype=np.int64)
    if counter is not None:
        log.drop("duplicate", log.rows["counter"].diff() == 0)
        log.drop("stray_counter", log.counter().strays())
        steps = np.append(1, log.counter().steps())
        fell = (log.rows["counter"].diff() < 0).to_numpy()
        log.note("counter_overflow", fell & (steps > 0))
        log.note("counter_reset", steps == 0)
        log.note("lost_events", steps > 1, steps - 1)

    waits = log.waits()
    stopped = np.zeros(len(waits), dtype=bool)
    if run is not None:
        stopped = (log.rows["run"].diff() != 0).to_numpy()
    elif max_gap is None and (waits > 0).any():
        positive = pd.Series(waits).where(waits > 0)
        nearby = positive.rolling(21, center=True, min_periods=1).median().to_numpy()
        typical = np.fmax(nearby, positive.median()) if len(waits) > 21 else positive.median()
        max_gap = _CYCLES_IN_A_STOP * typical
    if max_gap is not None:
        inferred = (waits > max_gap * np.maximum(steps, 1)) & ~stopped
        log.note("inferred_stop", inferred)
        stopped = stopped | inferred

    is_cycle = ~stopped & (steps == 1) & ~np.isnan(waits)
    ends = np.flatnonzero(is_cycle)
    cycles = pd.DataFrame(
        {
            "cycle_time": waits[ends],
            "run": np.cumsum(~is_cycle[ends - 1]) - 1,
            "start": log.rows["time"].array[ends - 1],
            "end": log.rows["time"].array[ends],
        }
    )
    if counter is not None:
        cycles["counter"] = (
            int(log.rows["counter"].iloc[0]) - 1 + np.cumsum(np.maximum(steps, 1))
        )[ends]
    report = pd.concat(log.notes).sort_values("row", kind="stable", ignore_index=True)
    totals = report.groupby("repair")["count"].sum()
    cycles.attrs["report"] = {repair: int(totals.get(repair, 0)) for repair in REPAIRS}
    return (cycles, report) if return_report else cycles


def _read_columns(
    events: Any, time: Any, counter: Any, run: Any, date_format: str | None, timezone: str | None
) -> pd.DataFrame:
    frame = events.to_pandas() if hasattr(events, "to_pandas") else pd.DataFrame(events)
    in_index = time in frame.index.names and time is not None and time not in frame
    frame = frame.reset_index(drop=not in_index)
    for role, name in {"time": time, "counter": counter, "run": run}.items():
        if (name is not None or role == "time") and list(frame.columns).count(name) != 1:
            raise ValueError(f"{role}={name!r} must name one of the columns {list(frame.columns)}.")
    rows = pd.DataFrame(
        {"row": frame.index, "time": read_timestamps(frame[time], date_format, timezone)}
    )
    if counter is not None:
        rows["counter"] = readings = as_float_matrix(frame[counter]).values[:, 0]
        readings = readings[~np.isnan(readings)]
        if (np.abs(readings) > 2**53).any() or (readings % 1).any():
            raise ValueError(f"The counter {counter!r} must hold whole numbers below 2^53.")
    if run is not None:
        rows["run"] = pd.Series(pd.factorize(frame[run])[0]).where(frame[run].notna())
    return rows
