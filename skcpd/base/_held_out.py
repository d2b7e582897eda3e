"""How well the segmentation of some rows predicts others."""

import numpy as np

from skcpd._input import SeriesData
from skcpd._typing import IntArray
from skcpd.base._segmentation import Segmentation
from skcpd.robust._standardize import noise_scales, standardize

# A false change improves the held-out loss now and then, by little. Akaike's charge outweighs that.
CHARGE_PER_PARAMETER = 2.0
_DEGREES_OF_FREEDOM = 4


def level_prediction_loss(
    data: SeriesData, train: IntArray, test: IntArray, result: Segmentation
) -> float:
    """Student-t deviance of each test row from the fitted value of the training row before it.

    The scale comes from the data, never the detector, so that different settings compare.
    """
    before = np.maximum(np.searchsorted(train, test) - 1, 0)
    predicted = result.fitted_values(len(train))[before]
    values = data.values[:, : predicted.shape[1]]
    z = standardize(values[test], predicted, noise_scales(values), clip=True)
    deviance = (_DEGREES_OF_FREEDOM + 1) * np.log1p(z**2 / _DEGREES_OF_FREEDOM).sum()
    return float(deviance) + CHARGE_PER_PARAMETER * (result.levels.size - values.shape[1])
