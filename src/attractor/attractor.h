/* The scales, the automatic choices and the spin-up: found before the trajectory, and stored. */
#ifndef MSS_ATTRACTOR_ATTRACTOR_H
#define MSS_ATTRACTOR_ATTRACTOR_H

#include "attractor/neutral/conserved.h"
#include "attractor/start.h"
#include "attractor/thresholds.h"
#include "base/meter.h"
#include "base/work.h"
#include "propagator/propagator.h"

enum { MAX_SEGMENTS = 10000000 };

/* The config and the start outlive the attractor. */
typedef struct {
    const Config *config;
    const Start *start;
    size_t member; /* of an ensemble */

    const char *stepper; /* a word of time.stepper, which may be "auto" */
    double tolerance;
    double step;      /* the largest fixed step; NaN to choose one */
    bool given_start; /* the user chose it, so its basin must be kept */
    bool unprojected; /* the neutral directions are left in, to show what they do */
    const SourceSection *symmetries, *conserved; /* to blame; may be NULL */
} AttractorPlan;

typedef enum { UNSURVEYED, SURVEYED, SPINNING_UP, SETTLED } AttractorStage;

typedef struct {
    AttractorPlan plan;
    AttractorStage stage;
    size_t segment_count;  /* K in the horizon; 1 while the segment is unknown */
    Propagator propagator; /* without fixed steps; its duration is the segment, or NaN so far */
    double *initial;       /* (N) */

    /* Measured at the start, and again on the attractor. The propagator's units refer to them. */
    bool measured;
    double *spreads; /* (N) how far each variable moves; 0 if it has come to rest */
    double *scales;  /* (N) powers of two */

    Conserved conserved; /* what the equations were found to conserve */

    /* From scouting. */
    bool stiff;             /* the spin-up takes the implicit integrator */
    double natural_segment; /* 0 if the segment was given */

    /* The spin-up. */
    double spinup, horizon; /* its duration, and that of the trajectory after it */
    bool thin_basin;        /* loose steps have failed from a random start, so none are taken */
    size_t spinup_done;     /* stretches */
    double *state;          /* (N) as far as it has come */
    double longest_step;    /* so far in this process, to tell when steps collapse */
    double next_step;       /* for the adaptive integrator to try from there */

    /* From the attractor. */
    bool steady;      /* the state is a fixed point */
    bool fixed_steps; /* the trajectory takes those of `fixed`, and not adaptive ones */
    Propagator fixed;
} Attractor;

/* ---- stages.c: from the config to a settled attractor. */

/* Computes nothing, and refuses times and steps that contradict each other or the model. The
 * attractor must not move afterwards. */
mss_status attractor_open(Attractor *attractor, const Config *config, const Start *start,
                          size_t member, const Propagator *propagator, Error *error);

/* The automatic choices at one point, which all the members of an ensemble share. */
typedef struct {
    bool known, stiff;
    double natural_segment;
} Survey;

/* Each does nothing if its stage has been reached, and may pause. The first settles the times, by
 * the point's survey, which it makes unless that is known. */
mss_status attractor_survey(Attractor *attractor, Survey *survey, StageClock *clock, Error *error);
mss_status attractor_settle(Attractor *attractor, StageClock *clock, Error *error);

mss_status attractor_declare(Attractor *attractor, Work *work);

/* The count of a propagator's fixed steps, and the reference of an implicit scheme. When they are
 * resumed, this makes *p, for propagator_free. */
mss_status declare_steps(const Attractor *attractor, const Scheme *scheme, const char *name,
                         Propagator *p, Work *work);

/* The segments of time.horizon = auto. */
size_t usual_segments(const Propagator *p);

/* The whole segments nearest to a time, or if_auto for NaN. */
size_t segments_in(const Propagator *p, double horizon, size_t if_auto);

static inline size_t fewest_steps(const Propagator *p) {
    return p->tick > 0 ? 1 : MIN_STEPS;
}

/* ---- The parts. */

/* attractor_free is safe after a failure, and on a zeroed survey. */
mss_status attractor_init(Attractor *attractor, const AttractorPlan *plan,
                          const Propagator *propagator, const double *initial, Error *error);
void attractor_free(Attractor *attractor);

/* Sets the spreads, the scales and the units by a short trial from the attractor's state. A trial
 * that fails sets no scales, and leaves it to the spin-up to say why. */
mss_status measure_scales(Attractor *attractor, Error *error);

/* Short trials from the initial state, which settle the units, `stiff` and `natural_segment`. */
mss_status scout(Attractor *attractor, Error *error);

/* Brings the state onto the attractor and settles the integrator, once the segment and the duration
 * of the spin-up are set. May pause. */
mss_status spin_up(Attractor *attractor, Error *error);
size_t spinup_stretches(const Attractor *attractor);

/* The tolerance that keeps to the trajectory. */
double careful_tolerance(const Attractor *attractor);

static inline bool conserves(const Attractor *attractor) {
    return attractor->conserved.count || attractor->propagator.dynamics.model->conserved_count;
}

/* Whether every trajectory must set out from the initial state, and in accurate steps. A
 * stepper has only its own steps, and too few calls to go back to the start. */
static inline bool keeps_start(const Attractor *attractor) {
    return !attractor->propagator.costly_calls &&
           (attractor->plan.given_start || conserves(attractor));
}

/* How many states the kind of motion is judged from. */
static inline size_t sampled_states(const Propagator *p) {
    return p->costly_calls ? 1 : SAMPLE_COUNT;
}

/* The variables before the clocks. */
static inline size_t unclocked_size(const Propagator *p) {
    return p->n - clock_count(p->dynamics);
}

bool integrator_is_automatic(const Attractor *attractor);

/* For the short trials. Without a time scale, their stretches are bounded by their steps alone. */
#define ENDLESS 1e60
const char *survey_integrator(const Attractor *attractor);
double survey_tolerance(const Attractor *attractor);

/* For work at about ROUGH_TOLERANCE, and for the plan's own tolerance. */
const char *rough_integrator(bool stiff);
const char *careful_integrator(const Attractor *attractor, bool stiff);

/* The failure of a trajectory that gets ever harder to follow. */
mss_status steps_collapsed(const Attractor *attractor, double step, const double *u, Error *error);

/* One stretch of adaptive steps, which fails if they collapse. It keeps *longest_step up to date.
 */
mss_status integrate_stretch(const Attractor *attractor, Integrator *integrator, Stretch *stretch,
                             double *longest_step, double *u, Error *error);

/* Moves `count` states by NUDGE, at random. */
mss_status nudge(const Attractor *attractor, size_t seed, size_t stream, size_t count,
                 double *states, Error *error);

/* states (SAMPLE_COUNT, N): the first is `from`, and the others follow at these intervals, under p
 * and as accurately as the start demands. */
mss_status integrate_samples(const Attractor *attractor, const Propagator *p, const double *from,
                             const double intervals[SAMPLE_COUNT - 1], double *states,
                             Error *error);

/* samples (SAMPLE_COUNT, N): states a segment apart, from the attractor's own on. */
mss_status attractor_samples(const Attractor *attractor, double *samples, Error *error);

/* The scheme that goes with the trajectory's integrator. */
const Scheme *natural_scheme(const Attractor *attractor);

#endif
