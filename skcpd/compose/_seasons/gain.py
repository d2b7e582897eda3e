"""The size of a season, where that follows the level or changes slowly."""

import math
from typing import NamedTuple

import numpy as np

from skcpd._numerics.conventions import NOTABLE_SHARE, OUTLIER
from skcpd._numerics.scale import NORMAL_QUARTILE
from skcpd._typing import FloatArray, IntArray

_CYCLES_PER_KNOT = 2
_FEWEST_CELLS, _MOST_CELLS, _CELLS_PER_CYCLE = 16, 512, 2
_FRUITLESS_TRIES = 3  # more knots are tried until so many counts in a row gain nothing
_RIDGE = 1e-9  # a knot that no row is near keeps the usual size


class Gain(NamedTuple):
    """A line through ``values`` at even times, plus a multiple of the level."""

    values: FloatArray
    per_level: float = 0.0
    centre: float = 0.0  # the level at which it adds nothing

    @property
    def is_constant(self) -> bool:
        return len(self.values) == 1 and not self.per_level

    def at(self, level: FloatArray) -> FloatArray:
        """The gain at every row of a series, given the level there."""
        knots = np.linspace(0, len(level), len(self.values))
        gain = np.interp(np.arange(len(level)), knots, self.values)
        return np.maximum(gain + self.per_level * (level - self.centre), 0)


UNIT_GAIN = Gain(np.ones(1))


def fit_gain(
    pattern: FloatArray,
    residuals: FloatArray,
    current: FloatArray | None,
    level: FloatArray,
    rows: IntArray,
    n_samples: int,
    n_cycles: float,
) -> tuple[Gain, bool]:
    """The size that BIC prefers, and whether it varies enough to matter.

    ``pattern`` is the season at a size of 1, and ``residuals`` are those at the ``current`` size,
    both in units of the noise.
    """
    count = int(np.clip(_CELLS_PER_CYCLE * n_cycles, _FEWEST_CELLS, _MOST_CELLS))
    starts = np.unique(np.linspace(0, len(rows), count, endpoint=False).astype(np.int64))
    times = (rows[starts] + rows[np.append(starts[1:], len(rows)) - 1]) / 2 / n_samples
    centre, spread = float(np.mean(level)), float(np.ptp(level))
    # The sums in short cells are all that least squares needs. The target is the gain less 1.
    squares, z = pattern * pattern, (level - centre) / (spread or 1)
    products = pattern * np.clip(residuals, -OUTLIER, OUTLIER)
    if current is not None:
        products += squares * (current - 1)
    w, y, wz, yz = (
        np.add.reduceat(a, starts) for a in (squares, products, squares * z, products * z)
    )
    if w.sum() < np.finfo(np.float64).eps:  # only round-off is left of the season
        return UNIT_GAIN, False
    charge = math.log(len(rows)) * _excess_variance(w, y)
    best, best_gain, n_fruitless, wzz = -np.inf, UNIT_GAIN, 0, float((squares * z) @ z)
    for n_knots in (1, *(2**k + 1 for k in range((count // 4).bit_length()))):
        if n_knots > n_cycles / _CYCLES_PER_KNOT + 1 or n_fruitless == _FRUITLESS_TRIES:
            break
        basis = np.maximum(1 - np.abs(times[:, None] * (n_knots - 1) - np.arange(n_knots)), 0)
        gram, moments = np.full((n_knots + 1, n_knots + 1), wzz), np.append(y @ basis, yz.sum())
        gram[:-1, :-1] = basis.T @ (basis * w[:, None])
        gram[-1, :-1] = gram[:-1, -1] = wz @ basis
        gram += _RIDGE * w.sum() * np.eye(n_knots + 1)
        n_fruitless += 1
        for size in (n_knots, n_knots + 1):
            solution = np.linalg.solve(gram[:size, :size], moments[:size])
            if (score := solution @ moments[:size] - charge * size) > best:
                per_level = float(solution[n_knots:].sum()) / (spread or 1)
                best, best_gain, n_fruitless = (
                    score,
                    Gain(1 + solution[:n_knots], per_level, centre),
                    0,
                )
    variation = np.ptp(best_gain.values) + abs(best_gain.per_level) * spread
    return best_gain, bool(variation > NOTABLE_SHARE)


def _excess_variance(weights: FloatArray, totals: FloatArray) -> float:
    """How much more than white noise would explain the sizes of neighbouring cells differ."""
    weights, totals = weights[weights > 0], totals[weights > 0]
    squares = np.diff(totals / weights) ** 2 / (1 / weights[1:] + 1 / weights[:-1])
    return max(float(np.median(squares)) / NORMAL_QUARTILE**2, 1) if len(squares) else 1.0
