from skcpd._typing import FloatArray, IntArray

def nested_path(
    means: FloatArray,
    weights: FloatArray,
    bounds: IntArray,
    ratio: float,
    shortest: int,
    least_step: float,
) -> tuple[IntArray, FloatArray]: ...
