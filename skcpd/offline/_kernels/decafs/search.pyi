from skcpd._typing import FloatArray, IntArray

def starts_downwards(y: FloatArray) -> bool: ...
def find_changes(
    y: FloatArray,
    rows: IntArray | None,
    phi: float,
    drift: float,
    penalty: FloatArray,
    widest: float,
    slack: float,
    slope: float,
    mirrored: bool,
    start: tuple[float, float] | None = None,
) -> tuple[IntArray, int, FloatArray]: ...
def follow(
    y: FloatArray,
    rows: IntArray | None,
    phi: float,
    drift: float,
    changes: IntArray,
    start: tuple[float, float] | None = None,
) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray, float]: ...
