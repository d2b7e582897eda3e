"""The forms of a series that a model may explain: raw or logarithmic, with or without a season."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from sklearn.base import clone

from skcpd._input import SeriesData
from skcpd._numerics.conventions import CLIP, LONGEST_SPIKE, NOTABLE_SHARE, OUTLIER
from skcpd._numerics.despike import without_spikes
from skcpd._typing import FloatArray
from skcpd.base import BaseDetector
from skcpd.compose._log_scale import LogScale
from skcpd.compose._roughness import half_moves, log_moves, usual_moves
from skcpd.compose._seasonal import SeasonalDetector
from skcpd.compose._spike_filter import SpikeFilter

MOST_COLUMNS_FOR_COVARIANCE = 10
_DIGITS = 5


@dataclass(frozen=True, eq=False)
class Form:
    """The series, perhaps as logarithms and perhaps without its season."""

    data: SeriesData
    is_log: bool = False
    n_season_parameters: int = 0

    @property
    def has_season(self) -> bool:
        return self.n_season_parameters > 0

    @property
    def is_wide(self) -> bool:
        return self.data.n_columns > 1

    @cached_property
    def despiked(self) -> FloatArray:
        """Candidates are judged on these values, so that none gains by fitting an outlier."""
        return without_spikes(self.data.values, CLIP, LONGEST_SPIKE)[0]

    @cached_property
    def roughness(self) -> FloatArray:
        """What the detector inside `Roughness` gets, if that is made to resist spikes."""
        values = self.data.values
        moves = half_moves(
            without_spikes(values, OUTLIER, LONGEST_SPIKE)[0] if self._has_spikes else values
        )
        return log_moves(moves, usual_moves(moves))

    @cached_property
    def _has_spikes(self) -> bool:
        units = magnitudes(self.data.values)[1]
        units[units == 0] = 1
        removed = np.nansum((self.data.values / units - self.despiked / units) ** 2, axis=0)
        differences = np.nansum(np.diff(self.despiked / units, axis=0) ** 2, axis=0)
        return bool((removed > NOTABLE_SHARE * differences / 2).any())

    def resisting_spikes(self, detector: BaseDetector) -> BaseDetector:
        """Put the detector in a SpikeFilter, if this form has spikes that matter."""
        return SpikeFilter(detector, max_length=LONGEST_SPIKE) if self._has_spikes else detector

    def name(self, kind: str, has_season: bool) -> str:
        """The name of a model of this form, as in ``model_``."""
        if has_season:
            kind += " under a season"
        return f"{kind} on a log scale" if self.is_log else kind

    def wrap(self, detector: BaseDetector) -> BaseDetector:
        """Wrap the detector in SeasonalDetector and LogScale, so that it takes the raw series."""
        detector = SeasonalDetector(clone(detector)) if self.has_season else detector
        return LogScale(clone(detector)) if self.is_log else detector


def has_covariance(data: SeriesData) -> bool:
    """Whether a model of spread fits a covariance matrix to each segment."""
    return data.n_columns <= MOST_COLUMNS_FOR_COVARIANCE and not data.has_missing_cells


def magnitudes(values: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The mean and the standard deviation of each column, without overflow. 0 if it is constant."""
    low, high = np.nanmin(values, axis=0), np.nanmax(values, axis=0)
    half_range = np.where(high / 2 > low / 2, high / 2 - low / 2, 1)
    z = (values / 2 - low / 2) / half_range
    return low + np.nanmean(z, axis=0) * half_range * 2, np.nanstd(z, axis=0) * half_range * 2


def as_setting(values: FloatArray) -> float | list[float]:
    """Round a value for each column to a parameter that is short enough to paste."""
    rounded = [float(f"{each:.{_DIGITS}g}") for each in values]
    return rounded if len(rounded) > 1 else rounded[0]
