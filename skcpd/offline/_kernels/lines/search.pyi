from skcpd._typing import BoolArray, FloatArray, IntArray

class Search:
    def __init__(
        self,
        times: FloatArray,
        values: FloatArray,
        weights: FloatArray,
        ends: IntArray,
        kink: FloatArray,
        jump: FloatArray,
        n_changes: int,
        bound: float,
    ) -> None: ...
    def solve(self, most_work: float) -> tuple[IntArray, BoolArray] | None: ...
