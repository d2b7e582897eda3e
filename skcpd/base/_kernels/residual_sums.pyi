from skcpd._typing import FloatArray, IntArray

def residual_sums(
    values: FloatArray,
    levels: FloatArray,
    signal: FloatArray | None,
    bounds: IntArray,
    scale: FloatArray,
    row_scale: FloatArray | None,
    limits: FloatArray,
    batch: int,
) -> tuple[float, float, FloatArray, FloatArray, FloatArray, tuple[float, float], FloatArray]: ...
