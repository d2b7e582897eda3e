from skcpd._native.scanner import CostKernel
from skcpd._typing import FloatArray

class AbsoluteErrorKernel(CostKernel):
    def __init__(self, values: FloatArray) -> None: ...
