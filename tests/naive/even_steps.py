"""The likelihood of a hidden level, by summing over every path that it may take."""

from itertools import pairwise, product

import numpy as np


def log_likelihood(z, levels, moves):
    total = 0.0
    for path in product(range(len(levels)), repeat=len(z) + 1):
        chance = np.prod([moves[new, old] for old, new in pairwise(path)])
        total += chance * np.exp(-((z - levels[list(path[1:])]) ** 2).sum() / 2)
    return np.log(total)
