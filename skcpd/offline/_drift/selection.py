"""Choosing DeCAFS's parameters where the variances of short differences cannot tell them.

Those miss a drift that is slow beside the noise, and on a short series they are erratic. So a few
candidates are fitted, and compared by their likelihood with the drift integrated out.
"""

import math
from dataclasses import replace

import numpy as np

from skcpd._numerics.conventions import FEWEST_ROWS, OUTLIER, TELLING_ROWS
from skcpd._numerics.criteria import CRITERIA
from skcpd._numerics.noise_scale import column_noise_scale
from skcpd._numerics.sampling import middle_of
from skcpd._typing import FloatArray
from skcpd.base import SeriesData
from skcpd.offline._drift.model import DriftModel

_TIME_CONSTANTS = (256, 128, 64, 32, 16, 8)  # the rows over which a candidate's level is averaged
_MARGIN = 10.0  # drift must win by this deviance, as steps and drift can look much alike
_SHORT_SERIES = 500  # rows; beyond, the moments are precise


def select_model(
    data: SeriesData, model: DriftModel, bic_multiple: float, free: frozenset[str]
) -> DriftModel:
    """``model``, or one that explains the series better. Only the ``free`` parameters change."""
    if len(data) < FEWEST_ROWS:
        return model
    data = data.take(np.arange(len(data))[middle_of(len(data))])
    # All candidates must explain the same rows.
    data = data.take(np.flatnonzero(~model.find_outliers(data)))
    model = replace(model, skips_outliers=False)
    n, unit = len(data), column_noise_scale(data.values[:, 0])
    penalty = np.array([bic_multiple * CRITERIA["bic"](n, 1)])

    def score(candidate: DriftModel) -> tuple[float, int]:
        result = candidate.segment(data, penalty)
        count = len(result.change_points)
        # Each change pays 2 log n for its position and its size.
        return candidate.likelihood(data, result, unit)[0] + 2 * count * math.log(
            n / max(count, 1)
        ), count

    if n <= _SHORT_SERIES and "sd_noise" in free and not _has_steady_slope(data.values[:, 0]):
        white = replace(
            model,
            sd_noise=unit,
            sd_drift=0.0 if "sd_drift" in free else model.sd_drift,
            autocorrelation=0.0 if "autocorrelation" in free else model.autocorrelation,
        )
        white, model = (_rescaled(each, data, penalty, free) for each in (white, model))
        charge = (len(free) - 1) * math.log(n) if n >= TELLING_ROWS else math.inf
        model = white if score(white)[0] < score(model)[0] + charge else model
    best, count = score(model)
    if not count or "sd_drift" not in free or n < TELLING_ROWS:
        return model
    spacing = (data.positions()[-1] - data.positions()[0]) / (n - 1)
    long_run_sd = model.sd_noise / (1 - model.autocorrelation)
    chosen, best = model, best - _MARGIN
    for rows in _TIME_CONSTANTS:
        candidate = replace(model, sd_drift=long_run_sd / (rows * math.sqrt(spacing)))
        if (
            candidate.sd_drift > model.sd_drift
            and rows < n
            and (found := score(candidate)[0]) < best
        ):
            chosen, best = candidate, found
    return chosen


def _has_steady_slope(x: FloatArray) -> bool:
    """Whether three rows in four move one way. Levels so short that they follow fit anything."""
    rises, falls = np.count_nonzero(x[1:] > x[:-1]), np.count_nonzero(x[1:] < x[:-1])
    return len(x) >= TELLING_ROWS and bool(abs(rises - falls) > len(x) / 2)


def _rescaled(
    model: DriftModel, data: SeriesData, penalty: FloatArray, free: frozenset[str]
) -> DriftModel:
    """Raise the model's variances to those of its prediction errors, which are more precise."""
    errors = model.residuals(data, model.segment(data, 2 * penalty), np.ones(1))
    growth = max(math.sqrt(np.mean(np.minimum(errors**2, OUTLIER**2))), 1)
    drift = model.sd_drift * (growth if "sd_drift" in free else 1)
    return replace(model, sd_noise=model.sd_noise * growth, sd_drift=drift)
