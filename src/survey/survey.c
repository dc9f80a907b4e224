#include "survey/survey.h"

#include <math.h>

#include "base/linalg.h"
#include "base/random.h"
#include "survey/neutral/totals.h"

mss_status survey_init(Survey *survey, const SurveyPlan *plan, const Propagator *propagator,
                       const double *initial, Error *error) {
    size_t n = propagator->n;
    *survey = (Survey){.plan = *plan,
                       .propagator = *propagator,
                       .stiff = strcmp(plan->stepper, STIFF_STEPPER) == 0,
                       .state = new_zeros(4, n)};
    if (!survey->state) return OUT_OF_MEMORY(error);
    survey->initial = survey->state + n;
    survey->spreads = survey->state + 2 * n;
    survey->scales = survey->state + 3 * n;
    survey->propagator.dynamics.units = (Units){false, survey->scales};
    copy_doubles(survey->initial, initial, n);
    copy_doubles(survey->state, initial, n);
    TRY((propagator->black_box ? find_conserved_totals
                               : find_conserved)(propagator, initial, &survey->conserved, error));
    survey->propagator.driven = clock_count(propagator->dynamics) || survey->conserved.clock_count;
    return MSS_OK;
}

void survey_free(Survey *survey) {
    free(survey->state);
    conserved_free(&survey->conserved);
    propagator_free(&survey->fixed);
    *survey = (Survey){0};
}

bool stepper_is_automatic(const Survey *survey) {
    return strcmp(survey->plan.stepper, "auto") == 0;
}

Stepper scouting_stepper(const Survey *survey) {
    return (Stepper){survey->stiff ? STIFF_STEPPER : FINE_STEPPER, true};
}

double scouting_tolerance(const Survey *survey) {
    return survey->stiff ? ROUGH_TOLERANCE : SCOUTING_TOLERANCE;
}

Stepper rough_stepper(bool stiff) {
    return (Stepper){stiff ? STIFF_STEPPER : ROUGH_STEPPER, true};
}

Stepper careful_stepper(const Survey *survey, bool stiff) {
    if (survey->propagator.tick > 0) return (Stepper){natural_scheme(survey)->name, false};
    if (!stepper_is_automatic(survey)) return (Stepper){survey->plan.stepper, false};
    return (Stepper){stiff ? STIFF_STEPPER : FINE_STEPPER, true};
}

/* On a grid, the fixed implicit steps that follow a stiff spin-up are no more accurate than this.
 * Elsewhere the trajectory may well go back to adaptive steps, and a tight spin-up is cheap. */
double careful_tolerance(const Survey *survey) {
    bool loose =
        survey->stiff && (survey->propagator.dynamics.model->grid_fields || !keeps_start(survey));
    return fmax(survey->plan.tolerance, loose ? STIFF_SPINUP_TOLERANCE : 0);
}

mss_status steps_collapsed(const Survey *survey, double step, const double *u, Error *error) {
    bool may_be_stiff = !survey->stiff && survey->propagator.can.implicit_steps;
    return FAIL(error, MSS_FAILED,
                "the steps have shrunk to %.2g, with the largest entry at %.3g. The trajectory "
                "escapes, and needs a time.initial near the attractor%s",
                step, max_abs(survey->propagator.n, u),
                may_be_stiff ? "; or else the model is stiff, and needs time.stepper = imex" : "");
}

mss_status trace_stretch(const Survey *survey, Tracer *tracer, Stretch *stretch,
                         double *longest_step, double *u, Error *error) {
    double limit = fmin(fmax(STEP_COLLAPSE * stretch->duration / *longest_step, SAFE_STEPS),
                        MOST_ADAPTIVE_STEPS);
    stretch->max_steps = survey->propagator.tick > 0 ? 0 : (size_t)limit;
    TRY(tracer->type->trace(tracer, stretch, u, error));
    *longest_step = fmax(*longest_step, stretch->step);
    if (stretch->elapsed >= stretch->duration) return MSS_OK;
    return steps_collapsed(survey, stretch->step, u, error);
}

mss_status nudge(const Survey *survey, size_t seed, size_t stream, size_t count, double *states,
                 Error *error) {
    size_t n = survey->propagator.n;
    double *noise = new_doubles(count, n);
    if (!noise) return OUT_OF_MEMORY(error);
    mss_status status = random_fill(RANDOM_NORMAL, seed, stream, count * n, noise, error);
    for (size_t k = 0; status == MSS_OK && k < count * n; k++)
        if (k % n < unclocked_size(&survey->propagator))
            states[k] += NUDGE * survey->spreads[k % n] * noise[k];
    free(noise);
    return status;
}

mss_status trace_samples(const Survey *survey, const Propagator *p, const double *from,
                         const double intervals[SAMPLE_COUNT - 1], double *states, Error *error) {
    bool careful = keeps_start(survey) || survey->thin_basin;
    Stepper stepper =
        careful ? careful_stepper(survey, survey->stiff) : rough_stepper(survey->stiff);
    Stretch stretch = {.tolerance = careful ? careful_tolerance(survey) : ROUGH_TOLERANCE};
    double longest_step = survey->longest_step;
    Tracer *tracer;
    mss_status status = p->type->open_tracer(p, stepper, &tracer, error);
    for (size_t i = 0; status == MSS_OK && i < SAMPLE_COUNT; i++) {
        double *u = states + i * p->n;
        memmove(u, i ? u - p->n : from, p->n * sizeof *u);
        if (!i) continue;
        stretch.duration = whole_time(p, intervals[i - 1]);
        status = trace_stretch(survey, tracer, &stretch, &longest_step, u, error);
    }
    tracer_close(tracer);
    return status;
}

mss_status survey_samples(const Survey *survey, double *samples, Error *error) {
    double intervals[SAMPLE_COUNT - 1];
    for (size_t i = 0; i < SAMPLE_COUNT - 1; i++) intervals[i] = survey->propagator.duration;
    return trace_samples(survey, &survey->propagator, survey->state, intervals, samples, error);
}

const Scheme *natural_scheme(const Survey *survey) {
    return survey->propagator.type->scheme(survey->fixed_steps ? IMPLICIT_SCHEME : EXPLICIT_SCHEME);
}
