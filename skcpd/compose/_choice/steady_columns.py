"""A column of mere noise says nothing about changes, so the model is chosen without it."""

import math
from dataclasses import replace

import numpy as np
from scipy import special

from skcpd._input import SeriesData
from skcpd._numerics.conventions import CLIP, RARE, TELLING_ROWS
from skcpd._numerics.despike import without_spikes
from skcpd._numerics.innovations import Pattern
from skcpd._numerics.sampling import sample_of
from skcpd._typing import BoolArray, FloatArray
from skcpd.compose._choice.constant_columns import only_columns, varying_columns
from skcpd.compose._choice.form import magnitudes
from skcpd.compose._choice.trial import may_step
from skcpd.offline import PELT


def ignored_columns(data: SeriesData) -> BoolArray:
    """The columns of mere noise, if some other column holds more."""
    varies, is_ignored = varying_columns(data), np.zeros(data.n_columns, dtype=bool)
    if varies.sum() > 1 and not (is_steady := steady_columns(only_columns(data, varies))).all():
        is_ignored[varies] = is_steady
    return is_ignored


def steady_columns(data: SeriesData) -> BoolArray:
    """The columns that pass for independent noise, each alone and all together."""
    is_observed = ~np.isnan(data.values)
    is_steady = np.array(is_observed.sum(axis=0) >= TELLING_ROWS)
    centres, units = magnitudes(values := without_spikes(data.values, CLIP)[0])
    z = np.nan_to_num((values / 2 - centres / 2) / np.where(units > 0, units / 2, 1))
    for j in np.flatnonzero(is_steady):
        x = z[is_observed[:, j], j]
        is_steady[j] = _is_noise(x) and _is_noise(np.abs(x))
    if is_steady.any():
        # The correlation of two columns of noise may change.
        sample = z[sample_of(np.arange(len(z)))].clip(-CLIP, CLIP)
        scores = sample[:, is_steady].T @ sample[:, is_steady] / np.sqrt(len(sample))
        np.fill_diagonal(scores, 0)
        is_steady[is_steady] = np.abs(scores).max(axis=0) < -special.ndtri(RARE / len(scores))
    if is_steady.sum() > 1:
        together = replace(data, values=np.ascontiguousarray(z[:, is_steady]), names=None)
        is_steady &= not len(PELT().prepare(together, validate=False).segmentation().change_points)
    return is_steady


def _is_noise(x: FloatArray) -> bool:
    x = x - x.mean()
    # Allowing for root n tests raises the penalty for a step from 2 log n to 3 log n.
    return Pattern.of(x, 1).pvalue > RARE and not may_step(x, math.isqrt(len(x)))
