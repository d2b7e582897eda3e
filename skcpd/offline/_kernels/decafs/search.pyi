from skcpd._typing import FloatArray, IntArray

def find_changes(
    y: FloatArray,
    rows: IntArray | None,
    phi: float,
    drift: float,
    penalty: FloatArray,
    widest: float,
    slack: float,
    slope: float,
) -> IntArray: ...
def follow(
    y: FloatArray, rows: IntArray | None, phi: float, drift: float, changes: IntArray
) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray, float]: ...
