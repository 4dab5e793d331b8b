/* A vector of doubles, one lane per expert, and the few operations that C has no operator for.
 * The compiler's flags choose the width, so the kernels are written once. */
#ifndef FLHSTREAM_LANES_H
#define FLHSTREAM_LANES_H

#include <math.h>
#include <stdint.h>
#include <string.h>

/* Under AddressSanitizer, marks the slack around an aligned buffer as out of bounds. */
#if defined(__has_feature)
#if __has_feature(address_sanitizer) && !defined(__SANITIZE_ADDRESS__)
#define __SANITIZE_ADDRESS__
#endif
#endif
#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/asan_interface.h>
#define mark_unused(at, size) __asan_poison_memory_region(at, size)
#else
#define mark_unused(at, size) ((void)0)
#endif

#if defined(__GNUC__) && !defined(FLHSTREAM_SCALAR)

/* A `cdef inline` function that is called with a constant size must become unrolled code. */
#undef CYTHON_INLINE
#define CYTHON_INLINE inline __attribute__((always_inline))

#if defined(__AVX512F__) && defined(__AVX512DQ__) && defined(__AVX512VL__)
#define WIDTH 8
#elif defined(__AVX2__) && defined(__FMA__)
#define WIDTH 4
#else
#define WIDTH 2
#endif

#if WIDTH > 2
#include <immintrin.h>
#endif

typedef double vec __attribute__((vector_size(8 * WIDTH), aligned(8)));
typedef uint64_t vec_bits __attribute__((vector_size(8 * WIDTH), aligned(8)));

static inline vec where_less(vec a, vec b, vec yes, vec no) {
#if WIDTH == 8
    return _mm512_mask_blend_pd(_mm512_cmp_pd_mask(a, b, _CMP_LT_OQ), no, yes);
#else
    vec_bits mask = (vec_bits)(a < b);
    return (vec)((mask & (vec_bits)yes) | (~mask & (vec_bits)no));
#endif
}

static inline vec shift_to_exponent(vec v) { return (vec)((vec_bits)v << 52); }

#if WIDTH == 8
static inline vec splat(double x) { return _mm512_set1_pd(x); }
static inline double lane_sum(vec v) { return _mm512_reduce_add_pd(v); }
#elif WIDTH == 4
static inline vec splat(double x) { return (vec){x, x, x, x}; }
static inline double lane_sum(vec v) {
    typedef double pair __attribute__((vector_size(16)));
    pair half = (pair){v[0], v[1]} + (pair){v[2], v[3]};
    return half[0] + half[1];
}
#else
static inline vec splat(double x) { return (vec){x, x}; }
static inline double lane_sum(vec v) { return v[0] + v[1]; }
#endif

#else /* No vector extensions (MSVC): one lane. */

#define WIDTH 1
typedef double vec;

static inline vec where_less(vec a, vec b, vec yes, vec no) { return a < b ? yes : no; }
static inline vec splat(double x) { return x; }
static inline double lane_sum(vec v) { return v; }
static inline vec shift_to_exponent(vec v) {
    uint64_t bits;
    memcpy(&bits, &v, 8);
    bits <<= 52;
    memcpy(&v, &bits, 8);
    return v;
}

#endif

/* lane_min and lane_max return b where a is NaN. */
#if WIDTH == 8
static inline vec lane_min(vec a, vec b) { return _mm512_min_pd(a, b); }
static inline vec lane_max(vec a, vec b) { return _mm512_max_pd(a, b); }
static inline vec lane_sqrt(vec v) { return _mm512_sqrt_pd(v); }
#elif WIDTH == 4
static inline vec lane_min(vec a, vec b) { return _mm256_min_pd(a, b); }
static inline vec lane_max(vec a, vec b) { return _mm256_max_pd(a, b); }
static inline vec lane_sqrt(vec v) { return _mm256_sqrt_pd(v); }
#elif WIDTH == 2 && defined(__SSE2__)
#include <emmintrin.h>
static inline vec lane_min(vec a, vec b) { return _mm_min_pd(a, b); }
static inline vec lane_max(vec a, vec b) { return _mm_max_pd(a, b); }
static inline vec lane_sqrt(vec v) { return _mm_sqrt_pd(v); }
#else
static inline vec lane_min(vec a, vec b) { return where_less(a, b, a, b); }
static inline vec lane_max(vec a, vec b) { return where_less(b, a, a, b); }
static inline vec lane_sqrt(vec v) {
    for (int lane = 0; lane < WIDTH; lane++) ((double *)&v)[lane] = sqrt(((double *)&v)[lane]);
    return v;
}
#endif

/* The same register as floats, for the network. */
#if WIDTH > 1
#define FLOAT_WIDTH (2 * WIDTH)
typedef float floats __attribute__((vector_size(8 * WIDTH), aligned(4)));
typedef int32_t floats_bits __attribute__((vector_size(8 * WIDTH), aligned(4)));
static inline floats splat_float(float x) { return x - (floats){0}; }
static inline floats where_positive(floats sign, floats v) {
    return (floats)((sign > 0) & (floats_bits)v);
}
#else
#define FLOAT_WIDTH 1
typedef float floats;
static inline floats splat_float(float x) { return x; }
static inline floats where_positive(floats sign, floats v) { return sign > 0 ? v : 0; }
#endif

static inline floats floats_sqrt(floats v) {
#if WIDTH == 8
    return _mm512_sqrt_ps(v);
#elif WIDTH == 4
    return _mm256_sqrt_ps(v);
#elif WIDTH == 2 && defined(__SSE2__)
    return _mm_sqrt_ps(v);
#else
    for (int lane = 0; lane < FLOAT_WIDTH; lane++) ((float *)&v)[lane] = sqrtf(((float *)&v)[lane]);
    return v;
#endif
}

/* A group is the first four lanes at most, for numbers that come in fours. The rest load as 0. */
#if WIDTH == 8
#define GROUP 4
typedef __m256d group;
static inline group fold(vec v) { return _mm512_castpd512_pd256(v) + _mm512_extractf64x4_pd(v, 1); }
static inline vec load_group(const double *at) { return _mm512_zextpd256_pd512(_mm256_loadu_pd(at)); }
static inline void store_group(double *at, vec v) { _mm256_storeu_pd(at, _mm512_castpd512_pd256(v)); }
#else
#define GROUP WIDTH
typedef vec group;
static inline group fold(vec v) { return v; }
static inline vec load_group(const double *at) { return *(const vec *)at; }
static inline void store_group(double *at, vec v) { *(vec *)at = v; }
#endif

/* The lane sums of GROUP vectors. */
static inline void store_sums(double *at, const vec *v) {
#if GROUP == 4
    group a = fold(v[0]), b = fold(v[1]), c = fold(v[2]), d = fold(v[3]);
    group first = _mm256_unpacklo_pd(a, b) + _mm256_unpackhi_pd(a, b);
    group second = _mm256_unpacklo_pd(c, d) + _mm256_unpackhi_pd(c, d);
    _mm256_storeu_pd(
        at, _mm256_permute2f128_pd(first, second, 0x21) + _mm256_blend_pd(first, second, 12));
#elif GROUP == 2
    store_group(at, (vec){v[0][0], v[1][0]} + (vec){v[0][1], v[1][1]});
#else
    *at = v[0];
#endif
}

#endif
