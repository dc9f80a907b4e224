/* Opens a study, and does its runs side by side. */
#include "study/study.h"

#include <math.h>

/* ---- Opening. */

const char *study_lone_work(const Problem *problem, mss_command command) {
    bool single = !problem->config->sweep.count && problem->settings->ensemble.members == 1;
    return command == MSS_SPECTRUM                            ? "`mss spectrum`"
           : command == MSS_LYAPUNOV                          ? "`mss lyapunov`"
           : single && is_stepper(&problem->model.definition) ? "a single run of your own solver"
                                                              : NULL;
}

static mss_status require_command(const Study *study, mss_command command, Error *error) {
    const Problem *problem = study->problem;
    const Config *config = problem->config;
    const Settings *s = problem->settings;
    bool swept = config->sweep.count, single = !swept && s->ensemble.members == 1;
    if (study->shard.count > 1 && (single || command != MSS_SOLVE))
        return FAIL(error, MSS_INVALID,
                    "only a study's solve has shards; add [ensemble] or [sweep]");
    if (command == MSS_SPECTRUM && !single)
        return FAIL(error, MSS_INVALID,
                    "this command needs one trajectory; remove the [sweep] and the [ensemble]");
    if (command == MSS_LYAPUNOV && swept)
        return FAIL(error, MSS_INVALID,
                    "this command needs one set of parameters; remove the [sweep]");
    if (command == MSS_VERIFY && swept && s->verify.windows)
        return BLAME(config, "verify.windows", error,
                     "this needs one set of parameters; set it to no, or remove the [sweep]");
    bool needs_tangents = command == MSS_LYAPUNOV || (command == MSS_VERIFY && s->verify.windows);
    if (needs_tangents && problem->model.log->unrepeatable)
        return FAIL(error, MSS_INVALID,
                    "this needs tangents, and the stepper does not repeat itself; let it take its "
                    "random numbers from the seed that mss offers");
    if (command != MSS_LYAPUNOV && !problem->selection.parameter_count)
        return FAIL(error, MSS_INVALID, "the model has no parameters; name one under [parameters]");
    if (s->ensemble.members > 1 && problem->start.kind != START_AT_RANDOM && s->time.spinup == 0)
        return BLAME(config, "time.spinup", error,
                     "members that start from one time.initial need a spin-up to become "
                     "independent; give one, or use time.initial = random");
    return MSS_OK;
}

mss_status study_open_run(const Study *study, size_t index, const Control *control, Run *run,
                          Error *error) {
    size_t members = study->results.members;
    TRY(run_open(run, study->problem, study->points[index / members], index % members,
                 &study->resources, control, error));
    run->question.in_ensemble = members > 1;
    run->question.keeps_arrays = is_single(&study->results);
    if (!is_single(&study->results) && index == study->shard.index - 1)
        run->question.audience =
            (Audience){study->control, count_runs(&study->results, study->shard, RUN_PENDING)};
    return MSS_OK;
}

static void add_names(TextList *list, const char *const *names, const size_t *chosen,
                      size_t count) {
    for (size_t k = 0; k < count; k++) list_add(list, "%s", names[chosen[k]]);
}

static void end_run(Study *study, size_t index) {
    if (study->active[index]) run_close(&study->active[index]->run);
    free(study->active[index]);
    study->active[index] = NULL;
}

static mss_status new_run(Study *study, size_t index, Error *error) {
    enum { FEW_RUNS = 50 };
    ActiveRun *active = study->active[index] = new_array(1, sizeof *active);
    if (!active) return OUT_OF_MEMORY(error);
    follow_run(active, &study->progress);
    active->control.ranks = ALONE;
    /* A report takes a lock, and with many runs their ends alone are a fine enough measure. */
    if (study->progress.total > FEW_RUNS * study->control->threads) active->control.listener = NULL;
    const Control *control = is_single(&study->results) ? study->control : &active->control;
    return study_open_run(study, index, control, &active->run, error);
}

/* Opens every estimator of run 0, and hears what they plan. Their notes come only once. */
static mss_status plan_run(Study *study, mss_command command, bool with_notes, Error *error) {
    TRY(new_run(study, 0, error));
    ActiveRun *active = study->active[0];
    active->control.listener = with_notes ? study->control->listener : NULL;
    active->control.context = study->control->context;
    for (size_t k = 0; k < ESTIMATOR_COUNT; k++) {
        Plan plan = {0};
        TRY(open_estimator(&active->run, k, error));
        TRY(ESTIMATORS[k]->plan(active->run.estimators[k], &plan, error));
        study->applies[k] = plan.applies, study->asked[k] = plan.asked;
    }
    study->asked[FIRST_ESTIMATOR] |= command == MSS_SPECTRUM;
    /* Whoever asks for shadowing, and for no check, gets nothing else. */
    if (study->asked[FIRST_ESTIMATOR] && study->problem->settings->verify.quick == QUICK_NO)
        study->applies[EXACT_ESTIMATOR] &= study->asked[EXACT_ESTIMATOR];
    return command == MSS_SPECTRUM
               ? require_shooting(active->run.estimators[FIRST_ESTIMATOR], error)
               : MSS_OK;
}

/* A run's memory follows the cores, not the threads, since it can decide the operator. */
static mss_status share_memory(Study *study, mss_command command, Error *error) {
    double memory = study->resources.memory;
    size_t most = size_min(run_count(&study->results), (size_t)usable_cores());
    for (study->at_once = most;; study->at_once /= 2) {
        study->resources.memory = memory / (double)study->at_once;
        mss_status status = plan_run(study, command, study->at_once == most, error);
        if (!is_single(&study->results)) end_run(study, 0);
        if (status != MSS_FAILED || study->at_once == 1) return status;
    }
}

mss_status study_open(Study *study, const Problem *problem, mss_command command, Shard shard,
                      const Resources *resources, const Control *control, Error *error) {
    *study = (Study){problem,
                     control,
                     shard,
                     *resources,
                     .progress = {control, .label = STUDY_PROGRESS},
                     .results = {.members = problem->settings->ensemble.members}};
    TRY(require_command(study, command, error));
    StudyResults *results = &study->results;
    const mss_model *model = &problem->model.definition;
    const Selection *selection = &problem->selection;
    add_names(&results->objectives, model->objective_names, selection->objectives,
              selection->objective_count);
    add_names(&results->parameters, model->parameter_names, selection->parameters,
              selection->parameter_count);
    TRY(lay_out_sweep(problem, results, &study->points, error));
    study->surveys = new_array(results->points, sizeof(Survey));
    study->active = new_array(run_count(results), sizeof(ActiveRun *));
    if (!study->surveys || !study->active) return OUT_OF_MEMORY(error);
    if (!is_single(results)) study->resources.threads = 1;
    TRY(share_memory(study, command, error));
    return summarise(results, error);
}

void study_free(Study *study) {
    for (size_t index = 0; study->active && index < run_count(&study->results); index++)
        end_run(study, index);
    free(study->active);
    free(study->surveys);
    sweep_points_free(study->problem, study->points, study->results.points);
    results_free(&study->results);
    record_free(&study->findings);
}

/* ---- Progress. Listeners are called one at a time, so the sums need no lock of their own. */

static void hear_stage(void *context, mss_event event, const char *text, double fraction) {
    (void)text;
    ActiveRun *active = context;
    StudyProgress *progress = active->progress;
    const StageClock *clock = &active->run.clock;
    double done = active->finished +
                  (clock->current ? clock->from + fraction * (clock->to - clock->from) : 0);
    if (event != MSS_PROGRESS || !(done > active->counted)) return;
    progress->done += done - active->counted;
    active->counted = done;
    progress->control->listener(progress->control->context, MSS_PROGRESS, progress->label,
                                fmin(progress->done / progress->total, 1));
}

void follow_run(ActiveRun *active, StudyProgress *progress) {
    active->progress = progress;
    active->control = *progress->control;
    active->control.listener = progress->control->listener ? hear_stage : NULL;
    active->control.context = active;
}

/* ---- One run. */

static bool is_due(const Study *study, size_t estimator, size_t index) {
    return study->applies[estimator] && is_made_by(&study->results, estimator, index);
}

/* In the progress. The search for an orbit is brief. */
static bool is_counted(const Study *study, size_t estimator, size_t index) {
    return estimator != EXACT_ESTIMATOR && is_due(study, estimator, index);
}

static bool is_replaced(const Study *study, size_t estimator, size_t index) {
    return is_exact(&study->results, index) && !study->asked[estimator];
}

static bool awaits(const Study *study, size_t estimator, size_t index) {
    const StudyResults *results = &study->results;
    if (!is_due(study, estimator, index)) return false;
    if (estimator == EXACT_ESTIMATOR)
        return !is_done(row_of(results, estimator, index)) && awaits(study, FIRST_ESTIMATOR, index);
    if (is_replaced(study, estimator, index)) return false;
    if (estimator != FIRST_ESTIMATOR)
        return run_status(results, index) == RUN_DONE &&
               !is_done(row_of(results, estimator, index));
    const Run *single = single_run(study);
    return single ? !single->estimators[estimator]->done
                  : run_status(results, index) == RUN_PENDING;
}

bool has_work_left(const Study *study, size_t index) {
    for (size_t k = 0; k < ESTIMATOR_COUNT; k++)
        if (awaits(study, k, index)) return true;
    return false;
}

mss_status study_begin_run(Study *study, size_t index, Error *error) {
    if (study->active[index]) return MSS_OK;
    TRY(new_run(study, index, error));
    for (size_t k = 0; k < ESTIMATOR_COUNT; k++)
        if (k == FIRST_ESTIMATOR ? awaits(study, k, index) : is_due(study, k, index))
            TRY(open_estimator(&study->active[index]->run, k, error));
    return MSS_OK;
}

/* Only the orbit knows an objective that rests on the period. */
static mss_status add_exact_parts(Row exact, Row row, Error *error) {
    size_t width = row.table->parameters;
    for (size_t pair = 0; pair < row.table->objectives * width; pair++)
        for (OutputId output = OUTPUT_MEAN;
             row_at(exact, OUTPUT_OUTCOME)[pair] == OF_PERIOD && output <= OUTPUT_STANDARD_ERROR;
             output++) {
            size_t entry = OUTPUTS[output].axes == BY_PAIR ? pair : pair / width;
            row_at(row, output)[entry] = row_at(exact, output)[entry];
        }
    return strstr(row_message(row), row_message(exact)) ? MSS_OK
                                                        : row_say(row, row_message(exact), error);
}

mss_status enter_run(Study *study, size_t index, mss_status status, Error *error) {
    const Estimator *estimator = study->active[index]->run.estimators[FIRST_ESTIMATOR];
    Row row = row_of(&study->results, FIRST_ESTIMATOR, index);
    Error cause = status == MSS_OK ? (Error){0} : *error;
    row_clear(row);
    if (is_replaced(study, FIRST_ESTIMATOR, index))
        return row_copy(row, row_of(&study->results, EXACT_ESTIMATOR, index), error);
    TRY(estimator->type->estimate(estimator, row, error));
    if (estimator->reach == REACHED_ANSWER)
        TRY(add_exact_parts(row_of(&study->results, EXACT_ESTIMATOR, index), row, error));
    RunStatus outcome = estimator->reach == REACHED_ANSWER && status != MSS_FAILED ? RUN_DONE
                        : estimator->stalled                                       ? RUN_UNCONVERGED
                        : status == MSS_FAILED                                     ? RUN_FAILED
                                                                                   : RUN_PENDING;
    *row_at(row, OUTPUT_STATUS) = outcome;
    return outcome > RUN_DONE ? row_say(row, cause.text, error) : MSS_OK;
}

/* Its failure is left for the next estimator to meet and explain. */
static mss_status seek_exact_answer(Study *study, size_t index, Error *error) {
    Run *run = &study->active[index]->run;
    Estimator *estimator = run->estimators[EXACT_ESTIMATOR];
    Row row = row_of(&study->results, EXACT_ESTIMATOR, index);
    study->news = true;
    estimator->done = false;
    mss_status status = run_estimator(run, EXACT_ESTIMATOR, error);
    if (status != MSS_OK)
        return status == MSS_FAILED && !is_single(&study->results) ? MSS_OK : status;
    row_clear(row);
    TRY(estimator->type->estimate(estimator, row, error));
    return is_replaced(study, FIRST_ESTIMATOR, index) ? enter_run(study, index, MSS_OK, error)
                                                      : MSS_OK;
}

/* The search may have ended in a transient, which a later estimator has seen die out. */
static mss_status reconsider(Study *study, size_t estimator, size_t index, Error *error) {
    Attractor *attractor = &study->active[index]->run.attractor;
    Row own = row_of(&study->results, FIRST_ESTIMATOR, index);
    double motion = *row_at(own, OUTPUT_MOTION);
    if (!study->applies[EXACT_ESTIMATOR] || attractor->orbit_status < ORBIT_MISSING ||
        !is_done(own))
        return MSS_OK;
    if (estimator == FIRST_ESTIMATOR && (motion == MOTION_REGULAR || motion == MOTION_DRIVEN))
        attractor_propose(attractor, attractor->state);
    if (!attractor->proposed) return MSS_OK;
    TRY(seek_exact_answer(study, index, error));
    if (*row_at(own, OUTPUT_MOTION) == MOTION_REGULAR && is_exact(&study->results, index))
        *row_at(own, OUTPUT_MOTION) =
            *row_at(row_of(&study->results, EXACT_ESTIMATOR, index), OUTPUT_MOTION);
    return MSS_OK;
}

static mss_status work_on(Study *study, size_t estimator, size_t index, Error *error) {
    const StudyResults *results = &study->results;
    Run *run = &study->active[index]->run;
    study->news = true;
    if (estimator != FIRST_ESTIMATOR)
        TRY(run_follow(run, row_of(results, FIRST_ESTIMATOR, index), error));
    mss_status status = run_settle(run, &study->surveys[index / results->members], error);
    if (status == MSS_OK) status = run_estimator(run, estimator, error);
    if (estimator != FIRST_ESTIMATOR) {
        if (status == MSS_OK || status == MSS_STOPPED)
            TRY(ESTIMATORS[estimator]->estimate(run->estimators[estimator],
                                                row_of(results, estimator, index), error));
        return status;
    }
    TRY(enter_run(study, index, status, error));
    if (is_single(results) || status == MSS_INVALID || run_status(results, index) == RUN_PENDING)
        return status;
    close_estimator(run, estimator);
    return MSS_OK;
}

static mss_status advance_run(Study *study, size_t index, Error *error) {
    TRY(study_begin_run(study, index, error));
    ActiveRun *active = study->active[index];
    active->finished = 0;
    for (size_t k = 0; k < ESTIMATOR_COUNT; k++) {
        if (awaits(study, k, index)) {
            TRY(k == EXACT_ESTIMATOR ? seek_exact_answer(study, index, error)
                                     : work_on(study, k, index, error));
            if (k != EXACT_ESTIMATOR) TRY(reconsider(study, k, index, error));
        }
        active->finished += is_counted(study, k, index);
    }
    if (is_single(&study->results)) return MSS_OK;
    follow_run(active, &study->progress);
    control_progress(&active->control, STUDY_PROGRESS, 0);
    end_run(study, index);
    return MSS_OK;
}

/* ---- All runs. */

/* The runs are dealt out in turn. Member 0 also makes its point's check, so the deal slips by one
 * whenever that member would come back to rank 0. */
bool on_this_rank(const Study *study, size_t index) {
    Ranks ranks = study->control->ranks;
    size_t place = index / study->shard.count, period = study->results.members;
    while (period % rank_count(ranks)) period += study->results.members;
    return (place + place / period) % rank_count(ranks) == ranks.own;
}

typedef struct {
    Study *study;
    size_t *pending, pending_count;
    atomic_size_t taken;
} Queue;

/* Lists this rank's runs that have work left, and counts what is done. */
static void fill_queue(Study *study, Queue *queue) {
    StudyProgress *progress = &study->progress;
    progress->done = progress->total = 0;
    for (size_t index = 0; index < run_count(&study->results); index++) {
        if (!in_shard(study->shard, index) || !on_this_rank(study, index)) continue;
        double units = 0;
        for (size_t k = 0; k < ESTIMATOR_COUNT; k++) units += is_counted(study, k, index);
        progress->total += units;
        ActiveRun *active = study->active[index];
        bool pending = has_work_left(study, index);
        progress->done += !pending ? units : active ? active->counted : 0;
        if (pending) queue->pending[queue->pending_count++] = index;
        if (active) active->control.pause_at = study->control->pause_at;
    }
}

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
    SCOPED_BY(text_free) Text rows = {0};
    for (size_t place = 0; ranks.last && place < size_min(queue->taken, queue->pending_count);
         place++)
        results_pack(&queue->study->results, queue->pending[place], &rows);
    TRY(ranks_join(ranks, &rows, error));
    return results_unpack(&queue->study->results, &rows, error);
}

static mss_status run_side_by_side(Study *study, Error *error) {
    control_progress(study->control, STUDY_PROGRESS, 0);
    Queue queue = {.study = study,
                   .pending = new_array(run_count(&study->results), sizeof(size_t))};
    if (!queue.pending) return OUT_OF_MEMORY(error);
    fill_queue(study, &queue);
    size_t workers =
        size_min(size_min(study->at_once, queue.pending_count), (size_t)study->control->threads);
    mss_status status = parallel_for(study->control, workers, work_through, &queue, error);
    status = ranks_settle(study->control->ranks, IN_STAGE, status, error);
    mss_status shared = share_rows(&queue, error);
    free(queue.pending);
    return shared == MSS_OK ? status : shared;
}

mss_status study_solve(Study *study, Error *error) {
    mss_status status =
        is_single(&study->results) ? advance_run(study, 0, error) : run_side_by_side(study, error);
    TRY(summarise(&study->results, error));
    return status;
}

Reach study_reach(const Study *study) {
    const Run *run = single_run(study);
    if (!run)
        return count_runs(&study->results, study->shard, RUN_PENDING) ? REACHED_LITTLE
                                                                      : REACHED_ANSWER;
    if (is_replaced(study, FIRST_ESTIMATOR, 0)) return REACHED_ANSWER;
    Reach reach = run->estimators[FIRST_ESTIMATOR]->reach;
    bool costly = run->attractor.propagator.costly_calls && run->attractor.stage >= SPINNING_UP;
    return costly && reach == REACHED_LITTLE ? REACHED_SETUP : reach;
}

bool study_stalled(const Study *study) {
    return is_single(&study->results) && run_status(&study->results, 0) == RUN_UNCONVERGED;
}
