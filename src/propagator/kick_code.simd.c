/* The noise of a step, from the clocks of its states, and the kick. */
#include "base/random.h"
#include "base/registers.h"
#include "propagator/kick.h"

#if HAS_RANDOM123
#include <Random123/threefry.h>
#endif

/* The numbers of a usual step are counted by the nodes of its Brownian bridge, and within each by
 * the noises. One counter gives two of them. A slot is such a pair in all the lanes of a block. */

enum { RUN = KICK_SLOTS * LANES };

/* The counters of some slots, and then their random bits. */
typedef struct {
    _Alignas(64) uint32_t low[RUN], high[RUN], pair[RUN];
} BitRun;

/* The Threefry generator of Salmon, Moraes, Dror and Shaw (2011), with the fewest rounds at which
 * they know of no flaw. */
INLINE void scramble(uint32_t *low, uint32_t *high, uint32_t pair) {
#if HAS_RANDOM123
    threefry2x32_ctr_t bits =
        threefry2x32_R(13, (threefry2x32_ctr_t){{*low, *high}}, (threefry2x32_key_t){{pair, 0}});
    *low = bits.v[0], *high = bits.v[1];
#else
    *low = *high = pair; /* is never run */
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

/* By Box and Muller's method. Short loops let the processor overlap their long chains. */
static void make_normals(BitRun *restrict run, float *restrict first, float *restrict second,
                         uint32_t *restrict signs) {
    for (size_t e = 0; e < RUN; e++) scramble(&run->low[e], &run->high[e], run->pair[e]);
    for (size_t e = 0; e < RUN; e++) first[e] = radius_of(run->low[e]);
    for (size_t e = 0; e < RUN; e++) {
        /* A quarter of the angle is within pi/4, where Taylor's series are short. */
        float x = ((float)(int32_t)(run->high[e] & ~3U) + 2) * (float)(M_PI / 0x1p33), q = x * x;
        float sine =
            x * (1 - q * (1.0F / 6 - q * (1.0F / 120 - q * (1.0F / 5040 - q * (1.0F / 362880)))));
        float cosine = 1 - q * (0.5F - q * (1.0F / 24 - q * (1.0F / 720 - q * (1.0F / 40320))));
        float s2 = 2 * sine * cosine, c2 = 1 - 2 * sine * sine;
        second[e] = first[e] * (2 * s2 * c2);
        first[e] *= 1 - 2 * s2 * s2;
        signs[e] = run->high[e];
    }
}

/* Of the lanes in one register. */
typedef uint64_t Places __attribute__((vector_size(sizeof(Vector)), may_alias));
typedef float Floats __attribute__((vector_size(sizeof(Vector) / 2), may_alias));
typedef int32_t Words __attribute__((vector_size(sizeof(Vector) / 2), may_alias));

INLINE uint64_t stride_of(size_t halvings) {
    return (uint64_t)1 << (MOST_HALVINGS - halvings);
}

/* The bits of the clocks. After shorter steps they may stand within one of these, whose noise is
 * partly used, and so move on to the next. */
INLINE Places next_places(const double *clocks, uint64_t stride) {
    return (*(const Places *)clocks + (stride - 1)) & -stride;
}

/* For the usual steps from those of u on. */
static void draw_ahead(const Kicker *kicker, const double *u) {
    const Kicker copy = *kicker, *k = &copy;
    size_t step = 0, block = 0, pair = 0;
    BitRun run;
    for (size_t first = 0; step < k->ahead; first += RUN) {
        for (size_t e = 0; e < RUN; e += LANES) {
            const double *clocks = u + (block * k->n + k->clock) * LANES;
            for (size_t l = 0; l < LANES; l += WIDTH) {
                Places count =
                    (next_places(clocks + l, stride_of(k->halvings)) >> MOST_HALVINGS) + step;
                *(Words *)(run.low + e + l) = __builtin_convertvector(count, Words);
                *(Words *)(run.high + e + l) = __builtin_convertvector(count >> 32, Words);
                *(Words *)(run.pair + e + l) = (Words){0} + (int32_t)pair;
            }
            if (++pair == k->pairs) pair = 0, block++;
            if (block == k->blocks) block = 0, step++;
        }
        make_normals(&run, k->normals[0] + first, k->normals[1] + first, k->signs + first);
    }
}

/* Where the numbers of a block begin, and which of the shortest steps within the usual one it
 * takes.
 */
typedef struct {
    size_t slot, piece;
} Draw;

INLINE size_t place_of(Draw draw, size_t number) {
    return (draw.slot + number / 2) * LANES;
}

/* Of one noise, from lane l on. The two halves of a step take the next number with opposite signs,
 * and so add up to the whole. */
INLINE Vector normals_at(const Kicker *k, Draw draw, size_t noise, size_t l) {
    size_t count = k->evaluator.n - k->n;
    Floats z = *(const Floats *)(k->normals[noise % 2] + place_of(draw, noise) + l);
    for (size_t below = k->halvings; below-- > 0;) {
        size_t number = ((((size_t)1 << k->halvings) + draw.piece) >> (below + 1)) * count + noise;
        Floats split = *(const Floats *)(k->normals[number % 2] + place_of(draw, number) + l);
        z = (float)M_SQRT1_2 * (draw.piece >> below & 1 ? z - split : z + split);
    }
    return __builtin_convertvector(z, Vector);
}

INLINE void copy_block(size_t n, const double *from, double *to) {
    for (size_t i = 0; i < n * PARTS; i++) {
        ((Vector *)to)[i] = ((const Vector *)from)[i];
        __asm__(""); /* a call of memcpy would take longer than a small block */
    }
}

INLINE void locate_sides(const Kicker *k, Evaluator *e, Draw draw, size_t block, const double *u) {
    size_t count = k->evaluator.n - k->n;
    const double *own = kick_point(k, AT_STATE, block);
    double *plus = kick_point(k, AT_PLUS, block), *minus = kick_point(k, AT_MINUS, block),
           *signs = kick_point(k, AT_SIGNS, block);
    for (size_t at = 0; at < count * LANES; at += WIDTH) {
        size_t number = draw.piece * count + at / LANES, i = k->n * LANES + at;
        Words bits = *(const Words *)(k->signs + place_of(draw, number) + at % LANES);
        Vector sign = __builtin_convertvector((bits >> (int32_t)(number % 2) & 1) * 2 - 1, Vector);
        Vector z = load(own + i), milstein = sign * (z * z - 1);
        store(signs + i, sign), store(plus + i, z + milstein), store(minus + i, z - milstein);
    }
    copy_block(k->n, u, signs);
    evaluate_rhs(e, signs, u, k->root, plus);
    for (size_t i = 0; i < k->n * LANES; i += WIDTH)
        store(minus + i, 2 * load(u + i) - load(plus + i));
}

/* All lanes take the same steps, so the first tells where they are. */
static void locate(Kicker *kicker, const double *u) {
    uint64_t place = next_places(u + kicker->clock * LANES, stride_of(kicker->halvings))[0],
             step = place >> MOST_HALVINGS;
    if (step - kicker->drawn >= kicker->ahead) draw_ahead(kicker, u), kicker->drawn = step;
    const Kicker copy = *kicker, *k = &copy; /* which no store can change */
    Draw draw = {(step - k->drawn) * k->blocks * k->pairs,
                 place % (1 << MOST_HALVINGS) >> (MOST_HALVINGS - k->halvings)};
    size_t n = k->n, count = k->evaluator.n - n;
    for (size_t b = 0; b < k->blocks; b++, u += n * LANES, draw.slot += k->pairs) {
        double *point = kick_point(k, AT_STATE, b);
        copy_block(n, u, point);
        for (size_t at = 0; at < count * PARTS; at++)
            ((Vector *)point)[n * PARTS + at] = normals_at(k, draw, at / PARTS, at % PARTS * WIDTH);
        if (k->multiplicative) locate_sides(k, &kicker->evaluator, draw, b, u);
    }
}

static void kick(Kicker *k, const double *u, double *out) {
    uint64_t stride = stride_of(k->halvings);
    size_t size = k->n * LANES, clock = k->clock * LANES;
    double *sum = k->work + k->evaluator.n * LANES, weight = kick_weight(k, AT_STATE);
    Evaluator *e = &k->evaluator;
    locate(k, u);
    for (size_t b = 0; b < k->blocks; b++, u += size, out += size) {
        evaluate_rhs(e, kick_point(k, AT_STATE, b), k->discrete ? k->work : u, weight, out);
        if (k->multiplicative) {
            evaluate_rhs(e, kick_point(k, AT_PLUS, b), out, weight / 2, sum);
            evaluate_rhs(e, kick_point(k, AT_MINUS, b), sum, weight / 2, out);
        }
        for (size_t l = clock; l < clock + LANES; l += WIDTH)
            *(Places *)(out + l) = next_places(u + l, stride) + stride;
    }
}

const KickCode ISA_SYMBOL(kick_code) = {locate, kick};
