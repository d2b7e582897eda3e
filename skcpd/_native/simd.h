/* `vec` holds LANES doubles and takes + - * / like one double, so kernels read as scalar code.
 * Its width follows the compiler flags. It has three forms: GCC's and clang's vector type, x86
 * intrinsics under C++ operators for Microsoft's compiler, and one lane for all the rest. */
#ifndef SKCPD_SIMD_H
#define SKCPD_SIMD_H

#include <math.h>
#include <stdint.h>
#include <string.h>

#if defined(SKCPD_INTRINSICS)

#include "simd_intrinsics.h"

#elif defined(__GNUC__) && !defined(SKCPD_ONE_LANE)

#if defined(__SSE2__)
#include <immintrin.h>
#endif
#if defined(__AVX512F__)
#define LANES 8
#define X86(name) _mm512_##name##_pd
#elif defined(__AVX2__)
#define LANES 4
#define X86(name) _mm256_##name##_pd
#else
#define LANES 2
#if defined(__SSE2__)
#define X86(name) _mm_##name##_pd
#endif
#endif

typedef double vec __attribute__((vector_size(8 * LANES)));
typedef uint64_t vec_bits __attribute__((vector_size(8 * LANES)));
typedef double vec_in_memory __attribute__((vector_size(8 * LANES), aligned(8)));
#define LANE(v, i) ((v)[i])
#define lowest_bit(bits) __builtin_ctz(bits)
#define count_bits(bits) __builtin_popcount(bits)

static inline vec splat(double x) { return x - (vec){0}; }
static inline vec load(const double *p) { return *(const vec_in_memory *)p; }
static inline void store(double *p, vec v) { *(vec_in_memory *)p = v; }

/* a < b ? yes : no */
static inline vec where_less(vec a, vec b, vec yes, vec no) {
#if LANES == 8
    return _mm512_mask_blend_pd(_mm512_cmp_pd_mask(a, b, _CMP_LT_OQ), no, yes);
#elif LANES == 4
    return _mm256_blendv_pd(no, yes, (vec)(a < b));
#else
    vec_bits mask = (vec_bits)(a < b);
    return (vec)((mask & (vec_bits)yes) | (~mask & (vec_bits)no));
#endif
}

/* One bit per lane in which a < b. */
static inline unsigned lanes_less(vec a, vec b) {
#if LANES == 8
    return _mm512_cmp_pd_mask(a, b, _CMP_LT_OQ);
#elif defined(X86)
    return (unsigned)X86(movemask)((vec)(a < b));
#else
    return (unsigned)(a[0] < b[0]) | (unsigned)(a[1] < b[1]) << 1;
#endif
}

#else

#define LANES 1
typedef double vec;
typedef uint64_t vec_bits;
#define LANE(v, i) (v)

static inline vec splat(double x) { return x; }
static inline vec load(const double *p) { return *p; }
static inline void store(double *p, vec v) { *p = v; }
static inline vec where_less(vec a, vec b, vec yes, vec no) { return a < b ? yes : no; }
static inline unsigned lanes_less(vec a, vec b) { return a < b; }

#endif

#if !defined(count_bits)
/* Adds the bits in pairs, then in fours, then in bytes. */
static inline int count_bits(unsigned bits) {
    bits -= bits >> 1 & 0x55555555;
    bits = (bits & 0x33333333) + (bits >> 2 & 0x33333333);
    return (int)(((bits + (bits >> 4)) & 0x0F0F0F0F) * 0x01010101 >> 24);
}
static inline int lowest_bit(unsigned bits) { return count_bits(~bits & (bits - 1)); }
#endif

#if defined(X86)
static inline vec vmin(vec a, vec b) { return X86(min)(a, b); }
static inline vec vmax(vec a, vec b) { return X86(max)(a, b); }
static inline vec vsqrt(vec a) { return X86(sqrt)(a); }
#else
/* These return b if either is NaN, as x86's instructions do and NEON's do not. */
static inline vec vmin(vec a, vec b) { return where_less(a, b, a, b); }
static inline vec vmax(vec a, vec b) { return where_less(b, a, a, b); }
static inline vec vsqrt(vec a) {
    for (int i = 0; i < LANES; i++) LANE(a, i) = sqrt(LANE(a, i));
    return a;
}
#endif

/* AVX-512 includes fused multiply-add; AVX2 does not. Fusing rounds once instead of twice, so
 * vlog and vexp can differ in the last bit between instruction sets. */
#if LANES == 8 || (LANES == 4 && (defined(__FMA__) || defined(_MSC_VER)))
#define multiply_add(a, b, c) X86(fmadd)(a, b, c)
#else
#define multiply_add(a, b, c) ((a) * (b) + (c))
#endif

/* 0, 1, 2, ... */
static inline vec lane_numbers(void) {
    static const double numbers[8] = {0, 1, 2, 3, 4, 5, 6, 7};
    return load(numbers);
}

static inline double sum_lanes(vec v) {
    double total = LANE(v, 0);
    for (int i = 1; i < LANES; i++) total += LANE(v, i);
    return total;
}

static inline double min_lane(vec v) {
    double least = LANE(v, 0);
    for (int i = 1; i < LANES; i++) least = LANE(v, i) < least ? LANE(v, i) : least;
    return least;
}

static inline double max_lane(vec v) { return -min_lane(-v); }
static inline vec vabs(vec v) { return vmax(v, -v); }

static inline vec_bits to_bits(vec v) { vec_bits b; memcpy(&b, &v, sizeof b); return b; }
static inline vec from_bits(vec_bits b) { vec v; memcpy((void *)&v, &b, sizeof v); return v; }

/* A double is a sign, a biased exponent and this many bits of fraction. */
enum { FRACTION_BITS = 52, EXPONENT_BIAS = 1023 };

/* The series below are summed in pairs (Estrin's scheme), whose products run in parallel. */
static inline vec line(vec x, double slope, double intercept) {
    return multiply_add(x, splat(slope), splat(intercept));
}

/* Logarithm of positive normal numbers: x = 2^k m with m near 1, and the series of
 * log m = 2 atanh((m - 1) / (m + 1)). */
static inline vec vlog(vec x) {
    const uint64_t root_half = 0x3FE6A09E667F3BCDULL, one = 0x3FF0000000000000ULL;
    const uint64_t fraction_mask = (1ULL << FRACTION_BITS) - 1;
    const double log_2 = 0.6931471805599453;
    /* The last bit of 2^52 is worth 1, so an integer written into its fraction is added to it. */
    const double two_52 = 4503599627370496.0;
    vec_bits shifted = to_bits(x) + (one - root_half); /* puts m between sqrt(1/2) and sqrt(2) */
    vec k = from_bits((shifted >> FRACTION_BITS) | to_bits(splat(two_52))) - (two_52 + EXPONENT_BIAS);
    vec m = from_bits((shifted & fraction_mask) + root_half);
    vec s = (m - 1.0) / (m + 1.0), z = s * s, z2 = z * z, z4 = z2 * z2;
    vec low = multiply_add(line(z, 2. / 7, 2. / 5), z2, line(z, 2. / 3, 2));
    vec middle = multiply_add(line(z, 2. / 15, 2. / 13), z2, line(z, 2. / 11, 2. / 9));
    vec series = multiply_add(multiply_add(line(z, 2. / 19, 2. / 17), z4, middle), z4, low);
    return multiply_add(s, series, k * log_2);
}

/* A lower bound on the logarithm of positive normal numbers, by linear interpolation between
 * powers of 2. It is at most 0.06 too low. */
static inline vec vlog_below(vec x) {
    const uint64_t fraction_mask = (1ULL << FRACTION_BITS) - 1;
    const double log_2 = 0.6931471805599453, two_52 = 4503599627370496.0;
    vec k = from_bits((to_bits(x) >> FRACTION_BITS) | to_bits(splat(two_52))) - (two_52 + EXPONENT_BIAS + 1);
    return (k + from_bits((to_bits(x) & fraction_mask) | to_bits(splat(1)))) * log_2;
}

/* Exponential for |x| < 700: x = k log 2 + r, and the Taylor series of exp r. */
static inline vec vexp(vec x) {
    /* Adding 1.5 * 2^52 rounds to an integer, and leaves that integer in the low bits. */
    const double round_off = 6755399441055744.0, log2_e = 1.4426950408889634;
    /* log 2 in two parts, of which the first times k is exact (Cody and Waite's reduction). */
    const double log_2_high = 0.693147180369123816490, log_2_low = 1.90821492927058770002e-10;
    vec rounded = line(x, log2_e, round_off), k = rounded - round_off;
    vec r = multiply_add(k, splat(-log_2_high), x);
    r = multiply_add(k, splat(-log_2_low), r);
    vec r2 = r * r, r4 = r2 * r2;
    vec low = multiply_add(line(r, 1. / 6, 1. / 2), r2, r + 1.0);
    vec middle = multiply_add(line(r, 1. / 5040, 1. / 720), r2, line(r, 1. / 120, 1. / 24));
    vec high = multiply_add(line(r, 1. / 39916800, 1. / 3628800), r2, line(r, 1. / 362880, 1. / 40320));
    high = multiply_add(r4, splat(1. / 479001600), high);
    vec series = multiply_add(multiply_add(high, r4, middle), r4, low);
    return from_bits(to_bits(series) + (to_bits(rounded) << FRACTION_BITS));
}

#endif
