"""The noise scale of each row, where it clearly varies along the series.

A row's distance to the nearer of its neighbours measures the noise there. A step in level leaves it
alone, and an outlier raises it at one row only. Within a stretch it is taken to be exponential, or
else a draw from the series' own histogram. Outliers, heavy tails and a second mode are thus no
evidence, unless they cluster.
"""

import math
from itertools import pairwise

import numpy as np

from skcpd._numerics._kernels.scale_path import (
    N_SYMBOLS,
    STATE_GROUP,
    changes_of_state,
    symbols_of,
)
from skcpd._numerics.noise_scale import column_noise_scale
from skcpd._typing import FloatArray, IntArray

_FEWEST_ROWS = 40
_HISTOGRAM_SHARE = 0.3
# Neighbouring distances share a difference, so a change of scale must save more than BIC.
_BIC_MULTIPLE = 1.7
_COST_UNITS = 32  # to a unit of deviance; the sums must fit 16 bits
_SMALLEST_RATIO = 1.5  # between the largest scale and the smallest; less hardly moves a result
_WIDEST_RATIO = 1e6  # to the typical scale, either way; beyond it the searches lose precision
# The scale of m rows is raised by this over sqrt(m), about two standard errors: one that is too
# small costs false changes, and one that is too large only a little power.
_CAUTION = 1.8
# Where differences at this lag are so many times the first ones, as under AR(1) noise with an
# autocorrelation of 0.9, the first ones measure the level's wandering and not the noise.
_LONG_LAG, _WANDERING_RATIO = 8, 2.4


def _state_probabilities() -> FloatArray:
    """Of each symbol (rows) for an exponential with its mean at each symbol (columns)."""
    edges = np.exp2((np.arange(N_SYMBOLS + 1)[:, None] - np.arange(N_SYMBOLS)) / 2)
    return -np.diff(np.exp(-edges), axis=0)


_PROBABILITIES = _state_probabilities()


def scale_changes(x: FloatArray, scale: float) -> IntArray:
    """The rows at which the size of the noise changes. ``scale`` is its typical size."""
    if len(x) < _FEWEST_ROWS:
        return np.empty(0, dtype=np.int64)
    symbols, differs, counts, lowest, highest = symbols_of(x, scale)
    if len(symbols) < _FEWEST_ROWS:
        return np.empty(0, dtype=np.int64)
    # The mean of an exponential lies two half-octaves above that of its logarithm.
    n_states = STATE_GROUP * math.ceil((highest - lowest + 1) / STATE_GROUP)
    states = np.minimum(lowest + 2 + np.arange(n_states), N_SYMBOLS - 1)
    histogram = (counts[:, None] + 1 / N_SYMBOLS) / len(symbols)
    mixture = (1 - _HISTOGRAM_SHARE) * _PROBABILITIES[:, states] + _HISTOGRAM_SHARE * histogram
    costs = np.ascontiguousarray(np.rint(-2 * _COST_UNITS * np.log(mixture)), dtype=np.int16)
    penalty = round(_COST_UNITS * _BIC_MULTIPLE * 2 * math.log(len(symbols)))
    changes = changes_of_state(symbols, costs, penalty, int((counts @ costs).min()))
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
    if scales.max() < _SMALLEST_RATIO * scales.min():
        return None
    scales = np.clip(scales, scale / _WIDEST_RATIO, scale * _WIDEST_RATIO)
    local = np.repeat(scales * (1 + _CAUTION / np.sqrt(np.diff(bounds))), np.diff(bounds))
    if may_wander:
        return local
    near, far = (
        np.quantile(np.abs(x[lag:] / 2 - x[:-lag] / 2) / local[lag:], 0.75)
        for lag in (1, _LONG_LAG)
    )
    return None if far > _WANDERING_RATIO * near > 0 else local


def local_scales(values: FloatArray, scale: FloatArray) -> FloatArray | None:
    """:func:`local_scale` of each column, or None if none of them varies."""
    found = [local_scale(column, typical) for column, typical in zip(values.T, scale)]
    if all(local is None for local in found):
        return None
    return np.column_stack(
        [
            np.full(len(values), typical) if local is None else local
            for local, typical in zip(found, scale)
        ]
    )
