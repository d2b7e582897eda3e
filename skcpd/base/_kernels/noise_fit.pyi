import numpy as np
from numpy.typing import NDArray

from skcpd._typing import FloatArray, IntArray

def segment_sums(
    values: FloatArray,
    levels: FloatArray,
    bounds: IntArray,
    scale: float,
    row_scale: FloatArray | None,
    limit: float,
    skipped: NDArray[np.uint8] | None,
) -> tuple[FloatArray, FloatArray, FloatArray]: ...
def fit_noise(
    sums: FloatArray,
    stages: IntArray,
    n_stages: int,
    least: float,
    charges: FloatArray,
    patience: float,
) -> FloatArray: ...
