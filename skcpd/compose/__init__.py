"""Detectors built from other detectors."""

from skcpd.compose._filter import ChangeFilter
from skcpd.compose._seasonal import SeasonalDetector

__all__ = ["ChangeFilter", "SeasonalDetector"]
