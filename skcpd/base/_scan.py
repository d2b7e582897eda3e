"""The multiscale scan of one column, which tests any window against the maximum over all."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import ndimage

from skcpd._input import SeriesData
from skcpd._numerics.conventions import (
    CLIP,
    LONGEST_SPIKE,
    NOTABLE_PHI,
    SIGNIFICANT_Z,
    TELLING_ROWS,
    WIDE_WINDOW,
)
from skcpd._numerics.gaps import is_constant
from skcpd._numerics.local_scale import local_scale
from skcpd._numerics.noise_scale import column_noise_scale
from skcpd._numerics.sampling import middle_of
from skcpd._numerics.standardize import standardize
from skcpd._numerics.window_scan import Windows, block_widths, expected_exceedances, scan_threshold
from skcpd._typing import FloatArray, IntArray
from skcpd._utils.warning import warn_user
from skcpd.base._scan_noise import ScanNoise
from skcpd.base._scan_pilot import Pilot
from skcpd.exceptions import MisfitWarning

_DEGREES = {"level": 0, "slope": 1}
_MOST_COLUMNS = 5  # the warning about dependence checks only the first columns
_CONTRASTS = np.geomspace(1e-2, 1e9, 1200)  # in standard deviations; cutoffs are read off these


@dataclass(frozen=True, eq=False)
class Scan:
    """The windows of a series whose spikes are clipped, and the noise in them."""

    windows: Windows
    noise: ScanNoise
    errors: FloatArray  # the distance of each row from the pilot's fit, before any clipping

    @classmethod
    def of(cls, column: SeriesData, kind: str) -> Self:
        """The scan for changes of ``"level"`` or ``"slope"`` in one column."""
        steps = np.diff(column.times()) if kind == "slope" else np.ones(1)
        is_uneven = (steps >= 0).all() and np.ptp(steps) > 0
        times = column.times() / steps.mean() if is_uneven else None
        return cls._of_values(column.values[:, 0], _DEGREES[kind], times)

    def of_spread(self) -> Self:
        """The scan for changes in the mean distance of the rows from their level."""
        return self._of_values(np.abs(self.errors), 0, None)

    @classmethod
    def _of_values(cls, values: FloatArray, degree: int, times: FloatArray | None) -> Self:
        x = standardize(values, values[len(values) // 2], column_noise_scale(values), clip=True)
        trend = np.zeros(1)
        if degree:  # a running median does not see a spike on a steep line
            steps = np.ones(len(x) - 1) if times is None else np.diff(times)
            slopes = ndimage.median_filter(np.diff(x) / np.where(steps, steps, np.inf), WIDE_WINDOW)
            trend = np.append(0, (slopes * steps).cumsum())
        scale = column_noise_scale(x - trend)
        x, trend = x / scale, trend / scale
        row_scale = local_scale(x - trend, 1.0)
        centres = trend + ndimage.median_filter(x - trend, 2 * LONGEST_SPIKE + 1, mode="mirror")
        unit = 1 if row_scale is None else row_scale
        despiked = centres + np.clip(x - centres, -CLIP * unit, CLIP * unit)
        pilot = Pilot.of(despiked, degree, row_scale, times)
        # A running median lets a run of large rows through, so the test clips around the pilot.
        fitted = pilot.fitted(despiked)
        limit = CLIP * unit * max(np.std((despiked - fitted) / unit), 1)
        clipped = fitted + np.clip(x - fitted, -limit, limit)
        residuals = (clipped - pilot.fitted(clipped)) / unit
        noise = ScanNoise.of_residuals(residuals, pilot.n_parameters)
        return cls(Windows.of(clipped, degree, row_scale, times), noise, x - fitted)

    def expected_exceedances(self, z: FloatArray) -> FloatArray:
        return expected_exceedances(z, self.windows.n_rows, self.windows.degree)

    def strongest(self, lows: IntArray, changes: IntArray, highs: IntArray) -> FloatArray:
        """The largest z of the windows around each change that lie between two rows."""
        degree, best = self.windows.degree, np.zeros(len(changes))
        for width in block_widths(self.windows.n_rows, degree).tolist():
            length, contrasts = (degree + 2) * width, np.zeros(len(changes))
            # A kink shows best in the middle of a block, and a jump between two.
            for offset in {width, length // 2, length - width}:
                # A window that would cross a bound is moved, as long as it still holds the change.
                starts = np.minimum(np.maximum(changes - offset, lows), highs - length)
                fits = (starts >= lows) & (starts < changes) & (changes < starts + length)
                found = self.windows.contrasts(width, starts[fits])
                contrasts[fits] = np.maximum(contrasts[fits], found)
            if not contrasts.any() and (highs - lows < length).all():
                break
            best = np.maximum(best, self.noise.z_scores(contrasts, width, degree))
        return best

    def significant_windows(self, alpha: float) -> IntArray:
        """The narrowest disjoint windows that all hold a change, but for a chance of alpha."""
        n, degree = self.windows.n_rows, self.windows.degree
        threshold, contrasts = (
            scan_threshold(alpha, n, degree),
            _CONTRASTS * self.noise.variance**0.5,
        )
        scores = (
            self.noise.z_scores(contrasts, w, degree) for w in block_widths(n, degree).tolist()
        )
        cutoffs = [
            np.interp(threshold, np.maximum.accumulate(z), contrasts, right=np.inf) for z in scores
        ]
        return self.windows.narrowest(np.array(cutoffs))


def warn_if_dependent(data: SeriesData, test: str) -> None:
    """Say that a test for independent rows rejects too often, if the noise is clearly dependent."""
    if len(data) < TELLING_ROWS:
        return
    sample = data.take(np.arange(len(data))[middle_of(len(data))])
    for j in range(min(data.n_columns, _MOST_COLUMNS)):
        column = sample.column(j)
        if len(column) < TELLING_ROWS or is_constant(column.values).all():
            continue
        noise = Scan.of(column, "level").noise
        if noise.phi > max(NOTABLE_PHI, SIGNIFICANT_Z / np.sqrt(noise.n_free)):
            warn_user(
                f"The noise has autocorrelation {noise.phi:.2f}, and {test} takes the rows to be "
                "independent, so its p-values are too small. Those of a detector's summary(), and "
                "skcpd.stats.change_intervals, allow for dependence.",
                MisfitWarning,
            )
            return
