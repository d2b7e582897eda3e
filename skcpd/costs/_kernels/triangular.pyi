from skcpd._native.scanner import CostKernel
from skcpd._typing import FloatArray

class LeastSquaresKernel(CostKernel):
    def __init__(self, table: FloatArray, n_regressors: int) -> None: ...
