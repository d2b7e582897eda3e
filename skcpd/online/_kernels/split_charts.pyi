from skcpd._typing import FloatArray, IntArray

def advance(
    table: FloatArray,
    state: FloatArray,
    window: int,
    with_mean: bool,
    with_variance: bool,
    limits: FloatArray,
    x: FloatArray,
    positions: IntArray,
    outputs: FloatArray,
) -> list[tuple[int, int]]: ...
