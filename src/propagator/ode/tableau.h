/* The coefficients of Runge-Kutta methods. */
#ifndef MSS_PROPAGATOR_ODE_TABLEAU_H
#define MSS_PROPAGATOR_ODE_TABLEAU_H

#include <gsl/gsl_odeiv2.h>
#include <stdbool.h>

enum { MOST_RK_STAGES = 13 }; /* those of rk8pd */

/* The rows after the stages' own. */
enum { TABLEAU_WEIGHTS = MOST_RK_STAGES, TABLEAU_ERROR_WEIGHTS, TABLEAU_ROWS };

typedef struct {
    size_t stages;
    unsigned order;
    double rows[TABLEAU_ROWS][MOST_RK_STAGES];
} Tableau;

/* That of an explicit step type of GSL, by watching it take one step. False if memory is short. */
bool read_tableau(const gsl_odeiv2_step_type *type, Tableau *tableau);

/* Collocation at five points, of which the last ends the step: Radau IIA, of order 9. */
enum { RADAU_STAGES = 5 };
void radau_tableau(Tableau *tableau);

#endif
