"""Detectors built from other detectors."""

from skcpd.compose._auto import AutoDetector
from skcpd.compose._auto import changes_by_sensitivity as changes_by_sensitivity
from skcpd.compose._auto import kinds_offered as kinds_offered
from skcpd.compose._choice.kinds import kinds_named as kinds_named
from skcpd.compose._column_filter import ColumnFilter
from skcpd.compose._filter import ChangeFilter
from skcpd.compose._gradual_steps import GradualSteps
from skcpd.compose._log_scale import LogScale
from skcpd.compose._log_scale import log_steps as log_steps
from skcpd.compose._roughness import Roughness
from skcpd.compose._seasonal import SeasonalDetector
from skcpd.compose._spike_filter import SpikeFilter

__all__ = [
    "AutoDetector",
    "ChangeFilter",
    "ColumnFilter",
    "GradualSteps",
    "LogScale",
    "Roughness",
    "SeasonalDetector",
    "SpikeFilter",
]
