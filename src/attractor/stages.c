/* From the start to a settled attractor: the search, the survey, the spin-up, and their state. */
#include <gsl/gsl_statistics_double.h>
#include <math.h>

#include "attractor/attractor.h"
#include "attractor/orbit/orbit.h"
#include "attractor/rest.h"
#include "attractor/steps.h"
#include "attractor/survey.h"
#include "base/linalg.h"
#include "base/outputs.h"

/* ---- The survey. */

static Propagator plain_propagator(const Attractor *attractor) {
    return attractor->step_need ? with_equal_steps(&attractor->propagator) : attractor->propagator;
}

/* Forgets all that was found, and stands at the start of this member. */
static mss_status go_to_start(Attractor *attractor, size_t member, Error *error) {
    const Settings *s = &attractor->config->settings;
    size_t n = attractor->propagator.n;
    double *memory = new_zeros(5, n);
    if (!memory) return OUT_OF_MEMORY(error);
    Attractor fresh = {attractor->config,
                       attractor->start,
                       attractor->member,
                       .segment_count = attractor->segment_count,
                       .propagator = plain_propagator(attractor),
                       .stiff =
                           !strcmp(config_word("time.stepper", s->time.stepper), STIFF_INTEGRATOR),
                       .state = memory,
                       .initial = memory + n,
                       .spreads = memory + 2 * n,
                       .scales = memory + 3 * n,
                       .proposal = memory + 4 * n};
    attractor_free(attractor);
    *attractor = fresh;
    Propagator *p = &attractor->propagator;
    p->dynamics.units = (Units){false, attractor->scales};
    p->driven = false;
    TRY(start_state(attractor->start, p->dynamics, s->time.seed, member, attractor->initial,
                    error));
    TRY(tame_start(attractor->start, p, attractor->initial, error));
    copy_doubles(attractor->state, attractor->initial, n);
    if (!is_noisy(p->dynamics))
        TRY(find_conserved(p, attractor->initial, &attractor->conserved, error));
    p->driven = clock_count(p->dynamics) || attractor->conserved.clock_count;
    return MSS_OK;
}

/* Passes a status on, and names the start if that is the cause of a failure. */
static mss_status explain_failure(const Attractor *attractor, mss_status status, Error *error) {
    if (status == MSS_FAILED)
        blame_start(attractor->propagator.dynamics, attractor->initial, error);
    return status;
}

static mss_status find_totals(Attractor *attractor, Totals *totals, Error *error) {
    size_t n = attractor->propagator.n, count = attractor->conserved.linear_count;
    free(attractor->totals);
    double *weights = attractor->totals = new_zeros(count, n + 1);
    if (!weights) return OUT_OF_MEMORY(error);
    for (size_t k = 0; k < count; k++) {
        add_conserved_gradient(&attractor->conserved, k, attractor->initial, weights + k * n);
        weights[count * n + k] = dot_in_order(n, weights + k * n, attractor->initial);
    }
    *totals = (Totals){count, weights, weights + count * n};
    return MSS_OK;
}

mss_status attractor_search(Attractor *attractor, Error *error) {
    if (!attractor->state) TRY(go_to_start(attractor, attractor->member, error));
    if (attractor->start->chaotic || is_noisy(attractor->propagator.dynamics)) return MSS_OK;
    bool proposed = attractor->proposed;
    if (!attractor->propagator.can.evaluate_rhs || (attractor->orbit && !proposed)) return MSS_OK;
    forget_orbit(attractor);
    Totals totals;
    TRY(find_totals(attractor, &totals, error));
    attractor->orbit = new_array(1, sizeof *attractor->orbit);
    if (!attractor->orbit) return OUT_OF_MEMORY(error);
    Propagator plain = plain_propagator(attractor);
    mss_status status = find_orbit(&plain, proposed ? attractor->proposal : attractor->initial,
                                   !proposed, totals, attractor->orbit, error);
    if (status != MSS_OK) forget_orbit(attractor);
    TRY(status);
    attractor->proposed = false;
    if (is_found(attractor->orbit) || !attractor->orbit_status)
        attractor->orbit_status = status_of_search(attractor);
    return MSS_OK;
}

static mss_status survey_here(Attractor *attractor, Error *error) {
    TRY(attractor_search(attractor, error));
    return explain_failure(attractor, make_survey(attractor, error), error);
}

/* A member that has an orbit needs no other survey. That of the point sets out from the start of
 * member 0. If that one fails, another member's own start may still serve it. */
mss_status attractor_survey(Attractor *attractor, Survey *survey, StageClock *clock, Error *error) {
    size_t member = attractor->member;
    if (attractor->stage >= SURVEYED) return MSS_OK;
    stage_begin(clock, "survey", 0, 0);
    TRY(attractor_search(attractor, error));
    OrbitStatus own = attractor->orbit_status;
    bool shares = member && own != ORBIT_FOUND;
    if (!shares || !survey->known) {
        if (shares) TRY(go_to_start(attractor, 0, error));
        mss_status status = survey_here(attractor, error);
        if (status == MSS_FAILED && shares && !is_out_of_memory(error)) {
            TRY(go_to_start(attractor, member, error));
            TRY(survey_here(attractor, error));
            return take_times(attractor, error);
        }
        /* What the survey has changed must not be there when it is made again. */
        if (status == MSS_STOPPED) TRY(go_to_start(attractor, member, error));
        TRY(status);
        if (shares || !member)
            *survey = (Survey){true, attractor->stiff, attractor->step_need,
                               attractor->natural_segment, attractor->natural_step};
    }
    if (!shares) return take_times(attractor, error);
    TRY(go_to_start(attractor, member, error));
    attractor->orbit_status = own;
    attractor->stiff = survey->stiff;
    attractor->natural_segment = survey->natural_segment;
    attractor->natural_step = survey->natural_step;
    take_step_need(attractor, survey->step_need);
    return take_times(attractor, error);
}

/* ---- The spin-up. */

size_t spinup_stretches(const Attractor *attractor) {
    return (size_t)ceil(attractor->spinup / attractor->propagator.duration * (1 - 1e-12));
}

/* Of the next stretch. With a tick, each has whole steps, and they still add up to the spin-up. */
static double stretch_length(const Attractor *attractor, size_t total) {
    double even = attractor->spinup / (double)total, done = (double)attractor->spinup_done;
    double tick = attractor->propagator.tick;
    return tick > 0 ? tick * (round((done + 1) * even / tick) - round(done * even / tick)) : even;
}

/* A stop keeps the state after the last whole stretch. */
static mss_status spin_stretch(Attractor *attractor, Integrator *integrator, double tolerance,
                               double *moving, Error *error) {
    const Propagator *p = &attractor->propagator;
    size_t total = spinup_stretches(attractor);
    Stretch stretch = {.duration = stretch_length(attractor, total),
                       .tolerance = tolerance,
                       .step = attractor->next_step};
    copy_doubles(moving, attractor->state, p->n);
    mss_status status =
        integrate_stretch(attractor, integrator, &stretch, &attractor->longest_step, moving, error);
    if (status == MSS_FAILED)
        error_prefix(error, "in the spin-up, at t = %.6g",
                     (double)attractor->spinup_done * stretch.duration + stretch.elapsed);
    TRY(status);
    copy_doubles(attractor->state, moving, p->n);
    attractor->next_step = stretch.step;
    control_progress(p->control, SPINUP_PROGRESS, (double)++attractor->spinup_done / (double)total);
    return control_paused(p->control) ? PAUSED(error) : MSS_OK;
}

static mss_status spin_until(Attractor *attractor, size_t end, const char *name, double tolerance,
                             Error *error) {

    const Propagator *p = &attractor->propagator;
    if (attractor->spinup_done >= end) return MSS_OK;
    SCOPED double *moving = new_doubles(p->n, 1);
    if (!moving) return OUT_OF_MEMORY(error);
    SCOPED_BY(integrator_release) Integrator *integrator = NULL;
    TRY(p->type->open_integrator(p, name, &integrator, error));
    double began = clock_seconds();
    TRY(spin_stretch(attractor, integrator, tolerance, moving, error));
    double seconds = (clock_seconds() - began) * (double)(end - attractor->spinup_done);
    if (seconds > NOTABLE_SECONDS && !p->costly_calls)
        control_report(p->control, MSS_NOTE,
                       "the spin-up will take about %.0f s; a shorter time.spinup, or a "
                       "time.initial on the attractor, is cheaper",
                       seconds);
    while (attractor->spinup_done < end)
        TRY(spin_stretch(attractor, integrator, tolerance, moving, error));
    return MSS_OK;
}

/* An automatic integrator goes back to explicit steps if they are cheaper on the attractor. */
static mss_status choose_fixed_steps(Attractor *attractor, Error *error) {
    const Propagator *p = &attractor->propagator;
    const Scheme *implicit = p->type->scheme(IMPLICIT_SCHEME);
    double rate, step = attractor->config->settings.time.step;
    SCOPED double *samples = new_doubles(SAMPLE_COUNT, p->n);
    if (!samples) return OUT_OF_MEMORY(error);
    TRY(attractor_samples(attractor, samples, error));
    TRY(p->type->fastest_rate(p, SAMPLE_COUNT, samples, &rate, error));
    TRY(choose_steps(p, implicit, step, SAMPLE_COUNT, samples, &attractor->fixed, error));
    double explicit_steps = p->duration * rate / p->type->scheme(EXPLICIT_SCHEME)->stable_step;
    double limit =
        (double)attractor->fixed.steps * (isnan(step) ? step_cost(&attractor->fixed) : 1);
    attractor->fixed_steps = !integrator_is_automatic(attractor) || !(explicit_steps < limit);
    return MSS_OK;
}

/* Loose steps save time where the start is random, and have nothing to keep. */
static mss_status spin_roughly(Attractor *attractor, Error *error) {
    size_t total = spinup_stretches(attractor);
    if (attractor->propagator.tick > 0 || attractor->step_need || keeps_start(attractor) ||
        attractor->thin_basin || !(attractor->stiff || integrator_is_automatic(attractor)))
        return MSS_OK;
    mss_status status =
        spin_until(attractor, total - size_min(total, CAREFUL_STRETCHES),
                   rough_integrator(attractor->stiff), EARLY_SPINUP_TOLERANCE, error);
    if (status != MSS_FAILED || is_out_of_memory(error)) return status;
    /* The loose steps may be what left the basin. */
    attractor->thin_basin = true;
    attractor->spinup_done = 0;
    attractor->next_step = 0;
    copy_doubles(attractor->state, attractor->initial, attractor->propagator.n);
    return MSS_OK;
}

static mss_status spin_up(Attractor *attractor, Error *error) {
    size_t total = spinup_stretches(attractor);
    bool stiff = attractor->stiff;
    TRY(spin_roughly(attractor, error));
    TRY(spin_until(attractor, total, careful_integrator(attractor, stiff),
                   careful_tolerance(attractor), error));
    if ((total && !attractor->steady) || attractor->propagator.costly_calls)
        TRY(measure_scales(attractor, error));
    if (is_noisy(attractor->propagator.dynamics)) return MSS_OK;
    if (!attractor->steady) TRY(look_for_rest(attractor, 1, attractor->state, error));
    return stiff ? choose_fixed_steps(attractor, error) : MSS_OK;
}

/* Costly calls measure the scales only after the spin-up, unless a nudge needs them. */
static mss_status begin_spinup(Attractor *attractor, Error *error) {
    bool nudged = is_nudged(attractor);
    if (attractor->orbit_status == ORBIT_FOUND || attractor->orbit_status == ORBIT_APPROACHED) {
        TRY(attractor_search(attractor, error));
        stand_on_orbit(attractor);
        if (attractor->steady) attractor->spinup_done = spinup_stretches(attractor);
    }
    if (!attractor->measured && (nudged || !attractor->propagator.costly_calls))
        TRY(measure_scales(attractor, error));
    if (nudged)
        TRY(nudge(attractor, attractor->config->settings.time.seed, attractor->member, 1,
                  attractor->state, error));
    attractor->stage = SPINNING_UP;
    return MSS_OK;
}

mss_status attractor_settle(Attractor *attractor, StageClock *clock, Error *error) {
    static const double SHARE_OF_A_RUN = 0.15;
    if (attractor->stage == SETTLED) return MSS_OK;
    stage_begin(clock, SPINUP_PROGRESS, 0, SHARE_OF_A_RUN);
    if (attractor->stage == SURVEYED) TRY(begin_spinup(attractor, error));
    TRY(explain_failure(attractor, spin_up(attractor, error), error));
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
    if (work->resumed) TRY(go_to_start(attractor, attractor->member, work->error));
    size_t status = attractor->orbit_status, need = attractor->step_need;
    bool kicked = attractor->propagator.dynamics.kicks;
    if (work->resumed && attractor->propagator.can.evaluate_rhs && !kicked) status = ORBIT_MISSING;
    if (work_has(work, "orbit", status && status != ORBIT_MISSING))
        work_count(work, "orbit", &status, ORBIT_APPROACHED);
    if (work_has(work, "adaptive", need))
        work_count(work, "adaptive", &need,
                   attractor->propagator.tick > 0 ? EQUAL_STEPS : ONLY_ADAPTIVE);
    attractor->orbit_status = (OrbitStatus)status;
    if (work->resumed && work->status == MSS_OK) take_step_need(attractor, (StepNeed)need);
    work_flag(work, "stiff", &attractor->stiff);
    work_array(work, "natural_segment", SCALAR, &attractor->natural_segment);
    if (kicked) work_array(work, "natural_step", SCALAR, &attractor->natural_step);
    if (!work->resumed) work_array(work, "spinup", SCALAR, &attractor->spinup);
    if (!work->resumed || work->status != MSS_OK) return work->status;
    if (isnan(attractor->propagator.duration) && !(attractor->natural_segment > 0))
        return work_damaged(work, "natural_segment");
    if (kicked && !(attractor->natural_step > 0)) return work_damaged(work, "natural_step");
    return take_times(attractor, work->error);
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
        record_text(work->record, path_in(work->group.text, fact_name(FACT_INTEGRATOR)).text,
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
    /* The path of the noise is laid out in steps. */
    unsigned steps = attractor->propagator.dynamics.kicks ? AFFECTS_STEP | AFFECTS_SCHEME : 0;
    if (work_outdated(&work, AFFECTS_PHYSICS | steps) ||
        !work_has(outer, "trajectory/", attractor->stage >= SURVEYED))
        return work.status;
    TRY(declare_survey(attractor, &work));
    double segment = NAN, *duration = &attractor->propagator.duration;
    work_array(&work, fact_name(FACT_SEGMENT), SCALAR, work.resumed ? &segment : duration);
    TRY(work.status);
    /* A new horizon can change an automatic segment, and implicit steps follow time.step. */
    if (work.resumed &&
        (segment != *duration || (attractor->stiff && work_outdated(&work, AFFECTS_STEP))))
        return MSS_OK;
    return work_has(&work, "spinup_done", attractor->stage >= SPINNING_UP)
               ? declare_spinup(attractor, &work)
               : MSS_OK;
}
