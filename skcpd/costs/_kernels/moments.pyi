from skcpd._native.scanner import CostKernel
from skcpd._typing import FloatArray

class MomentKernel(CostKernel):
    def __init__(
        self,
        values: FloatArray,
        family: str,
        constants: FloatArray | float = 0.0,
        weights: FloatArray | float = 1.0,
    ) -> None: ...
