"""Stamps that are rounded to a tick of the clock.

Rounding adds to the delay, with a variance of a twelfth of a squared tick. But unless the cycles
scatter by about a tick, its errors form a sawtooth, which passes for process variance. Stamps that
are many cycles apart have independent errors again.
"""

import math

import numpy as np
from scipy import special, stats

from skcpd._typing import BoolArray, FloatArray
from skcpd.cycles._gaussian import ROUNDING_SD, Cycles, Estimate
from skcpd.cycles._intervals import profile_intervals

_FEWEST_SWITCHES = 10
_TOLERANCE = 0.01  # a share of a tick
_MOST_ROWS = 5000  # the tick is looked for in so many rows
_MOST_LOST_SHARE = 0.1  # in a cycle of one tick, fewer doubled ones are lost events
_DITHERED = 0.3  # squared ticks; from this variance of a cycle on, the errors are independent
_MIXED = 0.16  # squared ticks of process variance that leave errors a correlation of 0.03
_FEWEST_BLOCKS = 12
STANDARD_ALPHA = 0.05
_SCORES = -special.ndtri(STANDARD_ALPHA / 2) * np.array([0.5, 1, 2])  # where quantiles are exact


def find_resolution(x: FloatArray) -> float:
    """The tick of which all cycle times are multiples; 0 if none shows."""
    sample = x[:: max(len(x) // _MOST_ROWS, 1)]
    typical = float(np.median(np.abs(sample)))
    if not np.abs(x).max() < 1e100:
        return 0.0
    gaps = np.diff(np.unique(sample))
    gaps = gaps[gaps > 1e-6 * typical]  # less is the rounding of a float
    if not len(gaps):
        return 0.0
    tick = float(np.median(gaps[gaps < 1.5 * gaps.min()]))
    if typical > tick:
        tick = typical / round(typical / tick)
    if np.abs(x / tick - np.rint(x / tick)).max() > _TOLERANCE:
        return 0.0
    n_switches = np.count_nonzero(np.abs(np.abs(np.diff(x)) / tick - 1) < 1 / 2)
    is_fine = typical > 1.5 * tick or not sample.all() or n_switches > _MOST_LOST_SHARE * len(x)
    return tick if is_fine and n_switches >= _FEWEST_SWITCHES else 0.0


def has_sawtooth(cycles: Cycles, estimate: Estimate) -> bool:
    tick = cycles.resolution / cycles.scale
    return bool(estimate.process + 2 * estimate.delay < _DITHERED * tick**2)


def thinned_intervals(cycles: Cycles, alpha: float) -> FloatArray:
    """Profile intervals from every k-th stamp, with the least k that is known to suffice."""
    tick = cycles.resolution / cycles.scale
    is_first = cycles.linked == 0
    is_first[cycles.bounds[:-1]] = True
    lengths = np.diff(np.append(np.flatnonzero(is_first), len(is_first)))
    sizes = np.unique(np.geomspace(1, lengths.max(), 40).astype(np.int64))
    enough = [k for k in sizes if (lengths // k).sum() - len(cycles.medians) >= _FEWEST_BLOCKS]
    size = int(max(enough, default=1))
    intervals = _of_blocks(cycles, is_first, size, alpha)
    while intervals[0, 1] > 0 and (needed := math.ceil(_MIXED * tick**2 / intervals[0, 1])) < size:
        size = max(needed, size // 2)
        intervals = _of_blocks(cycles, is_first, size, alpha)
    if not intervals[0, 0] * size >= _MIXED * tick**2:  # it may all be sawtooth
        intervals[0, 1] = 0
        intervals[0, 2] = max(intervals[0, 2], _MIXED * tick**2 / size)
    return intervals


def without_sawtooth(draws: FloatArray, cycles: Cycles) -> FloatArray:
    """Move draws of the two variances (last axis) to the law that the thinned stamps give them.

    Each keeps its rank, and becomes the end of the interval that leaves out so large a share.
    """
    tables = np.array([thinned_intervals(cycles, 2 * special.ndtr(-z)) for z in _SCORES])
    best = thinned_intervals(cycles, STANDARD_ALPHA)[:, 0]
    if not np.isfinite(best).all():
        return draws
    lower = np.minimum.accumulate(np.vstack([best, tables[..., 1]]))
    upper = np.maximum.accumulate(np.vstack([best, tables[..., 2]]))
    quantiles = np.vstack([lower[:0:-1], upper])
    quantiles[:, 1] = quantiles[:, 1].clip((ROUNDING_SD * cycles.resolution / cycles.scale) ** 2)
    ranks = stats.rankdata(draws.reshape(-1, 2), axis=0)
    scores = special.ndtri((ranks - 0.5) / len(ranks))
    knots = np.concatenate([-_SCORES[::-1], [0], _SCORES])
    moved = [np.interp(scores[:, j], knots, quantiles[:, j]) for j in range(2)]
    return np.column_stack(moved).reshape(draws.shape)


def _of_blocks(cycles: Cycles, is_first: BoolArray, size: int, alpha: float) -> FloatArray:
    firsts = np.flatnonzero(is_first)
    counts = np.diff(np.append(firsts, len(is_first))) // size
    numbers = np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts)
    starts, sums = np.repeat(firsts, counts) + size * numbers, np.append(0, cycles.y.cumsum())
    bounds = np.unique(np.searchsorted(starts, cycles.bounds))
    linked = (numbers > 0).view(np.uint8)
    intervals = profile_intervals(sums[starts + size] - sums[starts], linked, bounds, alpha)
    intervals[0] /= size
    return intervals
