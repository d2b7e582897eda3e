import numpy as np

from skcpd._typing import FloatArray, IntArray

def profile(
    y: FloatArray, linked: np.ndarray, bounds: IntArray, process: float, delay: float
) -> tuple[float, float, FloatArray, FloatArray]: ...
