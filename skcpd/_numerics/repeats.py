"""Readings that a forward fill or a deadband has repeated."""

from typing import NamedTuple

import numpy as np

from skcpd._typing import FloatArray, IntArray

_LEAST_REPEATED_SHARE = 0.3  # fewer repeats are allowed for like any weak dependence
_FEWEST_READINGS = 30  # fewer runs are the steps of a noiseless series
# Rounded noise comes back to its last value but one about as often as it repeats.
_RETURNS_PER_REPEAT = 1 / 3
# Independent readings turn at two rows in three, and a random walk at one in two. Stairs do not.
_LEAST_TURNING_SHARE = 1 / 3
_LONGEST_IN_MEDIANS = 10  # a longer run is a stoppage
_MOST_DISTINCT_SHARE = 0.8
_TICK_TOLERANCE = 0.05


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
    if repeated < _LEAST_REPEATED_SHARE or n_readings < _FEWEST_READINGS:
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


def resolution_of_ties(x: FloatArray) -> float:
    """The width of uniform noise that makes a column with ties continuous; 0 if it needs none."""
    values = np.unique(x)
    if not 1 < len(values) <= _MOST_DISTINCT_SHARE * len(x):
        return 0.0
    steps = np.abs(np.diff(x))
    if np.count_nonzero(steps) < 3:  # a step or a spike in a constant
        return 0.0
    gaps = np.diff(values)
    tick = float(np.median(gaps[gaps < 1.5 * gaps.min()]))
    if np.abs(gaps / tick - np.rint(gaps / tick)).max() < _TICK_TOLERANCE:
        return tick
    return float(np.median(steps[steps > 0])) * float(np.mean(steps == 0))
