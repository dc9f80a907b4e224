/* One register of the set being compiled, at any address, and with a ragged end. */
#ifndef MSS_BASE_REGISTERS_H
#define MSS_BASE_REGISTERS_H

#include "base/lanes.h"

#ifdef __AVX2__
#include <immintrin.h>
#endif

#define INLINE static inline __attribute__((always_inline))
/* A loop whose count is a small constant, so that the arrays it indexes stay in registers. */
#define UNROLLED(i, count) _Pragma("GCC unroll 8") for (size_t i = 0; (i) < (count); (i)++)

enum { WIDTH = LANES / PARTS };
typedef double Unaligned __attribute__((vector_size(sizeof(Vector)), aligned(8), may_alias));
typedef double Four __attribute__((vector_size(4 * sizeof(double))));

INLINE Vector load(const double *from) {
    return *(const Unaligned *)from;
}

INLINE void store(double *to, Vector value) {
    *(Unaligned *)to = value;
}

/* A Mask stands for the first 1 to WIDTH entries. The others are read as zero, and their memory is
 * never touched. sum_each adds up each of four registers, all in the same order. */
#if defined(__AVX512F__)

typedef __mmask8 Mask;

INLINE Mask mask_of(size_t count) {
    return (Mask)((1U << count) - 1);
}

INLINE Vector load_first(Mask mask, const double *from) {
    return _mm512_maskz_loadu_pd(mask, from);
}

INLINE void store_first(Mask mask, double *to, Vector value) {
    _mm512_mask_storeu_pd(to, mask, value);
}

INLINE void sum_each(const Vector v[4], Four *sums) {
    Vector low = _mm512_unpacklo_pd(v[0], v[1]) + _mm512_unpackhi_pd(v[0], v[1]);
    Vector high = _mm512_unpacklo_pd(v[2], v[3]) + _mm512_unpackhi_pd(v[2], v[3]);
    Vector all = _mm512_permutex2var_pd(low, _mm512_setr_epi64(0, 1, 8, 9, 4, 5, 12, 13), high) +
                 _mm512_permutex2var_pd(low, _mm512_setr_epi64(2, 3, 10, 11, 6, 7, 14, 15), high);
    *sums = _mm512_castpd512_pd256(all) + _mm512_extractf64x4_pd(all, 1);
}

INLINE void transpose_registers(Vector v[WIDTH]) {
    Vector pairs[WIDTH], fours[WIDTH];
    UNROLLED (i, WIDTH / 2) {
        pairs[2 * i] = _mm512_unpacklo_pd(v[2 * i], v[2 * i + 1]);
        pairs[2 * i + 1] = _mm512_unpackhi_pd(v[2 * i], v[2 * i + 1]);
    }
    UNROLLED (i, 4) {
        size_t at = i / 2 * 4 + i % 2;
        fours[at] = _mm512_shuffle_f64x2(pairs[at], pairs[at + 2], 0x88);
        fours[at + 2] = _mm512_shuffle_f64x2(pairs[at], pairs[at + 2], 0xdd);
    }
    UNROLLED (i, 4) {
        v[i] = _mm512_shuffle_f64x2(fours[i], fours[i + 4], 0x88);
        v[i + 4] = _mm512_shuffle_f64x2(fours[i], fours[i + 4], 0xdd);
    }
}

#elif defined(__AVX2__)

typedef __m256i Mask;

INLINE Mask mask_of(size_t count) {
    return _mm256_cmpgt_epi64(_mm256_set1_epi64x((long long)count), _mm256_setr_epi64x(0, 1, 2, 3));
}

INLINE Vector load_first(Mask mask, const double *from) {
    return _mm256_maskload_pd(from, mask);
}

/* The masked store of AVX2 is very slow on some processors. */
INLINE void store_first(Mask mask, double *to, Vector value) {
    UNROLLED (i, WIDTH) {
        if (mask[i]) to[i] = value[i];
    }
}

INLINE void sum_each(const Vector v[4], Four *sums) {
    Vector low = _mm256_hadd_pd(v[0], v[1]), high = _mm256_hadd_pd(v[2], v[3]);
    *sums = _mm256_permute2f128_pd(low, high, 0x20) + _mm256_permute2f128_pd(low, high, 0x31);
}

INLINE void transpose_registers(Vector v[WIDTH]) {
    Vector pairs[WIDTH] = {_mm256_unpacklo_pd(v[0], v[1]), _mm256_unpackhi_pd(v[0], v[1]),
                           _mm256_unpacklo_pd(v[2], v[3]), _mm256_unpackhi_pd(v[2], v[3])};
    UNROLLED (i, 2) {
        v[i] = _mm256_permute2f128_pd(pairs[i], pairs[i + 2], 0x20);
        v[i + 2] = _mm256_permute2f128_pd(pairs[i], pairs[i + 2], 0x31);
    }
}

#else

typedef size_t Mask;

INLINE Mask mask_of(size_t count) {
    return count;
}

INLINE Vector load_first(Mask mask, const double *from) {
    return (Vector){from[0], mask > 1 ? from[1] : 0};
}

INLINE void store_first(Mask mask, double *to, Vector value) {
    to[0] = value[0];
    if (mask > 1) to[1] = value[1];
}

INLINE void sum_each(const Vector v[4], Four *sums) {
    *sums = (Four){v[0][0] + v[0][1], v[1][0] + v[1][1], v[2][0] + v[2][1], v[3][0] + v[3][1]};
}

INLINE void transpose_registers(Vector v[WIDTH]) {
    Vector first = {v[0][0], v[1][0]};
    v[1] = (Vector){v[0][1], v[1][1]};
    v[0] = first;
}

#endif
#endif
