"""Awkward versions of a sample, on which an oracle must hold too."""

from itertools import cycle

import numpy as np

VARIANTS = {
    "plain": lambda x: x,
    "tied": np.round,
    "zeros": lambda x: np.where(x >= np.quantile(x, 0.7, axis=0), x, 0.0),
    "binary": lambda x: (x > np.median(x, axis=0)) * 1.0,
    "negated": lambda x: -np.round(x),  # with negative zeros
    "reversed": lambda x: np.round(x)[::-1].copy(),
    "palindrome": lambda x: np.concatenate([x[: (len(x) + 1) // 2], x[: len(x) // 2][::-1]]),
}


def vary(x, variant, name=None):
    """A variant of x, brought back into the domain of the cost or statistic of that name."""
    x = VARIANTS[variant](x)
    if name in ("gamma", "gamma_shape", "gamma_scale"):
        return x if x.min() > 0 else x - x.min() + 1
    return x - min(x.min(), 0) if name in ("poisson", "bernoulli") else x


def in_turn(names):
    """Each name with two of the awkward variants, for oracles too slow to take them all."""
    awkward = cycle(list(VARIANTS)[1:])
    return [(name, next(awkward)) for name in names for _ in range(2)]
