from skcpd._typing import FloatArray
from skcpd.costs._interface import CostKernel

class MomentKernel(CostKernel):
    def __init__(
        self,
        values: FloatArray,
        family: str,
        constants: FloatArray | float = 0.0,
        weights: FloatArray | float = 1.0,
    ) -> None: ...
