"""Lines that meet or jump, by least squares on every set of changes."""

from itertools import combinations, product

import numpy as np


def squared_error(times, x, kinks=(), jumps=(), scale=1.0):
    """A kink lies at its row, and a jump just before its row."""
    times, rows = times - times[0], np.arange(len(x))
    basis = [np.ones(len(x)), times, *(np.maximum(times - times[k], 0) for k in kinks)]
    for k in jumps:
        basis += [rows >= k, (rows >= k) * (times - times[k])]
    design = np.column_stack(basis) / np.reshape(scale, (-1, 1))
    target = (x - x.mean()) / scale
    return ((target - design @ np.linalg.lstsq(design, target, rcond=1e-11)[0]) ** 2).sum()


def all_changes(n, count, jumps):
    """Each as its kinks and its jumps."""
    for rows in combinations(range(1, n), count):
        for kinds in product([False, True][: 1 + jumps], repeat=count):
            kinks = [row for row, is_jump in zip(rows, kinds) if not is_jump]
            if n - 1 not in kinks:
                yield kinks, [row for row, is_jump in zip(rows, kinds) if is_jump]


def best_objective(times, x, penalty, jumps, scale=1.0):
    penalty, best, count = np.broadcast_to(penalty, len(x)), np.inf, 0
    while count < len(x) and count * penalty.min() < best:
        for kinks, steps in all_changes(len(x), count, jumps):
            if (charge := penalty[kinks].sum() + 1.5 * penalty[steps].sum()) < best:
                best = min(best, squared_error(times, x, kinks, steps, scale) + charge)
        count += 1
    return best
