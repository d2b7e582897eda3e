"""Change-point detection: scikit-learn estimators on Cython kernels."""

from skcpd.cycles import DelayModelMCMC, DelayModelMLE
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
from skcpd.online import BOCPD, ChangePointChart, CUSUMChart, EWMAChart, OmnibusEWMA, ShewhartChart

__version__ = "0.1.0"

__all__ = [
    "BOCPD",
    "PELT",
    "BinSeg",
    "BottomUp",
    "CROPSSearchCV",
    "CUSUMChart",
    "ChangePointChart",
    "DeCAFS",
    "DelayModelMCMC",
    "DelayModelMLE",
    "EWMAChart",
    "OmnibusEWMA",
    "RobustFPOP",
    "SeededBinSeg",
    "SegmentNeighborhood",
    "ShewhartChart",
    "SlidingWindow",
    "WildBinSeg",
    "estimate_rwar_parameters",
]
