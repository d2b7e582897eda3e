"""Change-point detection: scikit-learn estimators on Cython kernels."""

import importlib
import importlib.util
from types import ModuleType

from skcpd import _legacy
from skcpd.compose import (
    AutoDetector,
    ChangeFilter,
    ColumnFilter,
    GradualSteps,
    LogScale,
    Roughness,
    SeasonalDetector,
    SpikeFilter,
)
from skcpd.cycles import DelayModelMCMC, DelayModelMLE
from skcpd.model_selection import CROPSSearchCV
from skcpd.offline import (
    CAPA,
    PELT,
    BinSeg,
    BottomUp,
    ClaSP,
    DeCAFS,
    PiecewiseLinear,
    RobustFPOP,
    SeededBinSeg,
    SegmentedRegressor,
    SegmentNeighborhood,
    SlidingWindow,
    WildBinSeg,
    estimate_rwar_parameters,
)
from skcpd.online import (
    BOCPD,
    AutoMonitor,
    ChangePointChart,
    ChangePosterior,
    CUSUMChart,
    EWMAChart,
    FOCuS,
    OmnibusEWMA,
    ShewhartChart,
)

__version__ = "0.3.0"

_legacy.restore_former_names()

__all__ = [
    "BOCPD",
    "CAPA",
    "PELT",
    "AutoDetector",
    "AutoMonitor",
    "BinSeg",
    "BottomUp",
    "CROPSSearchCV",
    "CUSUMChart",
    "ChangeFilter",
    "ChangePointChart",
    "ChangePosterior",
    "ClaSP",
    "ColumnFilter",
    "DeCAFS",
    "DelayModelMCMC",
    "DelayModelMLE",
    "EWMAChart",
    "FOCuS",
    "GradualSteps",
    "LogScale",
    "OmnibusEWMA",
    "PiecewiseLinear",
    "RobustFPOP",
    "Roughness",
    "SeasonalDetector",
    "SeededBinSeg",
    "SegmentNeighborhood",
    "SegmentedRegressor",
    "ShewhartChart",
    "SlidingWindow",
    "SpikeFilter",
    "WildBinSeg",
    "estimate_rwar_parameters",
]

_SUBPACKAGES = (
    "base", "compose", "costs", "cycles", "datasets", "exceptions", "metrics", "model_selection",
    "offline", "online", "panel", "patterns", "penalties", "plotting", "preprocessing", "regimes",
    "io", "robust", "sktime", "stats",
)  # fmt: skip


def __getattr__(name: str) -> ModuleType:
    """Import a subpackage when it is first used."""
    if name not in _SUBPACKAGES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return importlib.import_module(f"{__name__}.{name}")


def __dir__() -> list[str]:
    # Tools that fetch all they are shown must not stumble over a missing extra.
    missing = set() if importlib.util.find_spec("sktime") else {"sktime"}
    return sorted({*globals(), *_SUBPACKAGES} - missing)
