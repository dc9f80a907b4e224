/* The noise of a step, from the clocks of its states, and the kick. */
#include "base/random.h"
#include "base/registers.h"
#include "propagator/kick.h"

#if HAS_RANDOM123
#include <Random123/threefry.h>
#endif

/* One counter gives two normal numbers. A run of counters fills whole registers. */
enum { SLOTS = 4, RUN = SLOTS * LANES };

typedef struct {
    _Alignas(64) uint32_t low[RUN], high[RUN], pair[RUN]; /* the place, and which two noises */
    float normals[2][RUN];
    uint32_t signs[RUN]; /* in the last two bits */
} NoiseRun;

/* The Threefry generator of Salmon, Moraes, Dror and Shaw (2011). */
INLINE void scramble(uint32_t low, uint32_t high, uint32_t pair, uint32_t level, uint32_t *first,
                     uint32_t *second) {
#if HAS_RANDOM123
    threefry2x32_ctr_t bits = threefry2x32_R(threefry2x32_rounds, (threefry2x32_ctr_t){{low, high}},
                                             (threefry2x32_key_t){{pair, level}});
    *first = bits.v[0], *second = bits.v[1];
#else
    *first = *second = low ^ high ^ pair ^ level; /* is never run */
#endif
}

/* The root of -2 log(u), for u in (0, 1) from 31 bits. With u = 2^e m and m near 1, the logarithm
 * of m is a short series in (m - 1)/(m + 1). */
INLINE float radius_of(uint32_t bits) {
    static const uint32_t ROOT_OF_HALF = 0x3f3504f3;
    union {
        float value;
        uint32_t bits;
    } u = {((float)(int32_t)(bits >> 1) + 0.5F) * 0x1p-31F};
    int32_t exponent = (int32_t)(u.bits - ROOT_OF_HALF) >> 23;
    u.bits -= (uint32_t)exponent << 23;
    float s = (u.value - 1) / (u.value + 1), q = s * s;
    float logarithm = s * (2 + q * (2.0F / 3 + q * (2.0F / 5 + q * (2.0F / 7))));
    return sqrtf(fabsf(2 * (logarithm + (float)M_LN2 * (float)exponent)));
}

/* Adds the numbers of one level of the bridge, by Box and Muller's method. The two halves of a step
 * share them with opposite signs, and so add up to the whole. */
static void add_level(NoiseRun *restrict run, uint32_t level) {
    uint32_t half = level ? 1U << (MOST_HALVINGS - level) : 0;
    uint32_t within = level ? 2 * half - 1 : (1U << MOST_HALVINGS) - 1;
    float kept = level ? (float)M_SQRT1_2 : 0, added = level ? (float)M_SQRT1_2 : 1;
    for (size_t e = 0; e < RUN; e++) {
        uint32_t first, second, later = run->low[e] & half;
        scramble(run->low[e] & ~within, run->high[e], run->pair[e], level, &first, &second);
        float radius = radius_of(first) * (later ? -added : added);
        /* A quarter of the angle is within pi/4, where Taylor's series are short. */
        float x = ((float)(int32_t)(second & ~15U) + 8) * (float)(M_PI / 0x1p33), q = x * x;
        float sine = x * (1 - q * (1.0F / 6 - q * (1.0F / 120 - q * (1.0F / 5040 - q / 362880))));
        float cosine = 1 - q * (0.5F - q * (1.0F / 24 - q * (1.0F / 720 - q * (1.0F / 40320))));
        float s2 = 2 * sine * cosine, c2 = 1 - 2 * sine * sine;
        run->normals[0][e] = kept * run->normals[0][e] + radius * (1 - 2 * s2 * s2);
        run->normals[1][e] = kept * run->normals[1][e] + radius * (2 * s2 * c2);
        run->signs[e] = later ? second >> 2 : second;
    }
}

INLINE void put_noise(const Kicker *k, size_t block, size_t noise, const float *restrict normals,
                      const uint32_t *restrict signs) {
    size_t row = (k->n + noise) * LANES;
    double *restrict own = kick_point(k, AT_STATE, block) + row;
    for (size_t l = 0; l < LANES; l++) own[l] = normals[l];
    if (!k->multiplicative) return;
    double *restrict plus = kick_point(k, AT_PLUS, block) + row,
                     *restrict minus = kick_point(k, AT_MINUS, block) + row,
                     *restrict sign = kick_point(k, AT_SIGNS, block) + row;
    for (size_t l = 0; l < LANES; l++) {
        sign[l] = (int32_t)(signs[l] >> noise % 2 & 1) * 2 - 1;
        double milstein = sign[l] * (own[l] * own[l] - 1);
        plus[l] = own[l] + milstein, minus[l] = own[l] - milstein;
    }
}

/* A slot is two noises of one block. */
static void draw_noise(const Kicker *k, const double *u) {
    size_t count = k->evaluator.n - k->n, blocks[SLOTS], block = 0, pair = 0;
    /* After shorter steps a clock may stand within one of these, whose noise is partly used. */
    uint64_t rounding = ((uint64_t)1 << (MOST_HALVINGS - k->halvings)) - 1;
    NoiseRun run = {0};
    while (block < k->blocks) {
        size_t used = 0;
        for (; used < SLOTS && block < k->blocks; used++) {
            const double *clocks = u + (block * k->n + k->clock) * LANES;
            for (size_t l = 0, e = used * LANES; l < LANES; l++, e++) {
                uint64_t place = noise_place(clocks[l]) + rounding;
                run.low[e] = (uint32_t)place, run.high[e] = (uint32_t)(place >> 32);
                run.pair[e] = (uint32_t)pair;
            }
            blocks[used] = block;
            if (2 * ++pair >= count) pair = 0, block++;
        }
        for (uint32_t level = 0; level <= k->halvings; level++) add_level(&run, level);
        for (size_t slot = 0, e = 0; slot < used; slot++, e += LANES)
            for (size_t noise = 2 * (size_t)run.pair[e], end = size_min(noise + 2, count);
                 noise < end; noise++)
                put_noise(k, blocks[slot], noise, run.normals[noise % 2] + e, run.signs + e);
    }
}

INLINE void copy_block(size_t n, const double *from, double *to) {
    for (size_t i = 0; i < n * PARTS; i++) {
        ((Vector *)to)[i] = ((const Vector *)from)[i];
        __asm__(""); /* a call of memcpy would take longer than a small block */
    }
}

static void locate(Kicker *k, const double *u) {
    draw_noise(k, u);
    for (size_t b = 0; b < k->blocks; b++, u += k->n * LANES) {
        copy_block(k->n, u, kick_point(k, AT_STATE, b));
        if (!k->multiplicative) continue;
        double *plus = kick_point(k, AT_PLUS, b), *minus = kick_point(k, AT_MINUS, b);
        copy_block(k->n, u, kick_point(k, AT_SIGNS, b));
        evaluate_rhs(&k->evaluator, kick_point(k, AT_SIGNS, b), u, k->root, plus);
        for (size_t i = 0; i < k->n * PARTS; i++)
            ((Vector *)minus)[i] = 2 * ((const Vector *)u)[i] - ((const Vector *)plus)[i];
    }
}

static void kick(Kicker *k, const double *u, double *out) {
    uint64_t stride = (uint64_t)1 << (MOST_HALVINGS - k->halvings);
    double *sum = k->work + k->evaluator.n * LANES;
    Evaluator *e = &k->evaluator;
    locate(k, u);
    for (size_t b = 0; b < k->blocks; b++, u += k->n * LANES, out += k->n * LANES) {
        evaluate_rhs(e, kick_point(k, AT_STATE, b), k->discrete ? k->work : u,
                     kick_weight(k, AT_STATE), out);
        if (k->multiplicative) {
            evaluate_rhs(e, kick_point(k, AT_PLUS, b), out, kick_weight(k, AT_PLUS), sum);
            evaluate_rhs(e, kick_point(k, AT_MINUS, b), sum, kick_weight(k, AT_MINUS), out);
        }
        const double *restrict before = u + k->clock * LANES;
        double *restrict after = out + k->clock * LANES;
        for (size_t l = 0; l < LANES; l++)
            after[l] = clock_at((noise_place(before[l]) + 2 * stride - 1) & -stride);
    }
}

const KickCode ISA_SYMBOL(kick_code) = {locate, kick};
