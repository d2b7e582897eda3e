"""The segmentation around which a test learns the noise.

A detector's own will not do, since a penalty that is too low hides the noise in false changes. So
the scan proposes segmentations at rising thresholds, and Schwarz's criterion picks one.
"""

from typing import NamedTuple, Self

import numpy as np

from skcpd._numerics.conventions import LONG_SERIES, SAMPLE_ROWS
from skcpd._numerics.criteria import CRITERIA
from skcpd._numerics.window_scan import Windows, best_splits, scan_thresholds
from skcpd._typing import FloatArray, IntArray
from skcpd.base._noise_fit import fit_residuals
from skcpd.base._penalty.comparison import FOR_STEPS

_FINEST_ALPHA = 0.5  # the finest proposal may well hold a false change
_CHARGE = 1.5  # in BICs for each change, as a false one would vouch for itself in the test


class Pilot(NamedTuple):
    """Segments that each have a mean, or a line if there is a ``clock``."""

    bounds: IntArray
    clock: FloatArray | None

    @classmethod
    def of(
        cls, x: FloatArray, degree: int, row_scale: FloatArray | None, times: FloatArray | None
    ) -> Self:
        """The best proposal for a series in units of its scale."""
        cutoffs = scan_thresholds(_FINEST_ALPHA, len(x), degree)
        if len(x) < 2 * LONG_SERIES:
            return cls._best(x, degree, row_scale, times, cutoffs)[0]
        # The joins of the stretches are changes like any other.
        starts = np.linspace(0, len(x) - SAMPLE_ROWS, LONG_SERIES // SAMPLE_ROWS).astype(np.int64)
        rows = np.add.outer(starts, np.arange(SAMPLE_ROWS)).ravel()
        scales, clock = (None if each is None else each[rows] for each in (row_scale, times))
        finest = scan_thresholds(_FINEST_ALPHA, len(rows), degree)
        factor = cls._best(x[rows], degree, scales, clock, finest)[1]
        return cls._proposal(x, Windows(x, degree, row_scale, times), times, factor * cutoffs)

    @classmethod
    def _best(
        cls,
        x: FloatArray,
        degree: int,
        row_scale: FloatArray | None,
        times: FloatArray | None,
        cutoffs: FloatArray,
    ) -> tuple[Self, float]:
        """The best proposal, and the least multiple of the cutoffs that gives it."""
        windows, factor = Windows(x, degree, row_scale, times), 1.0
        proposals = [(cls._proposal(x, windows, times, cutoffs), factor)]
        while len(proposals[-1][0].bounds) > 2:
            factor *= np.sqrt(2)
            pilot = cls._proposal(x, windows, times, factor * cutoffs)
            if not np.array_equal(pilot.bounds, proposals[-1][0].bounds):
                proposals.append((pilot, factor))
        charge = _CHARGE * CRITERIA["bic"](len(x), degree + 1)

        def criterion(proposal: tuple[Self, float]) -> float:
            pilot = proposal[0]
            residuals = (x - pilot.fitted(x)) / (1 if row_scale is None else row_scale)
            noise = fit_residuals(residuals[:, None], pilot.bounds, FOR_STEPS.slow_charge)
            return noise.deviance[0] + charge * len(pilot.bounds)

        return proposals[0] if len(proposals) == 1 else min(reversed(proposals), key=criterion)

    @classmethod
    def _proposal(
        cls, x: FloatArray, windows: Windows, times: FloatArray | None, cutoffs: FloatArray
    ) -> Self:
        clock = np.arange(len(x), dtype=np.float64) if times is None and windows.degree else times
        changes = best_splits(x, clock, windows.most_disjoint(cutoffs))
        return cls(np.concatenate([[0], changes, [len(x)]]), clock)

    @property
    def n_parameters(self) -> int:
        """The coefficients of each segment, and the place of each change."""
        return (2 if self.clock is None else 3) * (len(self.bounds) - 1) - 1

    def fitted(self, x: FloatArray) -> FloatArray:
        """The least-squares fit at each row."""
        lengths = np.diff(self.bounds)

        def means(values: FloatArray) -> FloatArray:
            return np.repeat(np.add.reduceat(values, self.bounds[:-1]) / lengths, lengths)

        levels = means(x)
        if self.clock is None:
            return levels
        offsets = self.clock - means(self.clock)
        scatter = means(offsets**2)
        return levels + offsets * means(offsets * (x - levels)) / np.where(scatter > 0, scatter, 1)
