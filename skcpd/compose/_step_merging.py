"""Merging constant levels until every step and every segment meets its bound."""

import heapq
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from skcpd._input import SeriesData
from skcpd._numerics.gaps import carry_forward
from skcpd._typing import FloatArray
from skcpd.base import Segmentation, Step

_ROUNDING = 1e-12  # a step of exactly the bound meets it
_TINY = 1e-300


class Bounds(NamedTuple):
    """The least that a step and a segment must be, in the units outside ``wrappers``."""

    step: FloatArray  # for each column
    relative_step: float
    length: int
    wrappers: tuple[Step, ...] = ()  # those around the levels, from the innermost outwards

    def strengths(self, before: FloatArray, steps: FloatArray) -> FloatArray:
        """Each step over the least that it must be; infinite if it is not bounded."""
        for wrapper in self.wrappers:
            before, steps = wrapper.steps_backward(before, steps)
        least = np.fmax(self.step, self.relative_step * np.abs(before)) * (1 - _ROUNDING)
        with np.errstate(over="ignore"):
            ratios = np.nan_to_num(np.abs(steps)) / np.maximum(least, _TINY)
        return np.where((self.step > 0) | (self.relative_step > 0), ratios, np.inf)


class _Chain:
    """The segments that are left, each linked to its neighbours and known by its first."""

    def __init__(self, data: SeriesData, result: Segmentation) -> None:
        bounds = result.bounds(len(data))
        self.levels, self.lengths = carry_forward(result.levels).astype(np.float64), np.diff(bounds)
        width, count = self.levels.shape[1], len(self.lengths)
        weights = ~np.isnan(data.values[:, :width]) / data.local(np.ones(width)) ** 2
        self.weights = np.add.reduceat(weights, bounds[:-1])
        self.previous, self.following = list(range(-1, count - 1)), [*range(1, count), -1]
        self.versions = [0] * count  # each is -1 once its segment is merged away

    def step(self, k: int) -> tuple[FloatArray, FloatArray]:
        """The level before segment k, and the step from it."""
        before = self.levels[self.previous[k]]
        return before, self.levels[k] - before

    def merge(self, k: int) -> int:
        """Join segment k to the one before it, which is returned."""
        first, after = self.previous[k], self.following[k]
        self.weights[first] += self.weights[k]
        share = self.weights[k] / np.maximum(self.weights[first], _TINY)
        self.levels[first] += share * (self.levels[k] - self.levels[first])
        self.lengths[first] += self.lengths[k]
        self.following[first], self.versions[k] = after, -1
        if after >= 0:
            self.previous[after] = first
        return first

    def merge_all(self, priority: Callable[[int], float], choose: Callable[[int], int]) -> None:
        """Take the segment of the lowest priority, while that is under 1, and merge the chosen."""
        alive = [k for k, version in enumerate(self.versions) if version >= 0]
        heap = [(priority(k), k, self.versions[k]) for k in alive]
        heapq.heapify(heap)
        while heap and heap[0][0] < 1 and self.following[0] >= 0:
            _, k, version = heapq.heappop(heap)
            if version == self.versions[k]:
                first = self.merge(choose(k))
                for each in {first, self.following[first]} - {-1}:
                    self.versions[each] += 1
                    heapq.heappush(heap, (priority(each), each, self.versions[each]))


def merge_small_steps(
    data: SeriesData, result: Segmentation, bounds: Bounds, is_robust: bool
) -> Segmentation:
    """A merged level is the weighted mean of its parts.

    If ``is_robust``, a segment that was too short counts as outliers do: next to nothing.
    """
    chain = _Chain(data, result)
    units = np.maximum(np.ptp(chain.levels / 2, axis=0), _TINY)

    def nearer_side(k: int) -> int:
        sides = [each for each in (k, chain.following[k]) if each > 0]
        side = min(sides, key=lambda each: np.nansum((chain.step(each)[1] / units) ** 2))
        other = chain.previous[k] if side == k else side
        if is_robust and chain.lengths[other] >= bounds.length:
            chain.weights[k] *= _ROUNDING
        return side

    chain.merge_all(lambda k: chain.lengths[k] / bounds.length, nearer_side)
    chain.merge_all(lambda k: bounds.strengths(*chain.step(k)).max() if k else np.inf, lambda k: k)
    kept = np.flatnonzero(np.array(chain.versions) >= 0)
    if len(kept) == len(result.levels):
        return result
    levels = np.where(chain.weights[kept] > 0, chain.levels[kept], np.nan)
    return Segmentation(result.change_points[kept[1:] - 1], levels)
