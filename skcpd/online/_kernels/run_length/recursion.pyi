from skcpd._typing import FloatArray, IntArray
from skcpd.online._bocpd_state import State

def advance(
    state: State,
    x: FloatArray,
    positions: IntArray,
    hazard: FloatArray | None,
    outputs: FloatArray,
) -> list[tuple[int, int]]: ...
