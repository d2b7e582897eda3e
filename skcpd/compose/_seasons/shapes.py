"""The shapes of the cycles: harmonics and edges that pay for themselves, fitted with the trend."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from skcpd._input import SeriesData
from skcpd._numerics.conventions import TELLING_ROWS
from skcpd._seasons import Cycle, Phases
from skcpd._typing import BoolArray, FloatArray, IntArray
from skcpd.base import PenalizedProblem
from skcpd.offline import RobustFPOP

# The edges are sought after so many of the lowest harmonics: for a square, and for one on a wave.
_HARMONICS_FIRST = (0, 3)
SETTLED = 0.02  # scales, by which the season moves in a step; a search would not notice


class Basis(NamedTuple):
    """The shapes that are a sum of some harmonics, and of levels between some edges."""

    harmonics: BoolArray
    edges: IntArray
    saved: float = 0.0  # in squared error, less the charges
    saved_by_edges: float = 0.0  # beside harmonics alone

    @classmethod
    def flat(cls, n_bins: int) -> "Basis":
        return cls(np.zeros(n_bins // 2 + 1, dtype=bool), np.empty(0, dtype=np.int64))

    @property
    def n_parameters(self) -> int:
        return 2 * (int(self.harmonics.sum()) + len(self.edges))

    def smoothed(self, values: FloatArray) -> FloatArray:
        """The sum of the projections on both parts, which lies in their span."""
        waves = fft.irfft(fft.rfft(values) * self.harmonics, len(values))
        return waves + _levels(values - values.mean(), self.edges, np.ones(len(values)))


def _levels(values: FloatArray, edges: IntArray, weights: FloatArray) -> FloatArray:
    """The mean between each two edges, around the circle."""
    if not len(edges):
        return np.zeros(len(values))
    runs = edges.searchsorted(np.arange(len(values)), "right") % len(edges)
    return (np.bincount(runs, values * weights) / np.bincount(runs, weights))[runs]


@cache
def _level_search() -> PenalizedProblem:
    return RobustFPOP("l2", 1.0, scale=1.0).prepare(np.zeros(1))


def _edges(z: FloatArray, weights: FloatArray, penalty: float) -> IntArray:
    """The edges of the best levels. The circle is cut at its largest jump."""
    seen = np.flatnonzero(weights > np.finfo(np.float32).eps)
    seen = np.roll(seen, -int(np.abs(z[seen] - np.roll(z[seen], 1)).argmax()))
    data = SeriesData(z[seen, None], len(seen), row_scale=weights[seen, None] ** -0.5)
    changes = _level_search().search(data, np.ones(1), np.array([penalty])).change_points
    return np.sort(seen[np.append(0, changes)]) if len(changes) else changes


def simplest_shape(
    z: FloatArray, cycle: Cycle, phases: Phases, weights: FloatArray, phi: float, n_rows: float
) -> tuple[FloatArray, Basis]:
    """The shape with the least squared error plus charges, for the means ``z`` of the bins.

    They are in units of the noise, which is AR(1). A cycle has ``n_rows``.
    """
    total, orders = weights.sum(), np.arange(len(z) // 2 + 1)
    spectrum = (1 - phi**2) / (1 + phi**2 - 2 * phi * np.cos(2 * np.pi * orders / n_rows))
    is_possible = (orders > 0) & (orders <= (cycle.n_harmonics or len(z)))
    charge = 2 * phases.charge
    charges = charge + np.log(np.maximum(orders, 1))  # a high harmonic is the less likely

    def waves(values: FloatArray, most: int) -> tuple[FloatArray, BoolArray, float]:
        """The harmonics up to that order which pay, and the cost with them."""
        coefficients = fft.rfft(values, norm="forward")
        savings = 2 * total * np.abs(coefficients) ** 2 / spectrum * is_possible
        is_kept = (savings > charges) & (orders <= most)
        # The highest harmonic of an even number of bins has one coefficient, and not two.
        cost = float(np.where(is_kept, charges, savings) @ np.where(2 * orders < len(z), 1, 1 / 2))
        return fft.irfft(coefficients * is_kept, len(z), norm="forward"), is_kept, cost

    best, harmonics, least = waves(z, len(z))
    of_none, of_harmonics = waves(z, 0)[2], least
    basis = Basis(harmonics, np.empty(0, dtype=np.int64), of_none - least)
    for most in _HARMONICS_FIRST if least > 2 * charge else ():
        rest = z - waves(z, most)[0]
        if len(edges := _edges(rest, weights, charge * spectrum[0])):
            # Each part is fitted again to what the other leaves, as they overlap.
            levels = _levels(rest, edges, weights + np.finfo(np.float32).eps)
            smooth, harmonics, cost = waves(z - levels, len(z))
            if (cost := cost + charge * len(edges)) < least:
                best = levels + smooth
                basis = Basis(harmonics, edges, of_none - cost, of_harmonics - cost)
                least = cost
    return best, basis


def joint_steps(
    errors: FloatArray,
    phases: list[Phases],
    bases: list[Basis],
    gain: FloatArray | float,
    without_trend: Callable[[FloatArray], FloatArray],
) -> list[FloatArray]:
    """What to add to each shape, for least squares together with the trend.

    Fitting the two in turn would crawl where a step can stand in for a part of the season. These
    are conjugate gradients on the shapes, with the trend projected out. ``errors`` has none, and is
    in units of the noise.
    """
    steps = [np.zeros(each.n_bins) for each in phases]
    directions, previous = [np.zeros(each.n_bins) for each in phases], np.inf
    for _ in range(TELLING_ROWS):
        gradients = [each.totals(gain * errors) for each in phases]
        pulls = [basis.smoothed(g) * (len(g) / len(errors)) for basis, g in zip(bases, gradients)]
        size = sum(float(g @ pull) for g, pull in zip(gradients, pulls))
        # A direction that the trend nearly shares shows little in the gradient.
        if size < min(SETTLED**2 * float(errors @ errors), 1) * SETTLED:
            break
        directions = [pull + size / previous * old for pull, old in zip(pulls, directions)]
        effect = without_trend(
            gain * sum(map(Phases.read, phases, directions), np.zeros(len(errors)))
        )
        if not (curvature := float(effect @ effect)):
            break
        steps = [step + size / curvature * d for step, d in zip(steps, directions)]
        errors, previous = errors - size / curvature * effect, size
    return steps
