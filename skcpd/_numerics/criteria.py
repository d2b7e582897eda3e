"""What the information criteria charge for one change."""

import math
from collections.abc import Callable

from scipy import special

# Each takes n observed samples and p parameters per segment. A change's position is one more.
CRITERIA: dict[str, Callable[[int, float], float]] = {
    "bic": lambda n, p: (p + 1) * math.log(n),
    "mbic": lambda n, p: (p + 2) * math.log(n),
    "aic": lambda n, p: 2.0 * (p + 1),
    "hq": lambda n, p: 2 * (p + 1) * math.log(max(math.log(n), 1)),
}

# BIC lets too many false changes into a short series. For one parameter, these thresholds hold them
# under 5% in simulations: a constant if the noise is known, and a + b / n if it is estimated.
_KNOWN_NOISE, _ESTIMATED_NOISE, _SMALL_SAMPLE = 9.3, 10.4, 45.0


def short_series_threshold(
    n: float, n_parameters: float = 1, multiple: float = 1, estimates_noise: bool = True
) -> float:
    """The penalty for a short series, for a search that needs ``multiple`` times BIC.

    With more parameters, it keeps the same tail probability.
    """
    single = (
        multiple * _ESTIMATED_NOISE + _SMALL_SAMPLE / n
        if estimates_noise
        else multiple * _KNOWN_NOISE
    )
    return (
        single
        if n_parameters == 1
        else float(special.chdtri(n_parameters, special.chdtrc(1, single)))
    )


# Short segments save less under a linear loss than the chi-square says. With this share, simulated
# normal noise gets false changes about as often as under squared error.
_LINEAR_LOSS_SHARE = 0.88


def quantile_loss_share(q: float) -> float:
    """The share of BIC that suits a quantile loss, with slopes 2 q and 2 (1 - q), on normal noise.

    A split saves q (1 - q) / f times a chi-square, with f the density at the quantile.
    """
    density = math.exp(-(special.ndtri(q) ** 2) / 2) / math.sqrt(2 * math.pi)
    return _LINEAR_LOSS_SHARE * q * (1 - q) / density
