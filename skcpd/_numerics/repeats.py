"""Readings that a forward fill or a deadband has repeated."""

import math
from typing import NamedTuple

import numpy as np

from skcpd._numerics.conventions import FEWEST_ROWS, RARE, TELLING_ROWS
from skcpd._typing import FloatArray, IntArray

_LEAST_REPEATED_SHARE = 0.3  # fewer repeats are allowed for like any weak dependence
# Rounded noise comes back to its last value but one about as often as it repeats.
_RETURNS_PER_REPEAT = 1 / 3
# Independent readings turn at two rows in three, and a random walk at one in two. Stairs do not.
_LEAST_TURNING_SHARE = 1 / 3
_LONGEST_IN_MEDIANS = 10  # a longer run is a stoppage
_MOST_DISTINCT_SHARE = 0.8
_TICK_TOLERANCE = 0.05
_FLOAT_ERROR = 1e-13  # a share of the values' size
ROUND_OFF = 1e-6  # a share of the usual difference; arithmetic on readings leaves less


class Runs(NamedTuple):
    """The runs of equal rows in a series that repeats its readings."""

    starts: IntArray
    length: float  # the rows in the run that a typical row lies in


def repeated_readings(values: FloatArray) -> Runs | None:
    """The runs, if they are many and their values look like noisy readings."""
    if np.count_nonzero(values[1:, 0] == values[:-1, 0]) < _LEAST_REPEATED_SHARE * len(values):
        return None
    differs = (values[1:] != values[:-1]).any(axis=1)
    n_readings = np.count_nonzero(differs) + 1
    repeated = 1 - n_readings / len(values)
    if repeated < _LEAST_REPEATED_SHARE or n_readings < TELLING_ROWS:
        return None
    starts = np.flatnonzero(np.append(True, differs))
    readings = values[starts]
    returns = (readings[2:] == readings[:-2]).all(axis=1).mean()
    rises = readings[1:] > readings[:-1]
    turns = (rises[1:] != rises[:-1]).any(axis=1).mean()
    lengths = np.diff(starts, append=len(values))
    # One long flat stretch, as when a machine stands still, makes the other rows no repeats.
    if (lengths > 1).mean() < _LEAST_REPEATED_SHARE:
        return None
    if returns > _RETURNS_PER_REPEAT * repeated or turns < _LEAST_TURNING_SHARE:
        return None
    usual = np.minimum(lengths, _LONGEST_IN_MEDIANS * np.median(lengths))
    return Runs(starts, float(usual @ usual / usual.sum()))


def stuck_stretches(x: FloatArray) -> tuple[IntArray, IntArray]:
    """The starts and stops of the runs of one value that are too long for the noise around them.

    Runs of zeros are left out, as they are mostly true: a machine stands still, or no rain falls.
    """
    bounds = np.flatnonzero(np.concatenate([[True], x[1:] != x[:-1], [True]]))
    lengths, readings = np.diff(bounds), x[bounds[:-1]]
    short = lengths[lengths < FEWEST_ROWS]
    if len(short) < TELLING_ROWS:
        return bounds[:0], bounds[:0]
    rises = readings[1:] > readings[:-1]
    chance_of_tie = 1 - len(short) / (short.sum() + 1)
    is_noisy = chance_of_tie < _LEAST_REPEATED_SHARE
    is_noisy &= np.mean(rises[1:] != rises[:-1]) >= _LEAST_TURNING_SHARE
    is_long = lengths > max(FEWEST_ROWS - 1, 1 + math.log(RARE / len(x), chance_of_tie))
    found = np.flatnonzero(is_long & (readings != 0) & is_noisy)
    return bounds[found], bounds[found + 1]


def resolution_of_ties(x: FloatArray) -> float:
    """The width of uniform noise that makes a column with ties continuous; 0 if it needs none."""
    steps = np.abs(np.diff(x))
    tolerance = round_off(steps)
    gaps, differs = np.diff(np.unique(x)), steps > tolerance
    gaps = gaps[gaps > tolerance]
    # Fewer than three differences are a step or a spike in a constant.
    if not 0 < len(gaps) < _MOST_DISTINCT_SHARE * len(x) or np.count_nonzero(differs) < 3:
        return 0.0
    return tick_of(gaps) or float(np.median(steps[differs])) * float(np.mean(~differs))


def round_off(sizes: FloatArray) -> float:
    """The size under which a difference is round-off, as in readings that were subtracted.

    The usual difference is the k-th largest, with k the root of their number, so neither a few
    gross errors nor many ties set it.
    """
    rank = len(sizes) - 1 - math.isqrt(len(sizes))
    return ROUND_OFF * float(np.partition(sizes, rank)[rank]) if rank >= 0 else 0.0


def tick_of(gaps: FloatArray) -> float:
    """The smallest of some positive numbers, if all are whole multiples of it; else 0."""
    tick = float(np.median(_smallest(gaps)))
    return tick if np.abs(gaps / tick - np.rint(gaps / tick)).max() < _TICK_TOLERANCE else 0.0


def _smallest(gaps: FloatArray) -> FloatArray:
    """Keep the gaps that are nearer to the smallest one than to twice that."""
    return gaps[gaps < 1.5 * gaps.min(initial=np.inf)]


def penalty_against_rounding(x: FloatArray, scale: float) -> float:
    """What lines could save of a series whose only noise is its last digit; else 0.

    Along a line, rounding errors of a tick q drift slowly or not at all, so a fit can follow all
    n q² / 12 of their squares. They leave second differences of at most one tick.
    """
    bends = np.abs(np.diff(x / 4, 2))
    bends = bends[bends > _FLOAT_ERROR * np.abs(x / 4).max()]
    smallest, n_moves = _smallest(bends), np.count_nonzero(x[1:] != x[:-1])
    if 2 * len(smallest) <= len(bends) or n_moves < TELLING_ROWS:
        return 0.0
    tick = 4 * float(np.median(smallest))
    is_on_grid = tick_of(np.append(tick, np.abs(np.diff(x)) + tick)) > 0
    return len(x) * (tick / scale) ** 2 / 12 if is_on_grid else 0.0
