from skcpd._native.scanner import CostKernel
from skcpd._typing import FloatArray

class RBFKernel(CostKernel):
    def __init__(self, values: FloatArray, weight: float) -> None: ...
