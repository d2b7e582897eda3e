from skcpd._typing import FloatArray
from skcpd.costs._interface import CostKernel

class AbsoluteErrorKernel(CostKernel):
    def __init__(self, values: FloatArray) -> None: ...
