"""How far the third and fourth moments are from those of the normal distribution."""

from scipy import special

from skcpd._typing import FloatArray


def skewness_and_kurtosis(z: FloatArray) -> tuple[float, float]:
    """The two moments of values with mean 0 and variance 1. The normal has 0 and 3."""
    squares = z * z
    return float(squares @ z) / len(z), float(squares @ squares) / len(z)


def looks_normal(z: FloatArray) -> bool:
    """Whether standardised values pass the Jarque-Bera test, as 99% of normal samples do."""
    skewness, kurtosis = skewness_and_kurtosis(z)
    return bool(special.chdtrc(2, len(z) / 6 * (skewness**2 + (kurtosis - 3) ** 2 / 4)) > 0.01)
