"""Short stretches that must each hold a change."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skcpd._input import read_series
from skcpd._numerics.conventions import FEWEST_ROWS
from skcpd._utils.validation import PROBABILITY, check_arguments, one_of
from skcpd.base import Scan, distinct_readings, interval_times


def change_intervals(X: ArrayLike, *, alpha: float = 0.05, kind: str = "level") -> pd.DataFrame:
    """Stretches that all hold a change, with probability ``1 - alpha``.

    They share no position, so their number is a lower bound on the number of changes. No detector
    or penalty is involved. The noise may be dependent, skewed, heavy-tailed or rounded: see
    :doc:`/certainty`.

    Parameters
    ----------
    X : array-like of shape (n_samples,)
        The series. NaN marks a missing value.
    alpha : float, default=0.05
        The chance that any of the stretches holds no change.
    kind : {"level", "slope"}, default="level"
        What is constant between changes. Under ``"slope"``, a jump is a change too.

    Returns
    -------
    DataFrame
        One row per stretch. A new segment starts at one of the positions from ``lower`` to
        ``upper``, both included, whose entries in the index are ``lower_time`` and ``upper_time``.

    References
    ----------
    Gavioli-Akilagun, S. and Fryzlewicz, P. (2023). Fast and optimal inference for change points in
    piecewise polynomials via differencing. arXiv:2307.03639.

    Examples
    --------
    >>> from skcpd.datasets import load_nile
    >>> from skcpd.stats import change_intervals
    >>> change_intervals(load_nile())
       lower  upper  lower_time  upper_time
    0     20     36        1891        1907
    """
    check_arguments(
        "change_intervals", alpha=(alpha, PROBABILITY), kind=(kind, one_of("level", "slope"))
    )
    data = distinct_readings(read_series(X, one_column_for="change_intervals"))
    windows = np.empty((0, 2), np.int64)
    if len(data) >= FEWEST_ROWS:
        windows = Scan.of(data, kind).significant_windows(alpha)
    lower, upper = data.positions(windows[:, 0]) + 1, data.positions(windows[:, 1] - 1)
    return pd.DataFrame({"lower": lower, "upper": upper, **interval_times(data, lower, upper)})
