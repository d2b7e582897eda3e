# Constants that several kernels share.

cdef enum:
    MAX_LANES = 8  # doubles in the widest vector of simd.h
    PAD = MAX_LANES  # spare entries of every output buffer, as kernels write whole vectors

cdef extern from *:
    # Objectives this close are a tie. Breaking ties by rule keeps the result free of the units.
    const double TIE "1e-9"
    # Stands in for zero under a logarithm: `vlog` takes normal positive numbers only.
    const double TINY "1e-300"
