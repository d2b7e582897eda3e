from skcpd._typing import FloatArray, IntArray

def residual_sums(
    values: FloatArray,
    levels: FloatArray,
    signal: FloatArray | None,
    bounds: IntArray,
    scale: FloatArray,
    limits: FloatArray,
) -> tuple[float, float, FloatArray, FloatArray, tuple[float, float]]: ...
