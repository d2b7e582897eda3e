"""Robust autocorrelation."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from skcpd._input import read_series
from skcpd._numerics.scale import scale_function
from skcpd._typing import FloatArray
from skcpd._utils.validation import at_least, check_arguments, check_choice


def autocorrelation(
    x: ArrayLike, n_lags: int = 20, method: str = "spearman", scale_method: str = "tau"
) -> FloatArray:
    """Autocorrelation that outliers cannot dominate.

    Parameters
    ----------
    x : array-like of shape (n_samples,)
        The series. Missing values keep their positions; pairs with one are left out.
    n_lags : int, default=20
        The largest lag.
    method : {"spearman", "gk"}, default="spearman"
        The correlation of mid-ranks, or Gnanadesikan and Kettenring's comparison of the robust
        variances of sums and of differences, which resists up to 25% of outliers.
    scale_method : {"tau", "qn", "sn", "mad"}, default="tau"
        The robust scale behind ``"gk"``.

    Returns
    -------
    ndarray of shape (n_lags + 1,)
        The correlation at lags 0 to ``n_lags``. NaN where there are under three pairs or they
        do not vary.
    """
    check_choice("method", method, ("spearman", "gk"))
    check_arguments("autocorrelation", n_lags=(n_lags, at_least(0)))
    spread = scale_function(scale_method, "scale_method")
    data = read_series(x, one_column_for="autocorrelation")
    observed = data.values[:, 0] / 4  # so that sums and their differences cannot overflow
    values = data.spread(stats.rankdata(observed) if method == "spearman" else observed, np.nan)
    correlations = np.full(n_lags + 1, np.nan)
    correlations[0] = 1
    for lag in range(1, min(n_lags + 1, len(values))):
        paired = ~np.isnan(values[lag:] + values[:-lag])
        later, earlier = values[lag:][paired], values[:-lag][paired]
        if len(later) < 3 or np.ptp(later) == 0 or np.ptp(earlier) == 0:
            continue
        if method == "spearman":
            correlations[lag] = np.corrcoef(later, earlier)[0, 1]
        else:
            of_sums, of_differences = spread(later + earlier), spread(later - earlier)
            if of_sums or of_differences:
                correlations[lag] = np.cos(2 * np.arctan2(of_differences, of_sums))
    return correlations
