"""The size of each change, and a confidence interval for its position."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from skcpd._input import SeriesData
from skcpd._numerics.segments import named_columns
from skcpd._typing import BoolArray, FloatArray
from skcpd.base._model import Evidence
from skcpd.base._segmentation import Segmentation


def summary_table(
    data: SeriesData,
    result: Segmentation,
    evidence: Iterable[Evidence],
    alpha: float,
    moved: BoolArray | None,
    details: dict[str, Any],
) -> pd.DataFrame:
    """The table that ``summary`` returns."""
    changes = result.change_points
    savings = np.empty(len(changes))
    lower, upper = np.empty_like(changes), np.empty_like(changes)
    for k, (saving, first, deviance) in enumerate(evidence):
        low, high = _shortest_interval(deviance, changes[k] - first, alpha)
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
    if moved is not None:
        names = data.column_names if data.names is None else data.names
        columns = [np.flatnonzero(row) for row in moved]
        table["columns"] = pd.Series([[names[j] for j in each] for each in columns], dtype=object)
        table["steps"] = pd.Series(
            [row[each].tolist() for row, each in zip(sizes, columns)], dtype=object
        )
    return table.assign(**details)


def _shortest_interval(deviance: FloatArray, estimate: int, alpha: float) -> tuple[int, int]:
    """The shortest run of positions around the estimate that holds 1 - alpha of the likelihood."""
    mass = np.concatenate([[0], np.cumsum(np.exp((deviance.min() - deviance) / 2))])
    lows = np.arange(estimate + 1)
    ends = np.maximum(np.searchsorted(mass, mass[lows] + (1 - alpha) * mass[-1]), estimate + 1)
    lows, ends = lows[ends < len(mass)], ends[ends < len(mass)]
    best = np.lexsort((mass[lows] - mass[ends], ends - lows))[0]
    return int(lows[best]), int(ends[best]) - 1
