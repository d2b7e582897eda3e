"""The formulas of AR(1) noise: its autocorrelation phi, the bias of that, and its effect."""

from typing import TypeVar

import numpy as np

from skcpd._typing import FloatArray

Phi = TypeVar("Phi", float, FloatArray)


def lag1_correlation(z: FloatArray) -> float:
    """The sample autocorrelation of centred values, pooled over any columns; 0 if all are 0."""
    squares = float(np.vdot(z, z))
    return float(np.vdot(z[1:], z[:-1])) / squares if squares else 0.0


def von_neumann_phi(squares: Phi, squared_differences: Phi) -> Phi:
    """The lag-1 correlation from two sums, as differences have 2 (1 - phi) times the variance.

    ``squares`` must be positive.
    """
    return 1 - squared_differences / (2 * squares)


def phi_from_differences(squares: float, squared_sums: float) -> float:
    """The autocorrelation of AR(1) noise, from its differences and the sums of adjacent ones.

    Differences have lag-1 autocorrelation (phi - 1) / 2, and changes in level hardly touch them.
    A sum is a difference with one sign turned, which turns the sign of the correlation.
    """
    return 1 - 2 * von_neumann_phi(squares, squared_sums) if squares else 1.0


def kendall_correction(phi: Phi, means_per_row: Phi | float) -> Phi:
    """What to add to a sample autocorrelation, which fitted means bias down (Kendall, 1954)."""
    return (1 + 3 * phi) * means_per_row


def ar1_factor(phi: Phi, reversion: Phi | None = None) -> Phi:
    """The long-run variance of AR(1) noise over its variance: (1 + phi) / (1 - phi).

    The denominator is unstable near phi = 1, so a caller may give a safer one as ``reversion``.
    """
    return (1 + phi) / (1 - phi if reversion is None else reversion)
