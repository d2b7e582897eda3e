"""Robust estimates of location."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from skcpd._input import read_column
from skcpd._numerics.scale import median
from skcpd._utils.validation import POSITIVE, SCALE, between, check_arguments, check_choice
from skcpd.robust._scale import mad

_THRESHOLDS = {"huber": 1.345, "bisquare": 4.685, "biweight": 3.0}


def m_location(
    x: ArrayLike, loss: str = "huber", threshold: float | None = None, scale: float | str = "auto"
) -> float:
    """M-estimate of location, by reweighted means that start from the median.

    Parameters
    ----------
    x : array-like of shape (n_samples,)
        The sample.
    loss : {"huber", "bisquare", "biweight"}, default="huber"
        Huber's loss, Tukey's smooth bisquare, or the truncated square. The last two are not convex;
        the result is then the local minimum that is reached from the median.
    threshold : float, optional
        Where the loss stops being quadratic, in units of ``scale``. By default 1.345, 4.685 and 3.
    scale : float or "auto", default="auto"
        The scale of the sample. ``"auto"`` is :func:`mad`.

    Returns
    -------
    float
        The location.

    Examples
    --------
    >>> from skcpd.robust import m_location
    >>> m_location([1, 2, 3, 4, 1000], loss="biweight")
    2.5
    """
    check_choice("loss", loss, _THRESHOLDS)
    check_arguments("m_location", threshold=(threshold, POSITIVE, None), scale=(scale, *SCALE))
    values = read_column(x, "m_location")
    centre = median(values)
    reach = (threshold or _THRESHOLDS[loss]) * (mad(values) if isinstance(scale, str) else scale)
    if reach == 0:
        return centre
    z = np.clip(values - centre, -1e100 * reach, 1e100 * reach) / reach
    location = 0.0
    for _ in range(500):
        distance = np.abs(z - location)
        if loss == "huber":
            weights = 1 / np.maximum(distance, 1)
        elif loss == "bisquare":
            weights = (1 - np.minimum(distance, 1) ** 2) ** 2
        else:
            weights = (distance <= 1).astype(np.float64)
        if not weights.any():
            break
        previous, location = location, float(np.average(z, weights=weights))
        if abs(location - previous) < 1e-12:
            break
    return centre + location * reach


def trimmed_mean(x: ArrayLike, proportion: float = 0.1) -> float:
    """Mean of what is left when both tails are cut off.

    Parameters
    ----------
    x : array-like of shape (n_samples,)
        The sample.
    proportion : float, default=0.1
        The share cut from each tail, below 0.5.

    Returns
    -------
    float
        The location.
    """
    check_arguments("trimmed_mean", proportion=(proportion, between(0, 0.5, "left")))
    return float(stats.trim_mean(read_column(x, "trimmed_mean"), proportion))
