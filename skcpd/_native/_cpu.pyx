"""What the processor runs, and what the baseline was compiled for."""

cdef extern from "simd.h":
    enum: LANES

cdef extern from *:
    """
    #if defined(__GNUC__) && defined(__x86_64__) && !defined(SKCPD_ONE_LANE)
    #define HAS(feature) __builtin_cpu_supports(feature)
    #else
    #define HAS(feature) 0
    #endif
    #define has_avx2() (HAS("avx2") && HAS("fma") && HAS("bmi") && HAS("popcnt"))
    #define has_avx512() (has_avx2() && HAS("avx512f") && HAS("avx512dq") && HAS("avx512vl"))
    """
    bint has_avx2()
    bint has_avx512()


def baseline_lanes():
    """How many doubles a vector holds in the baseline build."""
    return LANES


def supported_levels():
    """The instruction sets beyond the baseline that this processor runs, widest first."""
    return ["avx512"] * has_avx512() + ["avx2"] * has_avx2()
