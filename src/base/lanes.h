/* Blocks: MSS_LANES vectors, interleaved so that one instruction serves them all. */
#ifndef MSS_BASE_LANES_H
#define MSS_BASE_LANES_H

#include "base/memory.h"
#include "mss_model.h"

#ifdef __SSE2__
#include <xmmintrin.h>
#endif

/* A block in single precision has twice the lanes, and so the same bytes. */
enum { LANES = MSS_LANES, SINGLE_LANES = 2 * LANES };

/* The widest register of the set being compiled. PARTS of them hold one entry of all lanes. */
#if defined(__AVX512F__)
enum { PARTS = 1 };
#elif defined(__AVX2__)
enum { PARTS = 2 };
#else
enum { PARTS = 4 };
#endif
typedef double Vector __attribute__((vector_size(LANES / PARTS * sizeof(double))));
typedef float SingleVector __attribute__((vector_size(sizeof(Vector))));

/* Single precision soon underflows, and some processors take a hundred cycles for a denormal. So
 * this thread's results are flushed to zero, until it restores the mode that is returned. */
static inline unsigned flush_denormals(void) {
#ifdef __SSE2__
    unsigned mode = _mm_getcsr();
    _mm_setcsr(mode | _MM_FLUSH_ZERO_ON);
    return mode;
#else
    return 0;
#endif
}

static inline void restore_denormals(unsigned mode) {
#ifdef __SSE2__
    _mm_setcsr(mode);
#else
    (void)mode;
#endif
}

/* `count` zeroed blocks of vectors of length n, or NULL. */
static inline double *new_blocks(size_t count, size_t n) {
    return new_zeros(count, size_product(n, LANES));
}

static inline void get_lane(size_t n, const double *block, size_t lane, double *vector) {
    for (size_t i = 0; i < n; i++) vector[i] = block[i * LANES + lane];
}

static inline void set_lane(size_t n, double *block, size_t lane, const double *vector) {
    for (size_t i = 0; i < n; i++) block[i * LANES + lane] = vector[i];
}

static inline void set_all_lanes(size_t n, double *block, const double *vector) {
    for (size_t i = 0; i < n; i++)
        for (size_t lane = 0; lane < LANES; lane++) block[i * LANES + lane] = vector[i];
}

/* Fills the block from `active` consecutive vectors; idle lanes repeat them in turn. */
static inline void set_lanes(size_t n, double *block, size_t active, const double *vectors) {
    for (size_t lane = 0; lane < LANES; lane++)
        set_lane(n, block, lane, vectors + lane % active * n);
}

/* Puts `active` rows of n entries, which start `stride` apart, into the lanes; idle ones are zero.
 */
static inline void rows_to_lanes(size_t n, size_t active, const double *restrict rows,
                                 size_t stride, double *restrict block) {
    for (size_t i = 0; i < n; i++)
        for (size_t lane = 0; lane < LANES; lane++)
            block[i * LANES + lane] = lane < active ? rows[lane * stride + i] : 0;
}

static inline void lanes_to_rows(size_t n, size_t active, const double *restrict block,
                                 double *restrict rows, size_t stride) {
    for (size_t i = 0; i < n; i++)
        for (size_t lane = 0; lane < active; lane++)
            rows[lane * stride + i] = block[i * LANES + lane];
}

static inline void get_lanes(size_t n, const double *block, size_t active, double *vectors) {
    lanes_to_rows(n, active, block, vectors, n);
}

static inline void dot_lanes(size_t n, const double *x, const double *y, double sums[LANES]) {
    double totals[LANES] = {0};
    for (size_t i = 0; i < n; i++)
        for (size_t lane = 0; lane < LANES; lane++)
            totals[lane] += x[i * LANES + lane] * y[i * LANES + lane];
    copy_doubles(sums, totals, LANES);
}

/* y += factors * x, with one factor a lane */
static inline void add_scaled_lanes(size_t n, const double factors[LANES], const double *restrict x,
                                    double *restrict y) {
    for (size_t i = 0; i < n; i++)
        for (size_t lane = 0; lane < LANES; lane++)
            y[i * LANES + lane] += factors[lane] * x[i * LANES + lane];
}

#endif
