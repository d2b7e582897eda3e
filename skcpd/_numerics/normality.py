"""How far the third and fourth moments are from those of the normal distribution."""

from skcpd._typing import FloatArray


def skewness_and_kurtosis(z: FloatArray) -> tuple[float, float]:
    """The two moments of values with mean 0 and variance 1. The normal has 0 and 3."""
    squares = z * z
    return float(squares @ z) / len(z), float(squares @ squares) / len(z)


def jarque_bera(z: FloatArray) -> float:
    """The statistic for standardised values; chi-square(2) in a long normal sample."""
    skewness, kurtosis = skewness_and_kurtosis(z)
    return len(z) / 6 * (skewness**2 + (kurtosis - 3) ** 2 / 4)
