from skcpd._typing import FloatArray

WIDEST_HALF: int

def running_median(x: FloatArray, half: int) -> FloatArray: ...
