"""The noise scale of a series, from its differences."""

from numpy.typing import ArrayLike

from skcpd._input import read_column
from skcpd._numerics.noise_scale import column_noise_scale
from skcpd._numerics.scale import scale_function


def noise_scale(x: ArrayLike, method: str = "mad") -> float:
    """Standard deviation of the noise around a level that changes now and then.

    It is a robust scale of the first differences over the square root of 2, so neither changes nor
    outliers inflate it. Ties make such a scale zero or lock it to the rounding step. The estimate
    is then a trimmed root mean square of the differences outside flat stretches.

    Parameters
    ----------
    x : array-like of shape (n_samples,)
        The series.
    method : {"mad", "qn", "sn", "tau"}, default="mad"
        The robust scale.

    Returns
    -------
    float
        The scale, always positive: 1 for a constant series.

    Examples
    --------
    >>> import numpy as np
    >>> from skcpd.robust import noise_scale
    >>> x = np.repeat([0, 50, 20], 2000) + np.random.default_rng(0).normal(0, 2, 6000)
    >>> round(noise_scale(x), 1)
    2.0
    """
    scale_function(method)
    return column_noise_scale(read_column(x, "noise_scale"), method)
