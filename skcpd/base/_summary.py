"""The size of each change, how sure it is, and intervals for its size and its position."""

from typing import Any

import numpy as np
import pandas as pd

from skcpd._input import SeriesData
from skcpd._numerics.segments import named_columns
from skcpd._typing import IntArray
from skcpd.base._fit import Fit
from skcpd.base._kernels.positions import shortest_interval
from skcpd.base._significance import Significance


def summary_table(fit: Fit, alpha: float) -> pd.DataFrame:
    """The table that ``summary`` returns."""
    data, result = fit.data, fit.result
    evidence = fit.model.evidence(data, result, fit.scale)
    changes = result.change_points
    savings = np.empty(len(changes))
    lower, upper = np.empty_like(changes), np.empty_like(changes)
    for k, (saving, first, deviance) in enumerate(evidence):
        low, high = shortest_interval(np.asarray(deviance, np.float64), changes[k] - first, alpha)
        savings[k], lower[k], upper[k] = saving, first + low, first + high
    positions = data.positions(changes)
    sizes = result.steps()
    table = pd.DataFrame(
        {
            "position": positions,
            "time": positions if data.index is None else data.index[positions].to_flat_index(),
            **named_columns("size", sizes, data.column_names),
            "saving": savings,
            # The change may lie anywhere in a gap of missing rows.
            "lower": data.positions(lower - 1) + 1,
            "upper": data.positions(upper),
        }
    )
    if (moved := fit.moved_columns()) is not None:
        names = data.column_names if data.names is None else data.names
        each_moved = [np.flatnonzero(row) for row in moved]
        table["columns"] = pd.Series(
            [[names[j] for j in each] for each in each_moved], dtype=object
        )
        table["steps"] = pd.Series(
            [row[each].tolist() for row, each in zip(sizes, each_moved)], dtype=object
        )
    tests = Significance(fit)
    # A kink has no step, so there is none to be unsure of.
    margins = tests.size_margins(alpha) * ((sizes != 0) | (result.signal is None))
    described = dict(fit.model.describe_changes(data, result, fit.scale, alpha))
    # A model may test some of its changes itself, and know the error of their sizes.
    own = described.pop("pvalue", np.full(len(changes), np.nan))
    if "size_margin" in described:
        margins = described.pop("size_margin")[:, None]
    columns = {
        **described,
        "pvalue": np.where(np.isnan(own), tests.pvalues(), own),
        **named_columns("size_lower", sizes - margins, data.column_names),
        **named_columns("size_upper", sizes + margins, data.column_names),
        **interval_times(data, table["lower"].to_numpy(), table["upper"].to_numpy()),
    }
    return pd.concat([table, pd.DataFrame(columns)], axis=1)


def interval_times(data: SeriesData, lower: IntArray, upper: IntArray) -> dict[str, Any]:
    """The entries of the index at both ends of some intervals, or else their positions."""
    ends = {"lower_time": lower, "upper_time": upper}
    index = data.index
    return ends if index is None else {name: index[at].to_flat_index() for name, at in ends.items()}
