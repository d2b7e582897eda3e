"""The passes behind the noise model, row by row."""

from itertools import pairwise

import numpy as np


def symbols(x, unit):
    """Of the rows that differ from the one before, in whole blocks of 8, without the last two."""
    kept = x[np.r_[True, np.diff(x) != 0]]
    found = []
    for t in range(max(len(kept) - 2, 0) // 8 * 8):
        others = [(k, abs(kept[t] - kept[t + k])) for k in (-2, -1, 1, 2) if t + k >= 0]
        distance = min(d * (3 if abs(k) == 2 else 1) for k, d in others if d)
        found.append(np.clip(np.floor(2 * np.log2(distance / unit)) + 64, 0, 127))
    return np.array(found)


def path_cost(symbols, costs, changes, penalty):
    parts = pairwise([0, *changes, len(symbols)])
    return sum(int(costs[symbols[a:b]].sum(axis=0).min()) for a, b in parts) + penalty * len(
        changes
    )
