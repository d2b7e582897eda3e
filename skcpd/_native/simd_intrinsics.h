/* The form of `vec` for Microsoft's compiler, whose vectors have no operators. It is standard C++
 * on Intel's intrinsics, so that any x86-64 compiler can test it. */
#include <immintrin.h>

#if defined(__AVX512F__)
#define LANES 8
#define X86(name) _mm512_##name##_pd
#define X86_INTEGER(name) _mm512_##name
#define splat_bits _mm512_set1_epi64
typedef __m512d raw_vec;
typedef __m512i raw_bits;
#elif defined(__AVX2__)
#define LANES 4
#define X86(name) _mm256_##name##_pd
#define X86_INTEGER(name) _mm256_##name
#define splat_bits _mm256_set1_epi64x
typedef __m256d raw_vec;
typedef __m256i raw_bits;
#else
#define LANES 2
#define X86(name) _mm_##name##_pd
#define X86_INTEGER(name) _mm_##name
#define splat_bits _mm_set1_epi64x
typedef __m128d raw_vec;
typedef __m128i raw_bits;
#endif

/* The default constructors are trivial, or Cython's jumps could not pass a declaration. */
struct vec {
    raw_vec raw;
    vec() = default;
    vec(raw_vec v) : raw(v) {}
    operator raw_vec() const { return raw; }
};
struct vec_bits { raw_bits raw; };

static inline vec splat(double x) { return X86(set1)(x); }
static inline vec load(const double *p) { return X86(loadu)(p); }
static inline void store(double *p, vec v) { X86(storeu)(p, v); }

static inline double lane_of(vec v, int i) {
    double lanes[LANES];
    store(lanes, v);
    return lanes[i];
}
#define LANE(v, i) lane_of(v, i)

#define ARITHMETIC(sign, name)                                                           \
    static inline vec operator sign(vec a, vec b) { return X86(name)(a, b); }            \
    static inline vec operator sign(vec a, double b) { return X86(name)(a, splat(b)); }  \
    static inline vec operator sign(double a, vec b) { return X86(name)(splat(a), b); }
ARITHMETIC(+, add)
ARITHMETIC(-, sub)
ARITHMETIC(*, mul)
ARITHMETIC(/, div)
static inline vec operator-(vec v) { return splat(-0.0) - v; }

#define BIT_ARITHMETIC(sign, intrinsic)                                                  \
    static inline vec_bits operator sign(vec_bits a, vec_bits b) {                       \
        return {intrinsic(a.raw, b.raw)};                                                \
    }                                                                                    \
    static inline vec_bits operator sign(vec_bits a, uint64_t b) {                       \
        return {intrinsic(a.raw, splat_bits((long long)b))};                             \
    }
BIT_ARITHMETIC(+, X86_INTEGER(add_epi64))
/* `and` and `or` are operators in C++, so their names cannot pass through a macro. */
#if LANES == 8
BIT_ARITHMETIC(&, _mm512_and_si512)
BIT_ARITHMETIC(|, _mm512_or_si512)
#elif LANES == 4
BIT_ARITHMETIC(&, _mm256_and_si256)
BIT_ARITHMETIC(|, _mm256_or_si256)
#else
BIT_ARITHMETIC(&, _mm_and_si128)
BIT_ARITHMETIC(|, _mm_or_si128)
#endif

static inline vec_bits operator>>(vec_bits a, int count) {
    return {X86_INTEGER(srl_epi64)(a.raw, _mm_cvtsi32_si128(count))};
}
static inline vec_bits operator<<(vec_bits a, int count) {
    return {X86_INTEGER(sll_epi64)(a.raw, _mm_cvtsi32_si128(count))};
}

/* a < b ? yes : no */
static inline vec where_less(vec a, vec b, vec yes, vec no) {
#if LANES == 8
    return _mm512_mask_blend_pd(_mm512_cmp_pd_mask(a, b, _CMP_LT_OQ), no.raw, yes.raw);
#elif LANES == 4
    return _mm256_blendv_pd(no, yes, _mm256_cmp_pd(a, b, _CMP_LT_OQ));
#else
    __m128d mask = _mm_cmplt_pd(a, b);
    return _mm_or_pd(_mm_and_pd(mask, yes), _mm_andnot_pd(mask, no));
#endif
}

/* One bit per lane in which a < b. */
static inline unsigned lanes_less(vec a, vec b) {
#if LANES == 8
    return _mm512_cmp_pd_mask(a, b, _CMP_LT_OQ);
#elif LANES == 4
    return (unsigned)_mm256_movemask_pd(_mm256_cmp_pd(a, b, _CMP_LT_OQ));
#else
    return (unsigned)_mm_movemask_pd(_mm_cmplt_pd(a, b));
#endif
}
