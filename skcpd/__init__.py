"""Change-point detection: scikit-learn estimators on Cython kernels."""

from skcpd.model_selection import CROPSSearchCV
from skcpd.offline import (
    PELT,
    BinSeg,
    BottomUp,
    DeCAFS,
    RobustFPOP,
    SeededBinSeg,
    SegmentNeighborhood,
    SlidingWindow,
    WildBinSeg,
    estimate_rwar_parameters,
)

__version__ = "0.1.0"

__all__ = [
    "PELT",
    "BinSeg",
    "BottomUp",
    "CROPSSearchCV",
    "DeCAFS",
    "RobustFPOP",
    "SeededBinSeg",
    "SegmentNeighborhood",
    "SlidingWindow",
    "WildBinSeg",
    "estimate_rwar_parameters",
]
