"""The candidate for roughness, whose regimes may be short and recur."""

import math
from dataclasses import replace

import numpy as np
from scipy import special

from skcpd._numerics.conventions import MOST_ROUNDS
from skcpd._numerics.dependence import ar1_factor, lag1_correlation
from skcpd._numerics.segments import segment_means
from skcpd._typing import FloatArray, IntArray
from skcpd.base import BaseDetector
from skcpd.compose._choice.form import Form, as_setting
from skcpd.compose._roughness import Roughness
from skcpd.offline import PELT

_SETTLED = 1.1  # a scale that would grow by less in variance stays


def roughness_detectors(form: Form) -> list[BaseDetector]:
    """Search the roughness at its whole spread, or at its noise's long-run one if that is more.

    The automatic penalty would take many short regimes for slow noise, and find none of them.
    """
    if form.has_season:  # noise that follows the phase would pass for changes
        return []
    rough, (n, width) = form.roughness, form.data.values.shape
    penalty = float(f"{special.chdtri(width, special.chdtrc(1, 2 * math.log(n))):.3g}")
    problem = PELT(penalty=1, scale=1).prepare(replace(form.data, values=rough), validate=False)
    variances = np.maximum(np.nanvar(rough, axis=0), np.finfo(np.float32).eps)
    for _ in range(MOST_ROUNDS // 2):
        result = replace(problem, scale=np.sqrt(variances)).solve(penalty)
        left = np.nan_to_num(rough - result.fitted_values(n))
        phi = np.clip([lag1_correlation(column) for column in left.T], 0, 1 - 1 / n)
        if ((long_run := left.var(axis=0) * ar1_factor(phi)) < _SETTLED * variances).all():
            break
        variances = np.maximum(variances, long_run)
    detector = Roughness(PELT(penalty=penalty, scale=as_setting(np.sqrt(variances))))
    return [form.resisting_spikes(detector)]


def log_share_left(rough: FloatArray, bounds: IntArray) -> float:
    """The logarithm of the share of the roughness's variance that segments leave, per column."""
    left = rough - np.repeat(segment_means(rough, bounds), np.diff(bounds), axis=0)
    variances = np.nanvar([left, rough], axis=1) + np.finfo(np.float32).eps
    return float(np.mean(np.log(variances[0] / variances[1])))
