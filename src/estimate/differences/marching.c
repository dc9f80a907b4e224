/* Moves the batches on, side by side, and marks those that fail. */
#include <math.h>

#include "attractor/steps.h"
#include "base/linalg.h"
#include "base/random.h"
#include "estimate/centres.h"
#include "estimate/differences/probes.h"
#include "estimate/differences/thresholds.h"

void parameters_at(const Probes *probes, size_t level, size_t place, double *parameters) {
    const Selection *selection = probes->question->selection;
    const Dynamics *dynamics = &probes->replicas->propagator.dynamics;
    copy_doubles(parameters, dynamics->parameters, dynamics->model->parameter_count);
    if (level == centre_level(probes)) return;
    place %= place_count(probes, level);
    double share = (place % 2 ? 1 : -1) * level_move(level % LEVELS);
    const double *move = probes->design.moves + (level / LEVELS * probes->design.rows + place / 2) *
                                                    selection->parameter_count;
    for (size_t p = 0; p < selection->parameter_count; p++)
        move_parameter(dynamics->ties, selection->parameters[p], share * move[p], parameters);
}

/* ---- One batch. */

typedef struct {
    Probes *probes;
    Control control; /* without the deadline, so that a chunk always ends */
    Meter meter;
    size_t *tasks, task_count; /* the batches of this rank */
    double planned;            /* segments that they have to go */
    atomic_size_t gone;
} Round;

/* Must not move. */
typedef struct {
    const Probes *probes;
    size_t index; /* of its random numbers */
    Batch *batch;
    Attractor attractor;
    Replicas replicas; /* with the level's steps in time */
    double *states, *sums, *traces;
    double *parameters, *moved,
        *gained; /* scratch: (all), (width, N) and (width, all objectives) */
} Task;

static mss_status copy_starts(const Task *t, Error *error) {
    const Design *design = &t->probes->design;
    size_t n = t->replicas.propagator.n,
           later = march_width(&t->replicas.propagator, DOUBLE_PRECISION);
    for (size_t i = 0; i < design->width; i++) {
        size_t sample = (t->index / 2 + i * BATCH_SIZE / design->width) % BATCH_SIZE;
        if (design->start == FROM_LATER)
            copy_doubles(t->states + i * n, t->probes->later + i % later * n, n);
        else if (design->start == FROM_START)
            TRY(moved_start(&t->attractor, t->parameters, t->states + i * n, error));
        else
            copy_doubles(t->states + i * n, t->replicas.samples + sample * n, n);
    }
    return nudge_copies(&t->replicas, t->index, NUDGE, design->width, t->states, error);
}

/* Calls are too costly to spread chaotic replicas along an orbit, and chaos parts them anyway. */
static mss_status start_batch(Task *t, Error *error) {
    const Design *design = &t->probes->design;
    const Replicas *replicas = &t->replicas;
    size_t n = replicas->propagator.n, groups = design->width / BATCH_SIZE;
    const double *own = replicas->propagator.dynamics.parameters;
    t->replicas.along_orbit = design->start != BESIDE_SAMPLES;
    bool copies = design->start == FROM_LATER || !groups ||
                  (design->chaotic && !replicas->propagator.can.evaluate_rhs);
    if (copies) TRY(copy_starts(t, error));
    for (size_t k = 0; k < groups; k++) {
        double *states = t->states + k * BATCH_SIZE * n;
        if (!copies)
            TRY((design->start == SAME_TIME ? replicas_rewind : replicas_start)(
                replicas, design->start >= FROM_START ? t->parameters : own, t->index * groups + k,
                states, error));
        if (design->group > 1)
            TRY(spread_over_forcing(replicas, t->parameters, t->index * groups + k, states, error));
    }
    return MSS_OK;
}

/* Each batch has its own centres of statistics: from its sums so far, or at first from a short run.
 * Their errors enter its sums only at second order. */
static mss_status centre_batch(const Task *t, size_t counted, Error *error) {
    const Averages *averages = t->probes->question->selection->averages;
    const Propagator *p = &t->replicas.propagator;
    double *first = t->traces + BINS * bin_traces(t->probes),
           *centres = t->parameters + centre_parameter(averages, 0);
    if (!counted) {
        TRY(centre_on_replicas(&t->replicas, averages, LEAST_SETTLING, t->states, t->parameters,
                               error));
        copy_doubles(first, centres, averages->count);
    }
    clear_centres(averages, t->parameters);
    if (counted < LEAST_SETTLING) {
        copy_doubles(centres, first, averages->count);
        return MSS_OK;
    }
    set_centres(averages, averages->depth,
                (Integrals){t->sums, BINS * t->probes->design.width,
                            p->dynamics.model->objective_count,
                            (double)counted * p->duration / BINS},
                t->parameters);
    return MSS_OK;
}

/* From t->moved and into t->gained. */
static mss_status march_batch(const Task *t, const Propagator *p, size_t segments, bool counts,
                              Error *error) {
    const Design *design = &t->probes->design;
    for (size_t i = 0; i < design->width; i += march_width(p, design->precision))
        TRY(march(p, design->precision, segments, t->moved + i * p->n,
                  counts ? t->gained + i * p->dynamics.model->objective_count : NULL, error));
    return MSS_OK;
}

typedef struct {
    const Task *task;
    double *before; /* the states and the gains */
} Retry;

static mss_status attempt_segment(void *context, const Propagator *p, bool *served, Error *error) {
    const Retry *retry = context;
    const Task *t = retry->task;
    size_t size = batch_states(t->probes);
    copy_doubles(t->moved, retry->before, size + batch_sums(t->probes) / BINS);
    TRY(march_batch(t, p, 1, true, error));
    *served = all_finite(size, t->moved);
    return MSS_OK;
}

/* Finer steps go only where they are needed, or else a rare spike would be stepped around. */
static mss_status march_carefully(const Task *t, const Propagator *p, size_t segments,
                                  Error *error) {
    size_t size = batch_states(t->probes), both = size + batch_sums(t->probes) / BINS;
    Retry retry = {t, new_zeros(both, 1)};
    if (!retry.before) return OUT_OF_MEMORY(error);
    copy_doubles(retry.before, t->states, size);
    mss_status status = MSS_OK;
    for (size_t k = 0; status == MSS_OK && k < segments; k++) {
        bool served;
        status = double_steps_until_served(p, attempt_segment, &retry, &served, error);
        if (status == MSS_OK && !served) status = FAIL(error, MSS_FAILED, REPLICA_BLOWS_UP);
        copy_doubles(retry.before, t->moved, both);
    }
    free(retry.before);
    return status;
}

/* In single precision the orbit of a small system soon closes on itself, unless it is disturbed. */
static void dither(const Task *t) {
    enum { DITHERED = 8, WIDEST = 64, DITHER_STREAMS = 1 << 29 };
    size_t n = t->replicas.propagator.n, count = size_min(n, DITHERED),
           width = size_min(t->probes->design.width, WIDEST);
    double noise[DITHERED * WIDEST];
    random_fill(RANDOM_UNIFORM, (uint32_t)(t->replicas.seed + (size_t)t->batch->age),
                DITHER_STREAMS + t->index, count * width, noise);
    for (size_t k = 0; k < count * width; k++)
        t->states[k / count * n + k % count] *= 1 + 0x1p-21 * (noise[k] - 0.5);
}

/* The bin that the next segments go into, among all bins (BINS, size). Pairs of them merge when all
 * are full. */
static double *next_bin(const Probes *probes, size_t counted, size_t size, double *bins) {
    size_t length = bin_length(probes, counted + 1);
    if (!counted) zero_doubles(bins, BINS * size);
    for (size_t bin = 0; length > bin_length(probes, counted) && bin < BINS; bin++)
        for (size_t k = 0; k < size; k++)
            bins[bin * size + k] =
                2 * bin < BINS ? bins[2 * bin * size + k] + bins[(2 * bin + 1) * size + k] : 0;
    return bins + counted / length * size;
}

/* The variables are integrated by the trapezoid rule, from the chunk's two ends. */
static void add_to_bins(const Task *t, size_t counted, size_t segments) {
    const Probes *probes = t->probes;
    const Propagator *p = &t->replicas.propagator;
    size_t size = batch_sums(probes) / BINS;
    add_scaled(size, 1, t->gained, next_bin(probes, counted, size, t->sums));
    double *trace = next_bin(probes, counted, bin_traces(probes), t->traces);
    for (size_t end = 0; end < 2; end++)
        add_watched(&probes->watch, p->n, watched_replicas(probes), end ? t->moved : t->states,
                    (double)segments * p->duration / 2, trace);
}

static size_t longest_chunk(const Task *t) {
    const Design *design = &t->probes->design;
    if (t->replicas.propagator.costly_calls) return design->stride;
    size_t longest = (size_t)(CHUNK_SECONDS / design->seconds) + 1;
    if (design->precision == DOUBLE_PRECISION) return longest;
    return size_min(longest, MOST_UNDITHERED / t->replicas.propagator.steps + 1);
}

/* Chunks end at the same ages whatever the pauses, and never span two bins. */
static size_t next_chunk(const Task *t) {
    const Batch *batch = t->batch;
    size_t longest = longest_chunk(t), age = (size_t)batch->age, settling = (size_t)batch->settling;
    size_t left = (size_t)batch->target - age;
    if (age < settling) return size_min(size_min(left, settling - age), longest - age % longest);
    size_t counted = age - settling, length = bin_length(t->probes, counted + 1);
    return size_min(size_min(left, length - counted % length), longest - counted % longest);
}

/* A statistic that is not asked for may be undefined. */
static bool gains_are_finite(const Task *t) {
    const Selection *selection = t->probes->question->selection;
    size_t width = t->probes->design.width,
           all = t->replicas.propagator.dynamics.model->objective_count;
    for (size_t k = 0; k < width * selection->objective_count; k++)
        if (is_checked(t->probes, k / width) &&
            !isfinite(
                t->gained[k % width * all + sampled_objective(selection->averages,
                                                              selection->objectives[k / width])]))
            return false;
    return true;
}

static mss_status begin_chunk(Task *t, Error *error) {
    const Probes *probes = t->probes;
    Batch *batch = t->batch;
    parameters_at(probes, (size_t)batch->level, (size_t)batch->place, t->parameters);
    if (batch->begun == 0) TRY(start_batch(t, error));
    batch->begun = 1;
    if (batch->age >= batch->settling && probes->question->selection->averages->count)
        TRY(centre_batch(t, (size_t)(batch->age - batch->settling), error));
    copy_doubles(t->moved, t->states, batch_states(probes));
    zero_doubles(t->gained, batch_sums(probes) / BINS);
    return MSS_OK;
}

/* `marched` if its crew has done that. A stop leaves the batch as it was. The guards look whenever
 * its age has doubled. */
static mss_status end_chunk(Task *t, size_t segments, bool marched, Error *error) {
    const Probes *probes = t->probes;
    Batch *batch = t->batch;
    bool counts = batch->age >= batch->settling;
    size_t counted = counts ? (size_t)(batch->age - batch->settling) : 0;
    Propagator p = t->replicas.propagator;
    p.dynamics.parameters = t->parameters;
    if (!marched) TRY(march_batch(t, &p, segments, counts, error));
    if (!all_finite(batch_states(probes), t->moved))
        TRY(!can_refine(&p) ? FAIL(error, MSS_FAILED, REPLICA_BLOWS_UP)
                            : march_carefully(t, &p, segments, error));
    if (counts && !gains_are_finite(t))
        return FAIL(error, MSS_FAILED, "an objective is not finite");
    size_t end = counted + segments;
    bool doubled = end >= LEAST_SETTLING && end == BINS * bin_length(probes, end);
    if (counts ? doubled : batch->age + (double)segments == batch->settling)
        TRY(pass_guards(probes, &t->replicas, t->parameters, t->moved, error));
    if (counts) add_to_bins(t, counted, segments);
    copy_doubles(t->states, t->moved, batch_states(probes));
    batch->age += (double)segments;
    if (probes->design.precision == SINGLE_PRECISION &&
        (counts ? end : (size_t)batch->age) % longest_chunk(t) == 0)
        dither(t);
    return MSS_OK;
}

/* ---- A crew is the batches that share the calls of a stepper, or else a single one. */

static size_t crew_size(const Probes *probes) {
    return probes->replicas->propagator.dynamics.model->step_many
               ? size_max(STATES_IN_A_CALL / probes->design.width, 1)
               : 1;
}

static mss_status march_crew(Task **crew, size_t count, size_t segments, Error *error) {
    const Probes *probes = crew[0]->probes;
    Propagator p = crew[0]->replicas.propagator;
    size_t size = batch_states(probes), gains = batch_sums(probes) / BINS,
           width = probes->design.width;
    double *states = new_doubles(count, size + gains), *gained = states + count * size;
    if (!states) return OUT_OF_MEMORY(error);
    const double *parameters[STATES_IN_A_CALL];
    for (size_t i = 0; i < count * width; i++) parameters[i] = crew[i / width]->parameters;
    for (size_t k = 0; k < count; k++) copy_doubles(states + k * size, crew[k]->moved, size);
    p.duration *= (double)segments;
    mss_status status = p.type->advance(&p, count * width, parameters, states, gained, error);
    for (size_t k = 0; status == MSS_OK && k < count; k++) {
        copy_doubles(crew[k]->moved, states + k * size, size);
        copy_doubles(crew[k]->gained, gained + k * gains, gains);
    }
    free(states);
    return status;
}

/* The failure of one batch ends only that one. */
static mss_status note_failure(Task *t, mss_status status, const Error *error) {
    if (!is_failure(status, error)) return status;
    t->batch->failed = 1;
    return MSS_OK;
}

/* Those whose next chunks have this length. If their call fails, each makes its own. */
static mss_status march_chunks(Round *round, Task *tasks, size_t count, size_t segments,
                               Error *error) {
    Task *crew[STATES_IN_A_CALL];
    size_t size = 0, tick = (size_t)(round->planned / 100) + 1;
    for (Task *t = tasks; t < tasks + count; t++) {
        if (!is_due(t->batch) || next_chunk(t) != segments) continue;
        TRY(note_failure(t, begin_chunk(t, error), error));
        if (is_due(t->batch)) crew[size++] = t;
    }
    bool together = size > 1 && segments <= segments_in_call(&tasks->replicas.propagator);
    mss_status status = together ? march_crew(crew, size, segments, error) : MSS_OK;
    if (!is_failure(status, error)) TRY(status);
    for (Task **t = crew; t < crew + size; t++)
        TRY(note_failure(*t, end_chunk(*t, segments, together && status == MSS_OK, error), error));
    size_t before = atomic_fetch_add(&round->gone, size * segments),
           gone = before + size * segments;
    if (gone / tick != before / tick) meter_show(round->meter, (double)gone / round->planned);
    return MSS_OK;
}

static mss_status march_to_targets(Round *round, Task *tasks, size_t count, Error *error) {
    const Probes *probes = round->probes;
    const Control *control = probes->replicas->propagator.control;
    for (const Task *t = tasks; t < tasks + count; t++)
        while (is_due(t->batch)) {
            double done = probes->since_pause + (double)round->gone;
            bool progressed = done * probes->design.seconds >= PAUSE_SECONDS ||
                              (done > 0 && clock_seconds() > probes->last_pause + LONGEST_WAIT);
            if (progressed ? control_paused(control) : control_stopped(control))
                return PAUSED(error);
            TRY(march_chunks(round, tasks, count, next_chunk(t), error));
        }
    return MSS_OK;
}

/* The doubles of a task's scratch. */
static size_t scratch_size(const Probes *probes) {
    return batch_states(probes) + batch_sums(probes) / BINS +
           probes->replicas->propagator.dynamics.model->parameter_count;
}

static void open_task(Round *round, size_t index, double *scratch, Task *t) {
    const Probes *probes = round->probes;
    *t = (Task){probes,
                stream_of(probes, index),
                &probes->batches[index],
                *probes->replicas->attractor,
                *probes->replicas,
                probes->states + index * batch_states(probes),
                probes->sums + index * batch_sums(probes),
                probes->traces + index * batch_traces(probes),
                .moved = scratch,
                .gained = scratch + batch_states(probes)};
    t->parameters = t->gained + batch_sums(probes) / BINS;
    t->attractor.propagator.control = t->replicas.propagator.control = &round->control;
    t->replicas.attractor = &t->attractor;
    t->replicas.propagator.steps = (size_t)batch_steps(probes, t->batch);
}

static mss_status run_crew(void *context, size_t crew, Error *error) {
    Round *round = context;
    size_t most = crew_size(round->probes), size = scratch_size(round->probes),
           count = size_min(most, round->task_count - crew * most);
    Task *tasks = new_array(count, sizeof *tasks);
    double *scratch = new_doubles(count, size);
    mss_status status = tasks && scratch ? MSS_OK : OUT_OF_MEMORY(error);
    for (size_t k = 0; status == MSS_OK && k < count; k++)
        open_task(round, round->tasks[crew * most + k], scratch + k * size, &tasks[k]);
    if (status == MSS_OK) status = march_to_targets(round, tasks, count, error);
    free(tasks);
    free(scratch);
    return status;
}

/* ---- All batches. */

enum { BATCH_PARTS = 4 };

static void *batch_part(const Probes *probes, size_t index, size_t part, size_t *bytes) {
    void *all[BATCH_PARTS] = {probes->batches, probes->states, probes->sums, probes->traces};
    size_t numbers[BATCH_PARTS] = {sizeof(Batch) / sizeof(double), batch_states(probes),
                                   batch_sums(probes), batch_traces(probes)};
    *bytes = sizeof(double) * numbers[part];
    return (char *)all[part] + index * *bytes;
}

static mss_status share_batches(const Round *round, Ranks ranks, Error *error) {
    Text shared = {0};
    size_t bytes, index;
    for (size_t task = 0; ranks.last && task < round->task_count; task++) {
        text_append(&shared, (const char *)&round->tasks[task], sizeof index);
        for (size_t part = 0; part < BATCH_PARTS; part++) {
            const char *start = batch_part(round->probes, round->tasks[task], part, &bytes);
            text_append(&shared, start, bytes);
        }
    }
    mss_status status = ranks_join(ranks, &shared, error);
    for (size_t at = 0; status == MSS_OK && at < shared.length;) {
        memcpy(&index, shared.data + at, sizeof index);
        at += sizeof index;
        for (size_t part = 0; part < BATCH_PARTS; part++, at += bytes) {
            void *start = batch_part(round->probes, index, part, &bytes);
            memcpy(start, shared.data + at, bytes);
        }
    }
    free(shared.data);
    return status;
}

/* The longest go first, so that the cores end together. */
static void list_tasks(Round *round, Ranks ranks) {
    const Probes *probes = round->probes;
    size_t due = 0;
    for (size_t k = 0; k < batch_count(probes); k++) {
        if (!(work_left(probes, k) > 0)) continue;
        size_t at = due++;
        for (; at && work_left(probes, round->tasks[at - 1]) < work_left(probes, k); at--)
            round->tasks[at] = round->tasks[at - 1];
        round->tasks[at] = k;
    }
    for (size_t k = ranks.own; k < due; k += rank_count(ranks)) {
        const Batch *batch = &probes->batches[round->tasks[k]];
        round->tasks[round->task_count++] = round->tasks[k];
        round->planned += batch->target - batch->age;
    }
}

mss_status march_batches(Probes *probes, Meter meter, Error *error) {
    const Control *control = probes->replicas->propagator.control;
    Round round = {probes, *control, meter,
                   .tasks = new_array(batch_count(probes), sizeof(size_t))};
    if (!round.tasks) return OUT_OF_MEMORY(error);
    round.control.deadline = round.control.pause_at = INFINITY;
    list_tasks(&round, control->ranks);
    mss_status status = parallel_for(&round.control, ceil_div(round.task_count, crew_size(probes)),
                                     run_crew, &round, error);
    status = ranks_settle(control->ranks, IN_PASS, status, error);
    probes->since_pause += (double)round.gone;
    if (status == MSS_STOPPED) probes->since_pause = 0, probes->last_pause = clock_seconds();
    mss_status shared = share_batches(&round, control->ranks, error);
    free(round.tasks);
    return shared == MSS_OK ? status : shared;
}
