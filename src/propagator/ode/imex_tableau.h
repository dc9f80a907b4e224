/* The fourth-order additive Runge-Kutta scheme ARK4(3)6L[2]SA of Kennedy and Carpenter (2003),
 * for f = L u + (f - L u) with L implicit. In the increments Z = Y - u of the stages,
 *     R_i = sum_j (explicit_ij step f(Y_j) + (implicit_ij - explicit_ij) / g (Z_j - R_j)),
 *     Z_i = (I - g step L)^-1 R_i,
 * because g step L Z_j = Z_j - R_j. So L is only ever solved with, never applied. */
#ifndef MSS_PROPAGATOR_ODE_IMEX_TABLEAU_H
#define MSS_PROPAGATOR_ODE_IMEX_TABLEAU_H

#include "propagator/blocks/scheme.h"

enum { STAGES = 6 };
#define DIAGONAL 0.25

static const double EXPLICIT[STAGES][STAGES] = {
    {0},
    {0.5},
    {13861.0 / 62500, 6889.0 / 62500},
    {-116923316275.0 / 2393684061468, -2731218467317.0 / 15368042101831,
     9408046702089.0 / 11113171139209},
    {-451086348788.0 / 2902428689909, -2682348792572.0 / 7519795681897,
     12662868775082.0 / 11960479115383, 3355817975965.0 / 11060851509271},
    {647845179188.0 / 3216320057751, 73281519250.0 / 8382639484533, 552539513391.0 / 3454668386233,
     3354512671639.0 / 8306763924573, 4040.0 / 17871}};

/* The last row is also the weights of both parts. */
static const double IMPLICIT[STAGES][STAGES] = {
    {0},
    {0.25, DIAGONAL},
    {8611.0 / 62500, -1743.0 / 31250, DIAGONAL},
    {5012029.0 / 34652500, -654441.0 / 2922500, 174375.0 / 388108, DIAGONAL},
    {15267082809.0 / 155376265600, -71443401.0 / 120774400, 730878875.0 / 902184768,
     2285395.0 / 8070912, DIAGONAL},
    {82889.0 / 524892, 0, 15625.0 / 83664, 69875.0 / 102672, -2260.0 / 8211, DIAGONAL}};
#define WEIGHTS IMPLICIT[STAGES - 1]

static const double EMBEDDED[STAGES] = {4586570599.0 / 29645900160, 0,
                                        178811875.0 / 945068544,    814220225.0 / 1159782912,
                                        -3700637.0 / 11593932,      61727.0 / 225920};

static inline double coupling(size_t i, size_t j) {
    return (IMPLICIT[i][j] - EXPLICIT[i][j]) / DIAGONAL;
}

/* SchemeCode.advance_one, which follows these formulas as they stand. Its work is not blocks, but
 * so many zeroed vectors, each rounded up to LANES entries. */
enum { PLAIN_STEP_VECTORS = 2 * STAGES + 1 };
typedef void PlainStep(Stepping *s, double *u, double *estimate);
ISA_DECLARE(PlainStep, imex_advance_one);

#endif
