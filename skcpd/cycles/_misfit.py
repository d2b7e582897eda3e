"""How the innovations of the delay model contradict it, and how far that widens its errors."""

import math
from typing import NamedTuple

from skcpd._numerics.conventions import CERTAIN_Z, NOTABLE_PHI
from skcpd._numerics.dependence import (
    ar1_factor,
    lag1_correlation,
)
from skcpd._numerics.long_run_excess import FEWEST_ROWS, long_run_excess
from skcpd._numerics.normality import skewness_and_kurtosis
from skcpd._typing import FloatArray

_NOTABLE_SKEW, _NOTABLE_KURTOSIS = 0.5, 4.0


class Misfit(NamedTuple):
    """The factors multiply the variances of the estimates."""

    of_means: float = 1.0
    of_variances: float = 1.0
    causes: tuple[str, ...] = ()


def check_innovations(z: FloatArray) -> Misfit:
    if len(z) < FEWEST_ROWS or not (variance := float(z @ z) / len(z)):
        return Misfit()
    z, error, causes = z / math.sqrt(variance), CERTAIN_Z / math.sqrt(len(z)), []
    phi, (skew, kurtosis) = min(lag1_correlation(z), 0.99), skewness_and_kurtosis(z)
    of_means, of_variances = long_run_excess(z), 1.0
    if phi > max(error, NOTABLE_PHI):
        causes.append(f"they are positively correlated ({phi:.2f} at lag 1)")
        of_variances *= ar1_factor(phi**2)  # the squares have that autocorrelation
    elif of_means > 2:
        causes.append("they are correlated over long stretches, as under wear or a missed change")
    if abs(skew) > max(error * math.sqrt(6), _NOTABLE_SKEW):
        causes.append(f"they are skewed ({skew:.1f})")
    if kurtosis > max(3 + error * math.sqrt(24), _NOTABLE_KURTOSIS):
        of_variances *= (kurtosis - 1) / 2
    return Misfit(of_means, of_variances, tuple(causes))
