"""How well the segmentation of some rows predicts others."""

import numpy as np

from skcpd._input import SeriesData
from skcpd._numerics.noise_scale import spread_despite_ties
from skcpd._numerics.standardize import noise_scales, standardize
from skcpd._typing import FloatArray, IntArray
from skcpd.base._segmentation import Segmentation

# A false change improves the held-out loss now and then, by little. Akaike's charge outweighs that.
CHARGE_PER_PARAMETER = 2.0
_DEGREES_OF_FREEDOM = 4


def level_prediction_loss(
    data: SeriesData, train: IntArray, test: IntArray, result: Segmentation, phi: FloatArray | None
) -> float:
    """Student-t deviance of each test row from the fitted value of the training row before it.

    Given each column's autocorrelation, the noise that a row shares with the training rows beside
    it is taken off, as false changes would be rewarded for following it. The scale comes from the
    data, never the detector, so that different settings compare.
    """
    after, fitted = np.searchsorted(train, test), result.fitted_values(len(train))
    before = np.maximum(after - 1, 0)
    values = data.values[:, : fitted.shape[1]]
    scale = noise_scales(values)
    z = standardize(values[test], fitted[before], scale, clip=True)
    if phi is not None:
        phi = phi[: fitted.shape[1]]
        noise = standardize(values[train], fitted, scale, clip=True)
        noise[np.abs(noise) > 4 / np.sqrt(1 - phi)] = 0  # an outlier, or a missed change
        z -= phi / (1 + phi**2) * (noise[before] + noise[np.minimum(after, len(train) - 1)])
        z *= np.sqrt((1 + phi**2) / (1 + phi))
    deviance = (_DEGREES_OF_FREEDOM + 1) * np.log1p(z**2 / _DEGREES_OF_FREEDOM).sum()
    return float(deviance) + CHARGE_PER_PARAMETER * (result.levels.size - values.shape[1])


def evident_autocorrelation(x: FloatArray) -> float:
    """Under AR(1), differences vary 1 + phi times as much at lag 2 as at lag 1. Otherwise 0."""
    if len(x) < 30:
        return 0.0
    one, two = (spread_despite_ties(x[k:] / 2 - x[:-k] / 2, x[k:], "tau") for k in (1, 2))
    phi = min(two / one, 2) ** 2 - 1 if one else 0.0
    return min(phi, 0.9) if phi > max(6 / np.sqrt(len(x)), 0.2) else 0.0
