#include "estimate/differences/brute_force.h"

#include "attractor/motion.h"
#include "base/shortage.h"
#include "estimate/differences/conclusion.h"
#include "estimate/differences/review.h"
#include "estimate/differences/round.h"

typedef struct {
    Record *findings;
    Path pending; /* among them */
    Evidence evidence;
    Record details; /* the other results */
    Record work;    /* the replicas, as they were stored and then as they are */
} Check;

static mss_status run_rounds(Probes *probes, Error *error) {
    const Control *control = probes->replicas->propagator.control;
    for (double done = share_done(probes); done < 1;) {
        control_progress(control, CHECK_PROGRESS, done);
        TRY(advance_round(probes, error));
        review_trials(probes);
        done = share_done(probes);
        if (done < 1 && control_paused(control)) return PAUSED(error);
    }
    control_progress(control, CHECK_PROGRESS, 1);
    return MSS_OK;
}

static mss_status run_probes(Probes *probes, Check *check, Error *error) {
    TRY(probes_load(probes, &check->work, error));
    mss_status status = run_rounds(probes, error);
    record_free(&check->work);
    if (status == MSS_STOPPED || (status == MSS_OK && probes->plan->patience == PATIENT))
        probes_save(probes, &check->work);
    if (status == MSS_OK) conclude_check(probes, &check->evidence, &check->details);
    return status;
}

/* Looks only once, since that takes many segments. */
static mss_status look_for_cycle(const Replicas *replicas, bool *on_cycle, Error *error) {
    Work work =
        work_within(&replicas->work, "motion/", SIGNATURE(replicas->attractor->plan.unprojected));
    double *looks = work_counts(&work, "looks", SCALAR, 1);
    double *attracts = work_counts(&work, "attracts", SCALAR, 1);
    TRY(work.status);
    if (*looks == 0) {
        Motion motion;
        mss_status found = find_motion(replicas->attractor, &replicas->propagator, BATCH_SIZE,
                                       replicas->samples, &motion, error);
        *attracts = motion.attracts;
        motion_free(&motion);
        TRY(found);
        TRY(unit_done(looks, replicas->propagator.control, error));
    }
    *on_cycle = *attracts == 1;
    return MSS_OK;
}

static mss_status run_design(Replicas *replicas, const Selection *selection, const CheckPlan *plan,
                             Check *check, Error *error) {
    bool on_cycle;
    TRY(look_for_cycle(replicas, &on_cycle, error));
    replicas->along_orbit |= on_cycle;
    Design design;
    mss_status status = design_check(replicas, selection, plan, &design, error);
    if (status != MSS_OK || !design.length) {
        evidence_declare(&check->evidence, 0, TOO_COSTLY);
        design_free(&design);
        return status;
    }
    Probes probes;
    status = probes_init(&probes, replicas, selection, plan, &design, error);
    probes.on_cycle = on_cycle;
    if (status == MSS_OK) status = run_probes(&probes, check, error);
    probes_free(&probes);
    return status;
}

static mss_status run_check(const Attractor *attractor, size_t seed, const Selection *selection,
                            const CheckPlan *plan, Check *check, Error *error) {
    TRY(evidence_allocate(&check->evidence, error));
    Replicas replicas;
    mss_status status =
        replicas_init(&replicas, attractor, seed, check->findings, check->pending.text, error);
    if (status == MSS_OK) {
        status = run_design(&replicas, selection, plan, check, error);
    } else if (status == MSS_FAILED && replicas.work.status == MSS_OK && !is_out_of_memory(error)) {
        evidence_declare(&check->evidence, 0, LEAVES_ATTRACTOR);
        status = MSS_OK;
    }
    replicas_free(&replicas);
    return status;
}

mss_status brute_force(const Attractor *attractor, size_t seed, const Selection *selection,
                       const CheckPlan *plan, const char *group, Record *findings, Error *error) {
    Path work = path_in(group, WORK_GROUP);
    Check check = {
        findings, path_in(group, PENDING_GROUP),
        .evidence = {1, selection->objective_count, selection->parameter_count, .swept = false}};
    Record stored = {0};
    record_include(&stored, work.text, findings, work.text, false);
    record_remove(&stored, check.pending.text);
    record_include(&check.work, "/", &stored, work.text, true);
    record_free(&stored);
    mss_status status = check.work.failed
                            ? OUT_OF_MEMORY(error)
                            : run_check(attractor, seed, selection, plan, &check, error);
    /* Earlier evidence stays until the new is whole. */
    if (status == MSS_OK) record_remove(findings, group);
    if (status == MSS_OK || status == MSS_STOPPED) record_absorb(findings, work.text, &check.work);
    if (status == MSS_OK) {
        evidence_save(&check.evidence, group, findings);
        record_absorb(findings, group, &check.details);
    }
    evidence_free(&check.evidence);
    record_free(&check.details);
    record_free(&check.work);
    return findings->failed ? OUT_OF_MEMORY(error) : status;
}
