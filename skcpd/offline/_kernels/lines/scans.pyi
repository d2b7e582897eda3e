import numpy as np

from skcpd._typing import FloatArray, IntArray

class Fit:
    cost: float
    def __init__(
        self,
        times: FloatArray,
        values: FloatArray,
        weights: FloatArray,
        last_rows: IntArray,
        is_jump: np.ndarray,
    ) -> None: ...
    def lines(self) -> FloatArray: ...
    def savings(self, left: int, right: int) -> FloatArray: ...
    def best_changes(
        self, span: int, is_wanted: np.ndarray, kink: FloatArray, jump: FloatArray
    ) -> tuple[IntArray, FloatArray]: ...
    def losses(self) -> FloatArray: ...

def contrast_peaks(
    times: FloatArray, values: FloatArray, weights: FloatArray, least: float
) -> tuple[IntArray, FloatArray]: ...
