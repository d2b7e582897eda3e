from skcpd._progress import Progress
from skcpd._typing import FloatArray, IntArray
from skcpd.costs._interface import CostKernel

class Partition:
    def __init__(
        self,
        cost: CostKernel,
        min_length: int,
        penalty: FloatArray | None,
        opening: FloatArray | None,
        margin: float,
        progress: Progress | None,
    ) -> None: ...
    def solve(self) -> tuple[FloatArray, IntArray]: ...

def trace_back(last_start: IntArray) -> IntArray: ...
