from skcpd._typing import FloatArray, IntArray

def cumulative(values: FloatArray) -> FloatArray: ...
def contrasts_at(
    sums: FloatArray,
    variances: FloatArray | None,
    times: FloatArray | None,
    degree: int,
    width: int,
    starts: IntArray,
) -> FloatArray: ...
def chunk_peaks(
    sums: FloatArray,
    variances: FloatArray | None,
    times: FloatArray | None,
    degree: int,
    widths: IntArray,
) -> FloatArray: ...
def most_disjoint(
    sums: FloatArray,
    variances: FloatArray | None,
    times: FloatArray | None,
    degree: int,
    widths: IntArray,
    cutoffs: FloatArray,
    peaks: FloatArray,
) -> IntArray: ...
def best_splits(x: FloatArray, times: FloatArray | None, windows: IntArray) -> IntArray: ...
