import numpy as np
from numpy.typing import NDArray

from skcpd._typing import FloatArray, IntArray

def rows_in_transit(
    x: FloatArray, row_scale: FloatArray | None, scale: float, spans: IntArray, distance: float
) -> NDArray[np.uint8]: ...
