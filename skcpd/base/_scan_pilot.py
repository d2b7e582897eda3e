"""The segmentation around which a test learns the noise.

A detector's own will not do, since a penalty that is too low hides the noise in false changes. So
the scan proposes segmentations at rising thresholds, and Schwarz's criterion picks one.
"""

from typing import NamedTuple, Self

import numpy as np

from skcpd._numerics.criteria import CRITERIA
from skcpd._numerics.window_scan import Windows, block_widths, scan_threshold
from skcpd._typing import FloatArray, IntArray
from skcpd.base._noise_fit import fit_residuals
from skcpd.base._penalty.comparison import FOR_STEPS

_FINEST_ALPHA = 0.5  # the finest proposal may well hold a false change
_CHARGE = 1.5  # in BICs for each change, as a false one would vouch for itself in the test


class Pilot(NamedTuple):
    """Segments that each have a mean or, at degree 1, a line against ``clock``."""

    bounds: IntArray
    degree: int
    clock: FloatArray

    @classmethod
    def of(
        cls, x: FloatArray, degree: int, row_scale: FloatArray | None, times: FloatArray | None
    ) -> Self:
        """The best proposal for a series in units of its scale."""
        windows, n = Windows.of(x, degree, row_scale, times), len(x)
        cutoffs = np.full(len(block_widths(n, degree)), scan_threshold(_FINEST_ALPHA, n, degree))
        clock = np.arange(n, dtype=np.float64) if times is None else times
        proposals: list[Self] = []
        while not proposals or len(proposals[-1].bounds) > 2:
            changes = _best_splits(x, clock, degree, windows.narrowest(cutoffs))
            bounds, cutoffs = np.concatenate([[0], changes, [n]]), cutoffs * np.sqrt(2)
            if not proposals or not np.array_equal(bounds, proposals[-1].bounds):
                proposals.append(cls(bounds, degree, clock))

        def criterion(pilot: Self) -> float:
            residuals = (x - pilot.fitted(x)) / (1 if row_scale is None else row_scale)
            noise = fit_residuals(residuals[:, None], pilot.bounds, FOR_STEPS.slow_charge)
            return noise.deviance[0] + _CHARGE * CRITERIA["bic"](n, degree + 1) * len(pilot.bounds)

        return proposals[0] if len(proposals) == 1 else min(reversed(proposals), key=criterion)

    @property
    def n_parameters(self) -> int:
        """The coefficients of each segment, and the place of each change."""
        return (self.degree + 2) * (len(self.bounds) - 1) - 1

    def fitted(self, x: FloatArray) -> FloatArray:
        """The least-squares fit at each row."""
        lengths = np.diff(self.bounds)

        def means(values: FloatArray) -> FloatArray:
            return np.repeat(np.add.reduceat(values, self.bounds[:-1]) / lengths, lengths)

        levels = means(x)
        if not self.degree:
            return levels
        offsets = self.clock - means(self.clock)
        scatter = means(offsets**2)
        return levels + offsets * means(offsets * (x - levels)) / np.where(scatter > 0, scatter, 1)


def _best_splits(x: FloatArray, clock: FloatArray, degree: int, windows: IntArray) -> IntArray:
    """The least-squares place of the change in each window, seen from the neighbouring ones."""
    lows, highs = np.append(0, windows[:-1, 1] - 1), np.append(windows[1:, 0] + 1, len(x))
    splits = []
    for (start, stop), low, high in zip(windows.tolist(), lows.tolist(), highs.tolist()):
        low, high = max(low, 2 * start - stop), min(high, 2 * stop - start)
        y, t = x[low:high] - x[low], clock[low:high] - clock[low]
        explained = _explained(y, t, degree)[:-1] + _explained(y[::-1], t[::-1], degree)[-2::-1]
        splits.append(start + 1 + explained[start - low : stop - low - 1].argmax())
    return np.array(splits, dtype=np.int64)


def _explained(y: FloatArray, t: FloatArray, degree: int) -> FloatArray:
    """The sum of squares that a mean or a line explains of each leading part."""
    counts, sums, t = np.arange(1, len(y) + 1), y.cumsum(), t - t[0]
    if not degree:
        return sums**2 / counts
    scatter = (t * t).cumsum() - t.cumsum() ** 2 / counts
    products = (t * y).cumsum() - t.cumsum() * sums / counts
    return sums**2 / counts + products**2 / np.where(scatter > 0, scatter, np.inf)
