from skcpd._typing import FloatArray
from skcpd.costs._interface import CostKernel

class RBFKernel(CostKernel):
    def __init__(self, values: FloatArray, weight: float) -> None: ...
