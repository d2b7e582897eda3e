"""The size of each change, and a confidence interval for its position."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from skcpd._input import SeriesData
from skcpd._numerics.segments import named_columns
from skcpd._numerics.standardize import standardize
from skcpd._typing import FloatArray
from skcpd.base._dependence import measure_noise
from skcpd.base._segmentation import Segmentation

_OUTLIER = 3.5


class Evidence(NamedTuple):
    """One change, with its neighbours held in place."""

    saving: float
    first: int  # the observed row that deviance[0] puts the change at
    deviance: FloatArray  # minus twice the log-likelihood of each position, up to a constant


def level_evidence(data: SeriesData, result: Segmentation) -> Iterator[Evidence]:
    """Evidence from squared distances to the two levels, with outliers capped."""
    if not len(result.change_points):
        return
    bounds = result.bounds(len(data))
    values = data.values[:, : result.levels.shape[1]]
    noise = measure_noise(values, result.fitted_values(len(data)))
    for k in range(len(result.change_points)):
        start, split, stop = bounds[k : k + 3]
        before, after = (
            standardize(values[start:stop], level, noise.scale, clip=True) ** 2
            for level in result.levels[k : k + 2]
        )
        # Only what is far from both levels is capped: the rest tells which side it is on.
        is_outlier = np.minimum(before, after) > _OUTLIER**2
        extra = np.where(is_outlier, 0, np.clip(before - after, -1e3, 1e3)).sum(axis=1)
        step = standardize(result.levels[k + 1], result.levels[k], noise.scale, clip=True)
        saving = (split - start) * (stop - split) / (stop - start) * float(step @ step)
        yield Evidence(saving, start + 1, np.cumsum(extra)[:-1] / noise.inflation)


def summary_table(
    data: SeriesData, result: Segmentation, evidence: Iterable[Evidence], alpha: float
) -> pd.DataFrame:
    """The table that ``summary`` returns."""
    changes = result.change_points
    savings = np.empty(len(changes))
    lower, upper = np.empty_like(changes), np.empty_like(changes)
    for k, (saving, first, deviance) in enumerate(evidence):
        low, high = _shortest_interval(deviance, changes[k] - first, alpha)
        savings[k], lower[k], upper[k] = saving, first + low, first + high
    fitted = result.fitted_values(len(data))
    positions = data.positions(changes)
    return pd.DataFrame(
        {
            "position": positions,
            "time": positions if data.index is None else data.index[positions].to_flat_index(),
            **named_columns("size", fitted[changes] - fitted[changes - 1], data.column_names),
            "saving": savings,
            # The change may lie anywhere in a gap of missing rows.
            "lower": data.positions(lower - 1) + 1,
            "upper": data.positions(upper),
        }
    )


def _shortest_interval(deviance: FloatArray, estimate: int, alpha: float) -> tuple[int, int]:
    """The shortest run of positions around the estimate that holds 1 - alpha of the likelihood."""
    mass = np.concatenate([[0], np.cumsum(np.exp((deviance.min() - deviance) / 2))])
    lows = np.arange(estimate + 1)
    ends = np.maximum(np.searchsorted(mass, mass[lows] + (1 - alpha) * mass[-1]), estimate + 1)
    lows, ends = lows[ends < len(mass)], ends[ends < len(mass)]
    best = np.lexsort((mass[lows] - mass[ends], ends - lows))[0]
    return int(lows[best]), int(ends[best]) - 1
