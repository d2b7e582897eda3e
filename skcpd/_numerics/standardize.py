"""Centring and scaling before a kernel sums anything."""

import numpy as np

from skcpd._numerics._kernels.medians import approximate_medians, median, median_differences
from skcpd._numerics.gaps import observed_columns
from skcpd._numerics.noise_scale import column_noise_scale
from skcpd._typing import FloatArray

__all__ = [
    "approximate_medians",
    "column_medians",
    "median_differences",
    "noise_scales",
    "standardize",
]

# Squares of this, summed over any series, stay finite.
LARGEST_DISTANCE = 1e100


def noise_scales(values: FloatArray) -> FloatArray:
    """The noise scale of each column."""
    return np.array([column_noise_scale(column) for column in observed_columns(values)])


def column_medians(values: FloatArray) -> FloatArray:
    """The median of each column's observed values."""
    return np.array([median(np.ascontiguousarray(each)) for each in observed_columns(values)])


def _largest_magnitude(z: FloatArray) -> float:
    """The largest absolute value, ignoring NaN."""
    largest = max(z.max(), -z.min())
    return float(largest if largest == largest else np.nanmax(np.abs(z), initial=0))


def standardize(
    values: FloatArray, centre: FloatArray | float, scale: FloatArray | float, clip: bool = False
) -> FloatArray:
    """``(values - centre) / scale``. Set ``clip`` if the loss is bounded."""
    with np.errstate(over="ignore"):
        z = values - centre
        z /= scale
    if z.size and _largest_magnitude(z) > LARGEST_DISTANCE:
        if not clip:
            raise ValueError(
                f"X holds {values.flat[np.nanargmax(np.abs(z))]:g}, over {LARGEST_DISTANCE:g} "
                "noise scales from the rest and too large to square. Replace it with NaN if it "
                "marks a missing value, or check the scale."
            )
        np.clip(z, -LARGEST_DISTANCE, LARGEST_DISTANCE, out=z)
    return z
