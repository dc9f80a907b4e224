#include "run/run.h"

#include <math.h>

#include "run/stages.h"

void run_init(Run *run, const Problem *problem, const double *parameters, size_t member,
              const Resources *resources, const Control *control) {
    *run = (Run){.problem = problem,
                 .member = member,
                 .propagator = plan_propagator(problem, parameters, control),
                 .request = {problem->config, &problem->solved, &run->propagator, *resources,
                             plan_ladder(problem), step_effort(&problem->model)}};
}

static void free_from_trajectory(Run *run) {
    fine_sample_free(&run->sample);
    answer_free(&run->answer);
    if (run->method) run->method->type->close(run->method);
    run->method = NULL;
    segments_free(&run->segments);
    trajectory_free(&run->trajectory);
}

void run_free(Run *run) {
    record_free(&run->findings);
    free(run->shadowing);
    free(run->centred);
    free_from_trajectory(run);
    attractor_free(&run->attractor);
}

mss_status run_set_shadowing(Run *run, const double *sensitivities, const double *errors,
                             Error *error) {
    const Selection *selection = &run->problem->selection;
    size_t pairs = selection->objective_count * selection->parameter_count;
    if (!run->shadowing) run->shadowing = new_doubles(2, pairs);
    if (!run->shadowing) return OUT_OF_MEMORY(error);
    copy_doubles(run->shadowing, sensitivities, pairs);
    copy_doubles(run->shadowing + pairs, errors, pairs);
    return MSS_OK;
}

mss_status run_start_over(Run *run, size_t segment_count, Error *error) {
    run->attractor.next_step = run->trajectory.next_steps[0];
    free_from_trajectory(run);
    for (Stage stage = STAGE_STEP; stage <= STAGE_SAMPLE; stage++) run->progress[stage] = NOT_BEGUN;
    run->segment_count = segment_count;
    run->answer_applications = 0;
    return trajectory_init(&run->trajectory, &run->attractor, segment_count, error);
}

mss_status require_room(const Run *run, Error *error) {
    Times times = {.segment_count = 1};
    if (!isnan(run->propagator.duration))
        TRY(plan_times(run->problem->config, &run->propagator, NAN, &times, error));
    return plan_method(&run->request)->require_room(&run->request, times.segment_count, error);
}

static mss_status work_on(Run *run, Stage stage, Error *error) {
    const StageType *type = &STAGES[stage];
    control_progress(run->propagator.control, type->name, 0);
    if (run->progress[stage] == NOT_BEGUN && type->begin) TRY(type->begin(run, error));
    run->progress[stage] = UNDER_WAY;
    return type->compute(run, error);
}

static bool is_needed(Stage stage, Stage goal) {
    while (goal > stage) goal = STAGES[goal].after;
    return goal == stage;
}

/* The first that the goal needs and that is not done; STAGE_COUNT if there is none. */
static Stage next_stage(const Run *run, Stage goal) {
    for (Stage stage = 0; stage <= goal; stage++)
        if (!stage_done(run, stage) && is_needed(stage, goal)) return stage;
    return STAGE_COUNT;
}

static mss_status attempt(Run *run, Stage stage, Error *error) {
    double began = clock_seconds();
    mss_status status = work_on(run, stage, error);
    run->seconds[stage] += clock_seconds() - began;
    if (status == MSS_OK && run->progress[stage] == UNDER_WAY) run->progress[stage] = DONE;
    return status;
}

/* In a stage that each rank computes by itself, a pause may find some of them done. They then wait
 * for the others. */
mss_status run_advance(Run *run, Stage goal, Error *error) {
    Ranks ranks = run->propagator.control->ranks;
    for (;;) {
        Stage own = next_stage(run, goal);
        double first = own;
        TRY(ranks_least(ranks, 1, &first, error));
        Stage stage = (Stage)first;
        if (stage == STAGE_COUNT) return MSS_OK;
        mss_status status = stage == own ? attempt(run, stage, error) : MSS_OK;
        status = ranks_settle(ranks, IN_STAGE, status, error);
        /* A stepper that fails leaves the spin-up at its last whole stretch, which was costly. */
        bool sound = stage == STAGE_SPINUP && run->propagator.costly_calls &&
                     run->progress[stage] == UNDER_WAY;
        if ((status == MSS_FAILED && !sound) || status == MSS_INVALID)
            run->progress[stage] = BROKEN;
        TRY(status);
    }
}

void run_save(const Run *run, Record *record) {
    for (Stage stage = 0; stage < STAGE_COUNT; stage++) {
        const StageType *type = &STAGES[stage];
        if (type->save && (type->saves_part ? stage_has_work : stage_done)(run, stage))
            type->save(run, record);
    }
    record_include(record, "/", &run->findings, "/", false);
}

void run_forget(const Run *run, Record *record) {
    if (stage_done(run, STAGE_ANSWER) && run->method->type->forget)
        run->method->type->forget(run->method, record);
}

void run_load_findings(Run *run, Reuse *reuse) {
    for (const StageType *type = STAGES; type < STAGES + STAGE_COUNT; type++) {
        if (!type->findings) continue;
        if (reuse->changes & type->stale_after)
            reuse->loses_work |= record_has_group(reuse->record, type->findings);
        else
            record_include(&run->findings, type->findings, reuse->record, type->findings, true);
    }
}

mss_status run_load(Run *run, Reuse *reuse) {
    for (Stage stage = 0; stage < STAGE_COUNT; stage++) {
        const StageType *type = &STAGES[stage];
        bool supported = stage == STAGE_SURVEY || stage_has_work(run, type->after);
        if (type->load && supported && !(reuse->changes & type->stale_after))
            TRY(type->load(run, reuse, &run->progress[stage]));
    }
    size_t stored_states = record_extent(reuse->record, "/trajectory/states", 0);
    reuse->loses_work |= stage_has_work(run, STAGE_SPINUP)
                             ? run->trajectory.known < stored_states
                             : record_has_group(reuse->record, "/trajectory/");
    run_load_findings(run, reuse);
    return MSS_OK;
}
