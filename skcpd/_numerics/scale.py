"""Robust scales of a sample, each consistent for the standard deviation of normal data."""

from collections.abc import Callable

import numpy as np
from scipy import special

from skcpd._numerics._kernels import medians
from skcpd._numerics._kernels.pairwise import distance_to_kth_nearest, kth_distance
from skcpd._typing import FloatArray
from skcpd._utils.validation import check_choice

NORMAL_QUARTILE = float(special.ndtri(0.75))


def median(x: FloatArray) -> float:
    """The median of finite values, several times quicker than NumPy's."""
    return medians.median(np.ascontiguousarray(x, dtype=np.float64))


def mad(x: FloatArray) -> float:
    return median(np.abs(x - median(x))) / NORMAL_QUARTILE


def qn(x: FloatArray) -> float:
    half = len(x) // 2 + 1
    return 2.21914 * kth_distance(np.sort(x), half * (half - 1) // 2)


def sn(x: FloatArray) -> float:
    low_median = (len(x) - 1) // 2
    distances = distance_to_kth_nearest(np.sort(x), len(x) // 2 + 1)
    return 1.1926 * float(np.partition(distances, low_median)[low_median])


def tau(x: FloatArray) -> float:
    centred = x - median(x)
    spread = median(np.abs(centred))
    if spread == 0:
        return 0.0
    z = np.clip(centred, -9 * spread, 9 * spread) / spread
    weights = np.maximum(1 - (z / 4.5) ** 2, 0) ** 2
    mean_square = np.minimum((z - np.average(z, weights=weights)) ** 2, 9).mean()
    cut = 3 * NORMAL_QUARTILE
    at_normal = special.chdtr(3, cut**2) + cut**2 * special.chdtrc(1, cut**2)
    return spread * float(np.sqrt(mean_square / at_normal))


def scale_function(method: str, argument: str = "method") -> Callable[[FloatArray], float]:
    """The named estimate, for a validated array."""
    functions = {"mad": mad, "qn": qn, "sn": sn, "tau": tau}
    check_choice(argument, method, functions)
    return functions[method]
