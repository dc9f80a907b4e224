#include "estimate/differences/probes.h"

#include <math.h>

#include "attractor/rest.h"
#include "base/linalg.h"
#include "estimate/centres.h"
#include "estimate/differences/design.h"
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

static bool is_sound(const Cohort *cohort) {
    static const size_t LONGEST = (size_t)1 << 52;
    return is_count(cohort->shrinkings + 1, MOST_SHRINKINGS + 1) &&
           is_count(cohort->doublings, REPLICA_DOUBLINGS) && is_count(cohort->age, LONGEST) &&
           is_count(cohort->spent, LONGEST) && is_count(cohort->lost, LEVELS);
}

static mss_status declare_probes(Probes *probes, Record *record, const char *group, Error *error) {
    const Design *d = &probes->design;
    size_t count = probe_count(d), moves = d->rows * probes->selection->parameter_count;
    Work work = work_open(record, group,
                          SIGNATURE(d->layout, (double)d->rows, (double)d->levels,
                                    (double)d->batches, (double)d->settling, (double)d->pilot,
                                    (double)d->round, isnan(probes->plan->step) ? 0 : 1,
                                    dot_in_order(moves, d->moves, d->moves)),
                          error);
    Shape sums = SHAPE(count, BATCH_SIZE, batch_sums(probes) / BATCH_SIZE);
    probes->cohorts = (Cohort *)work_numbers(
        &work, "cohorts", SHAPE(probes->cohort_count, sizeof(Cohort) / sizeof(double)));
    probes->states =
        work_numbers(&work, "states", SHAPE(count, BATCH_SIZE, probes->replicas->propagator.n));
    probes->sums = work_numbers(&work, "sums", sums);
    probes->pilot_sums = work_numbers(&work, "pilot_sums", sums);
    TRY(work.status);
    for (Cohort *cohort = probes->cohorts; cohort < probes->cohorts + probes->cohort_count;
         cohort++) {
        if (!is_sound(cohort)) return work_damaged(&work, "cohorts");
        /* Trajectories that are longer than the user now asks for answer another question. */
        if (probes->plan->segments && cohort->age > (double)d->length) *cohort = (Cohort){0};
    }
    return MSS_OK;
}

mss_status probes_open(Probes *probes, Record *record, const char *group, Error *error) {
    const Replicas *replicas = probes->replicas;
    probes->cohort_count = probes->design.layout == ALL_AT_ONCE ? 1 : probes->design.rows;
    probes->time_steps = new_array(probes->cohort_count, sizeof(size_t));
    probes->floors = new_zeros(batch_sums(probes) / BATCH_SIZE, 1);
    if (!probes->time_steps || !probes->floors) return OUT_OF_MEMORY(error);
    TRY(declare_probes(probes, record, group, error));
    if (replicas->attractor->steady) TRY(find_floors(probes, error));
    if (!replicas->propagator.can.evaluate_rhs) return MSS_OK;
    double speeds[BATCH_SIZE];
    TRY(batch_speeds(&replicas->attractor->propagator, replicas->samples, speeds, error));
    probes->usual_speed = max_abs(BATCH_SIZE, speeds);
    return MSS_OK;
}

void probes_free(Probes *probes) {
    design_free(&probes->design);
    free(probes->time_steps);
    free(probes->floors);
    *probes = (Probes){0};
}

double cohort_scale(const Cohort *cohort) {
    return pow(STEP_RATIO, -cohort->shrinkings);
}

size_t cohort_remaining(const Probes *probes, const Cohort *cohort) {
    double length = (double)probes->design.length;
    if (cohort->lost >= (double)probes->design.levels) return 0;
    return (size_t)fmax(probes->plan->patience == QUICK && !probes->design.same_time
                            ? (length - cohort->spent) / exp2(cohort->doublings)
                            : length - cohort->age,
                        0);
}

Estimate probes_mean(const Probes *probes, ProbeTime span, Place place, size_t j) {
    const Design *design = &probes->design;
    double age = span == PILOT_TIME ? (double)design->pilot : cohort_of(probes, place.row)->age;
    double time = (age - (double)design->settling) * probes->replicas->propagator.duration;
    const double *sums = (span == PILOT_TIME ? probes->pilot_sums : probes->sums) +
                         first_probe(design, place) * batch_sums(probes);
    Estimate sum = independent_mean(level_batches(design, place.level) * BATCH_SIZE,
                                    batch_sums(probes) / BATCH_SIZE, sums + sampled_by(probes, j));
    return (Estimate){sum.value / time,
                      fmax(sum.error / time, probes->floors[sampled_by(probes, j)])};
}
