"""Changes by the delay model's own likelihood.

Delays cancel in a sum of cycles, so a shift far below their scatter can be plain. A robust search
finds the large changes and the outliers. Seeded binary segmentation (Kovács et al., 2023) then adds
those that the exact likelihood ratio supports, and each change is moved or dropped by it.
"""

import math
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone

from skcpd._adapters import fit_on
from skcpd._input import SeriesData
from skcpd._numerics.long_run_excess import long_run_excess
from skcpd._numerics.segments import segment_medians
from skcpd._typing import BoolArray, FloatArray, IntArray
from skcpd._utils.warning import held_warnings
from skcpd.compose import SpikeFilter
from skcpd.cycles._gaussian import Cycles, Estimate, residual_scale
from skcpd.cycles._kernels.likelihood import best_splits
from skcpd.cycles._scatter import Group, scatter_groups
from skcpd.offline import PiecewiseLinear, RobustFPOP

_MOST_ROUNDS = 3
_BIC_MULTIPLE = 3.0  # as in modified BIC
_SHORTEST_INTERVAL = 16  # delays hardly cancel in fewer cycles, so the robust search has seen them
_FEWEST_CYCLES = 50
TICKS_OF_BEND = 1.5  # rounding alone bends the sum of the cycles by up to one


def fit_detector(detector: Any, X: ArrayLike, data: SeriesData, wear: bool = False) -> Any:
    """A fitted clone; by default a biweight search, redone at the scale of its own residuals."""
    if detector is not None:
        return fit_on(clone(detector), X)
    with held_warnings():  # the delay model makes its own checks
        if wear:
            return SpikeFilter(PiecewiseLinear(jumps=True)).fit(X)
        first = RobustFPOP().fit(X)
    problem = first.get_problem()
    bounds = problem.segmentation().bounds(len(data))
    medians = np.repeat(segment_medians(data.values, bounds), np.diff(bounds))
    scale = residual_scale(data.values[:, 0], medians)
    if problem.phi or first.local_scale_ is not None or scale >= first.scale_:
        return first
    return RobustFPOP(penalty="mbic", scale=scale).fit(X)


def find_changes(detector: Any, data: SeriesData) -> IntArray:
    """The changes that a fitted detector, pipeline or search predicts."""
    labels = detector.predict(data.spread(data.values, np.nan))
    return data.observed_changes(np.flatnonzero(np.diff(labels)) + 1)


def refined_changes(
    data: SeriesData, changes: IntArray, same_run: BoolArray, threshold: float, resolution: float
) -> IntArray:
    """The variances are estimated anew in each round, as a missed change inflates them."""
    if len(data) < _FEWEST_CYCLES:
        return changes
    for _ in range(_MOST_ROUNDS):
        groups = scatter_groups(data, changes, same_run, threshold, resolution)
        found = [_refine(group, _BIC_MULTIPLE * math.log(len(data))) for group in groups]
        before, changes = changes, np.unique(np.concatenate(found))[1:]
        if np.array_equal(before, changes):
            break
    return changes


def _refine(group: Group, penalty: float) -> IntArray:
    """The first observed row of each of the group's segments."""
    cycles = group.cycles
    firsts = group.observed[np.append(0, cycles.changes)]
    if not cycles.y.any():
        return firsts
    estimate = cycles.maximise()[0]
    scan = _Scan(cycles, estimate, penalty * long_run_excess(cycles.innovations(estimate)))
    # A change next to another group's segment stays, as the variances differ across it.
    is_fixed = np.append(True, np.diff(group.segments) > 1)
    bounds = np.unique(np.concatenate([cycles.bounds, scan.added(cycles.bounds)]))
    rows = scan.settled(bounds.tolist(), set(cycles.bounds[:-1][is_fixed].tolist()))
    # A change that has not moved keeps its place among the outliers around it.
    known = dict(zip(cycles.bounds.tolist(), firsts.tolist()))
    kept = group.observed[~cycles.outliers]
    return np.array([known.get(row, kept[row]) for row in rows], dtype=np.int64)


class _Scan:
    """Finds splits by the delay model's likelihood. Its rows are the cycles that are kept."""

    def __init__(self, cycles: Cycles, estimate: Estimate, penalty: float) -> None:
        levels = (cycles.medians / 2 - cycles.medians[0] / 2) / cycles.scale
        self.y = cycles.y + 2 * np.repeat(levels.clip(-1e50, 1e50), np.diff(cycles.bounds))
        self.linked, self.penalty = cycles.linked, penalty
        self.settings = (
            estimate.process,
            estimate.delay,
            TICKS_OF_BEND * cycles.resolution / cycles.scale,
        )

    def best(self, starts: Any, stops: Any) -> tuple[FloatArray, IntArray]:
        ends = (np.asarray(each, dtype=np.int64) for each in (starts, stops))
        return best_splits(self.y, self.linked, next(ends), next(ends), *self.settings)

    def added(self, bounds: IntArray) -> IntArray:
        """The splits of the narrowest intervals that pass the penalty."""
        starts, stops = _seeded_intervals(bounds)
        gains, splits = self.best(starts, stops)
        passing = np.flatnonzero(gains > self.penalty)
        is_split = np.zeros(len(self.y), dtype=bool)
        for k in passing[np.argsort((stops - starts)[passing], kind="stable")]:
            if not is_split[starts[k] + 1 : stops[k]].any():
                is_split[splits[k]] = True
        return np.flatnonzero(is_split)

    def settled(self, bounds: list[int], fixed: set[int]) -> list[int]:
        """Move each change to its best place between its neighbours, or drop it."""
        for _ in range(2):
            kept = bounds[:1]
            for row, stop in pairwise(bounds[1:]):
                (gain,), (split,) = self.best([kept[-1]], [stop])
                if row in fixed or gain > self.penalty:
                    kept.append(row if row in fixed else int(split))
            bounds = [*kept, bounds[-1]]
        return bounds[:-1]


def _seeded_intervals(bounds: IntArray) -> tuple[IntArray, IntArray]:
    """Each segment, its three overlapping halves, their halves, and so on."""
    starts, stops = [bounds[:-1]], [bounds[1:]]
    firsts, lengths, count = bounds[:-1, None], np.diff(bounds)[:, None], 2
    while (is_long := lengths[:, 0] >= count * _SHORTEST_INTERVAL).any():
        firsts, lengths, steps = firsts[is_long], lengths[is_long], np.arange(2 * count - 1)
        starts.append((firsts + steps * lengths // (2 * count)).ravel())
        stops.append((firsts + (steps + 2) * lengths // (2 * count)).ravel())
        count *= 2
    return np.concatenate(starts), np.concatenate(stops)
