import numpy as np

from skcpd._typing import FloatArray, IntArray

MOST_LAGS: int
N_CELLS: int
MEMORY: int
N_RELEARNED: int
CLIP: float
LEAST_SIZE: float
FILTER: np.dtype
HULL_SIZE: int

def dither(positions: IntArray, seed: float) -> FloatArray: ...
def advance(
    stored_filters: np.ndarray,
    stored_hulls: FloatArray,
    seasons: FloatArray,
    x: FloatArray,
    positions: IntArray,
    times: FloatArray,
    limit: float,
    statistics: FloatArray,
) -> int: ...
