"""Robust scales of a sample, each consistent for the standard deviation of normal data."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from skcpd._compat import check_choice
from skcpd._input import read_column
from skcpd._typing import FloatArray
from skcpd.robust import _passes
from skcpd.robust._pairwise import distance_to_kth_nearest, kth_distance

NORMAL_QUARTILE = float(special.ndtri(0.75))


def mad(x: ArrayLike) -> float:
    """Median absolute deviation from the median, times 1.4826.

    Parameters
    ----------
    x : array-like of shape (n_samples,)
        The sample.

    Returns
    -------
    float
        The scale. It is zero when more than half of the values are equal.

    Examples
    --------
    >>> from skcpd.robust import mad
    >>> round(mad([1, 2, 3, 4, 1000]), 3)
    1.483
    """
    return _mad(read_column(x, "mad"))


def qn(x: ArrayLike) -> float:
    """Rousseeuw and Croux's Qn: about the first quartile of all distances between values.

    It is 82% efficient on normal data and takes O(n log n) time. The constant is 2.21914, with no
    correction for small samples.

    Parameters
    ----------
    x : array-like of shape (n_samples,)
        The sample.

    Returns
    -------
    float
        The scale.
    """
    return _qn(read_column(x, "qn"))


def sn(x: ArrayLike) -> float:
    """Rousseeuw and Croux's Sn: the median over the values of the median distance to all values.

    It is 58% efficient on normal data and takes O(n log n) time. The constant is 1.1926, with no
    correction for small samples.

    Parameters
    ----------
    x : array-like of shape (n_samples,)
        The sample.

    Returns
    -------
    float
        The scale.
    """
    return _sn(read_column(x, "sn"))


def tau_scale(x: ArrayLike) -> float:
    """Yohai and Zamar's tau scale, with Maronna and Zamar's constants 4.5 and 3.

    It is about as efficient as :func:`qn` and takes O(n) time.

    Parameters
    ----------
    x : array-like of shape (n_samples,)
        The sample.

    Returns
    -------
    float
        The scale.
    """
    return _tau(read_column(x, "tau_scale"))


def median(x: FloatArray) -> float:
    """The median of finite values, several times quicker than NumPy's."""
    return _passes.median(np.ascontiguousarray(x, dtype=np.float64))


def _mad(x: FloatArray) -> float:
    return median(np.abs(x - median(x))) / NORMAL_QUARTILE


def _qn(x: FloatArray) -> float:
    half = len(x) // 2 + 1
    return 2.21914 * kth_distance(np.sort(x), half * (half - 1) // 2)


def _sn(x: FloatArray) -> float:
    low_median = (len(x) - 1) // 2
    distances = distance_to_kth_nearest(np.sort(x), len(x) // 2 + 1)
    return 1.1926 * float(np.partition(distances, low_median)[low_median])


def _tau(x: FloatArray) -> float:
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
    functions = {"mad": _mad, "qn": _qn, "sn": _sn, "tau": _tau}
    check_choice(argument, method, functions)
    return functions[method]
