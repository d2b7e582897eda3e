"""Detectors that see the whole series at once."""

from skcpd.offline._binary_segmentation import BinSeg, SeededBinSeg, WildBinSeg
from skcpd.offline._bottom_up import BottomUp
from skcpd.offline._capa import CAPA
from skcpd.offline._clasp import ClaSP
from skcpd.offline._decafs import DeCAFS
from skcpd.offline._drift.model import DriftModel
from skcpd.offline._drift.parameters import RWARParameters, estimate_rwar_parameters
from skcpd.offline._pelt import PELT
from skcpd.offline._piecewise_linear import PiecewiseLinear
from skcpd.offline._robust_fpop import RobustFPOP
from skcpd.offline._segment_neighborhood import SegmentNeighborhood
from skcpd.offline._segmented_regressor import SegmentedRegressor
from skcpd.offline._sliding_window import SlidingWindow

__all__ = [
    "CAPA",
    "PELT",
    "BinSeg",
    "BottomUp",
    "ClaSP",
    "DeCAFS",
    "DriftModel",
    "PiecewiseLinear",
    "RWARParameters",
    "RobustFPOP",
    "SeededBinSeg",
    "SegmentNeighborhood",
    "SegmentedRegressor",
    "SlidingWindow",
    "WildBinSeg",
    "estimate_rwar_parameters",
]
