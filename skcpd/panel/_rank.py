"""The changes of many series in one table, with the false-discovery rate controlled."""

from collections.abc import Mapping
from datetime import timedelta
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from skcpd._input import read_duration
from skcpd._typing import FloatArray, IntArray
from skcpd._utils.validation import PROBABILITY, check_arguments, one_of
from skcpd._utils.warning import WarnsAtCaller, warn_user
from skcpd.panel._describe import describe, on_one_axis
from skcpd.panel._detect import fit_one, shortest_series
from skcpd.panel._events import shared_events
from skcpd.panel._layouts import Panel, matching_columns, read_panel
from skcpd.panel._lazy import detect_lazily, is_lazy
from skcpd.panel._workers import Columns, checked_clone, for_each_series, in_time_order, read_one

_SIGNS = {"both": 0, "up": 1, "down": -1}
_TIMES = ("time", "lower_time", "upper_time")
_SIZES = ("before", "size", "size_lower", "size_upper")
# What a series has in the columns that it lacks.
_ABSENT = dict.fromkeys([*_SIZES, "pvalue", "first", "step"], np.nan) | {
    "position": -1,
    "kind": "",
    "column": "",
    "is_final": False,
    "error": None,
}
_COLUMNS = [
    *["series", "time", "kind", "column", "before", "size", "size_lower", "size_upper"],
    *["relative_size", "pvalue", "qvalue", "event", "position", "lower_time", "upper_time"],
    "is_final",
]


def rank_changes(
    detector: BaseEstimator | Mapping[Any, BaseEstimator],
    data: Any = None,
    *,
    by: Any = None,
    time: Any = None,
    value: Any = None,
    weight: Any = None,
    since: Any = None,
    direction: str = "both",
    alpha: float = 0.05,
    n_jobs: int | None = None,
    on_error: str = "raise",
    verbose: bool = False,
) -> Any:
    """One row per change of many series, the surest first. See :doc:`/watching`.

    Parameters
    ----------
    detector : detector, pipeline or search, or a mapping of fitted ones
        Each series gets a fit of its own. A mapping from names to fitted detectors takes the place
        of ``data``, and nothing is fitted.
    data : DataFrame, Dask DataFrame, mapping or list
        As in :func:`detect_many`, and so are ``by``, ``time``, ``value``, ``n_jobs``, ``on_error``
        and ``verbose``.
    by, time, value : column names, optional
        What names a series, its times and its measurements.
    weight : column name, optional
        The :doc:`weight </weights>` of each row, such as the trials behind a share.
    since : time, number or duration, optional
        Keep only the changes from this time on. A duration, such as ``"7D"``, counts back from the
        latest time of any series. Without times, a number is a position.
    direction : {"both", "up", "down"}, default="both"
        Keep only the changes whose ``size`` has this sign.
    alpha : float, default=0.05
        One minus the level of the intervals. Changes with a higher ``qvalue`` form no events.
    n_jobs : int, optional
        The number of workers.
    on_error : {"raise", "collect"}, default="raise"
        With ``"collect"``, a series that fails has a last row with its ``error``.
    verbose : bool, default=False
        Whether to print progress.

    Returns
    -------
    DataFrame
        The same columns for any model, which the :ref:`guide <ranking-columns>` explains:
        ``series``, ``time``, ``kind``, ``column``, ``before``, ``size``, ``size_lower``,
        ``size_upper``, ``relative_size``, ``pvalue``, ``qvalue``, ``event``, ``position``,
        ``lower_time``, ``upper_time`` and ``is_final``. Of the rows with ``qvalue <= q``, a share
        of at most q is expected to be false. A Dask frame gives a lazy Dask frame.

    Examples
    --------
    >>> import numpy as np
    >>> from skcpd import RobustFPOP
    >>> from skcpd.panel import rank_changes
    >>> X = np.random.default_rng(0).normal(20, 1, (200, 50))
    >>> X[120:, [7, 31]] += [6, -4]
    >>> table = rank_changes(RobustFPOP(), X)
    >>> table.query("qvalue <= 0.05")[["series", "time", "relative_size", "event"]].round(1)
       series  time  relative_size  event
    0       7   120            0.3      0
    1      31   120           -0.2      0
    """
    check_arguments(
        "rank_changes",
        direction=(direction, one_of(*_SIGNS)),
        alpha=(alpha, PROBABILITY),
        on_error=(on_error, one_of("raise", "collect")),
    )
    rank = partial(
        _ranked, since=_read_since(since), sign=_SIGNS[direction], alpha=alpha, on_error=on_error
    )
    if isinstance(detector, Mapping):
        if any(each is not None for each in (data, by, time, value, weight)):
            raise ValueError(
                "Fitted detectors hold their own series. Give new rows to their update."
            )
        panel = read_panel(detector, None, None, None)
        function = partial(describe, alpha=alpha)
        return rank(
            _tabulate(
                panel, for_each_series(function, panel, "rank_changes", n_jobs, on_error, verbose)
            )
        )
    if data is None:
        raise TypeError("rank_changes needs data, or a mapping of fitted detectors.")
    detector = checked_clone("rank_changes", detector, n_jobs, on_error)
    if is_lazy(data):
        by, time, value, weight = matching_columns(data, by, time, value, weight)
    examine = partial(_examine, detector, by=by, weight=weight, alpha=alpha, on_error=on_error)
    if not is_lazy(data):
        return rank(examine(data, time=time, value=value, n_jobs=n_jobs, verbose=verbose))
    examined = detect_lazily(
        WarnsAtCaller(examine), data, by, time, value, shortest_series(detector), weight
    )
    return examined.repartition(npartitions=1).map_partitions(rank, meta=rank(examined._meta))  # noqa: SLF001


def _examine(
    detector: BaseEstimator,
    data: Any,
    *,
    by: Any,
    time: Any,
    value: Any,
    weight: Any,
    alpha: float,
    on_error: str,
    n_jobs: int | None = 1,
    verbose: bool = False,
) -> pd.DataFrame:
    """The changes of each series, after a row that stands for the series itself."""
    panel = read_panel(data, by, time, value, weight)
    function = partial(_changes_of, detector, has_weights=weight is not None, alpha=alpha)
    return _tabulate(
        panel, for_each_series(function, panel, "rank_changes", n_jobs, on_error, verbose)
    )


def _changes_of(detector: BaseEstimator, series: Any, has_weights: bool, alpha: float) -> Columns:
    return describe(fit_one(detector, in_time_order(read_one(series, has_weights))), alpha)


def series_names(keys: pd.DataFrame) -> pd.Series:
    """One name for each series. Several keys, or keys of mixed types, become text."""
    names = keys.iloc[:, 0]
    if keys.shape[1] > 1:
        names = pd.Series(list(keys.itertuples(False, None)), dtype=object)
    if names.dtype != object:
        return (
            names.astype(names.cat.categories.dtype)
            if isinstance(names.dtype, pd.CategoricalDtype) and not names.hasnans
            else names
        )
    return names.map(lambda key: "/".join(map(str, key)) if isinstance(key, tuple) else str(key))


def _tabulate(panel: Panel, results: list[Columns]) -> pd.DataFrame:
    sizes = [len(next(iter(result.values()))) for result in results]
    owners = np.repeat(np.arange(len(results)), sizes)
    table = pd.DataFrame({"series": series_names(panel.keys).iloc[owners].reset_index(drop=True)})
    for name, absent in _ABSENT.items():
        parts = [result.get(name, np.full(size, absent)) for result, size in zip(results, sizes)]
        table[name] = np.concatenate([np.full(0, absent), *parts])
    rows = np.flatnonzero(table["error"].isna())
    for name in _TIMES:
        first, *others = [result[name] for result in results if name in result] or [
            pd.Index([], dtype=np.int64)
        ]
        table[name] = pd.Series(_one_index(first, others), rows)
    return table.astype(dict.fromkeys(["kind", "column", "error"], "string"))


def _one_index(first: pd.Index, others: list[pd.Index]) -> pd.Index:
    """Join the times of the series, in the time zone of the first."""
    if getattr(first, "tz", None):
        others = [
            each.tz_convert(first.tz) if getattr(each, "tz", None) else each for each in others
        ]
    if (times := first.append(others)).dtype == object:
        raise ValueError(
            "The series' times must be of one kind: dates, or dates with a time zone, or numbers."
        )
    return times


def _read_since(since: Any) -> Any:
    """A number, a timestamp, a timedelta or None."""
    if since is None or (isinstance(since, Real) and not isinstance(since, np.timedelta64)):
        return since
    if isinstance(since, pd.Period):
        return since.start_time
    is_text = isinstance(since, str) and since[-1:].isalpha() and not {"-", ":"} & set(since)
    if is_text or isinstance(since, (timedelta, np.timedelta64, pd.offsets.BaseOffset)):
        return pd.Timedelta(seconds=read_duration(since, "since"))
    return pd.Timestamp(since)


def _is_recent(times: pd.Series, since: Any) -> Any:
    """``times`` include the end of every series."""
    kind = times.dtype.kind
    if since is None or times.isna().all():
        return True
    if isinstance(since, pd.Timedelta) and kind in "mM":
        return times >= times.max() - since
    if isinstance(since, pd.Timestamp) and kind == "M":
        return times >= (
            since if since.tz and times.dt.tz else since.tz_localize(None).tz_localize(times.dt.tz)
        )
    if isinstance(since, Real) and kind in "iuf":
        return times >= since
    raise ValueError(f"since is {since!r}, but the series' times are of the type {times.dtype}.")


def qvalues(pvalues: FloatArray, series: IntArray, n_series: int) -> FloatArray:
    """Benjamini and Hochberg's, with the series as the tests.

    A p-value holds for all the changes of its series at once. So at most ``n_series * t`` series
    are expected to have a false change below t, and that is divided by the number that have any.
    """
    order = np.argsort(pvalues, kind="stable")[: np.count_nonzero(~np.isnan(pvalues))]
    n_found = np.cumsum(~pd.Series(series[order]).duplicated().to_numpy())
    found = np.full(len(pvalues), np.nan)
    found[order] = np.minimum.accumulate((n_series * pvalues[order] / n_found)[::-1])[::-1].clip(
        max=1
    )
    return found


def _ranked(
    examined: pd.DataFrame, since: Any, sign: int, alpha: float, on_error: str
) -> pd.DataFrame:
    examined = examined.reset_index(drop=True)
    failed, is_head = examined["error"].notna(), examined["position"] < 0
    owners = is_head.cumsum()
    ends = on_one_axis(examined["time"][is_head])[owners - 1]
    table = examined.assign(owner=owners, span=ends - examined["first"] + examined["step"])
    table = table[
        ~is_head & _is_recent(table["time"], since) & ((sign * table["size"] > 0) | (not sign))
    ]
    table = table.assign(relative_size=table["size"] / table["before"].abs().replace(0, np.nan))
    table["qvalue"] = qvalues(
        table["pvalue"].to_numpy(), table["owner"].to_numpy(), int((is_head & ~failed).sum())
    )
    if len(untested := table["series"][table["pvalue"].isna()]):
        warn_user(
            f"The changes of {untested.nunique()} series, such as {untested.iloc[0]}, come from a "
            "model that has no test. Their qvalue is NaN, so a filter on it drops them. To keep "
            'them, use query("not qvalue > 0.05").'
        )
    table = table.assign(smallness=-table["relative_size"].abs(), name=table["series"].astype(str))
    table = table.sort_values(["pvalue", "smallness", "name", "position"], ignore_index=True)

    events, sure = np.arange(len(table)), np.flatnonzero(~(table["qvalue"] > alpha))
    lower, upper = (on_one_axis(table[name])[sure] for name in _TIMES[1:])
    # An interval misses its change now and then, and the series may be read at different times.
    margins = (upper - lower) / 2 + table["step"].to_numpy()[sure]
    others = table["span"].to_numpy()[sure], table["owner"].to_numpy()[sure]
    events[sure] = sure[shared_events(lower - margins, upper + margins, *others, alpha)]
    table = table.assign(event=np.unique(events, return_inverse=True)[1])[_COLUMNS]
    if on_error == "raise":
        return table
    errors = examined.loc[failed, ["series", "error"]]
    errors = errors.iloc[np.argsort(errors["series"].astype(str).to_numpy(), kind="stable")]
    table = table.astype({"event": "Int64", "position": "Int64", "is_final": "boolean"})
    table = table.reindex(range(len(table) + len(errors)))
    return table.assign(
        series=pd.concat(
            [
                table["series"].iloc[: len(table) - len(errors)].astype(errors["series"].dtype),
                errors["series"],
            ],
            ignore_index=True,
        ),
        error=errors["error"].set_axis(range(len(table) - len(errors), len(table))),
    )
