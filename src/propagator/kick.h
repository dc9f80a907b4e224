/* A step of du = f(u) dt + g(u) dW is a kick by the noise, and then a step of f alone. If the
 * objectives are integrated along the second, their means have errors of second order in the step.
 *
 * With unit normal numbers z and the step h, an additive kick is sqrt(h) g z. A multiplicative one
 * also takes g at u +- sqrt(h) g s, for random signs s. That gives it Milstein's term and the
 * curvature of g, as in the explicit weak scheme of Platen, from four evaluations however many
 * noises there are. Its mean is exactly 0. Only where one noise moves what another's strength
 * depends on does an error of first order stay, in the third moments.
 *
 * The kick of a map is its whole iteration. */
#ifndef MSS_PROPAGATOR_KICK_H
#define MSS_PROPAGATOR_KICK_H

#include "base/isa.h"
#include "model/evaluator.h"
#include "propagator/propagator.h"

/* Where g is taken: at u with z, at either side of u, and at u with s. */
enum { AT_STATE, AT_PLUS, AT_MINUS, AT_SIGNS, KICK_POINTS };

/* Normal numbers are made for at least so many pairs of them in each lane at a time. */
enum { KICK_SLOTS = 16 };

typedef struct Kicker Kicker;
typedef struct {
    /* Sets the points for the kick from u, which has all the blocks. */
    void (*locate)(Kicker *k, const double *u);
    /* That, and then the kick itself, which also moves the clocks. */
    void (*kick)(Kicker *k, const double *u, double *out);
} KickCode;

ISA_DECLARE(const KickCode, kick_code);

/* For one thread at a time. */
struct Kicker {
    const KickCode *code;
    Evaluator evaluator; /* of the kicks, whose state is longer */
    size_t n, clock, blocks;
    size_t halvings; /* of the usual step, whose noise is then split in a Brownian bridge */
    bool discrete, multiplicative;
    double root;    /* of the step */
    double *points; /* (KICK_POINTS, blocks) long blocks, or only the first of those */
    double *work;   /* four long blocks, of which the first stays zero */

    /* The numbers of `ahead` usual steps, from step `drawn` on. Each is (ahead, blocks, pairs). */
    uint64_t drawn;
    size_t ahead, pairs;
    float *normals[2];
    uint32_t *signs; /* in the last two bits */
};

/* Whether this build can make noise. */
#if __has_include(<Random123/threefry.h>)
#define HAS_RANDOM123 1
#else
#define HAS_RANDOM123 0
#endif

/* For the fixed steps of p. Without noise it only zeroes the kicker. kicker_free is safe after a
 * failure. */
mss_status kicker_init(Kicker *k, const Propagator *p, size_t blocks, Error *error);
void kicker_free(Kicker *k);

static inline double *kick_point(const Kicker *k, size_t point, size_t block) {
    return k->points + (point * k->blocks + block) * k->evaluator.n * LANES;
}

static inline double kick_weight(const Kicker *k, size_t point) {
    return !k->multiplicative || point == AT_SIGNS ? k->root
                                                   : k->root / (point == AT_STATE ? 2 : 4);
}

/* Of one block, after `locate`. The sums (P) of the adjoint may be NULL. */
void kick_tangent(Kicker *k, size_t parameter, double *v);
void kick_adjoint(Kicker *k, double *parameter_sums, double *w);

#endif
