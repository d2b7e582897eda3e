"""The noise scale of each row, where it clearly varies along the series.

A row's distance to its nearest neighbour in time measures the noise there. A step leaves it
alone, and an outlier raises it at one row only. Within a stretch it is taken to be exponential, or
else a draw from the series' own histogram. Outliers, heavy tails and a second mode are thus no
evidence, unless they cluster.
"""

import math
from functools import cache
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from skcpd._numerics._kernels.scale_path import (
    N_SYMBOLS,
    STATE_GROUP,
    changes_of_state,
    may_change_state,
    mixture_costs,
    symbols_of,
)
from skcpd._numerics.conventions import NOTABLE_RATIO
from skcpd._numerics.criteria import CRITERIA
from skcpd._numerics.differences import may_vary_in_scale
from skcpd._numerics.noise_scale import column_noise_scale
from skcpd._typing import FloatArray, IntArray

_FEWEST_ROWS = 40
_HISTOGRAM_SHARE = 0.3
# Neighbouring distances share a difference, so a change of scale must save more than BIC.
_BIC_MULTIPLE = 1.7
_SCREEN_SHARE = 0.85  # a share of the penalty, as a change between blocks saves less
_FOLLOWING_SHARE = 0.6  # the share of the penalty once the scale is known to vary
_PHASES, _LONG_SERIES = 4, 2000  # placings of the states, to choose from beyond so many rows
_COST_UNITS = 32  # to a unit of deviance; the sums must fit 16 bits
_WIDEST_RATIO = 1e6  # to the typical scale, either way; beyond it the searches lose precision
# The scale of m rows is raised by this over sqrt(m), about two standard errors: one that is too
# small costs false changes, and one that is too large only a little power.
_CAUTION = 1.8
_EDGE = 4  # for the same reason, the larger of two scales reaches so many rows beyond its stretch
# Where differences at this lag are so many times the first ones, as under AR(1) noise with an
# autocorrelation of 0.9, the first ones measure the level's wandering and not the noise.
_LONG_LAG, _WANDERING_RATIO = 8, 2.4


@cache
def _probabilities() -> FloatArray:
    """The probability of each symbol (rows) under exponentials of a grid of means (columns)."""
    means = np.arange((N_SYMBOLS + 2 * STATE_GROUP) * _PHASES) / _PHASES
    edges = np.exp2((np.arange(N_SYMBOLS + 1)[:, None] - means) / 2)
    return -np.diff(np.exp(-edges), axis=0)


def _state_costs(
    counts: IntArray, n: int, lowest: int, highest: int
) -> tuple[NDArray[np.int16], int]:
    """The cost of each symbol in each state. The states are half an octave apart.

    Then the total in the best single state.
    """
    n_states = STATE_GROUP * math.ceil((highest - lowest + 1) / STATE_GROUP)
    # Were the best fit between two states, a long series would wander from one to the other.
    n_phases = _PHASES if n > _LONG_SERIES else 1
    first = lowest * _PHASES
    exponentials = _probabilities()[:, first : first + n_states * _PHASES : _PHASES // n_phases]
    return mixture_costs(counts, exponentials, n_phases, _HISTOGRAM_SHARE, _COST_UNITS)


def scale_changes(x: FloatArray, scale: float) -> IntArray:
    """The rows at which the size of the noise changes. ``scale`` is its typical size."""
    if len(x) < _FEWEST_ROWS:
        return np.empty(0, dtype=np.int64)
    symbols, differs, counts, lowest, highest = symbols_of(x, scale)
    if len(symbols) < _FEWEST_ROWS:
        return np.empty(0, dtype=np.int64)
    costs, without_change = _state_costs(counts, len(symbols), lowest, highest)
    penalty = _COST_UNITS * _BIC_MULTIPLE * CRITERIA["bic"](len(symbols), 1)
    if not may_change_state(symbols, costs, round(_SCREEN_SHARE * penalty), without_change):
        return np.empty(0, dtype=np.int64)
    changes = changes_of_state(symbols, costs, round(penalty))
    if len(changes) > 1:
        changes = changes_of_state(symbols, costs, round(_FOLLOWING_SHARE * penalty))
    return np.flatnonzero(differs)[changes] if len(changes) else changes


def local_scale(x: FloatArray, scale: float, may_wander: bool = False) -> FloatArray | None:
    """The scale of each row, or None unless it clearly varies. ``scale`` is the typical one."""
    changes = scale_changes(x, scale)
    if not len(changes):
        return None
    bounds = np.concatenate([[0], changes, [len(x)]])
    stretches = [x[start:stop] for start, stop in pairwise(bounds)]
    scales = np.array(
        [column_noise_scale(part, "tau") if np.ptp(part / 2) else scale for part in stretches]
    )
    if scales.max() < NOTABLE_RATIO * scales.min():
        return None
    scales = np.clip(scales, scale / _WIDEST_RATIO, scale * _WIDEST_RATIO)
    local = np.repeat(scales * (1 + _CAUTION / np.sqrt(np.diff(bounds))), np.diff(bounds))
    local = ndimage.maximum_filter1d(local, 2 * _EDGE + 1)
    if may_wander:
        return local
    near, far = (
        np.quantile(np.abs(x[lag:] / 2 - x[:-lag] / 2) / local[lag:], 0.75)
        for lag in (1, _LONG_LAG)
    )
    return None if far > _WANDERING_RATIO * near > 0 else local


def local_scales(values: FloatArray, scale: FloatArray) -> FloatArray | None:
    """:func:`local_scale` of each column, or None if none of them varies."""
    if values.shape[1] == 1:
        local = local_scale(values[:, 0], scale[0])
        return None if local is None else local[:, None]
    scales = None
    for j in np.flatnonzero(may_vary_in_scale(values, scale)):
        is_observed = ~np.isnan(values[:, j])
        if (local := local_scale(values[is_observed, j], scale[j])) is not None:
            scales = np.tile(scale, (len(values), 1)) if scales is None else scales
            scales[is_observed, j] = local
    return scales
