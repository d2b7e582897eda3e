"""The multiscale scan of one column, which tests any window against the maximum over all."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import ndimage, stats

from skcpd._input import SeriesData
from skcpd._numerics.chance_runs import penalty_against_second_mode, scale_within_modes
from skcpd._numerics.conventions import (
    CLIP,
    NOTABLE_PHI,
    SIGNIFICANT_Z,
    TELLING_ROWS,
    WIDE_WINDOW,
)
from skcpd._numerics.despike import running_median
from skcpd._numerics.gaps import is_constant
from skcpd._numerics.local_scale import local_scale
from skcpd._numerics.noise_scale import column_noise_scale
from skcpd._numerics.repeats import repeated_readings
from skcpd._numerics.sampling import middle_of, sample_of
from skcpd._numerics.standardize import standardize
from skcpd._numerics.window_scan import Windows, expected_exceedances, scan_thresholds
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
        given = (
            None if column.weights is None or column.row_scale is None else column.row_scale[:, 0]
        )
        return cls._of_values(column.values[:, 0], _DEGREES[kind], times, given, kind == "level")

    def of_spread(self) -> Self:
        """The scan for changes in the mean distance of the rows from their level."""
        return self._of_values(np.abs(self.errors), 0, None)

    @classmethod
    def _of_values(
        cls,
        values: FloatArray,
        degree: int,
        times: FloatArray | None,
        row_scale: FloatArray | None = None,
        is_level: bool = False,
    ) -> Self:
        x = standardize(values, values[len(values) // 2], column_noise_scale(values), clip=True)
        level = x
        if degree:  # a running median does not see a spike on a steep line
            steps = np.ones(len(x) - 1) if times is None else np.diff(times)
            slopes = ndimage.median_filter(np.diff(x) / np.where(steps, steps, np.inf), WIDE_WINDOW)
            level = x - np.append(0, (slopes * steps).cumsum())
            scale = column_noise_scale(level)
            x, level = x / scale, level / scale
        is_estimated = row_scale is None
        row_scale = (
            local_scale(level, 1.0) if row_scale is None else row_scale / np.median(row_scale)
        )
        centres = running_median(level) + x - level if degree else running_median(x)
        unit = 1 if row_scale is None else row_scale
        despiked = _clipped(x, centres, CLIP * unit)
        pilot = Pilot.of(despiked, degree, row_scale, times)
        # A running median lets a run of large rows through, so the test clips around the pilot.
        fitted = pilot.fitted(despiked)
        spread = np.std(sample_of((despiked - fitted) / unit))
        clipped = _clipped(x, fitted, CLIP * unit * max(spread, 1))
        residuals = (clipped - pilot.fitted(clipped)) / unit
        noise = ScanNoise.of_residuals(residuals, pilot.n_parameters, degree)
        if is_level and is_estimated and row_scale is not None and _has_modes(x):
            # A chance run in one mode looks quiet, and would then weigh like a sure change.
            of_ranks = cls._of_values(stats.rankdata(x), 0, None, np.ones(len(x)))
            return cls(of_ranks.windows, of_ranks.noise, x - fitted)
        return cls(Windows(clipped, degree, row_scale, times), noise, x - fitted)

    def rarest(self, lows: IntArray, changes: IntArray, highs: IntArray) -> FloatArray:
        """How often chance gives the rarest window around each change, between two rows."""
        degree, widths = self.windows.degree, self.windows.widths
        widths = widths[(degree + 2) * widths <= (highs - lows).max()]
        z = np.zeros((len(changes), len(widths)))
        for k, width in enumerate(widths.tolist()):
            length, contrasts = (degree + 2) * width, np.zeros(len(changes))
            # A kink shows best in the middle of a block, and a jump between two.
            for offset in {width, length // 2, length - width}:
                # A window that would cross a bound is moved, as long as it still holds the change.
                starts = np.minimum(np.maximum(changes - offset, lows), highs - length)
                fits = (starts >= lows) & (starts < changes) & (changes < starts + length)
                found = self.windows.contrasts(width, starts[fits])
                contrasts[fits] = np.maximum(contrasts[fits], found)
            z[:, k] = self.noise.z_scores(contrasts, width, degree)
        expected = expected_exceedances(z, widths, self.windows.n_rows, degree)
        return expected.min(axis=1, where=z > 0, initial=np.inf)

    def significant_windows(self, alpha: float) -> IntArray:
        """The most disjoint windows that all hold a change, but for a chance of alpha."""
        windows, contrasts = self.windows, _CONTRASTS * self.noise.variance**0.5
        cutoffs = scan_thresholds(alpha, windows.n_rows, windows.degree)
        for k, width in enumerate(windows.widths.tolist()):
            z = np.maximum.accumulate(self.noise.z_scores(contrasts, width, windows.degree))
            cutoffs[k] = np.interp(cutoffs[k], z, contrasts, right=np.inf)
        return windows.most_disjoint(cutoffs)


def distinct_readings(column: SeriesData) -> SeriesData:
    """The column without the rows that only hold the last reading of a slower sensor."""
    runs = repeated_readings(column.values)
    return column if runs is None else column.take(runs.starts)


def _has_modes(x: FloatArray) -> bool:
    """Whether many single rows lie at one other level, far beyond the noise within a mode."""
    return penalty_against_second_mode(x, scale_within_modes(x, 1.0), None, abs) > 0


def _clipped(x: FloatArray, centres: FloatArray, limit: FloatArray | float) -> FloatArray:
    errors = x - centres
    return np.add(errors.clip(-limit, limit, out=errors), centres, out=errors)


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
