/* From the config to a settled attractor: its times, the survey, the spin-up, and their state. */
#include <gsl/gsl_statistics_double.h>
#include <math.h>

#include "attractor/attractor.h"
#include "base/error.h"

/* ---- The times. */

typedef struct {
    double segment, spinup;
    size_t segment_count;
} Times;

size_t usual_segments(const Propagator *p) {
    return p->discrete && p->can.evaluate_rhs && p->n <= LARGEST_SMALL_MAP ? MAP_HORIZON_SEGMENTS
                                                                           : HORIZON_SEGMENTS;
}

size_t segments_in(const Propagator *p, double horizon, size_t if_auto) {
    return isnan(horizon) ? if_auto : (size_t)fmin(fmax(round(horizon / p->duration), 1), 1e12);
}

static mss_status plan_times(const Config *config, const Propagator *p, double natural_segment,
                             Times *times, Error *error) {
    const Settings *s = &config->settings;
    bool automatic = isnan(s->time.segment);
    double segment = automatic ? natural_segment : s->time.segment, horizon = s->time.horizon;
    if (p->tick > 0 && automatic && !isnan(horizon)) {
        size_t steps = tick_count(p, segment);
        while (tick_count(p, horizon) % steps) steps--;
        segment = (double)steps * p->tick;
    }
    double ratio = isnan(horizon) ? (double)usual_segments(p) : horizon / segment,
           count = fmax(round(ratio), 1);
    times->spinup = isnan(s->time.spinup) ? SPINUP_SEGMENTS * segment : s->time.spinup;
    if (count > MAX_SEGMENTS || times->spinup / segment > 100.0 * MAX_SEGMENTS)
        return BLAME(config, count > MAX_SEGMENTS ? "time.horizon" : "time.spinup", error,
                     "this makes %.3g segments, and the limit is %.0g; use longer segments or a "
                     "shorter time",
                     fmax(count, times->spinup / segment),
                     (count > MAX_SEGMENTS ? 1.0 : 100.0) * MAX_SEGMENTS);
    bool divides = fabs(ratio - count) <= 1e-9 * count;
    if (!divides && !automatic)
        return BLAME(config, "time.horizon", error,
                     "%.15g is not a multiple of time.segment = %.15g; use %.15g or %.15g", horizon,
                     segment, fmax(floor(ratio), 1) * segment,
                     (fmax(floor(ratio), 1) + 1) * segment);
    times->segment = divides ? segment : horizon / count;
    times->segment_count = (size_t)count;
    return MSS_OK;
}

static mss_status require_implicit_steps(const Config *config, const Propagator *p, Error *error) {
    const Settings *s = &config->settings;
    const char *stepper = config_word("time.stepper", s->time.stepper);
    const char *scheme = config_word("time.scheme", s->time.scheme);
    bool by_stepper = strcmp(stepper, STIFF_INTEGRATOR) == 0;
    bool by_scheme = s->time.scheme != CHOICE_AUTO && p->type->scheme(scheme)->implicit;
    if (p->can.implicit_steps || !(by_stepper || by_scheme)) return MSS_OK;
    return BLAME(config, by_stepper ? "time.stepper" : "time.scheme", error,
                 "%s needs a grid, or a network of at most 32768 variables; describe the model's "
                 "fields, or use auto",
                 by_stepper ? stepper : scheme);
}

static mss_status require_whole_steps(const Config *config, const Propagator *p, Error *error) {
    const Settings *s = &config->settings;
    const char *stepping = s->time.stepper != CHOICE_AUTO  ? "time.stepper"
                           : s->time.scheme != CHOICE_AUTO ? "time.scheme"
                           : !isnan(s->time.step)          ? "time.step"
                                                           : NULL;
    if (stepping)
        return BLAME(config, stepping, error, "%s has no steps to choose; remove this key",
                     !p->can.evaluate_rhs ? "your own stepper" : "a map");
    const struct {
        const char *key;
        double value;
    } times[] = {{"time.segment", s->time.segment},
                 {"time.horizon", s->time.horizon},
                 {"time.spinup", s->time.spinup}};
    for (size_t k = 0; k < sizeof times / sizeof *times; k++) {
        double steps = times[k].value / p->tick;
        if (!(fabs(steps - round(steps)) > 1e-9 * steps)) continue;
        if (p->discrete)
            return BLAME(config, times[k].key, error,
                         "in a map this counts iterations; give a whole number");
        return BLAME(config, times[k].key, error,
                     "this is not a multiple of the stepper's step, %.15g; use %.15g", p->tick,
                     whole_time(p, times[k].value));
    }
    if (s->time.segment / p->tick > MAX_STEPS)
        return BLAME(config, "time.segment", error,
                     "a segment has at most %d steps; use a shorter one", MAX_STEPS);
    return MSS_OK;
}

mss_status attractor_open(Attractor *attractor, const Config *config, const Start *start,
                          size_t member, const Propagator *propagator, Error *error) {
    const Settings *s = &config->settings;
    *attractor =
        (Attractor){.plan = {config, start, member, config_word("time.stepper", s->time.stepper),
                             s->time.tolerance, s->time.step, start->kind != START_AT_RANDOM,
                             !s->solver.projection, &config->symmetries, &config->conserved},
                    .propagator = *propagator};
    if (propagator->tick > 0) TRY(require_whole_steps(config, propagator, error));
    TRY(require_implicit_steps(config, propagator, error));
    if (s->time.segment / s->time.step > MAX_STEPS)
        return BLAME(config, "time.step", error,
                     "this makes over %d steps in a segment; use a larger one", MAX_STEPS);
    Times times = {.segment_count = 1};
    if (!isnan(s->time.segment)) TRY(plan_times(config, propagator, NAN, &times, error));
    attractor->segment_count = times.segment_count;
    return MSS_OK;
}

/* The members of a given start run ahead by this many segments: for chaos to part them, and so that
 * on a cycle their phases differ. With a forcing, all cover the same time. */
static double head_start(const Attractor *attractor) {
    static const double GOLDEN = 0.6180339887498949;
    const AttractorPlan *plan = &attractor->plan;
    if (!plan->member || !plan->given_start || clock_count(attractor->propagator.dynamics))
        return 0;
    return NUDGE_SEGMENTS * (1 + fmod((double)plan->member * GOLDEN, 1));
}

static mss_status set_times(Attractor *attractor, Error *error) {
    Propagator *p = &attractor->propagator;
    Times times;
    TRY(plan_times(attractor->plan.config, p, attractor->natural_segment, &times, error));
    p->duration = times.segment;
    attractor->spinup = times.spinup + head_start(attractor) * times.segment;
    if (attractor->spinup > 0) attractor->spinup = whole_time(p, attractor->spinup);
    attractor->horizon = (double)times.segment_count * times.segment;
    attractor->segment_count = times.segment_count;
    attractor->stage = SURVEYED;
    return MSS_OK;
}

/* ---- The survey and the spin-up. */

/* Forgets all else, and stands at the start of this member. */
static mss_status go_to_start(Attractor *attractor, size_t member, Error *error) {
    AttractorPlan plan = attractor->plan;
    Propagator p = attractor->propagator;
    p.dynamics.units = (Units){0};
    p.driven = false;
    double *initial = new_doubles(p.n, 1);
    if (!initial) return OUT_OF_MEMORY(error);
    mss_status status = start_state(plan.start, p.dynamics, plan.config->settings.time.seed, member,
                                    initial, error);
    if (status == MSS_OK) status = tame_start(plan.start, &p, initial, error);
    if (status == MSS_OK) {
        attractor_free(attractor);
        status = attractor_init(attractor, &plan, &p, initial, error);
    }
    free(initial);
    return status;
}

static mss_status from_start(const Attractor *attractor, mss_status status, Error *error) {
    if (status == MSS_FAILED)
        blame_start(attractor->propagator.dynamics, attractor->initial, error);
    return status;
}

static mss_status survey_from(Attractor *attractor, size_t member, Error *error) {
    TRY(go_to_start(attractor, member, error));
    return from_start(attractor, scout(attractor, error), error);
}

/* The point's survey sets out from the start of member 0. If that one fails, another member's own
 * start may still serve it. */
mss_status attractor_survey(Attractor *attractor, Survey *survey, StageClock *clock, Error *error) {
    size_t member = attractor->plan.member;
    if (attractor->stage >= SURVEYED) return MSS_OK;
    stage_begin(clock, "survey", 0, 0);
    if (!member || !survey->known) {
        mss_status status = survey_from(attractor, 0, error);
        if (status == MSS_FAILED && member && !is_out_of_memory(error)) {
            TRY(survey_from(attractor, member, error));
            return set_times(attractor, error);
        }
        TRY(status);
        *survey = (Survey){true, attractor->stiff, attractor->natural_segment};
    }
    if (member) TRY(go_to_start(attractor, member, error));
    attractor->stiff = survey->stiff;
    attractor->natural_segment = survey->natural_segment;
    return set_times(attractor, error);
}

static mss_status begin_spinup(Attractor *attractor, Error *error) {
    const AttractorPlan *plan = &attractor->plan;
    bool nudged = plan->member && plan->given_start;
    if (!attractor->measured && (nudged || !attractor->propagator.costly_calls))
        TRY(measure_scales(attractor, error));
    if (nudged)
        TRY(nudge(attractor, plan->config->settings.time.seed, plan->member, 1, attractor->state,
                  error));
    attractor->stage = SPINNING_UP;
    return MSS_OK;
}

mss_status attractor_settle(Attractor *attractor, StageClock *clock, Error *error) {
    static const double SHARE_OF_A_RUN = 0.15;
    if (attractor->stage == SETTLED) return MSS_OK;
    stage_begin(clock, SPINUP_PROGRESS, 0, SHARE_OF_A_RUN);
    if (attractor->stage == SURVEYED) TRY(begin_spinup(attractor, error));
    TRY(from_start(attractor, spin_up(attractor, error), error));
    attractor->stage = SETTLED;
    return MSS_OK;
}

/* ---- The state. */

mss_status declare_steps(const Attractor *attractor, const Scheme *scheme, const char *name,
                         Propagator *p, Work *work) {
    const Propagator *plain = &attractor->propagator;
    size_t steps = work->resumed ? 0 : p->steps;
    double *reference = work->resumed ? new_doubles(plain->n, 1) : p->reference;
    if (work->resumed && !reference) return OUT_OF_MEMORY(work->error);
    work_count(work, name, &steps, MAX_STEPS);
    if (scheme->implicit) work_array(work, "reference", SHAPE(plain->n), reference);
    if (!work->resumed) return work->status;
    if (work->status == MSS_OK && steps < fewest_steps(plain)) work_damaged(work, name);
    if (work->status == MSS_OK && work_has(work, "reference", false) != scheme->implicit)
        work_damaged(work, "reference");
    if (work->status == MSS_OK)
        work->status = discretise(plain, scheme, steps, reference, p, work->error);
    free(reference);
    return work->status;
}

static mss_status declare_survey(Attractor *attractor, Work *work) {
    if (work->resumed) TRY(go_to_start(attractor, attractor->plan.member, work->error));
    work_flag(work, "stiff", &attractor->stiff);
    work_array(work, "natural_segment", SCALAR, &attractor->natural_segment);
    if (!work->resumed) work_array(work, "spinup", SCALAR, &attractor->spinup);
    if (!work->resumed || work->status != MSS_OK) return work->status;
    if (isnan(attractor->propagator.duration) && !(attractor->natural_segment > 0))
        return work_damaged(work, "natural_segment");
    return set_times(attractor, work->error);
}

static mss_status declare_spinup(Attractor *attractor, Work *work) {
    Units *units = &attractor->propagator.dynamics.units;
    size_t n = attractor->propagator.n;
    bool settled = attractor->stage == SETTLED;
    work_count(work, "spinup_done", &attractor->spinup_done, spinup_stretches(attractor));
    work_array(work, "spinup_state", SHAPE(n), attractor->state);
    work_array(work, "spinup_step", SCALAR, &attractor->next_step);
    work_array(work, "spreads", SHAPE(n), attractor->spreads);
    if (work_has(work, "thin_basin", attractor->thin_basin))
        work_flag(work, "thin_basin", &attractor->thin_basin);
    if (work_has(work, "steady", attractor->steady)) work_flag(work, "steady", &attractor->steady);
    work_flag(work, "settled", &settled);
    units->scaled = work_has(work, "scales", units->scaled);
    if (units->scaled) work_array(work, "scales", SHAPE(n), attractor->scales);
    TRY(work->status);
    if (units->scaled && !(gsl_stats_min(attractor->scales, 1, n) > 0))
        return work_damaged(work, "scales");
    attractor->measured |= work->resumed;
    attractor->stage = settled ? SETTLED : SPINNING_UP;
    if (work->resumed && !settled) list_add(&work->reuse->reused, "the spin-up so far");
    if (!settled) return MSS_OK;
    if (!work->resumed)
        record_text(work->record, path_in(work->group.text, "stepper").text,
                    careful_integrator(attractor, attractor->fixed_steps));
    size_t steps = attractor->fixed_steps ? attractor->fixed.steps : 0;
    work_count(work, "fixed_steps", &steps, MAX_STEPS);
    attractor->fixed_steps = steps || work_has(work, "reference", false);
    if (work->status != MSS_OK || !attractor->fixed_steps) return work->status;
    return declare_steps(attractor, natural_scheme(attractor), "fixed_steps", &attractor->fixed,
                         work);
}

mss_status attractor_declare(Attractor *attractor, Work *outer) {
    Work work = work_group(outer, "trajectory/");
    if (work_outdated(&work, AFFECTS_PHYSICS) ||
        !work_has(outer, "trajectory/", attractor->stage >= SURVEYED))
        return work.status;
    TRY(declare_survey(attractor, &work));
    double segment, *duration = &attractor->propagator.duration;
    work_array(&work, "segment", SCALAR, work.resumed ? &segment : duration);
    TRY(work.status);
    /* A new horizon can change an automatic segment, and the implicit integrator follows time.step.
     */
    if (work.resumed &&
        (segment != *duration || (attractor->stiff && work_outdated(&work, AFFECTS_STEP))))
        return MSS_OK;
    return work_has(&work, "spinup_done", attractor->stage >= SPINNING_UP)
               ? declare_spinup(attractor, &work)
               : MSS_OK;
}
