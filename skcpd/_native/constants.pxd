# Constants that several kernels share.

cdef enum:
    PAD = 8  # kernels write whole vectors, so every output buffer has this many spare entries

cdef extern from *:
    # Objectives this close are a tie. Breaking ties by rule keeps the result free of the units.
    const double TIE "1e-9"
