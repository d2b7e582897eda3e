from skcpd._typing import FloatArray, IntArray

def advance(
    kind: int,
    settings: FloatArray,
    state: FloatArray,
    z: FloatArray,
    positions: IntArray,
    statistics: FloatArray,
) -> IntArray: ...
