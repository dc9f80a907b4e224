/* What is known of the motion from one start: its scales, the automatic choices, and a state on the
 * attractor. The survey and then the spin-up find them, and the result file stores them. */
#ifndef MSS_ATTRACTOR_ATTRACTOR_H
#define MSS_ATTRACTOR_ATTRACTOR_H

#include "attractor/conserved.h"
#include "attractor/start.h"
#include "attractor/thresholds.h"
#include "base/meter.h"
#include "base/work.h"
#include "propagator/propagator.h"

enum { MAX_SEGMENTS = 10000000 };

typedef enum { UNSURVEYED, SURVEYED, SPINNING_UP, SETTLED } AttractorStage;

/* What the search for an orbit has found. The numbers are stored in files. */
typedef enum {
    ORBIT_UNSOUGHT,
    ORBIT_FOUND,
    ORBIT_MISSING,
    ORBIT_APPROACHED /* there is none, but the spin-up starts where the search has ended */
} OrbitStatus;

/* The kind of steps that the motion needs; see propagator/adaptive. The numbers are stored too. */
typedef enum { EQUAL_STEPS, ADAPTIVE_TANGENTS, ONLY_ADAPTIVE } StepNeed;

typedef struct {
    const Config *config; /* it outlives the attractor, and so does the start */
    const Start *start;
    size_t member; /* of an ensemble */

    AttractorStage stage;
    size_t segment_count;  /* K in the horizon; 1 while the segment is unknown */
    Propagator propagator; /* without fixed steps; its duration is the segment, or NaN so far */
    double *initial;       /* (N) */
    Conserved conserved;   /* what the equations were found to conserve */

    /* Measured at the start, and again on the attractor. The propagator's units refer to them. */
    bool measured;
    double *spreads; /* (N) how far each variable moves; 0 if it has come to rest */
    double *scales;  /* (N) powers of two */

    /* The search is not stored, and is made again where it is needed. */
    struct Orbit *orbit; /* NULL until then */
    double *totals;      /* (linear_count, N + 1) what it refers to */
    OrbitStatus orbit_status;

    /* From the survey. */
    StepNeed step_need;
    bool stiff;             /* the spin-up takes the implicit integrator */
    double natural_segment; /* 0 if the segment was given */
    double natural_step;    /* with noise: the longest that serves */

    /* The spin-up. */
    double spinup, horizon; /* its duration, and that of the trajectory after it */
    bool thin_basin;        /* loose steps have failed from a random start, so none are taken */
    size_t spinup_done;     /* stretches */
    double *state;          /* (N) as far as it has come */
    double longest_step;    /* so far in this process, to tell when steps collapse */
    double next_step;       /* for the adaptive integrator to try from there */

    /* A later state, from which the motion seemed regular. */
    double *proposal; /* (N) */
    bool proposed;

    /* After the spin-up. */
    bool steady;      /* the state is a fixed point */
    bool fixed_steps; /* the trajectory takes those of `fixed`, and not adaptive ones */
    Propagator fixed;
} Attractor;

/* ---- attractor.c: opening, and the times. */

/* Computes nothing, and refuses times and steps that contradict each other or the model. The
 * attractor must not move afterwards. attractor_free is safe after a failure, and on a zeroed one.
 */
mss_status attractor_open(Attractor *attractor, const Config *config, const Start *start,
                          size_t member, const Propagator *propagator, Error *error);
void attractor_free(Attractor *attractor);
void forget_orbit(Attractor *attractor);

/* From the config and the survey, which this ends. */
mss_status take_times(Attractor *attractor, Error *error);

/* All members have the same given start, so all but the first are nudged away from it. */
static inline bool is_nudged(const Attractor *attractor) {
    return attractor->member && attractor->start->kind != START_AT_RANDOM;
}

/* The segments of time.horizon = auto. */
size_t usual_segments(const Propagator *p);

/* The whole segments nearest to a time, or if_auto for NaN. */
size_t segments_in(const Propagator *p, double horizon, size_t if_auto);

static inline size_t fewest_steps(const Propagator *p) {
    return p->tick > 0 ? 1 : MIN_STEPS;
}

/* ---- stages.c: from the start to a settled attractor. */

/* Sets `orbit`, from the start or from the proposal. It does nothing if that has been done, and
 * only a stop interrupts it. */
mss_status attractor_search(Attractor *attractor, Error *error);

/* The automatic choices at one point, which all the members of an ensemble share. */
typedef struct {
    bool known, stiff;
    StepNeed step_need;
    double natural_segment, natural_step;
} Survey;

/* The first sets the times by the point's survey, which it makes unless that is known. The second
 * is the spin-up. Each does nothing if its stage has been reached, and may pause. */
mss_status attractor_survey(Attractor *attractor, Survey *survey, StageClock *clock, Error *error);
mss_status attractor_settle(Attractor *attractor, StageClock *clock, Error *error);

/* Saves the attractor's state, or takes it up again. */
mss_status attractor_declare(Attractor *attractor, Work *work);

/* The same for the count of a propagator's fixed steps, and the reference of an implicit scheme.
 * When they are resumed, this makes *p, for propagator_free. */
mss_status declare_steps(const Attractor *attractor, const Scheme *scheme, const char *name,
                         Propagator *p, Work *work);

/* The spin-up is integrated in so many stretches, each of at most a segment. */
size_t spinup_stretches(const Attractor *attractor);

/* ---- attractor.c: following the motion. */

/* For an estimator that sees the motion become regular: an orbit will be sought from this state. */
static inline void attractor_propose(Attractor *attractor, const double *state) {
    copy_doubles(attractor->proposal, state, attractor->propagator.n);
    attractor->proposed = true;
}

static inline bool conserves(const Attractor *attractor) {
    return attractor->conserved.count || attractor->propagator.dynamics.model->conserved_count;
}

/* Whether every trajectory must set out from the initial state, and in accurate steps: the user
 * chose its basin, or it fixes what is conserved. Costly calls are too few to go back to it. */
static inline bool keeps_start(const Attractor *attractor) {
    return !attractor->propagator.costly_calls &&
           (attractor->start->kind != START_AT_RANDOM || conserves(attractor));
}

static inline bool integrator_is_automatic(const Attractor *attractor) {
    return attractor->config->settings.time.stepper == CHOICE_AUTO;
}

/* The integrator for time.tolerance, and the tolerance that keeps to the trajectory. */
const char *careful_integrator(const Attractor *attractor, bool stiff);
double careful_tolerance(const Attractor *attractor);

/* The scheme that goes with the trajectory's integrator. */
const Scheme *natural_scheme(const Attractor *attractor);

/* The failure of a trajectory that gets ever harder to follow. */
mss_status steps_collapsed(const Attractor *attractor, double step, const double *u, Error *error);

/* One stretch of adaptive steps, which fails if they collapse. It updates *longest_step. */
mss_status integrate_stretch(const Attractor *attractor, Integrator *integrator, Stretch *stretch,
                             double *longest_step, double *u, Error *error);

/* Fills states (1 + count, N) after the first, at these `count` intervals under p. */
mss_status integrate_states(const Attractor *attractor, const Propagator *p, const char *name,
                            double tolerance, size_t count, const double *intervals, double *states,
                            Error *error);

/* The same for states (SAMPLE_COUNT, N) from `from` on, as accurately as the start demands. */
mss_status integrate_samples(const Attractor *attractor, const Propagator *p, const double *from,
                             const double intervals[SAMPLE_COUNT - 1], double *states,
                             Error *error);

/* samples (SAMPLE_COUNT, N): states a segment apart, from the attractor's own on. */
mss_status attractor_samples(const Attractor *attractor, double *samples, Error *error);

/* Moves `count` states at random, by the share NUDGE of each variable's spread, and gives them new
 * noise. */
mss_status nudge(const Attractor *attractor, size_t seed, size_t stream, size_t count,
                 double *states, Error *error);

/* Noise parts copies by itself. Only equations are nudged too, since their noise may be 0, whereas
 * a random stepper's state may be whole numbers. */
static inline size_t nudged_size(const Propagator *p) {
    return p->costly_calls && is_noisy(p->dynamics) ? 0 : unclocked_size(p);
}

/* ---- scales.c */

/* Sets the spreads, the scales and the units by a short trial from the attractor's state. A trial
 * that fails sets no scales, and leaves it to the spin-up to say why. */
mss_status measure_scales(Attractor *attractor, Error *error);

/* The units alone, of a system with an f, from u. memory is (2, N), and holds their scales. */
mss_status measure_units(const Propagator *p, const double *u, double *memory, Units *units,
                         Error *error);

#endif
