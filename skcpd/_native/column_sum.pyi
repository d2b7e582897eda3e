from collections.abc import Sequence

from skcpd._native.scanner import CostKernel, SplitScanner
from skcpd._typing import BoolArray, FloatArray

class ColumnSumScanner(SplitScanner):
    def __init__(self, scanners: Sequence[SplitScanner], is_observed: BoolArray) -> None: ...

class ColumnSumKernel(CostKernel):
    def __init__(self, kernels: Sequence[SplitScanner], is_observed: BoolArray) -> None: ...

class ThresholdedSumScanner(ColumnSumScanner):
    def __init__(
        self,
        scanners: Sequence[SplitScanner],
        is_observed: BoolArray,
        thresholds: FloatArray,
        means: FloatArray,
        offsets: FloatArray,
    ) -> None: ...
