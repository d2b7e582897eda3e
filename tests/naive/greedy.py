"""Greedy searches that recompute everything at every step. `gain(start, split, stop)` scores."""

from itertools import pairwise

import numpy as np


def cost_gain(cost):
    return lambda start, split, stop: cost(start, stop) - cost(start, split) - cost(split, stop)


def cusum_gain(x, adjusted, threshold=3):
    def gain(start, split, stop):
        clipped = np.clip(x[start:stop] - np.median(x[start:stop]), -threshold, threshold)
        n, k = stop - start, split - start
        cusum = (clipped[:k] - clipped.mean()).sum()
        return cusum**2 / (k * (n - k) / n if adjusted else n / 4)

    return gain


def binary_segmentation(gain, n, min_length, penalty, intervals=()):
    """The splits in order, with their gains."""
    found = []
    while True:
        options = [
            (gain(a, split, b), split)
            for start, stop in pairwise([0, *sorted(split for _, split in found), n])
            for a, b in [(start, stop), *intervals]
            if start <= a and b <= stop
            for split in range(a + min_length, b - min_length + 1)
        ]
        best = max(options, default=(0, 0), key=lambda option: (round(option[0], 9), -option[1]))
        if best[0] <= penalty:
            return found
        found.append(best)


def sliding_window(gain, n, min_length, penalty, window):
    found = []
    rows = range(min_length, n - min_length + 1)
    gains = [(gain(max(t - window, 0), t, min(t + window, n)), t) for t in rows]
    for value, t in sorted(gains, key=lambda option: (-round(option[0], 9), option[1])):
        if value > penalty and all(abs(t - other) >= window for _, other in found):
            found.append((value, t))
    return found


def bottom_up(gain, n, min_length, penalty):
    bounds = list(range(n + 1))
    while len(bounds) > 2:
        long_enough, value, _, split = min(
            (min(b - a, c - b) >= min_length, round(gain(a, b, c), 9), c - a, b)
            for a, b, c in zip(bounds, bounds[1:], bounds[2:])
        )
        if long_enough and value > penalty:
            break
        bounds.remove(split)
    return bounds[1:-1]
