#include "estimate/differences/probes.h"

#include <math.h>

#include "attractor/rest.h"
#include "base/linalg.h"
#include "estimate/differences/first_steps.h"
#include "estimate/differences/replica_centres.h"
#include "estimate/differences/thresholds.h"

static mss_status find_floors(const Probes *probes, Error *error) {
    const Replicas *replicas = probes->replicas;
    Propagator p = replicas->propagator;
    double *parameters;
    mss_status status = centred_parameters(replicas, probes->selection->averages, 1,
                                           replicas->samples, &parameters, error);
    p.dynamics.parameters = parameters;
    if (status == MSS_OK) status = objective_floors(replicas->attractor, &p, probes->floors, error);
    free(parameters);
    return status;
}

mss_status probes_init(Probes *probes, const Replicas *replicas, const Selection *selection,
                       const CheckPlan *plan, const Design *design, Error *error) {
    *probes = (Probes){replicas, selection, plan, *design,
                       .trial_count = design->layout == ALL_AT_ONCE ? 1 : design->rows};
    probes->trials = new_array(probes->trial_count, sizeof(Trial));
    probes->time_steps = new_array(probes->trial_count, sizeof(size_t));
    probes->states = new_zeros(probe_count(design), batch_states(probes));
    probes->sums = new_zeros(2 * probe_count(design), batch_sums(probes));
    probes->floors = new_zeros(batch_sums(probes) / BATCH_SIZE, 1);
    if (!probes->trials || !probes->time_steps || !probes->states || !probes->sums ||
        !probes->floors)
        return OUT_OF_MEMORY(error);
    if (replicas->attractor->steady) TRY(find_floors(probes, error));
    probes->pilot_sums = probes->sums + probe_count(design) * batch_sums(probes);
    if (!replicas->propagator.can.evaluate_rhs) return MSS_OK;
    double speeds[BATCH_SIZE];
    TRY(batch_speeds(&replicas->attractor->propagator, replicas->samples, speeds, error));
    probes->usual_speed = max_abs(BATCH_SIZE, speeds);
    return MSS_OK;
}

void probes_free(Probes *probes) {
    design_free(&probes->design);
    free(probes->trials);
    free(probes->time_steps);
    free(probes->states);
    free(probes->sums);
    free(probes->floors);
}

double trial_scale(const Trial *trial) {
    return pow(STEP_RATIO, -trial->shrinkings);
}

size_t trial_remaining(const Probes *probes, const Trial *trial) {
    double length = (double)probes->design.length;
    if (trial->lost >= (double)probes->design.levels) return 0;
    return (size_t)fmax(probes->plan->patience == QUICK && !probes->design.same_time
                            ? (length - trial->spent) / exp2(trial->doublings)
                            : length - trial->age,
                        0);
}

Estimate probes_mean(const Probes *probes, Span span, Place place, size_t j) {
    const Design *design = &probes->design;
    double age = span == PILOT_TIME ? (double)design->pilot : trial_of(probes, place.row)->age;
    double time = (age - (double)design->settling) * probes->replicas->propagator.duration;
    const double *sums = (span == PILOT_TIME ? probes->pilot_sums : probes->sums) +
                         first_probe(design, place) * batch_sums(probes);
    Estimate sum = independent_mean(level_batches(design, place.level) * BATCH_SIZE,
                                    batch_sums(probes) / BATCH_SIZE, sums + sampled_by(probes, j));
    return (Estimate){sum.value / time,
                      fmax(sum.error / time, probes->floors[sampled_by(probes, j)])};
}

enum { TRIAL_FIELDS = sizeof(Trial) / sizeof(double), SIGNATURE_LENGTH = 9 };

/* All that the stored numbers depend on, beyond what outdates the whole check. */
static void sign(const Probes *probes, double signature[SIGNATURE_LENGTH]) {
    const Design *d = &probes->design;
    size_t size = d->rows * probes->selection->parameter_count;
    double numbers[SIGNATURE_LENGTH] = {d->layout,
                                        (double)d->rows,
                                        (double)d->levels,
                                        (double)d->batches,
                                        (double)d->settling,
                                        (double)d->pilot,
                                        (double)d->round,
                                        isnan(probes->plan->step) ? 0 : 1,
                                        dot_in_order(size, d->moves, d->moves)};
    copy_doubles(signature, numbers, SIGNATURE_LENGTH);
}

static Shape states_shape(const Probes *probes) {
    return SHAPE(probe_count(&probes->design), BATCH_SIZE, batch_states(probes) / BATCH_SIZE);
}

static Shape sums_shape(const Probes *probes) {
    return SHAPE(2, probe_count(&probes->design), BATCH_SIZE, batch_sums(probes) / BATCH_SIZE);
}

void probes_save(const Probes *probes, Record *record) {
    double signature[SIGNATURE_LENGTH];
    sign(probes, signature);
    record_copy(record, "/design", SHAPE(SIGNATURE_LENGTH), signature);
    record_copy(record, "/states", states_shape(probes), probes->states);
    record_copy(record, "/sums", sums_shape(probes), probes->sums);
    double *trials =
        record_new(record, "/trials", ENTRY_INTEGERS, SHAPE(probes->trial_count, TRIAL_FIELDS));
    if (trials) memcpy(trials, probes->trials, probes->trial_count * sizeof(Trial));
}

static bool is_sound(const Trial *trial) {
    static const size_t LONGEST = (size_t)1 << 52;
    return is_count(trial->shrinkings + 1, MOST_SHRINKINGS + 1) &&
           is_count(trial->doublings, REPLICA_DOUBLINGS) && is_count(trial->age, LONGEST) &&
           is_count(trial->spent, LONGEST) && is_count(trial->lost, LEVELS);
}

mss_status probes_load(Probes *probes, const Record *record, Error *error) {
    double signature[SIGNATURE_LENGTH];
    const double *stored, *trials;
    if (!record->count) return MSS_OK;
    sign(probes, signature);
    TRY(record_get(record, "/design", SHAPE(SIGNATURE_LENGTH), &stored, error));
    if (squared_distance(SIGNATURE_LENGTH, stored, signature) != 0) return MSS_OK;
    TRY(record_get(record, "/trials", SHAPE(probes->trial_count, TRIAL_FIELDS), &trials, error));
    memcpy(probes->trials, trials, probes->trial_count * sizeof(Trial));
    for (Trial *trial = probes->trials; trial < probes->trials + probes->trial_count; trial++) {
        if (!is_sound(trial)) return DAMAGED(error, "/trials");
        /* Trajectories that are longer than the user now asks for answer another question. */
        if (probes->plan->segments && trial->age > (double)probes->design.length)
            *trial = (Trial){0};
    }
    TRY(record_read(record, "/states", states_shape(probes), probes->states, error));
    return record_read(record, "/sums", sums_shape(probes), probes->sums, error);
}
