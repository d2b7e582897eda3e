"""The size and the autocorrelation of what a segmentation leaves unexplained."""

from typing import NamedTuple

import numpy as np

from skcpd._numerics.noise_scale import spread_despite_ties
from skcpd._numerics.standardize import noise_scales, standardize
from skcpd._typing import FloatArray


class Noise(NamedTuple):
    scale: FloatArray  # of each column's residuals
    phi: float  # their lag-1 autocorrelation

    @property
    def inflation(self) -> float:
        """How much more the mean of a long stretch varies than under independence."""
        return max((1 + self.phi) / (1 - self.phi), 1.0)


def measure_noise(values: FloatArray, fitted: FloatArray) -> Noise:
    """Robust scale and lag-1 autocorrelation of the residuals."""
    residuals = values / 2 - fitted / 2
    scale = np.array([2 * spread_despite_ties(r, x, "tau") for r, x in zip(residuals.T, values.T)])
    # No dependence makes residuals smaller than this; rounded readings can make them look it.
    scale = np.maximum(scale, noise_scales(values) / np.sqrt(2))
    z = np.clip(standardize(values, fitted, scale, clip=True), -3, 3)
    energy = float(np.vdot(z, z))
    return Noise(scale, float(np.vdot(z[1:], z[:-1])) / energy if energy else 0.0)
