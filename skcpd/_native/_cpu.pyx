"""What the processor runs, and what the baseline was compiled for."""

cdef extern from "simd.h":
    enum: LANES

cdef extern from "cpu.h":
    bint has_avx2()
    bint has_avx512()


def baseline_lanes():
    """How many doubles a vector holds in the baseline build."""
    return LANES


def supported_levels():
    """The instruction sets beyond the baseline that this processor runs, widest first."""
    return ["avx512"] * has_avx512() + ["avx2"] * has_avx2()
