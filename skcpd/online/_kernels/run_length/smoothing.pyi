from skcpd._typing import FloatArray, IntArray

FIRST_COEFFICIENT: int

class Filter:
    n_coefficients: int
    n_columns: int
    def __init__(
        self,
        kind: int,
        posterior: FloatArray,
        constants: FloatArray,
        opening: FloatArray,
        later: FloatArray,
        lags: FloatArray,
        log_gain: float,
        n_columns: int,
    ) -> None: ...
    @property
    def cells(self) -> FloatArray: ...
    def advance(
        self, first: int, stop: int, size: int, hazard: float, record: FloatArray | None
    ) -> float: ...
    def merge(self, size: int, most: int) -> tuple[IntArray, FloatArray]: ...
    def follow(self, starts: IntArray, stops: IntArray) -> tuple[FloatArray, FloatArray]: ...

def unmerge(sums: FloatArray, after: FloatArray, groups: IntArray, shares: FloatArray) -> None: ...
def smooth(
    record: FloatArray,
    first: int,
    size: int,
    sums: FloatArray,
    after: FloatArray,
    probabilities: FloatArray,
    best_ends: IntArray,
    coefficients: FloatArray,
) -> None: ...
