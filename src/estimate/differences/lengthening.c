#include "estimate/differences/settling.h"

#include <math.h>

#include "attractor/steps.h"
#include "base/random.h"
#include "estimate/differences/thresholds.h"

mss_status lengthening_open(Probes *probes, Replicas *replicas, Record *record, const char *group,
                            Error *error) {
    Propagator *p = &replicas->propagator;
    size_t width = march_width(p, DOUBLE_PRECISION);
    Work work =
        work_open(record, group,
                  SIGNATURE(probes->question->config->settings.verify.step, (double)width), error);
    Lengthening *plan =
        (Lengthening *)work_finite(&work, "plan", SHAPE(sizeof *plan / sizeof(double)));
    probes->lengthening = plan;
    probes->later = work_finite(&work, "states", SHAPE(width, p->n));
    TRY(work.status);
    if (!is_count(plan->settling, (size_t)1 << 50) || !is_count(plan->steps, MAX_STEPS))
        return work_damaged(&work, "plan");
    if (can_refine(p)) p->steps = size_max(p->steps, (size_t)plan->steps);
    return MSS_OK;
}

/* ---- The outlook. */

/* Chaos that dies loses the centre, since its replicas come to rest. */
static bool has_lost_centre(const Probes *probes) {
    return probes->levels[centre_level(probes)].state == LOST && !probes->design.lengthened &&
           probes->design.start != SAME_TIME;
}

/* Young replicas of a healthy system may still remember their start. Hops by noise, though, show
 * only while the bins are shorter than the time between them. */
bool outlook_is_due(const Probes *probes) {
    const Account *account = probes->account;
    return !has_new_level(probes) && account->spent >= 2 * account->inspected &&
           (probes->design.lengthened || account->spent >= probes->design.budget ||
            is_noisy(probes->replicas->propagator.dynamics) || has_lost_centre(probes));
}

/* Whether copies of these states (width, N) stay near them, as at rest, on a cycle or on a torus.
 */
static mss_status has_become_regular(const Probes *probes, const double *states, size_t segments,
                                     bool *regular, Error *error) {
    Propagator p = probes->replicas->propagator;
    size_t size = march_width(&p, DOUBLE_PRECISION) * p.n;
    double *twins = new_doubles(2, size), *moved = twins + size;
    if (!twins) return OUT_OF_MEMORY(error);
    p.steps = (size_t)probes->levels[centre_level(probes)].steps;
    mss_status status = MSS_OK;
    *regular = true;
    for (const double *u = states;
         status == MSS_OK && *regular && u < states + batch_states(probes); u += size) {
        copy_doubles(twins, u, size);
        random_probes(0, size, moved);
        for (size_t k = 0; k < size; k++)
            moved[k] = u[k] * (k % p.n < unclocked_size(&p) ? 1 + TWIN_NUDGE * moved[k] : 1);
        status = march(&p, DOUBLE_PRECISION, segments, twins, NULL, error);
        if (status == MSS_OK) status = march(&p, DOUBLE_PRECISION, segments, moved, NULL, error);
        for (size_t k = 0; k < size; k++)
            *regular &= fabs(moved[k] - twins[k]) <=
                        TWINS_PARTED * (unit_of(p.dynamics.units, k % p.n) + fabs(u[k]));
    }
    free(twins);
    return status;
}

/* Replicas that lie apart, and were regular from their start, will always do so. */
mss_status find_outlook(const Probes *probes, Outlook *o, Error *error) {
    enum { PARTS_OF_AGE = 16 };
    const Design *design = &probes->design;
    *o = (Outlook){.states = central_states(probes)};
    TRY(find_unrest(probes, &o->unrest, error));
    size_t segments = size_max(SPINUP_SEGMENTS, (size_t)o->unrest.age / PARTS_OF_AGE);
    if (o->states && (o->unrest.kind != NO_UNREST || design->lengthened) &&
        !is_noisy(probes->replicas->propagator.dynamics))
        TRY(has_become_regular(probes, o->states, segments, &o->regular, error));
    bool for_good = o->regular && design->lengthened && !design->chaotic;
    o->restless = o->unrest.kind == STILL_MOVING || (o->unrest.kind != NO_UNREST && !for_good);
    return MSS_OK;
}

/* ---- The next design. */

/* A motion that has become chaotic, at these states, may need finer steps. */
static mss_status find_later_steps(const Probes *probes, const double *states, Propagator *later,
                                   Error *error) {
    const Attractor *attractor = probes->question->attractor;
    Propagator chosen;
    *later = probes->replicas->propagator;
    if (!states || later->tick > 0) return MSS_OK;
    TRY(choose_steps(&attractor->propagator, later->scheme, attractor->config->settings.time.step,
                     BATCH_SIZE, states, &chosen, error));
    later->steps = size_max(later->steps, chosen.steps);
    propagator_free(&chosen);
    return MSS_OK;
}

/* Four times as long as these, or as long as a drift asks. Unless that tells its end, they take
 * all that can be afforded if no still longer ones could follow. 0 if that is too little. */
static double longer_settling(const Probes *probes, const Unrest *unrest, double affordable) {
    double now = (double)probes->design.settling;
    double settling = fmax(2 * fmax(unrest->age, now), SETTLING_FOLDS * unrest->fold);
    if ((unrest->foreseen ? 1 : 4) * settling > affordable) settling = affordable;
    if (settling < fmax(0.75 * unrest->age, now)) return 0;
    double bin = (double)bin_length(probes, (size_t)settling);
    return floor(settling / bin) * bin;
}

static double seconds_left(const Probes *probes) {
    const Design *design = &probes->design;
    double spent = fmax(probes->account->spent, design->budget) * design->seconds;
    if (design->lengthened) return probes->lengthening->seconds;
    return fmax(SETTLING_RUNS * spent,
                probes->replicas->propagator.costly_calls ? 0 : SETTLING_SECONDS);
}

/* Half the step and a quarter of the length leak a hundred times less, for half the work. */
static bool stop_leak(const Probes *probes) {
    Lengthening *plan = probes->lengthening;
    double steps = 2 * probes->levels[centre_level(probes)].steps;
    if (plan->settling < 4 * SPINUP_SEGMENTS || steps > MAX_STEPS) return false;
    plan->settling = floor(plan->settling / 4), plan->steps = steps;
    return true;
}

/* A start that may set a conserved quantity is kept. But chaos that has died need not be lived
 * through again, and at a moved parameter it might last for ever. What follows it is
 * cheap, so it may overdraw the time. */
mss_status lengthen(Probes *probes, const Outlook *o, bool *planned, Error *error) {
    const Design *design = &probes->design;
    double left = seconds_left(probes);
    *planned = o->unrest.leaks && stop_leak(probes);
    if (*planned) return MSS_OK;
    bool died = o->regular && !o->unrest.leaks && left > -SETTLING_SECONDS &&
                !conserves(probes->question->attractor) &&
                (design->chaotic || (o->unrest.kind == REPLICAS_APART && !design->lengthened));
    *planned = died || o->restless || has_lost_centre(probes);
    if (!*planned) return MSS_OK;
    Propagator p;
    TRY(find_later_steps(probes, o->regular || design->chaotic ? NULL : o->states, &p, error));
    double each = settling_seconds(probes->question, &p, design);
    double settling = died ? SPINUP_SEGMENTS : longer_settling(probes, &o->unrest, left / each);
    *planned = settling > 0;
    if (!*planned) return MSS_OK;
    if (!design->lengthened && o->unrest.kind != NO_UNREST)
        control_report(p.control, MSS_NOTE, "%s has not settled, so brute force goes on for longer",
                       o->unrest.name);
    bool goes_on = o->states && (died || design->start < FROM_START);
    if (goes_on) copy_doubles(probes->later, o->states, march_width(&p, DOUBLE_PRECISION) * p.n);
    double cost =
        fmax(settling * each, design->lengthened ? design->usual_budget * design->seconds : 0);
    *probes->lengthening = (Lengthening){
        settling, (double)p.steps, o->states ? !o->regular : design->chaotic, goes_on, left - cost};
    return MSS_OK;
}

mss_status warn_of_unrest(const Probes *probes, const Outlook *o, bool patient, Row row,
                          Error *error) {
    const char *name = o->unrest.name, *remedy = patient ? "" : ". `mss verify` goes on for longer";
    double time = o->unrest.age * probes->replicas->propagator.duration;
    if (o->unrest.kind == STILL_MOVING)
        return row_report(
            row, error, "%s is still moving after a time of %.3g, %s%s", name, time,
            o->unrest.foreseen
                ? "so the means are extrapolated to its end, and the errors allow for that"
                : "and its end is not in sight, so the errors are wide and uncertain",
            remedy);
    if (o->regular)
        return row_report(row, error,
                          "nearby starts end on different attractors, which differ in %s; the "
                          "errors cover them all. To choose one, give a time.initial close to it",
                          name);
    return row_report(row, error,
                      "nearby starts still differ in %s after a time of %.3g: they hop rarely "
                      "between states, or end on different attractors; the errors cover them all%s",
                      name, time, remedy);
}
