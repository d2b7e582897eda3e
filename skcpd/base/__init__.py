"""The contract that every detector follows."""

from skcpd._input import SeriesData
from skcpd.base._detector import BaseDetector
from skcpd.base._penalized import PenalizedDetector
from skcpd.base._segmentation import Segmentation

__all__ = ["BaseDetector", "PenalizedDetector", "Segmentation", "SeriesData"]
