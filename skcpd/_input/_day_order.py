"""Which of a date's numbers is the day: the order in which the times are steady, and rise."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from skcpd._typing import IntArray
from skcpd._utils.warning import warn_user

NUMERIC_DATE = r"(\d\d?)([-/.])(\d\d?)[-/.](\d{4}|\d\d)(?!\d)"
# The wrong order turns a step of a day into one of a month. Weekends and holidays are far shorter.
_CLEARLY = 5
_SHORTEST_MONTH = pd.Timedelta(days=27)
_LAST_MONTH = 12


def _unsteadiness(ticks: IntArray) -> tuple[int, float]:
    """How often the times turn back, and their longest step over the usual one."""
    steps, distinct = np.diff(ticks), np.diff(np.unique(ticks))
    n_turns = min(np.count_nonzero(steps < 0), np.count_nonzero(steps > 0))
    if not len(distinct):
        return 0, 1.0
    return int(n_turns), float(distinct.max() / np.sort(distinct)[(len(distinct) - 1) // 2])


def _is_steadier(one: IntArray, other: IntArray) -> bool:
    (turns, gap), (other_turns, other_gap) = _unsteadiness(one), _unsteadiness(other)
    return _CLEARLY * gap < other_gap or (turns < other_turns and gap <= _CLEARLY * other_gap)


def read_in_best_order(
    text: pd.Series,
    parse: Callable[[pd.Series], pd.Series],
    dayfirst: bool | None,
    label: str,
    cure: str,
    where: str,
) -> tuple[pd.Series, str]:
    """The times of text that starts with a date in three numbers, and the order of those.

    ``parse`` reads the same text with the year first.
    """
    codes, dates = pd.factorize(text.str.extract(f"^({NUMERIC_DATE})")[0])
    first, mark, second, third = pd.Series(dates).str.extract(NUMERIC_DATE).T.to_numpy()
    orders = {"day first": (third, second, first), "month first": (third, first, second)}
    if dayfirst is not None:
        del orders["month first" if dayfirst else "day first"]
    elif all(len(each) == 2 for each in (*first, *third)):
        orders["year first"] = first, second, third
    days = {}
    for order, parts in orders.items():
        spelled = ["-".join(each) for each in zip(*parts)]
        form = "%Y-%m-%d" if len(parts[0][0]) == 4 else "%y-%m-%d"
        if not (found := pd.to_datetime(spelled, format=form, errors="coerce")).hasnans:
            days[order] = found
    if not days:
        raise ValueError(
            f"{label} holds dates such as {dates[0]!r}, which fit no one order. {cure}"
        )

    base = next(iter(days.values()))
    iso = pd.Series(np.array([*base.strftime("%Y-%m-%d"), None])[codes], text.index, "string")
    times = parse(iso + text.str.replace(f"^{NUMERIC_DATE},?", "", regex=True))
    readings = {order: times + (each - base).to_numpy()[codes] for order, each in days.items()}
    ticks = {
        order: pd.DatetimeIndex(each.dropna()).as_unit("us").asi8
        for order, each in readings.items()
    }
    left = [
        one for one in ticks if not any(_is_steadier(other, ticks[one]) for other in ticks.values())
    ]
    # Two-digit years seldom come first, so that order stays only if it has the shortest span.
    if len(left) > 1 and min(left, key=lambda order: np.ptp(ticks[order])) != "year first":
        left = [order for order in left if order != "year first"]
    # Nobody writes the month first between points.
    is_open = len(left) != 1 and (mark != ".").any()
    if is_open and not np.array_equal(*list(ticks.values())[:2]):
        row = text.first_valid_index()
        raise ValueError(
            f"{label} holds {text[row]!r} at {where} {row}, in which day and month are ambiguous. "
            + cure
        )
    order = (left or list(ticks))[0]
    return readings[order], order


def warn_if_swapped(index: pd.DatetimeIndex) -> None:
    """Warn of dates that would be far steadier with their days and months exchanged."""
    if index.freq is not None or max(index[k].day for k in (0, len(index) // 2, -1)) > _LAST_MONTH:
        return
    if abs(index[-1] - index[0]) < _SHORTEST_MONTH or (index.day > _LAST_MONTH).any():
        return
    local = index.tz_localize(None)
    dates = pd.to_datetime({"year": local.year, "month": local.day, "day": local.month})
    swapped = pd.DatetimeIndex(dates) + (local - local.normalize())
    # Two dates alone may as well be a month apart as a day.
    if (
        local.normalize().nunique() > 2
        and _CLEARLY * _unsteadiness(swapped.asi8)[1] < _unsteadiness(local.asi8)[1]
    ):
        warn_user(
            f"The days and months of the index look swapped: it runs from {local[0]:%d %B %Y} to "
            f"{local[-1]:%d %B %Y} with long gaps, which the other order does not have. Read the "
            "file with skcpd.io.read_table, or set dayfirst in read_csv."
        )
