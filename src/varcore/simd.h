/* What Cython cannot say: a vector of doubles as wide as the target allows, loads that widen
 * other element types into it, and its exp and log. */
#ifndef VARCORE_SIMD_H
#define VARCORE_SIMD_H

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

/* LANES doubles to a vector; TILE columns at once fill the registers without spilling. */
#if defined(__AVX512F__)
#include <immintrin.h>
enum { LANES = 8, TILE = 4 };
#elif defined(__AVX2__)
#include <immintrin.h>
enum { LANES = 4, TILE = 2 };
#else
enum { LANES = 2, TILE = 2 };
#endif

#define INLINE static inline __attribute__((always_inline))
#undef CYTHON_INLINE
#define CYTHON_INLINE inline __attribute__((always_inline))

typedef double vec __attribute__((vector_size(8 * LANES)));
typedef uint64_t bits __attribute__((vector_size(8 * LANES)));

INLINE vec splat(double x) { return x - (vec){0}; }
INLINE vec load(const double *p) { vec x; memcpy(&x, p, sizeof x); return x; }
INLINE void store(double *p, vec x) { memcpy(p, &x, sizeof x); }
/* x, kept in a register. The compiler would otherwise load it again for each of its uses. */
INLINE vec held(vec x) {
#if defined(__AVX2__)
    __asm__("" : "+v"(x));
#endif
    return x;
}

/* out[:2] += x * p[:2] */
INLINE void add_pair(double *out, double x, const double *p) {
    double __attribute__((vector_size(16))) sum, weights;
    memcpy(&sum, out, sizeof sum), memcpy(&weights, p, sizeof weights);
    sum += x * weights;
    memcpy(out, &sum, sizeof sum);
}
INLINE int count_bits(uint64_t x) { return __builtin_popcountll(x); }
INLINE void prefetch(const void *p) { __builtin_prefetch(p, 0, 2); }
INLINE void prefetch_near(const void *p) { __builtin_prefetch(p, 0, 3); }

INLINE vec blend(bits mask, vec yes, vec no) {
    return (vec)((mask & (bits)yes) | (~mask & (bits)no));
}
INLINE vec if_equal(vec a, vec b, vec x) { return (vec)((bits)(a == b) & (bits)x); }
INLINE vec if_nan(vec a, vec x) { return (vec)((bits)(a != a) & (bits)x); }
INLINE vec nan_to_zero(vec x) { return if_equal(x, x, x); }
INLINE vec larger(vec x, vec floor) { return blend((bits)(x < floor), floor, x); }

/* Stretch range[0] down and range[1] up to x, in the lanes where count > 0 and x is not NaN. */
INLINE void widen(vec *range, vec x, vec count) {
#if defined(__AVX512F__)
    __mmask8 counted = _mm512_cmp_pd_mask(count, splat(0), _CMP_GT_OQ);
    range[0] = _mm512_mask_min_pd(range[0], counted, x, range[0]);
    range[1] = _mm512_mask_max_pd(range[1], counted, x, range[1]);
#else
    x = (vec)((bits)(count == 0) | (bits)x); /* all ones is a NaN */
#if defined(__AVX2__)
    range[0] = _mm256_min_pd(x, range[0]), range[1] = _mm256_max_pd(x, range[1]);
#else
    range[0] = blend((bits)(x < range[0]), x, range[0]), range[1] = larger(range[1], x);
#endif
#endif
}

#if defined(__AVX512F__)
INLINE vec vsqrt(vec x) { return _mm512_sqrt_pd(x); }
#elif defined(__AVX2__)
INLINE vec vsqrt(vec x) { return _mm256_sqrt_pd(x); }
#else
INLINE vec vsqrt(vec x) { return (vec){sqrt(x[0]), sqrt(x[1])}; }
#endif

/* Exchange x[i][j] and x[j][i], for LANES vectors. */
INLINE void transpose(vec *x) {
#if defined(__AVX2__) && !defined(__AVX512F__)
    vec a = _mm256_unpacklo_pd(x[0], x[1]), b = _mm256_unpackhi_pd(x[0], x[1]);
    vec c = _mm256_unpacklo_pd(x[2], x[3]), d = _mm256_unpackhi_pd(x[2], x[3]);
    x[0] = _mm256_permute2f128_pd(a, c, 0x20), x[1] = _mm256_permute2f128_pd(b, d, 0x20);
    x[2] = _mm256_permute2f128_pd(a, c, 0x31), x[3] = _mm256_permute2f128_pd(b, d, 0x31);
#else
    double values[LANES][LANES];
    for (int i = 0; i < LANES; i++)
        for (int j = 0; j < LANES; j++) values[j][i] = x[i][j];
    memcpy(x, values, sizeof values);
#endif
}

/* x with all but its last `count` lanes set to zero. */
INLINE vec last_lanes(vec x, ptrdiff_t count) {
    static const double ORDER[8] = {0, 1, 2, 3, 4, 5, 6, 7};
    return (vec)((bits)(load(ORDER) >= (double)(LANES - count)) & (bits)x);
}

#if defined(__AVX512F__)
INLINE double total(vec x) { return _mm512_reduce_add_pd(x); }
INLINE void add_totals(double *out, const vec *x) {
    vec low = _mm512_unpacklo_pd(x[0], x[1]) + _mm512_unpackhi_pd(x[0], x[1]);
    vec high = _mm512_unpacklo_pd(x[2], x[3]) + _mm512_unpackhi_pd(x[2], x[3]);
    vec both = _mm512_shuffle_f64x2(low, high, 0x88) + _mm512_shuffle_f64x2(low, high, 0xDD);
    both = _mm512_shuffle_f64x2(both, both, 0x08) + _mm512_shuffle_f64x2(both, both, 0x0D);
    _mm256_storeu_pd(out, _mm256_loadu_pd(out) + _mm512_castpd512_pd256(both));
}
INLINE vec load_float(const float *p) { return _mm512_cvtps_pd(_mm256_loadu_ps(p)); }
INLINE vec load_int8(const int8_t *p) {
    return _mm512_cvtepi64_pd(_mm512_cvtepi8_epi64(_mm_loadl_epi64((const __m128i *)p)));
}
INLINE vec load_uint8(const uint8_t *p) {
    return _mm512_cvtepi64_pd(_mm512_cvtepu8_epi64(_mm_loadl_epi64((const __m128i *)p)));
}
#elif defined(__AVX2__)
INLINE __m128i four_bytes(const void *p) { int32_t x; memcpy(&x, p, 4); return _mm_cvtsi32_si128(x); }
INLINE double total(vec x) { return (x[0] + x[2]) + (x[1] + x[3]); }
INLINE vec load_float(const float *p) { return _mm256_cvtps_pd(_mm_loadu_ps(p)); }
INLINE vec load_int8(const int8_t *p) { return _mm256_cvtepi32_pd(_mm_cvtepi8_epi32(four_bytes(p))); }
INLINE vec load_uint8(const uint8_t *p) { return _mm256_cvtepi32_pd(_mm_cvtepu8_epi32(four_bytes(p))); }
#else
INLINE double total(vec x) { return x[0] + x[1]; }
INLINE vec load_float(const float *p) { return (vec){p[0], p[1]}; }
INLINE vec load_int8(const int8_t *p) { return (vec){p[0], p[1]}; }
INLINE vec load_uint8(const uint8_t *p) { return (vec){p[0], p[1]}; }
#endif

/* add_totals(out, x): out[c] += total(x[c]) for each of the TILE vectors at x. */
#if !defined(__AVX512F__)
INLINE void add_totals(double *out, const vec *x) {
    for (int c = 0; c < TILE; c++) out[c] += total(x[c]);
}
#endif

/* PLINK calls, four to a byte from the low bits up: 00 is two copies of allele 1, 01 is missing,
 * 10 is one copy and 11 is none. load_calls gives the dosages from `row` on, NaN where missing.
 * load_centred_calls gives dosage - centre, 0 where missing, for key = calls_key(centre).
 * Both may read the 16 calls from `row` on. */
#define NO_CALL __builtin_nan("") /* NAN is no constant under the Windows headers */
#define DOSAGE(c) (((c) & 3) == 0 ? 2.0 : ((c) & 3) == 1 ? NO_CALL : ((c) & 3) == 2 ? 1.0 : 0.0)
#define BYTE(b) DOSAGE(b), DOSAGE((b) >> 2), DOSAGE((b) >> 4), DOSAGE((b) >> 6)
#define BYTES4(b) BYTE(b), BYTE(b + 1), BYTE(b + 2), BYTE(b + 3)
#define BYTES16(b) BYTES4(b), BYTES4(b + 4), BYTES4(b + 8), BYTES4(b + 12)
#define BYTES64(b) BYTES16(b), BYTES16(b + 16), BYTES16(b + 32), BYTES16(b + 48)
static const double DOSAGES[1024] = {BYTES64(0), BYTES64(64), BYTES64(128), BYTES64(192)};

INLINE const double *dosage_at(const uint8_t *p, size_t row) {
    return DOSAGES + 4 * p[row / 4] + row % 4;
}

#if defined(__AVX512F__)
static const vec CODES = {BYTE(0xE4), BYTE(0xE4)};
INLINE vec load_centred_calls(const uint8_t *p, size_t row, vec key) {
    int32_t word;
    memcpy(&word, p + row / 4, 4);
    bits codes = (bits)_mm512_set1_epi32(word) >> (bits){0, 2, 4, 6, 8, 10, 12, 14};
    return _mm512_permutexvar_pd((__m512i)codes, key);
}
INLINE vec load_calls(const uint8_t *p, size_t row) { return load_centred_calls(p, row, CODES); }
INLINE vec calls_key(double centre) { return nan_to_zero(CODES - centre); }
#else
INLINE vec load_calls(const uint8_t *p, size_t row) { return load(dosage_at(p, row)); }
INLINE vec calls_key(double centre) { return splat(centre); }
INLINE vec load_centred_calls(const uint8_t *p, size_t row, vec key) {
    return nan_to_zero(load_calls(p, row) - key);
}
#endif

#define LN2_HIGH 0.693147180369123816490
#define LN2_LOW 1.90821492927058770002e-10
#define ROUNDER 6755399441055744.0 /* 1.5 * 2^52: adding it leaves an integer in the low bits */

/* exp(x) to a few units in the last place. It saturates at exp(+-300), so that products of two
 * results stay finite. */
INLINE vec vexp(vec x) {
    x = -larger(-larger(x, splat(-300)), splat(-300));
    vec shifted = x * 1.44269504088896340736 + ROUNDER;
    vec k = shifted - ROUNDER;
    vec r = (x - k * LN2_HIGH) - k * LN2_LOW, r2 = r * r;
    vec even = splat(1 / 479001600.0), odd = splat(1 / 39916800.0);
    even = even * r2 + 1 / 3628800.0, odd = odd * r2 + 1 / 362880.0;
    even = even * r2 + 1 / 40320.0, odd = odd * r2 + 1 / 5040.0;
    even = even * r2 + 1 / 720.0, odd = odd * r2 + 1 / 120.0;
    even = even * r2 + 1 / 24.0, odd = odd * r2 + 1 / 6.0;
    even = even * r2 + 0.5, odd = odd * r2 + 1.0;
    return (vec)((bits)(1.0 + (odd * r + even * r2)) + ((bits)shifted << 52));
}

/* log(x) for positive, finite and normal x, from x = 2^k m and the series of 2 atanh((m - 1) / (m + 1)). */
INLINE vec vlog(vec x) {
    bits one = (bits)splat(1);
    bits biased = ((bits)x + (one - (bits)splat(0.70710678118654752440))) >> 52;
    vec m = (vec)((bits)x - (biased << 52) + one);
    vec k = (vec)(biased + (bits)splat(ROUNDER)) - (ROUNDER + 1023);
    vec s = (m - 1.0) / (m + 1.0), s2 = s * s, series = splat(2 / 19.0);
    for (int j = 17; j > 0; j -= 2) series = series * s2 + 2.0 / j;
    return k * LN2_HIGH + (s * series + k * LN2_LOW);
}

#endif
