"""Optimal segmentations without pruning."""

from functools import cache
from itertools import combinations, pairwise

import numpy as np


def objective(cost, n, changes, penalty):
    """`cost(start, stop)` over the segments, plus the penalty of each change's row."""
    charges = np.broadcast_to(penalty, n)[list(changes)].sum()
    return sum(cost(start, stop) for start, stop in pairwise([0, *changes, n])) + charges


def best_objective(cost, n, penalty, min_length=1):
    if n < 2 * min_length:
        return cost(0, n)
    charge = np.broadcast_to(penalty, n)
    best = [0.0] + [np.inf] * n
    for stop in range(min_length, n + 1):
        best[stop] = min(
            best[start] + (charge[start] if start else 0) + cost(start, stop)
            for start in range(stop - min_length + 1)
            if start == 0 or best[start] + charge[start] < np.inf
        )
    return best[n]


def all_segmentations(n, min_length=1, n_changes=None):
    for k in range(n) if n_changes is None else [n_changes]:
        for changes in combinations(range(1, n), k):
            if k == 0 or min(np.diff([0, *changes, n])) >= min_length:
                yield changes


def location_loss(r, loss, threshold=None, quantile=0.5):
    if loss == "l2":
        return r**2
    if loss == "biweight":
        return np.minimum(r**2, (threshold or 3) ** 2)
    if loss == "huber":
        k = threshold or 1.345
        return np.where(np.abs(r) <= k, r**2, 2 * k * np.abs(r) - k**2)
    quantile = quantile if loss == "quantile" else 0.5
    return np.where(r > 0, 2 * quantile * r, -2 * (1 - quantile) * r)


def location_cost(x, loss, threshold=None, quantile=0.5):
    """The least loss of a segment, by trying every level that can be optimal."""

    @cache
    def cost(start, stop):
        v = np.sort(x[start:stop])
        levels = [*v, v.mean()]
        if loss in ("biweight", "huber"):
            pull = (threshold or 1.345) if loss == "huber" else 0
            # v[i:j] are the samples in the quadratic part.
            for i, j in combinations(range(len(v) + 1), 2):
                levels.append((v[i:j].sum() + pull * (len(v) - j - i)) / (j - i))
        residuals = v - np.array(levels)[:, None]
        return location_loss(residuals, loss, threshold, quantile).sum(axis=1).min()

    return cost


def tied_series(rng, n):
    """Series on which costs tie exactly, by name: zeros, binary, set-points and symmetric ones."""
    runs = np.cumsum(rng.random(n) < max(2 / n, 0.2 / n**0.5))
    set_points = rng.integers(-3, 4, n)[runs]
    half = rng.integers(-4, 5, n)[runs[::2]]
    series = {
        "zeros": np.zeros(n),
        "spikes": 6 * (rng.random(n) < max(2 / n, 0.02)),
        "binary": rng.random(n) < 0.5 + 0.13 * set_points,
        "two set-points": 5 * (runs % 2),
        "set-points": set_points,
        "rounded": np.round(set_points + rng.normal(0, 0.6, n)),
        "palindrome": np.r_[half, half[::-1][n % 2 :]],
    }
    return {name: x.astype(float) for name, x in series.items()}


def mirror_images(x):
    """The series as it is, negated and reversed."""
    return x, -x, x[::-1]


def weighted_location_cost(x, scales, loss, quantile=0.5):
    """The same for a scale per sample. The loss is a parabola between the ends of the windows."""
    reach = {"biweight": 3, "huber": 1.345}.get(loss, 0)

    @cache
    def cost(start, stop):
        v, s = x[start:stop], scales[start:stop]

        def total(levels):
            return location_loss((v - levels[:, None]) / s, loss, None, quantile).sum(axis=1)

        knots = np.unique([*(v - reach * s), *(v + reach * s)])
        low, high = knots[:-1], knots[1:]
        left, middle, right = total(low), total((low + high) / 2), total(high)
        bend = np.maximum(left - 2 * middle + right, 1e-300)
        vertices = (low + high) / 2 + (high - low) / 4 * np.clip((left - right) / bend, -2, 2)
        return total(np.concatenate([knots, vertices])).min()

    return cost
