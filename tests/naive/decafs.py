"""The DeCAFS objective as one dense least-squares problem, and its optimum without pruning."""

from itertools import pairwise

import numpy as np


def solve(y, changes, sd_drift, sd_noise, phi):
    """The cost and the level for given changes. The noise at a missing row is a free unknown."""
    n = len(y)
    missing = np.isnan(y)
    # The level is a sum of steps: the first and those at changes are free, the others are drift.
    moves = np.arange(n) if sd_drift else np.array([0, *changes])
    level = (np.arange(n)[:, None] >= moves) * 1.0
    noise = np.hstack([-level * ~missing[:, None], np.eye(n)[:, missing]])
    whiten = (np.eye(n) - phi * np.eye(n, k=-1)) / sd_noise
    whiten[0, 0] *= np.sqrt(1 - phi**2)
    drifts = [t for t in moves if t and t not in changes]
    design = np.vstack([whiten @ noise, np.eye(noise.shape[1])[drifts] / (sd_drift or 1)])
    target = np.concatenate([-whiten @ np.nan_to_num(y), np.zeros(len(drifts))])
    unknowns = np.linalg.lstsq(design, target)[0]
    return ((design @ unknowns - target) ** 2).sum(), level @ unknowns[: len(moves)]


def best_objective_without_dependence(y, sd_drift, penalty):
    """With phi = 0 and unit noise the segments are independent, so every start can be tried.

    The cost of a segment is the sum of its Kalman filter's squared standardised errors.
    """
    rows = np.flatnonzero(~np.isnan(y))
    charge = np.broadcast_to(penalty, len(y))
    total, level, variance = np.zeros(1), y[rows[:1]], np.ones(1)
    for previous, row in pairwise(rows):
        opening = total.min() + charge[row]
        variance = variance + (row - previous) * sd_drift**2
        error, gain = y[row] - level, variance / (variance + 1)
        total = np.append(total + error**2 / (variance + 1), opening)
        level, variance = np.append(level + gain * error, y[row]), np.append(gain, 1)
    return total.min()
