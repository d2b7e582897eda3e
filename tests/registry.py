"""Every estimator of the package, for the tests that all must pass."""

import numpy as np
import pytest

import skcpd
from skcpd import penalties


def noise(n):
    """Noise-like, with a standard deviation of about 0.7."""
    return np.sin(np.arange(n) ** 2.0)


STEP = np.repeat([0.0, 8.0], [23, 17]) + noise(40)

# Detectors that report a lasting step in level once.
LEVEL_DETECTORS = [
    *(skcpd.RobustFPOP(loss) for loss in ["biweight", "huber", "l1", "l2"]),
]
DETECTORS = [*LEVEL_DETECTORS]
PENALTIES = [
    penalties.BICPenalty(),
    penalties.MBICPenalty(),
    penalties.AICPenalty(),
    penalties.HannanQuinnPenalty(),
]


def having(*parameters, among=LEVEL_DETECTORS):
    return [detector for detector in among if set(parameters) <= set(detector.get_params())]


def each(estimators, name="detector"):
    """Parametrise a test over estimators. The fixture of that name hands out a clone."""
    ids = ["".join(repr(estimator).split()) for estimator in estimators]
    return pytest.mark.parametrize(name, estimators, ids=ids, indirect=True)
