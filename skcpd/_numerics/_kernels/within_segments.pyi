from skcpd._typing import FloatArray, IntArray

def clipped_rises(
    x: FloatArray,
    levels: FloatArray,
    bounds: IntArray,
    scale: float,
    reach: float,
    row_scale: FloatArray | None = None,
) -> FloatArray: ...
def spreads(values: FloatArray, centres: FloatArray, bounds: IntArray) -> FloatArray: ...
