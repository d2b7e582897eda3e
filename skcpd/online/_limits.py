"""The limit of a likelihood-ratio statistic that gives a mean time between false alarms."""

import math

import numpy as np
from scipy import special

from skcpd._typing import FloatArray

# On one side, the run length is about exp(limit) / sqrt(limit), times a factor (Siegmund and
# Venkatraman, 1995). These are its logarithms, from benchmarks/tuning_limits.py. Whether the
# baseline is known makes no difference; AutoMonitor's bounded scores do.
NORMAL, SCORES = 1.6, 2.35
_N_DRAWS = 2000


def limit_for(run_length: float, log_factor: float) -> tuple[float, float]:
    """The limit for one side's run length, and its rise for each factor of e in that length."""
    limit = max(math.log(run_length), 1.0)
    for _ in range(8):
        limit = max(math.log(run_length) - log_factor + math.log(limit) / 2, 1.0)
    return limit, 1 / (1 - 1 / max(2 * limit, 4))


def effective_columns(scores: FloatArray, limit: float) -> FloatArray:
    """How many independent columns raise as many false alarms: of level, and of spread.

    That is the number of columns times the mean of 1 / N, where N of them pass the limit given that
    one does.
    """
    width, z = scores.shape[1], math.sqrt(2 * limit)
    if width == 1:
        return np.ones(2)
    rng, counts = np.random.default_rng(0), []
    first = rng.integers(width, size=_N_DRAWS)
    beyond = -special.ndtri(special.ndtr(-z) * (1 - rng.random(_N_DRAWS)))
    for each in (scores, np.sqrt(np.abs(scores))):
        each = each - each.mean(axis=0)
        each /= np.maximum(np.linalg.norm(each, axis=0), 1e-100)
        correlation = each.T @ each
        variances, axes = np.linalg.eigh(correlation)
        draws = rng.standard_normal((_N_DRAWS, width)) @ (axes * np.sqrt(variances.clip(0))).T
        draws += (beyond - draws[np.arange(_N_DRAWS), first])[:, None] * correlation[first]
        counts.append(width * np.mean(1 / np.maximum((np.abs(draws) >= z).sum(axis=1), 1)))
    return np.array(counts)
