/* Single steps of a smooth system, by the kind that pays, and their errors. For solver.c alone. */
#ifndef MSS_PROPAGATOR_ADAPTIVE_STEPS_H
#define MSS_PROPAGATOR_ADAPTIVE_STEPS_H

#include "model/jacobian.h"
#include "propagator/adaptive/collocation.h"
#include "propagator/adaptive/solver.h"
#include "propagator/ode/integrator.h"

/* The steps also integrate the objectives from `first_integrated` on, so that they resolve them. */
struct Steps {
    size_t first_integrated, all; /* objectives of the smooth system */
    size_t size;                  /* N, and those integrals */
    mss_call call;
    gsl_odeiv2_system system;
    gsl_odeiv2_step *methods[STEP_KINDS]; /* NULL until they are needed */
    Collocation collocation;              /* likewise */
    Tableau radau;
    Jacobian jacobian;   /* likewise */
    OdeIntegrator imex;  /* likewise */
    double imex_renewed; /* the step at which it took its Jacobian; 0 if it needs a new one */

    double *trial, *estimate; /* (size) the end of the last attempt, and its error */
    double *sizes, *floors;   /* (size) to measure that against */
    double *swings;           /* (size) the largest of each variable since it changed its sign */
    double *scratch;          /* (3, size) */
    double *values;           /* (all) scratch */
    size_t worst;             /* the entry with the largest error */
    size_t crawls;            /* looks in a row at which an integral kept the steps very short */
    bool cancels;             /* there have been so many that rounding must be the cause */
    double longest;           /* step so far */
    double limit;             /* that a forcing sets to any step */
    double fastest;           /* rate of the Jacobian, when it was last measured */

    /* The choice of the kind. */
    StepKind kind;
    size_t count, failures;         /* of steps since it was made */
    StepKind incumbent;             /* the kind before, while this one is on trial; or STEP_KINDS */
    StepKind lost;                  /* the last kind to lose a trial */
    double incumbent_pace;          /* its time for work */
    double patience;                /* how many times the cost of a trial to spend before it */
    double pace, time, work_before; /* at the last look, and since then */

    double *slopes, *new_slopes, *new_objectives; /* (all) of solver.c */
};

mss_status steps_init(Solver *s, bool integrates, Error *error);
void steps_free(Steps *steps);

/* After a new regime. */
mss_status steps_take_regime(Solver *s, Error *error);

/* rates (size) at u; the objectives are also left in `values`. */
void steps_evaluate(const Solver *s, const double *u, double *rates);

/* Sets the solver's `noise`, and `fastest`. */
void measure_noise(Solver *s);
mss_status measure_fastest(Solver *s, Error *error);

/* A step from `before` to `trial`. *miss is its error over what is allowed, and may be infinite. */
mss_status steps_attempt(Solver *s, double step, double *miss, Error *error);

/* Lowers the limit of the next step to what the forcing and the tangents allow. */
mss_status steps_limit(Solver *s, double *limit, Error *error);

/* The step to try after one with this miss. */
double steps_resize(const Solver *s, double step, double miss);

/* After a whole step: changes the kind, if another one may be cheaper. */
mss_status steps_choose(Solver *s, double step, Error *error);

#endif
