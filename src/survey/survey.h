/* The scales, the automatic choices and the spin-up: found before the trajectory, and stored. */
#ifndef MSS_SURVEY_SURVEY_H
#define MSS_SURVEY_SURVEY_H

#include "propagator/propagator.h"
#include "survey/neutral/conserved.h"
#include "survey/thresholds.h"

typedef struct {
    const char *stepper; /* a word of time.stepper, which may be "auto" */
    double tolerance;
    double step;      /* the largest fixed step; NaN to choose one */
    bool given_start; /* the user chose it, so its basin must be kept */
    bool unprojected; /* the neutral directions are left in, to show what they do */
    const SourceSection *symmetries, *conserved; /* to blame; may be NULL */
} SurveyPlan;

typedef struct {
    SurveyPlan plan;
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
} Survey;

/* survey_free is safe after a failure, and on a zeroed survey. */
mss_status survey_init(Survey *survey, const SurveyPlan *plan, const Propagator *propagator,
                       const double *initial, Error *error);
void survey_free(Survey *survey);

/* Sets the spreads, the scales and the units by a short trial from the survey's state. A trial that
 * fails sets no scales, and leaves it to the spin-up to say why. */
mss_status measure_scales(Survey *survey, Error *error);

/* Short trials from the initial state, which settle the units, `stiff` and `natural_segment`. */
mss_status scout(Survey *survey, Error *error);

/* Brings the state onto the attractor and settles the integrator, once the segment and the duration
 * of the spin-up are set. May pause. */
mss_status spin_up(Survey *survey, Error *error);
size_t spinup_stretches(const Survey *survey);

/* The tolerance that keeps to the trajectory. */
double careful_tolerance(const Survey *survey);

static inline bool conserves(const Survey *survey) {
    return survey->conserved.count || survey->propagator.dynamics.model->conserved_count;
}

/* Whether every trajectory must set out from the initial state, and in accurate steps. A
 * stepper has only its own steps, and too few calls to go back to the start. */
static inline bool keeps_start(const Survey *survey) {
    return !survey->propagator.black_box && (survey->plan.given_start || conserves(survey));
}

/* How many states the kind of motion is judged from. */
static inline size_t sampled_states(const Propagator *p) {
    return p->black_box ? 1 : SAMPLE_COUNT;
}

/* The variables before the clocks. */
static inline size_t unclocked_size(const Propagator *p) {
    return p->n - clock_count(p->dynamics);
}

bool stepper_is_automatic(const Survey *survey);

/* For the short trials. Without a time scale, their stretches are bounded by their steps alone. */
#define ENDLESS 1e60
Stepper scouting_stepper(const Survey *survey);
double scouting_tolerance(const Survey *survey);

/* For work at about ROUGH_TOLERANCE, and for the plan's own tolerance. */
Stepper rough_stepper(bool stiff);
Stepper careful_stepper(const Survey *survey, bool stiff);

/* The failure of a trajectory that gets ever harder to follow. */
mss_status steps_collapsed(const Survey *survey, double step, const double *u, Error *error);

/* One stretch of adaptive steps, which fails if they collapse. It keeps *longest_step up to date.
 */
mss_status trace_stretch(const Survey *survey, Tracer *tracer, Stretch *stretch,
                         double *longest_step, double *u, Error *error);

/* Moves `count` states by NUDGE, at random. */
mss_status nudge(const Survey *survey, size_t seed, size_t stream, size_t count, double *states,
                 Error *error);

/* states (SAMPLE_COUNT, N): the first is `from`, and the others follow at these intervals, under p
 * and as accurately as the start demands. */
mss_status trace_samples(const Survey *survey, const Propagator *p, const double *from,
                         const double intervals[SAMPLE_COUNT - 1], double *states, Error *error);

/* samples (SAMPLE_COUNT, N): states a segment apart, from the survey's own on. */
mss_status survey_samples(const Survey *survey, double *samples, Error *error);

/* The scheme that goes with the trajectory's integrator. */
const Scheme *natural_scheme(const Survey *survey);

#endif
