from collections.abc import Callable

from skcpd._native.scanner import CostKernel
from skcpd._typing import FloatArray

class PythonKernel(CostKernel):
    def __init__(
        self,
        evaluate: Callable[[FloatArray], float],
        values: FloatArray,
        shortest: int,
        superadditive: bool,
    ) -> None: ...
