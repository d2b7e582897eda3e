from skcpd._native.scanner import CostKernel
from skcpd._typing import FloatArray, IntArray
from skcpd._utils.progress import Progress

class Boundaries:
    def __init__(self, cost: CostKernel, min_length: int, penalty: FloatArray) -> None: ...
    def merge(
        self, enough: float, critical: float, at_most: int, progress: Progress | None
    ) -> tuple[IntArray, FloatArray, IntArray, IntArray]: ...
