"""The critical value of Schwarz's criterion for a change in variance."""

import numpy as np

from skcpd._utils.validation import PROBABILITY, at_least, check_arguments


def sic_critical_value(n_samples: int, alpha: float = 0.05) -> float:
    """How much a change in variance must lower Schwarz's criterion (Chen and Gupta, 1997).

    The formula is asymptotic and conservative. ``critical_value`` of a test's result holds
    the level.

    Parameters
    ----------
    n_samples : int
        The length of the series.
    alpha : float, default=0.05
        The level.

    Returns
    -------
    float
        To compare with the statistic ``"sic"``. Infinite if the series is too short for the level.

    Examples
    --------
    >>> from skcpd.stats import sic_critical_value
    >>> round(sic_critical_value(100), 2)
    8.63
    """
    check_arguments(
        "sic_critical_value", n_samples=(n_samples, at_least(4)), alpha=(alpha, PROBABILITY)
    )
    twice = np.log(np.log(n_samples))
    a, b = np.sqrt(2 * twice), 2 * twice + np.log(twice) / 2 - np.log(np.pi) / 2
    inner = -np.log(1 - alpha + np.exp(-2 * np.exp(b))) / 2
    return float(((b - np.log(inner)) / a) ** 2 - np.log(n_samples)) if inner > 0 else np.inf
