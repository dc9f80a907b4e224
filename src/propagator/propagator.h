/* All that the attractor, the estimators and the diagnostics see of the dynamics: where a state is
 * a segment later, and what happens to perturbations on the way. Every array is plain and
 * row-major. States are in the model's own units; perturbations, adjoints and neutral directions
 * are in those of the dynamics, so that their plain length is the right measure.
 *
 * What a call gives for one state or vector never depends on the others in that call, or on the
 * threads. A call that is stopped returns MSS_STOPPED, and can be made again from its inputs. */
#ifndef MSS_PROPAGATOR_PROPAGATOR_H
#define MSS_PROPAGATOR_PROPAGATOR_H

#include <math.h>

#include "base/control.h"
#include "base/memory.h"
#include "model/dynamics.h"

/* In place of the index of a parameter or an objective. */
#define UNFORCED SIZE_MAX

/* The fixed steps in one segment. A scheme may need a few to find the direction of the flow. */
enum { MIN_STEPS = 4, MAX_STEPS = 1 << 26 };

/* The attractor's states and replicas come this many at a time, so every variant can linearise so
 * many at once. */
enum { SMALLEST_GROUP = 8 };

typedef enum { DOUBLE_PRECISION, SINGLE_PRECISION } Precision;

/* A way of taking fixed steps. */
typedef struct {
    const char *name;   /* its word in time.scheme */
    bool implicit;      /* it then needs a reference state, where it takes the stiff part from */
    double order;       /* of its error in the step */
    double stable_step; /* step * fastest rate that still damps well; infinite if any does */
    double accuracy;    /* the relative error after a segment that an automatic step aims at */
    double cost;        /* of a step, in RK4 steps */
} Scheme;

typedef struct {
    bool evaluate_rhs;   /* f, or the map, can be called at any state; a stepper can only advance */
    bool exact_tangent;  /* otherwise tangents are finite differences */
    bool fast_adjoint;   /* an adjoint costs about as much as a tangent, and not N times more */
    bool own_adjoint;    /* the model has an adjoint, though its tangent may be differences */
    bool implicit_steps; /* the implicit scheme and integrator can be used */
    bool costly_solves;  /* they then cost several times what their Scheme says; see `cost` */
    bool only_adaptive;  /* equal steps would miss a pulse or be far too many, even in marching */
    bool single_sweeps;  /* see sweep_precision; only the copy in a Linearised knows this */
} Abilities;

typedef struct PropagatorType PropagatorType;

/* A system and the way in which it is stepped. A copy with another duration, count of steps or
 * parameters is valid while its original lives. For `advance`, it may have as few as one step. */
typedef struct {
    const PropagatorType *type;
    Dynamics dynamics;
    const Control *control;
    size_t n;          /* N */
    size_t group_size; /* states or segments that cost little more together than one does */
    double tick;   /* a map's or a stepper's own step, or the usual one with noise, which divides
                      every duration; or 0 */
    bool discrete; /* a map, which has no flow direction */
    bool costly_calls; /* a call may take minutes, so only those that are needed are made */
    bool driven;       /* by a periodic forcing; the attractor sets this */
    Abilities can;
    double duration;  /* of a segment */
    double tolerance; /* of a variant whose steps are all adaptive; otherwise 0 */

    /* These are set by `discretise`, and needed by `advance` and `linearise`. */
    const Scheme *scheme;
    size_t steps;
    double *reference; /* (N) of an implicit scheme */
    void *prepared;    /* the variant's own */

    double modal_steps; /* that `march` takes on the Fourier modes for each of those; or 0 */

    /* Of `tangent` and `adjoint` without sources or sums. Whoever holds a Linearised may set single
     * in its copy if that can.single_sweeps, which is up to twice as fast. */
    Precision sweep_precision;
} Propagator;

/* ---- One trajectory, to a tolerance. */

/* An ODE's scheme with error control; a map or a stepper just takes its own steps. A variant's own
 * struct starts with this one. For one thread at a time. */
typedef struct {
    const PropagatorType *type;
    mss_status first_failure; /* in a call that has no status, as when `velocity` gives NaN */
    Error reason;
} Integrator;

static inline mss_status velocity_status(const Integrator *integrator, Error *error) {
    if (integrator->first_failure != MSS_OK) *error = integrator->reason;
    return integrator->first_failure;
}

/* A piece of a trajectory to integrate. */
typedef struct {
    double duration, tolerance;
    size_t max_steps;   /* after which it ends early; 0 for no limit */
    size_t equal_steps; /* to take instead of adaptive ones, with the propagator's scheme; or 0 */
    double step;        /* in: the first step to try, or 0; out: the next */
    double elapsed;     /* out */
} Stretch;

/* ---- A group of segments, ready for perturbations. */

/* Both give the same bits. */
typedef enum { RECOMPUTE_INTERIORS, KEEP_INTERIORS } Interiors;

/* A variant's own struct starts with this one. Many threads may use it at once. */
typedef struct {
    Propagator propagator;
    size_t count;        /* segments */
    double *ends;        /* (count, N); not finite after unstable steps */
    size_t wanted_tasks; /* into which a tangent or adjoint is cut where that gains; 1 at first */
} Linearised;

/* What an adjoint adds and gathers on its way. Objectives need the sums; both may be NULL. */
typedef struct {
    const size_t *objectives; /* (vectors) whose gradients are the sources; each may be UNFORCED */
    double *parameter_sums;   /* (segments, vectors, P): += the derivative by each parameter */
} AdjointSources;

/* The direction of the flow, at the end of each segment of a group. */
typedef struct {
    double *directions; /* (segments, N), of unit length, or zero at rest */
    double *speeds;     /* (segments) |f| */
    double *objectives; /* (segments, all objectives) */
} FlowDirections;

/* For one whole group. */
typedef struct {
    double work;          /* of `advance`, in RK4 steps of one variable: no clock is involved */
    double held_bytes;    /* by a Linearised */
    double working_bytes; /* in addition, by each thread that carries vectors along it */
} Cost;

struct PropagatorType {
    /* The scheme of this name, which must be a word of time.scheme. */
    const Scheme *(*scheme)(const char *name);
    /* Makes `prepared` from the scheme and the reference. `release` is safe after a failure,
     * and may be NULL. */
    mss_status (*prepare)(Propagator *p, Error *error);
    void (*release)(Propagator *p);
    Cost (*cost)(const Propagator *p, Interiors interiors);

    /* The largest |eigenvalue| of df/du, roughly, over count <= group_size states. */
    mss_status (*fastest_rate)(const Propagator *p, size_t count, const double *states,
                               double *rate, Error *error);

    /* The name is a word of time.stepper. What `integrate` gives depends on nothing but u and the
     * stretch, so a restart repeats it. It fails if the trajectory blows up. `velocity` gives f(u),
     * or the move in one iteration. */
    mss_status (*open_integrator)(const Propagator *p, const char *name, Integrator **integrator,
                                  Error *error);
    mss_status (*integrate)(Integrator *integrator, Stretch *stretch, double *u, Error *error);
    void (*velocity)(Integrator *integrator, const double *u, double *rate);
    void (*close_integrator)(Integrator *integrator);

    /* Moves `count` states by a segment, each with its own parameters; neighbours that share one
     * pointer are fastest. integrals (count, all objectives) may be NULL. Unstable steps leave a
     * state that is not finite. */
    mss_status (*advance)(const Propagator *p, size_t count, const double *const *parameters,
                          double *states, double *integrals, Error *error);

    /* The same steps from up to group_size or SMALLEST_GROUP starts, with what perturbations need
     * of them. */
    mss_status (*linearise)(const Propagator *p, size_t count, const double *starts,
                            Interiors interiors, double *integrals, Linearised **group,
                            Error *error);
    void (*drop)(Linearised *group);

    /* Carry vectors (segments, count, N) from the starts to the ends, or back, in place. parameters
     * (count) names the one that drives each tangent, and may be NULL. The adjoint is the exact
     * transpose of the tangent; a variant that has none leaves it NULL. */
    mss_status (*tangent)(const Linearised *group, size_t count, double *vectors,
                          const size_t *parameters, Error *error);
    mss_status (*adjoint)(const Linearised *group, size_t count, double *vectors,
                          AdjointSources sources, Error *error);
    /* The same for vectors (count, N) on one segment of the group, and on one thread at a time.
     * integrals (count, all objectives) gets the change of each one's integral, and may be NULL.
     * The parameter sums of the adjoint are (count, P). */
    mss_status (*tangent_in)(Linearised *group, size_t segment, size_t count, double *vectors,
                             const size_t *parameters, double *integrals, Error *error);
    mss_status (*adjoint_in)(Linearised *group, size_t segment, size_t count, double *vectors,
                             AdjointSources sources, Error *error);
    /* A map has no such direction. It is never asked, and may leave this NULL. */
    mss_status (*flow_directions)(const Linearised *group, const FlowDirections *out, Error *error);
};

/* Makes *result a propagator like p with these fixed steps. Only an implicit scheme reads
 * reference. A failure leaves nothing to free, and propagator_free also accepts a zeroed
 * propagator. */
mss_status discretise(const Propagator *p, const Scheme *scheme, size_t steps,
                      const double *reference, Propagator *result, Error *error);
void propagator_free(Propagator *p);

/* Moves `count` states by a segment, and their vectors (count, vector_count, N) with them. */
mss_status advance_with_tangents(const Propagator *p, size_t count, double *states,
                                 size_t vector_count, double *vectors, Error *error);

/* The variables before the clocks. */
static inline size_t unclocked_size(const Propagator *p) {
    return p->n - clock_count(p->dynamics);
}

/* Whether a copy with more steps takes shorter ones. With noise they follow the same path. */
static inline bool can_refine(const Propagator *p) {
    return p->can.evaluate_rhs && !p->discrete;
}

/* The nearest duration that p can take. */
static inline double whole_time(const Propagator *p, double duration) {
    return p->tick > 0 ? fmax(round(duration / p->tick), 1) * p->tick : duration;
}

/* Each accepts the NULL that a failed call leaves. */
void integrator_close(Integrator *integrator);
void linearised_drop(Linearised *group);

/* The steps in a duration, for a propagator with a tick. */
static inline size_t tick_count(const Propagator *p, double duration) {
    return (size_t)fmin(fmax(round(duration / p->tick), 1), 1e18);
}

/* ---- For the variants. */

bool is_bounded(size_t n, const double *u);
/* The failure of a trajectory whose last bounded state is u. */
mss_status blow_up(size_t n, const double *u, Error *error);

/* For tangents by differences, along a vector (N) and a parameter, which may be UNFORCED. The step
 * moves no variable by over `share` of its size. */
double tangent_step(Dynamics dynamics, double share, const double *u, const double *vector,
                    size_t parameter);
void move_along(Dynamics dynamics, double step, const double *vector, size_t parameter, double *u,
                double *parameters);

#endif
