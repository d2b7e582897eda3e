from typing import Any

from skcpd._typing import FloatArray, IntArray

def normal_constants(kappa: float, alpha: float) -> list[float]: ...
def advance(
    state: dict[str, Any],
    x: FloatArray,
    positions: IntArray,
    hazard: FloatArray | None,
    outputs: FloatArray,
) -> list[tuple[int, int]]: ...
