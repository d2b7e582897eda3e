"""The size of each change, and a confidence interval for its position."""

import numpy as np
import pandas as pd

from skcpd._numerics.segments import named_columns
from skcpd.base._fit import Fit
from skcpd.base._kernels.positions import shortest_interval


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
        columns = [np.flatnonzero(row) for row in moved]
        table["columns"] = pd.Series([[names[j] for j in each] for each in columns], dtype=object)
        table["steps"] = pd.Series(
            [row[each].tolist() for row, each in zip(sizes, columns)], dtype=object
        )
    return table.assign(**fit.model.describe_changes(data, result, fit.scale, alpha))
