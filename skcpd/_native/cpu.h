/* Whether the processor, and the operating system, run the wider builds. */
#if defined(SKCPD_INTRINSICS)

#if defined(_WIN32)
#include <intrin.h>
#else
#include <cpuid.h>
#endif
#include <immintrin.h>

/* The bits are those of the CPUID instruction in Intel's Software Developer's Manual. */
enum { EAX, EBX, ECX };
static const unsigned FMA_POPCNT_OSXSAVE_AVX = 1u << 12 | 1u << 23 | 1u << 27 | 1u << 28;
static const unsigned BMI1_AVX2_BMI2 = 1u << 3 | 1u << 5 | 1u << 8;
static const unsigned AVX512_F_DQ_CD_BW_VL = 1u << 16 | 1u << 17 | 1u << 28 | 1u << 30 | 1u << 31;
static const unsigned AVX_REGISTERS = 0x06, AVX512_REGISTERS = 0xE6;

static unsigned cpu_report(int leaf, int which) {
    int registers[4];
    __cpuidex(registers, leaf, 0);
    return (unsigned)registers[which];
}

static int has_all(unsigned bits, unsigned wanted) { return (bits & wanted) == wanted; }

#if defined(__GNUC__)
__attribute__((target("xsave")))
#endif
static unsigned saved_registers(void) { return (unsigned)_xgetbv(0); }

static int has_avx2(void) {
    return cpu_report(0, EAX) >= 7 && has_all(cpu_report(1, ECX), FMA_POPCNT_OSXSAVE_AVX)
        && has_all(saved_registers(), AVX_REGISTERS) && has_all(cpu_report(7, EBX), BMI1_AVX2_BMI2);
}

static int has_avx512(void) {
    return has_avx2() && has_all(saved_registers(), AVX512_REGISTERS)
        && has_all(cpu_report(7, EBX), AVX512_F_DQ_CD_BW_VL);
}

#else

#if defined(__GNUC__) && defined(__x86_64__) && !defined(SKCPD_ONE_LANE)
#define HAS(feature) __builtin_cpu_supports(feature)
#else
#define HAS(feature) 0
#endif
#define has_avx2() (HAS("avx2") && HAS("fma") && HAS("bmi") && HAS("popcnt"))
#define has_avx512() (has_avx2() && HAS("avx512f") && HAS("avx512dq") && HAS("avx512vl"))

#endif
