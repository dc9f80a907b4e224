#include "study/study.h"

#include <stdio.h>

#include "run/report.h"
#include "run/stages/checks.h"
#include "study/summary.h"

void study_init_run(const Study *study, size_t index, const Control *control, Run *run) {
    const Model *model = &study->problem->model;
    SweepPoint point = study->table.swept.count ? study->points[index / study->table.members]
                                                : (SweepPoint){model->parameters, model->ties};
    run_init(run, study->problem, point.parameters, index % study->table.members, &study->resources,
             control);
    run->propagator.dynamics.ties = point.ties;
}

mss_status study_init(Study *study, const Problem *problem, Shard shard, const Resources *resources,
                      const Control *control, Error *error) {
    *study = (Study){.problem = problem,
                     .control = control,
                     .progress = {control, 0, 0},
                     .resources = *resources,
                     .shard = shard};
    Table *table = &study->table;
    table->members = problem->settings->ensemble.members;
    table->objectives = problem->selection.objective_count;
    table->parameters = problem->selection.parameter_count;
    if (table->members > 1 && problem->start.kind != START_AT_RANDOM &&
        problem->settings->time.spinup == 0)
        return BLAME(problem->config, "time.spinup", error,
                     "members that start from one time.initial need a spin-up to become "
                     "independent; give one, or use time.initial = random");
    TRY(lay_out_sweep(problem, table, &study->points, error));
    study->active = new_array(run_count(table), sizeof(ActiveRun *));
    if (!study->active) return OUT_OF_MEMORY(error);
    /* A run's memory follows the cores, not the threads, since it can decide the operator. */
    ActiveRun trial = {0};
    follow_run(&trial.progress, &study->progress, false);
    study->resources.threads = 1;
    for (study->at_once = size_min(run_count(table), (size_t)usable_cores());;
         study->at_once /= 2) {
        study->resources.memory = resources->memory / (double)study->at_once;
        study_init_run(study, 0, &trial.progress.control, &trial.run);
        mss_status status = require_room(&trial.run, error);
        if (status == MSS_OK || study->at_once == 1) return status;
    }
}

static void end_run(Study *study, size_t index) {
    if (study->active[index]) run_free(&study->active[index]->run);
    free(study->active[index]);
    study->active[index] = NULL;
}

void study_free(Study *study) {
    for (size_t index = 0; study->active && index < run_count(&study->table); index++)
        end_run(study, index);
    free(study->active);
    sweep_points_free(study->points, study->table.points);
    table_free(&study->table);
}

static mss_status begin_run(Study *study, size_t index, Error *error) {
    if (study->active[index]) return MSS_OK;
    ActiveRun *active = study->active[index] = new_array(1, sizeof *active);
    if (!active) return OUT_OF_MEMORY(error);
    follow_run(&active->progress, &study->progress, study->few_runs);
    study_init_run(study, index, &active->progress.control, &active->run);
    return MSS_OK;
}

static char *enter_answer(Table *table, size_t index, const Run *run) {
    const Answer *answer = &run->answer;
    *table_cell(table, COLUMN_GAMMA, index) = answer->gammas[answer->chosen];
    *table_cell(table, COLUMN_ON_CYCLE, index) = run->segments.motion.attracts;
    *table_cell(table, COLUMN_MOTION, index) = run->segments.motion.kind;
    for (size_t j = 0; j < table->objectives; j++) {
        Estimate mean = mean_estimate(&run->segments, &run->problem->selection, j);
        table_cell(table, COLUMN_MEAN, index)[j] = mean.value;
        table_cell(table, COLUMN_MEAN_ERROR, index)[j] = mean.error;
    }
    for (size_t k = 0; k < answer->pairs; k++) {
        Estimate slope = answer->curve[answer->chosen * answer->pairs + k];
        table_cell(table, COLUMN_SENSITIVITY, index)[k] = slope.value;
        table_cell(table, COLUMN_ERROR, index)[k] = slope.error;
    }
    TextList warnings = {0};
    run_warnings(run, table->members > 1, &warnings);
    Text lines = {.failed = warnings.failed};
    for (size_t w = 0; w < warnings.count; w++)
        text_printf(&lines, "%s%s", w ? "\n" : "", warnings.items[w]);
    list_free(&warnings);
    return text_take(&lines);
}

static mss_status solve_run(Study *study, size_t index, Error *error) {
    Table *table = &study->table;
    Run *run = &study->active[index]->run;
    mss_status status = run_advance(run, STAGE_ANSWER, error);
    if (status == MSS_INVALID || (status == MSS_STOPPED && !run_stalled(run))) return status;
    free(table->messages[index]);
    table->messages[index] =
        status == MSS_OK ? enter_answer(table, index, run) : strdup(error->text);
    if (!table->messages[index]) return OUT_OF_MEMORY(error);
    *table_cell(table, COLUMN_ITERATIONS, index) = (double)run_iterations(run);
    *table_cell(table, COLUMN_APPLICATIONS, index) = (double)run_applications(run);
    *table_cell(table, COLUMN_STATUS, index) = status == MSS_OK       ? RUN_DONE
                                               : status == MSS_FAILED ? RUN_FAILED
                                                                      : RUN_UNCONVERGED;
    return MSS_OK;
}

static bool makes_check(const Study *study, size_t index) {
    return wants_quick_check(study->problem->settings) && index % study->table.members == 0;
}

static double work_units(const Study *study, size_t index) {
    return 1 + makes_check(study, index);
}

static bool awaits_check(const Study *study, size_t index) {
    const Table *table = &study->table;
    return makes_check(study, index) && run_status(table, index) == RUN_DONE &&
           outcome_at(&table->quick, index / table->members, 0) == NOT_CHECKED;
}

static bool has_work_left(const Study *study, size_t index) {
    return run_status(&study->table, index) == RUN_PENDING || awaits_check(study, index);
}

/* A run whose answer came from a file is spun up again for this. */
static mss_status check_run(Study *study, size_t index, Error *error) {
    Table *table = &study->table;
    Run *run = &study->active[index]->run;
    TRY(run_set_shadowing(run, table_cell(table, COLUMN_SENSITIVITY, index),
                          table_cell(table, COLUMN_ERROR, index), error));
    TRY(run_advance(run, STAGE_QUICK, error));
    return evidence_load_point(&table->quick, index / table->members, QUICK_GROUP, &run->findings,
                               error);
}

static mss_status advance_run(Study *study, size_t index, Error *error) {
    TRY(begin_run(study, index, error));
    if (run_status(&study->table, index) == RUN_PENDING) TRY(solve_run(study, index, error));
    if (awaits_check(study, index)) TRY(check_run(study, index, error));
    finish_run(&study->active[index]->progress, work_units(study, index));
    end_run(study, index);
    return MSS_OK;
}

static bool in_shard(const Study *study, size_t index) {
    return run_in_share(index, study->shard.index, study->shard.count);
}

/* The runs are dealt out in turn. Member 0 also makes its point's check, so the deal symmetries by
 * one whenever that member would come back to rank 0. */
static bool on_this_rank(const Study *study, size_t index) {
    Ranks ranks = study->control->ranks;
    size_t place = index / study->shard.count, period = study->table.members;
    while (period % rank_count(ranks)) period += study->table.members;
    return (place + place / period) % rank_count(ranks) == ranks.own;
}

size_t study_retry(Study *study) {
    Table *table = &study->table;
    size_t retried = 0;
    for (size_t index = 0; index < run_count(table); index++)
        if (in_shard(study, index) && run_status(table, index) == RUN_PENDING) return 0;
    for (size_t index = 0; index < run_count(table); index++) {
        if (!in_shard(study, index) || run_status(table, index) != RUN_FAILED) continue;
        *table_cell(table, COLUMN_STATUS, index) = RUN_PENDING;
        retried++;
    }
    return retried;
}

typedef struct {
    Study *study;
    size_t *pending, pending_count;
    atomic_size_t taken;
} Queue;

/* Runs are taken in order, so those that a pause interrupted are the first to go on. */
static mss_status work_through(void *context, size_t worker, Error *error) {
    (void)worker;
    Queue *queue = context;
    const Control *control = queue->study->control;
    for (size_t place; (place = queue->taken++) < queue->pending_count;) {
        if (place > 0 && control_paused(control)) return PAUSED(error);
        TRY(advance_run(queue->study, queue->pending[place], error));
    }
    return MSS_OK;
}

static mss_status share_rows(const Queue *queue, Error *error) {
    Ranks ranks = queue->study->control->ranks;
    Text rows = {0};
    for (size_t place = 0; ranks.last && place < size_min(queue->taken, queue->pending_count);
         place++)
        table_pack(&queue->study->table, queue->pending[place], &rows);
    mss_status status = ranks_join(ranks, &rows, error);
    if (status == MSS_OK) status = table_unpack(&queue->study->table, &rows, error);
    free(rows.data);
    return status;
}

/* Lists this rank's runs that have work left, and counts what the others have done. */
static void fill_queue(Study *study, Queue *queue) {
    study->progress = (StudyProgress){study->control, 0, 0};
    for (size_t index = 0; index < run_count(&study->table); index++) {
        if (!in_shard(study, index) || !on_this_rank(study, index)) continue;
        study->progress.total += work_units(study, index);
        if (has_work_left(study, index))
            queue->pending[queue->pending_count++] = index;
        else
            study->progress.done += work_units(study, index);
    }
}

/* With many runs for each worker, their ends alone are a fine enough measure. */
static void follow_runs(Study *study, const Queue *queue, size_t workers) {
    enum { FEW_RUNS = 50 };
    study->few_runs = study->progress.total <= FEW_RUNS * (double)workers;
    for (size_t place = 0; place < queue->pending_count; place++) {
        ActiveRun *active = study->active[queue->pending[place]];
        if (!active) continue;
        follow_run(&active->progress, &study->progress, study->few_runs);
        study->progress.done += active->progress.done;
    }
}

mss_status study_advance(Study *study, Error *error) {
    control_progress(study->control, STUDY_PROGRESS, 0);
    Queue queue = {.study = study, .pending = new_array(run_count(&study->table), sizeof(size_t))};
    if (!queue.pending) return OUT_OF_MEMORY(error);
    fill_queue(study, &queue);
    size_t workers =
        size_min(size_min(study->at_once, queue.pending_count), (size_t)study->control->threads);
    follow_runs(study, &queue, workers);
    mss_status status = parallel_for(study->control, workers, work_through, &queue, error);
    status = ranks_settle(study->control->ranks, IN_STAGE, status, error);
    mss_status shared = share_rows(&queue, error);
    free(queue.pending);
    return shared == MSS_OK ? status : shared;
}

typedef struct {
    char text[48];
} Prefix;

static Prefix active_prefix(size_t index) {
    Prefix prefix;
    snprintf(prefix.text, sizeof prefix.text, ACTIVE_GROUP "%zu/", index);
    return prefix;
}

void study_save(const Study *study, Record *record) {
    table_save(&study->table, record);
    summary_save(&study->table, record);
    for (size_t index = 0; index < run_count(&study->table); index++) {
        if (!study->active[index]) continue;
        Record own = {0};
        run_save(&study->active[index]->run, &own);
        record_absorb(record, active_prefix(index).text, &own);
    }
}

static mss_status load_active(Study *study, const Table *old, const Reuse *whole) {
    const Record *record = whole->record;
    Error *error = whole->error;
    for (size_t from = 0; from < run_count(old); from++) {
        Record own = {0};
        Reuse reuse = {
            .record = &own, .changes = whole->changes & AFFECTS_QUICK_CHECK, .error = error};
        if (run_status(old, from) != RUN_PENDING && from % old->members) continue;
        record_include(&own, "/", record, active_prefix(from).text, false);
        size_t index = own.count ? matching_run(&study->table, old, from) : SIZE_MAX;
        mss_status status = MSS_OK;
        if (index < run_count(&study->table) && has_work_left(study, index) &&
            on_this_rank(study, index)) {
            record_include(&own, "/result/", record, "/result/", false);
            status = own.failed ? OUT_OF_MEMORY(error) : begin_run(study, index, error);
            if (status == MSS_OK) status = run_load(&study->active[index]->run, &reuse);
        }
        list_free(&reuse.reused);
        record_free(&own);
        TRY(status);
    }
    return MSS_OK;
}

/* A lone member has the warnings of an ensemble's, and may have one more: that it is too short. */
static bool must_repeat(const Study *study, const Table *old, size_t run, unsigned changes) {
    if (run_status(old, run) == RUN_UNCONVERGED) return changes & AFFECTS_ITERATION_LIMIT;
    if (run_status(old, run) != RUN_DONE) return false;
    if (old->members == 1) return study->table.members > 1 && *old->messages[run];
    return study->table.members == 1 && run % old->members == 0;
}

mss_status study_load(Study *study, Reuse *reuse) {
    const Record *record = reuse->record;
    Error *error = reuse->error;
    if (reuse->changes & RESULT_CHANGES || !reuse_has(reuse, "/study/status")) {
        reuse->loses_work = true;
        return MSS_OK;
    }
    Table old;
    size_t absorbed = 0;
    mss_status status = table_load(&old, record, error);
    for (size_t run = 0; status == MSS_OK && run < run_count(&old); run++)
        if (must_repeat(study, &old, run, reuse->changes))
            *table_cell(&old, COLUMN_STATUS, run) = RUN_PENDING;
    if (status == MSS_OK && reuse->changes & AFFECTS_QUICK_CHECK) evidence_forget(&old.quick);
    if (status == MSS_OK) status = table_absorb(&study->table, &old, &absorbed, error);
    if (status == MSS_OK) status = load_active(study, &old, reuse);
    if (status == MSS_OK)
        reuse->loses_work |= absorbed + count_runs(&old, RUN_PENDING) < run_count(&old);
    if (absorbed)
        list_add(&reuse->reused, "%zu of the study's %zu runs", absorbed, run_count(&study->table));
    table_free(&old);
    return status;
}
