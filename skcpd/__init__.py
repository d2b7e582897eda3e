"""Change-point detection: scikit-learn estimators on Cython kernels."""

from skcpd.model_selection import CROPSSearchCV
from skcpd.offline import (
    PELT,
    BinSeg,
    BottomUp,
    RobustFPOP,
    SeededBinSeg,
    SegmentNeighborhood,
    SlidingWindow,
    WildBinSeg,
)

__version__ = "0.1.0"

__all__ = [
    "PELT",
    "BinSeg",
    "BottomUp",
    "CROPSSearchCV",
    "RobustFPOP",
    "SeededBinSeg",
    "SegmentNeighborhood",
    "SlidingWindow",
    "WildBinSeg",
]
