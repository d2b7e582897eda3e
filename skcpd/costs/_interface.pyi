from collections.abc import Callable

from skcpd._progress import Progress
from skcpd._typing import FloatArray, IntArray

class SplitScanner:
    n_rows: int
    shortest: int
    def gains(self, start: int, stop: int) -> FloatArray: ...
    def best_split(
        self, start: int, stop: int, min_length: int, penalty: FloatArray
    ) -> tuple[int, float]: ...
    def best_splits(
        self,
        starts: IntArray,
        stops: IntArray,
        min_length: int,
        penalty: FloatArray,
        progress: Progress | None = None,
    ) -> tuple[IntArray, FloatArray]: ...
    def window_gains(self, width: int, progress: Progress | None = None) -> FloatArray: ...

class CostKernel(SplitScanner):
    superadditive: bool
    pairwise: bool
    def costs(self, starts: IntArray, stops: IntArray) -> FloatArray: ...

class PythonKernel(CostKernel):
    def __init__(
        self,
        evaluate: Callable[[FloatArray], float],
        values: FloatArray,
        shortest: int,
        superadditive: bool,
    ) -> None: ...
