from skcpd._typing import FloatArray, IntArray

def clipped_rises(
    x: FloatArray, levels: FloatArray, bounds: IntArray, scale: float, reach: float
) -> FloatArray: ...
