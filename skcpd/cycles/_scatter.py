"""Groups of segments with one scatter, each of which has its own variances."""

from typing import NamedTuple

import numpy as np

from skcpd._input import SeriesData
from skcpd._numerics.segments import segment_medians
from skcpd._typing import BoolArray, FloatArray, IntArray
from skcpd.cycles._gaussian import Cycles

_FEWEST_CYCLES = 20  # a shorter segment joins the group that is nearest in scatter
_MOST_GROUPS = 8
_LEAST_RATIO = 1.3  # standard deviations in a smaller ratio can share one pair of variances
# The log of a median deviation has 2.7 times the variance of that of a standard deviation, and
# delays make neighbours alike in size.
_INEFFICIENCY = 3.5


class Group(NamedTuple):
    """``segments`` and ``observed`` number its segments and rows in the whole series."""

    segments: IntArray
    observed: IntArray
    cycles: Cycles


def scatter_groups(
    data: SeriesData,
    changes: IntArray,
    same_run: BoolArray,
    threshold: float,
    resolution: float,
) -> list[Group]:
    """One group, unless segments clearly differ in scatter."""
    bounds = np.concatenate([[0], changes, [len(data)]])
    lengths, groups = np.diff(bounds), []
    labels = _labels(data.values, bounds, resolution)
    for label in np.unique(labels):
        segments, observed = (
            np.flatnonzero(labels == label),
            np.flatnonzero(labels.repeat(lengths) == label),
        )
        own = data if len(observed) == len(data) else data.take(observed)
        cycles = Cycles(own, lengths[segments].cumsum()[:-1], same_run, threshold, None, resolution)
        groups.append(Group(segments, observed, cycles))
    return groups


def _labels(values: FloatArray, bounds: IntArray, resolution: float) -> IntArray:
    lengths = np.diff(bounds)
    labels = np.zeros(len(lengths), dtype=np.int64)
    if np.count_nonzero(lengths >= _FEWEST_CYCLES) < 2:
        return labels
    centres = segment_medians(values, bounds).repeat(lengths, axis=0)
    # Within a tick, the scatter only shows where the mean lies between two ticks.
    sizes = np.maximum(
        segment_medians(np.abs(values / 2 - centres / 2), bounds)[:, 0], resolution / 2
    )
    is_known = (lengths >= _FEWEST_CYCLES) & (sizes > 0)
    if np.count_nonzero(is_known) < 2:
        return labels
    logs = np.log(np.maximum(sizes, sizes[is_known].min()))
    order = np.argsort(logs[is_known])
    edges = _edges(logs[is_known][order], lengths[is_known][order], np.log(bounds[-1]))
    return np.searchsorted(edges, logs)


def _edges(logs: FloatArray, weights: IntArray, log_n: float) -> FloatArray:
    """Split the sorted values where that saves most, for as long as it is significant and large."""
    edges: list[float] = []
    parts = [(0, len(logs))]
    while parts and len(edges) < _MOST_GROUPS - 1:
        start, stop = parts.pop(0)
        if stop - start < 2:
            continue
        w = weights[start:stop].cumsum().astype(np.float64)
        sums = (weights * logs)[start:stop].cumsum()
        gaps = (sums[-1] - sums[:-1]) / (w[-1] - w[:-1]) - sums[:-1] / w[:-1]
        gains = 2 * gaps**2 * w[:-1] * (w[-1] - w[:-1]) / w[-1] / _INEFFICIENCY
        gains *= gaps > np.log(_LEAST_RATIO)
        # Sorting alone gains up to 1 for each segment.
        if gains.max() > 2 * log_n + (stop - start):
            split = start + 1 + int(gains.argmax())
            edges.append((logs[split - 1] + logs[split]) / 2)
            parts += [(start, split), (split, stop)]
    return np.sort(edges)
