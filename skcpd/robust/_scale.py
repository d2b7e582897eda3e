"""Robust scales of a sample, each consistent for the standard deviation of normal data."""

from numpy.typing import ArrayLike

from skcpd._input import read_column
from skcpd._numerics import scale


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
    return scale.mad(read_column(x, "mad"))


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
    return scale.qn(read_column(x, "qn"))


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
    return scale.sn(read_column(x, "sn"))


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
    return scale.tau(read_column(x, "tau_scale"))
