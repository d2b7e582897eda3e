"""The top changes of a ranking, each in its own series."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
from sklearn.base import BaseEstimator

from skcpd._typing import Canvas
from skcpd._utils.composition import decompose
from skcpd._utils.validation import at_least, check_arguments
from skcpd.base import fit_of
from skcpd.panel._describe import times_of
from skcpd.panel._layouts import as_list, read_panel
from skcpd.panel._lazy import is_lazy
from skcpd.panel._rank import series_names
from skcpd.panel._workers import in_time_order, read_one
from skcpd.plotting import RankingDisplay

_MOST_PANELS = 60


def plot_changes(
    table: pd.DataFrame,
    data: Any,
    *,
    by: Any = None,
    time: Any = None,
    value: Any = None,
    n_changes: int = 9,
    ax: Canvas = None,
) -> RankingDisplay:
    """Draw the first changes of a table from :func:`rank_changes`, as small panels.

    Parameters
    ----------
    table : DataFrame
        The ranking, or any of its rows.
    data : DataFrame, Dask DataFrame, mapping or list
        What was ranked: the series, or the mapping of fitted detectors.
    by, time, value : column names, optional
        As in :func:`rank_changes`.
    n_changes : int, default=9
        The most panels, up to 60.
    ax : sequence of matplotlib Axes, optional
        Where to draw: one for each change shown.

    Returns
    -------
    RankingDisplay
    """
    check_arguments("plot_changes", n_changes=(n_changes, at_least(1, at_most=_MOST_PANELS)))
    table = table.compute() if is_lazy(table) else table
    shown = table[table["position"].notna()].head(n_changes)
    if is_lazy(data):
        data = data.map_partitions(
            _rows_of, as_list(by), shown["series"].tolist(), meta=data.head(0, compute=False)
        ).compute()
    panel = read_panel(data, by, time, value)
    known = dict(zip(series_names(panel.keys).astype(str), panel.series))
    series = []
    for name, column in zip(shown["series"].astype(str), shown["column"].fillna("")):
        if name not in known:
            raise ValueError(f"The table has the series {name!r}, which is not in data.")
        one = known[name]
        if isinstance(data, Mapping) and isinstance(one, BaseEstimator):
            seen = fit_of(decompose(one).detector).data
            values, index, names = (
                seen.spread(seen.values, float("nan")),
                seen.index,
                seen.column_names,
            )
        else:
            values, index = (matrix := in_time_order(read_one(one))).values, matrix.index
            names = [
                str(each) for each in matrix.names or (f"x{j}" for j in range(values.shape[1]))
            ]
        series.append(
            pd.Series(values[:, names.index(column) if column else 0], times_of(index, len(values)))
        )
    return RankingDisplay(changes=shown, series=series).plot(ax)


def _rows_of(part: pd.DataFrame, by: list[Any], names: list[Any]) -> pd.DataFrame:
    """The rows of those series, so that no others leave the workers."""
    return part[series_names(part.reset_index()[by]).isin(names).to_numpy()]
