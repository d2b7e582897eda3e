"""Contrasts in windows of every width and place, and what the strongest gives by chance.

A window has ``degree + 2`` blocks of equal width. Its contrast is the highest difference of their
sums, which is 0 for a polynomial of that degree (Gavioli-Akilagun and Fryzlewicz, 2025).
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import optimize, special

from skcpd._typing import FloatArray, IntArray

_WIDTH_RATIO = 2**0.5  # a change is then within 9% of its best contrast
COEFFICIENTS = {0: np.array([-1.0, 1]), 1: np.array([1.0, -2, 1])}


def block_widths(n_rows: int, degree: int) -> IntArray:
    widest = n_rows // (degree + 2)
    count = int(np.log(max(widest, 1)) / np.log(_WIDTH_RATIO)) + 1
    return np.unique(np.rint(widest / _WIDTH_RATIO ** np.arange(count)).clip(1).astype(np.int64))


@dataclass(frozen=True, eq=False)
class Windows:
    """The cumulative sums of one series, which give any window's contrast."""

    degree: int
    sums: FloatArray
    variances: FloatArray | None  # the cumulative relative variances, if they are unequal
    times: FloatArray | None  # the cumulative times, if they are uneven and the degree is 1

    @classmethod
    def of(
        cls, x: FloatArray, degree: int, row_scale: FloatArray | None, times: FloatArray | None
    ) -> Self:
        def cumulative(values: FloatArray) -> FloatArray:
            return np.concatenate([[0], values.cumsum()])

        variances = None if row_scale is None else cumulative(row_scale**2)
        return cls(degree, cumulative(x), variances, None if times is None else cumulative(times))

    @property
    def n_rows(self) -> int:
        return len(self.sums) - 1

    def contrasts(self, width: int, starts: IntArray | None = None) -> FloatArray:
        """The size of the contrast at those starts, or at all. In unit noise it has variance 1."""
        count = self.n_rows - (self.degree + 2) * width + 1

        def blocks(totals: FloatArray) -> list[FloatArray]:
            offsets = range(0, (self.degree + 2) * width, width)
            if starts is not None:
                return [totals[starts + each + width] - totals[starts + each] for each in offsets]
            sums = totals[width:] - totals[:-width]
            return [sums[each : each + count] for each in offsets]

        weights = list(COEFFICIENTS[self.degree])
        if self.times is not None:  # a divided difference, which is 0 for a line at any spacing
            first, middle, last = blocks(self.times)
            weights = [last - middle, first - last, middle - first]
        variances = [width] * len(weights) if self.variances is None else blocks(self.variances)
        total = sum(weight * block for weight, block in zip(weights, blocks(self.sums)))
        variance = sum(weight**2 * each for weight, each in zip(weights, variances))
        return np.abs(total) / np.sqrt(np.maximum(variance, np.finfo(np.float64).tiny))

    def narrowest(self, cutoffs: FloatArray) -> IntArray:
        """Windows above the cutoff of their width, of which no two could hold the same change.

        The narrowest are taken first, and of one width the strongest. Each row of the result has
        a window's first row, and the row after its last.
        """
        is_taken = np.zeros(self.n_rows, dtype=bool)  # for the change before each row
        found: list[tuple[int, int]] = []
        for width, cutoff in zip(block_widths(self.n_rows, self.degree).tolist(), cutoffs):
            length, sizes = (self.degree + 2) * width, self.contrasts(width)
            starts = np.flatnonzero(sizes > cutoff)
            if found and len(starts):
                taken = is_taken.cumsum()
                starts = starts[taken[starts + length - 1] == taken[starts]]
            for start in starts[np.argsort(-sizes[starts], kind="stable")].tolist():
                # No window taken so far is longer, so one that overlaps holds an end of this one.
                if not (is_taken[start + 1] or is_taken[start + length - 1]):
                    is_taken[start + 1 : start + length] = True
                    found.append((start, start + length))
        return np.array(sorted(found), dtype=np.int64).reshape(-1, 2)


def expected_exceedances(z: FloatArray, n_rows: int, degree: int) -> FloatArray:
    """The mean number of clumps of windows whose contrasts exceed each z, in normal noise.

    Each width counts by Siegmund's (1985) formula for a scan in discrete time. Clumps that show at
    two widths count twice, so this errs on the high side.
    """
    widths, z = block_widths(n_rows, degree), np.maximum(np.asarray(z), 1)[..., None]
    weights = COEFFICIENTS[degree]
    # A shift by one row lowers the correlation of two contrasts by this much.
    decay = (np.diff(weights, prepend=0, append=0) ** 2).sum() / (2 * weights @ weights) / widths
    half = z * np.sqrt(decay / 2)
    below = special.ndtr(half)
    overshoot = (below - 0.5) / half / (half * below + _density(half))
    n_shifts = np.maximum(n_rows - (degree + 2) * widths, 0)
    return 2 * (n_shifts * decay * z * _density(z) * overshoot + special.ndtr(-z)).sum(axis=-1)


def scan_threshold(alpha: float, n_rows: int, degree: int) -> float:
    """The z that the strongest of all windows exceeds with chance alpha."""

    def excess(z: float) -> float:
        return float(expected_exceedances(np.array(z), n_rows, degree)) + np.log1p(-alpha)

    return 1.0 if excess(1) < 0 else float(optimize.brentq(excess, 1, 40, xtol=1e-6))


def _density(z: FloatArray) -> FloatArray:
    return np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
