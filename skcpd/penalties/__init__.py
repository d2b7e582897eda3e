"""Transformers that learn the penalty for a change.

Give one to a detector as its ``penalty``, or put it in a pipeline before a detector with
``penalty="precomputed"``.
"""

from skcpd.penalties._automatic import AutoPenalty
from skcpd.penalties._base import BasePenalty
from skcpd.penalties._calibrated import CalibratedPenalty
from skcpd.penalties._criteria import AICPenalty, BICPenalty, HannanQuinnPenalty, MBICPenalty

__all__ = [
    "AICPenalty",
    "AutoPenalty",
    "BICPenalty",
    "BasePenalty",
    "CalibratedPenalty",
    "HannanQuinnPenalty",
    "MBICPenalty",
]
