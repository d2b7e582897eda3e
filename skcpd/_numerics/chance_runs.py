"""What a run of unusual rows saves by chance, where the noise is not what a cost assumes.

Let g be what one row saves under some other parameter, and r > 0 the root of E exp(r g) = 1. A run
of independent rows then saves more than c with a chance of at most exp(-r c), by Lundberg's
inequality. Under the cost's own distribution r is 1/2. Heavy tails, ties and a second mode make it
smaller.

A run may start at any of n rows and must pay for two changes, so a penalty of (log n + margin) / 2r
leaves it a chance of exp(-margin).
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from skcpd._numerics._kernels.differences import count_spikes
from skcpd._numerics._kernels.medians import spike_heights
from skcpd._numerics.conventions import NOTABLE_SHARE, OUTLIER, SAMPLE_ROWS
from skcpd._numerics.repeats import ROUND_OFF
from skcpd._numerics.sampling import sample_of
from skcpd._numerics.scale import NORMAL_QUARTILE, median
from skcpd._typing import FloatArray, IntArray

_MARGIN = 4.5  # a chance of 1%
_TAIL_ROWS, _MIDDLE_ROWS = 200, 400  # a sample of so many stands for a long series
_LOG_ROOT_RANGE, _BISECTIONS = (-12.0, 0.0), 9

# The alternatives that a run might fit lie this many standard deviations away.
DISTANCES = np.outer([-1, 1], [0.5, 1, 2, 4, 8]).ravel()

_MODE_WIDTH = 4.0  # in scales: two standard deviations either way
_FEWEST_IN_MODE = 5  # fewer rows hardly ever form a run
_WALK_RANGE = 3.0  # one random walk of n steps in 100 has a range of more than this times sqrt(n)


def representative_rows(z: FloatArray) -> tuple[IntArray, FloatArray]:
    """Rows that stand for the distribution of z, with its tails in full, and their shares."""
    n = len(z)
    if n <= 2 * _TAIL_ROWS + _MIDDLE_ROWS:
        return np.arange(n), np.full(n, 1 / n)
    middle = np.linspace(_TAIL_ROWS, n - _TAIL_ROWS, _MIDDLE_ROWS + 1).astype(np.int64)
    edges = np.concatenate([np.arange(_TAIL_ROWS), middle, n - np.arange(_TAIL_ROWS)[::-1]])
    return np.argsort(z)[(edges[:-1] + edges[1:]) // 2], np.diff(edges) / n


def penalty_against_runs(savings: FloatArray, shares: FloatArray, n: int) -> float:
    """The penalty that chance runs stay under, from each row's savings (by column) and share."""
    savings = savings[:, shares @ savings < 0]  # any other is no alternative, but the truth
    low, high = _LOG_ROOT_RANGE
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        moments = special.logsumexp(math.exp(middle) * savings, axis=0, b=shares[:, None])
        low, high = (low, middle) if (moments > 0).any() else (middle, high)
    return (math.log(n) + _MARGIN) / (2 * math.exp(high))


def penalty_against_rare_ranks(x: FloatArray) -> float:
    """The penalty against runs of rare values, whose ranks ties put far from the rest."""
    counts = np.unique(x, return_counts=True)[1]
    if len(counts) == 1 or counts.max() < len(x) / 2:
        return 0.0
    shares = counts / len(x)
    ranks = np.cumsum(shares) - shares / 2 - 0.5
    z = ranks / np.sqrt(shares @ ranks**2)
    return penalty_against_runs(2 * z[:, None] * DISTANCES - DISTANCES**2, shares, len(x))


def may_have_second_mode(values: FloatArray, scale: FloatArray) -> IntArray:
    """The columns of a matrix without gaps that have enough spikes for one."""
    counts = count_spikes(np.ascontiguousarray(values), OUTLIER * scale)
    return np.flatnonzero(counts >= max(NOTABLE_SHARE * len(values) / 2, _FEWEST_IN_MODE))


def penalty_against_second_mode(
    x: FloatArray, scale: float, row_scale: FloatArray | None, loss: Callable[[float], float]
) -> float:
    """The penalty against runs at a second level; 0 unless many single rows lie at one.

    A row at the other level saves its loss g, and any other row costs that much. So with a share p
    of them, r is log((1 - p) / p) / g. Near a half, what a run saves is g times a random walk.
    """
    n, x, row_scale = len(x), sample_of(x), None if row_scale is None else sample_of(row_scale)
    heights = spike_heights(x, scale, row_scale, OUTLIER)
    if len(heights) < (fewest := max(NOTABLE_SHARE * len(x), _FEWEST_IN_MODE)):
        return 0.0
    heights.sort()
    counts = np.searchsorted(heights, heights + _MODE_WIDTH, side="right") - np.arange(len(heights))
    if counts[first := int(counts.argmax())] < fewest:
        return 0.0
    distance = min(float(heights[first]) + _MODE_WIDTH / 2, 1e100)
    count = max(np.count_nonzero(np.abs(heights - distance) < distance / 2), counts[first])
    # A row differs from both its neighbours with chance p (1 - p). Near a half, that hardly tells
    # p, so the count gets a standard error more.
    chance = (count + math.sqrt(count)) / len(x)
    share = 0.5 - math.sqrt(max(0.25 - chance, 0))
    log_odds, widest = math.log((1 - share) / share), _WALK_RANGE * math.sqrt(n)
    excess = min((math.log(n) + _MARGIN) / log_odds, widest) if log_odds else widest
    return loss(distance) * excess / 2


def scale_within_modes(x: FloatArray, scale: float) -> float:
    """The noise scale of one mode, where two of about equal weight have set ``scale``.

    At least half of all neighbours share their mode, so the lower quartile of the differences
    does. The differences near it give the scale, which counts if a second mode then shows.
    """
    stride = len(x) // SAMPLE_ROWS + 1
    sizes = np.abs(x[1::stride] / 2 - x[:-1:stride] / 2)
    quartile = np.partition(sizes, len(sizes) // 4)[len(sizes) // 4]
    # One mode has its quartile at 0.225 scales. With half of the pairs in it, that is its median.
    rough = quartile * 2**0.5 / NORMAL_QUARTILE
    if not ROUND_OFF * scale < rough < scale / 3:
        return scale
    narrow = median(sizes[sizes < OUTLIER * rough]) * 2**0.5 / NORMAL_QUARTILE
    is_noise = narrow > ROUND_OFF * scale  # and not ties
    return narrow if is_noise and penalty_against_second_mode(x, narrow, None, abs) else scale


def tallest_spike(x: FloatArray, scale: float, row_scale: FloatArray | None) -> float:
    """How far a row lies beyond both its neighbours at most, and an allowance for their noise."""
    return float(spike_heights(x, scale, row_scale, 0).max(initial=0)) + _MODE_WIDTH / 2
