from skcpd._typing import FloatArray, IntArray

def advance(
    kind: int,
    settings: FloatArray,
    state: FloatArray,
    mean: float,
    scale: float,
    values: FloatArray,
    positions: IntArray,
    statistics: FloatArray,
) -> IntArray: ...
