/* A trajectory as the solver took it, and its tangents and adjoints.
 *
 * An explicit step is differentiated as it was taken. GSL's dense steps have no derivative, so they
 * are retraced by collocation, and implicit-explicit ones by the ODE propagator. */
#ifndef MSS_PROPAGATOR_ADAPTIVE_ROUTE_H
#define MSS_PROPAGATOR_ADAPTIVE_ROUTE_H

#include "propagator/adaptive/solver.h"
#include "propagator/ode/tableau.h"

/* Some equal steps of one kind. */
typedef struct {
    StepKind kind;
    size_t steps;
    double duration;
    double *states; /* the start; after it, (steps, RADAU_STAGES, N) of dense steps */
    const Regime *regime;
    Regime *own_regime;   /* if it is the first with that one */
    Saltation *saltation; /* at its end, or NULL */
} Leg;

/* route_free is safe after a failure, and on a zeroed route. */
typedef struct {
    Propagator p;
    Tableau explicit_rule, radau;
    size_t count, room;
    Leg *legs;
    bool new_regime; /* the next leg has one */
} Route;

mss_status route_init(Route *route, const Propagator *p, Error *error);
void route_free(Route *route);

/* Adds the solver's last step, and takes the solver past the event that may end it. */
mss_status route_extend(Route *route, Solver *s, Error *error);

/* As tangent_in and adjoint_in of a propagator, but in the model's own units. */
mss_status route_tangent(const Route *route, size_t count, double *vectors,
                         const size_t *parameters, double *integrals, Error *error);
mss_status route_adjoint(const Route *route, size_t count, double *vectors, AdjointSources sources,
                         Error *error);

#endif
