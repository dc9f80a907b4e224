#include "propagator/ode/tableau.h"

#include <gsl/gsl_errno.h>

#include "base/memory.h"

/* With unit vector k as the rate of stage k, a stage's state is its row of the tableau. */
static int watch_stage(double t, const double u[], double rate[], void *context) {
    (void)t;
    Tableau *tableau = context;
    if (tableau->stages == MOST_RK_STAGES) return GSL_EBADFUNC;
    copy_doubles(tableau->rows[tableau->stages], u, MOST_RK_STAGES);
    zero_doubles(rate, MOST_RK_STAGES);
    rate[tableau->stages++] = 1;
    return GSL_SUCCESS;
}

bool read_tableau(const gsl_odeiv2_step_type *type, Tableau *tableau) {
    *tableau = (Tableau){0};
    gsl_odeiv2_step *step = gsl_odeiv2_step_alloc(type, MOST_RK_STAGES);
    if (!step) return false;
    gsl_odeiv2_system watcher = {watch_stage, NULL, MOST_RK_STAGES, tableau};
    int failed = gsl_odeiv2_step_apply(step, 0, 1, tableau->rows[TABLEAU_WEIGHTS],
                                       tableau->rows[TABLEAU_ERROR_WEIGHTS], NULL, NULL, &watcher);
    tableau->order = gsl_odeiv2_step_order(step);
    gsl_odeiv2_step_free(step);
    return !failed;
}

/* The zeros of P_5(2x - 1) - P_4(2x - 1), for the Legendre polynomials P. */
static const double NODES[RADAU_STAGES] = {0.057104196114517682, 0.27684301363812383,
                                           0.58359043236891682, 0.86024013565621945, 1};

/* From 0 to `end`, of the polynomial that is 1 at this node and 0 at the others. Gauss's rule with
 * three points is exact for it. */
static double lagrange_integral(size_t node, double end) {
    static const double OFFSET = 0.38729833462074169; /* the root of 3/20 */
    double sum = 0;
    for (int side = -1; side <= 1; side++) {
        double x = end * (0.5 + side * OFFSET), value = side ? 5.0 / 18 : 8.0 / 18;
        for (size_t k = 0; k < RADAU_STAGES; k++)
            if (k != node) value *= (x - NODES[k]) / (NODES[node] - NODES[k]);
        sum += value;
    }
    return end * sum;
}

void radau_tableau(Tableau *tableau) {
    *tableau = (Tableau){.stages = RADAU_STAGES, .order = 2 * RADAU_STAGES - 1};
    for (size_t j = 0; j < RADAU_STAGES; j++) {
        for (size_t i = 0; i < RADAU_STAGES; i++)
            tableau->rows[i][j] = lagrange_integral(j, NODES[i]);
        tableau->rows[TABLEAU_WEIGHTS][j] = lagrange_integral(j, 1);
    }
}
