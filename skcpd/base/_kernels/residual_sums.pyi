from skcpd._typing import FloatArray, IntArray

def residual_sums(
    values: FloatArray,
    levels: FloatArray,
    signal: FloatArray | None,
    bounds: IntArray,
    scale: FloatArray,
    moves: FloatArray,
) -> tuple[float, float, float, FloatArray, FloatArray]: ...
