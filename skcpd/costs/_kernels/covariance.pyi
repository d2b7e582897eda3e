from skcpd._native.scanner import CostKernel
from skcpd._typing import FloatArray

class CovarianceKernel(CostKernel):
    def __init__(self, values: FloatArray, floors: FloatArray) -> None: ...
