/* Follows one trajectory step by step, however stiff it is, and ends a step at every switch.
 *
 * The error of each variable is measured against its own size. The steps are GSL's, with the
 * Jacobian at each implicit one, but large stiff systems take the implicit-explicit scheme. A map
 * just takes its own steps. */
#ifndef MSS_PROPAGATOR_ADAPTIVE_SOLVER_H
#define MSS_PROPAGATOR_ADAPTIVE_SOLVER_H

#include "propagator/adaptive/regime.h"
#include "propagator/propagator.h"

/* A part that has shrunk to this share of its peak, and shrinks further, has died out. */
#define DIED_OUT 1e-10

/* A small system has dense implicit steps: those of Radau, which are stable where stiff modes ring,
 * and the extrapolated ones of Bader and Deuflhard, which grow far longer where they do not. */
typedef enum { EXPLICIT_STEPS, IMEX_STEPS, RADAU_STEPS, EXTRAPOLATED_STEPS, STEP_KINDS } StepKind;

static inline bool is_dense(StepKind kind) {
    return kind >= RADAU_STEPS;
}

/* Looser tolerances take a cheaper method, and may take dense steps in larger systems. Such a
 * trajectory cannot be linearised. */
#define LOOSEST_LINEARISED 2e-7

/* Up to this size, the implicit steps are always dense ones. */
enum { SMALL_SYSTEM = 48 };

/* An evaluation of f counts as so many more variables. */
enum { CALL_OVERHEAD = 8 };

typedef struct Steps Steps;

/* Must not move after solver_init. The rest of the program only reads it. */
typedef struct {
    Propagator p; /* its units, if scaled, limit the sizes that errors are measured against */
    double tolerance;
    Regime *regime;

    double *u;          /* (N) */
    double *rate;       /* (N) f(u), or the move of a map */
    double *objectives; /* of the smooth system, if they are integrated or there are switches */
    double *before;     /* (N) the start of the last step */
    double *integrals;  /* (all objectives) since the start, or NULL */
    double *peaks;      /* (N) the largest size of each variable's part so far */
    double *noise;      /* (N) what rounding leaves in each rate */
    double *weights;    /* (N) the error that the last step was allowed */

    StepKind kind; /* of the last step */
    double taken;  /* its length */
    double next;   /* to try */
    bool at_event; /* the regime is still the one before it */
    Event event;
    double work; /* in evaluations of one variable's rate, since solver_init */
    Steps *steps;
} Solver;

/* solver_free is safe after a failure, and on a zeroed solver. */
mss_status solver_init(Solver *s, const Propagator *p, double tolerance, bool integrates,
                       Error *error);
void solver_free(Solver *s);

/* Forgets all that came before. `step` is the first to try, or 0. */
mss_status solver_start(Solver *s, const double *u, double step, Error *error);

/* The same near another solver's state, with the steps that it has found to pay. */
mss_status solver_start_like(Solver *s, const Solver *other, const double *u, Error *error);

/* One step of at most `limit`. It fails if the trajectory blows up. */
mss_status solver_step(Solver *s, double limit, Error *error);

/* Goes past the event at which the last step ended, as the next step would by itself. *saltation is
 * for free(), and may be NULL. */
mss_status solver_cross(Solver *s, Saltation **saltation, Error *error);

/* Whether nothing but rounding moves a flow any more, apart from its counters. state (N) gets the
 * solver's, with zeros for what has died out, and objectives (all) their values there. */
bool solver_rests(Solver *s, double *state, double *objectives);

/* state (N) at a share of the last step, before its event is crossed. */
mss_status solver_state_within(Solver *s, double share, double *state, Error *error);

#endif
