from skcpd._typing import FloatArray, IntArray

SHEWHART: int
CUSUM: int
EWMA: int
OMNIBUS: int

def new_state(
    limit: float, rate: float, start: float = 0, power: float = 0, centre: float = 0
) -> tuple[FloatArray, FloatArray]: ...
def limit_of(settings: FloatArray) -> float: ...
def n_statistics(kind: int) -> int: ...
def advance(
    kind: int,
    settings: FloatArray,
    memory: FloatArray,
    mean: float,
    scale: float,
    values: FloatArray,
    positions: IntArray,
    statistics: FloatArray,
) -> IntArray: ...
