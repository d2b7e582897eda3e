"""Scales from all pairs."""

import numpy as np


def qn(x):
    distances = np.abs(np.subtract.outer(x, x))[np.triu_indices(len(x), 1)]
    half = len(x) // 2 + 1
    return 2.21914 * np.sort(distances)[half * (half - 1) // 2 - 1]


def sn(x):
    high_medians = np.sort(np.abs(np.subtract.outer(x, x)), axis=1)[:, len(x) // 2]
    return 1.1926 * np.sort(high_medians)[(len(x) + 1) // 2 - 1]
