#include "study/upgrade.h"

#include <math.h>

#include "study/results.h"

/* Of the state for restarts. Releases 1.0 and 1.1 have none. */
#define LAYOUT_PATH "/progress/layout"
enum { LAYOUT = 2 };

void mark_layout(Record *record) {
    record_integer(record, LAYOUT_PATH, LAYOUT);
}

/* ---- Release 1.1. */

static void add_first_row(Record *record, const char *group, const char *from, const char *to) {
    const Entry *entry = record_find(record, path_in(group, from).text);
    if (!entry || !entry->numbers || !entry->shape.axes || !shape_count(entry->shape)) return;
    record_copy(record, path_in(group, to).text,
                entry->shape.axes > 1 ? SHAPE(entry->shape.extent[1]) : SCALAR, entry->numbers);
}

/* The end of the spin-up was only stored as the first state. */
static void upgrade_attractor(Record *record, const char *group) {
    record_integer(record, path_in(group, "settled").text,
                   record_find(record, path_in(group, "states").text) != NULL);
    add_first_row(record, group, "states", "spinup_state");
    add_first_row(record, group, "next_steps", "spinup_step");
}

static void upgrade_attractors(Record *record) {
    SCOPED_BY(list_free) TextList groups = {0};
    for (size_t k = 0; k < record->count; k++) {
        const char *path = record->entries[k].path, *name = strstr(path, "/trajectory/spinup_done");
        if (name) list_add(&groups, "%.*s/trajectory/", (int)(name - path), path);
    }
    for (size_t k = 0; k < groups.count; k++) {
        Path run = path_in(groups.items[k], "");
        *strstr(run.text, "trajectory/") = '\0';
        record_remove(record, path_in(run.text, "quick/" WORK_GROUP).text);
        upgrade_attractor(record, groups.items[k]);
    }
    record->failed |= groups.failed;
}

static bool is_warning_of_check(const char *text) {
    return strstr(text, "is unchecked, since") || strstr(text, " is rough in ") ||
           strstr(text, "not checked one by one");
}

/* Shadowing's own answer was not stored, but computed again from its solution. */
static void add_answer(Record *record) {
    const TextList *warnings, *motion;
    if (record_get_texts(record, "/result/warnings", &warnings, &(Error){0}) != MSS_OK ||
        record_get_texts(record, "/result/motion", &motion, &(Error){0}) != MSS_OK ||
        motion->count != 1)
        return;
    Record answer = {0};
    Text lines = {0};
    for (size_t k = 0; k < warnings->count; k++)
        if (!is_warning_of_check(warnings->items[k]))
            text_printf(&lines, "%s%s", lines.length ? "\n" : "", warnings->items[k]);
    for (OutputId output = 0; output < OUTPUT_COUNT; output++) {
        Path path = path_in("/result/", OUTPUTS[output].name);
        const Entry *entry = record_find(record, path.text);
        if (entry && entry->numbers && shadowing_estimator.outputs & OUTPUT_BIT(output))
            record_copy(&answer, path_in("/", OUTPUTS[output].name).text, entry->shape,
                        entry->numbers);
    }
    record_integer(&answer, "/status", RUN_DONE);
    record_integer(&answer, "/motion", find_name(motion->items[0], MOTION_WORDS, MOTION_MIXED));
    record_texts(&answer, "/warnings", (const char *[]){lines.data ? lines.data : ""}, 1);
    answer.failed |= lines.failed;
    free(lines.data);
    record_absorb(record, "/answer/", &answer);
}

/* A check had only its slopes, and was stored only when it was done. */
static void add_check_columns(Record *record, const EstimatorType *type) {
    const Entry *entry = record_find(record, path_in(type->group, "outcome").text);
    if (!entry || !entry->numbers || entry->shape.axes < 2 || entry->shape.axes > 3 ||
        !shape_count(entry->shape))
        return;
    const double *outcomes = entry->numbers;
    size_t axes = entry->shape.axes - 2,
           *extent =
               (size_t[]){entry->shape.extent[0], entry->shape.extent[1], entry->shape.extent[2]};
    Table table = {type->outputs,
                   {axes, {extent[0]}},
                   .objectives = extent[axes],
                   .parameters = extent[axes + 1]};
    SCOPED_BY(record_free) Record columns = {0};
    Error error;
    Work work = work_to_store(&columns, &error);
    record->failed |= table_allocate(&table, &error) != MSS_OK;
    for (size_t point = 0; !record->failed && point < shape_count(table.rows); point++)
        if (outcomes[point * table.objectives * table.parameters] != NO_OUTCOME)
            table.columns[OUTPUT_STATUS][point] = RUN_DONE;
    if (!record->failed) work_texts(&work, "messages", shape_count(table.rows), table.messages);
    record->failed = record->failed || table_declare(&table, &work) != MSS_OK;
    for (const Entry *column = columns.entries;
         !record->failed && column < columns.entries + columns.count; column++)
        if (!record_find(record, path_in(type->group, column->path + 1).text))
            record_include(record, type->group, &(Record){(Entry *)column, 1, false}, "/", true);
    table_free(&table);
}

/* ---- Release 1.0. */

static void add_study_columns(Record *record) {
    const Entry *mean = record_find(record, "/study/mean");
    if (!mean || mean->shape.axes != 3 || record_find(record, "/study/motion") ||
        record_find(record, "/study/on_cycle") || record_find(record, "/study/mean_error"))
        return;
    Shape means = mean->shape, runs = SHAPE(means.extent[0], means.extent[1]);
    record_new(record, "/study/motion", ENTRY_INTEGERS, runs);
    record_new(record, "/study/on_cycle", ENTRY_INTEGERS, runs);
    double *errors = record_new(record, "/study/mean_error", ENTRY_REALS, means);
    for (size_t k = 0; errors && k < shape_count(means); k++) errors[k] = NAN;
    record_remove(record, "/active/");
}

/* It iterated on one system at a time, in vectors of another shape. A solve that was stopped within
 * a system starts again. */
static void drop_iterations(Record *record) {
    const double *lengths;
    size_t systems = record_extent(record, "/solver/history_lengths", 0), solved;
    if (record_get(record, "/solver/cg/product", SCALAR, &lengths, &(Error){0}) != MSS_OK) return;
    if (record_get_integer(record, "/solver/solved", systems, &solved, &(Error){0}) == MSS_OK &&
        record_get(record, "/solver/history_lengths", SHAPE(systems), &lengths, &(Error){0}) ==
            MSS_OK &&
        solved < systems && lengths[solved] > 0)
        record_remove(record, "/solver/");
}

/* If the variables turn out to need scales, only the trajectory is kept. */
static mss_status measure_stored(Attractor *attractor, Record *record, Reuse *reuse, Error *error) {
    size_t n = attractor->propagator.n;
    Reuse ignored = {0};
    Work work = work_to_resume(record, &ignored, error);
    if (!record_new(record, "/trajectory/spreads", ENTRY_REALS, SHAPE(n)))
        return OUT_OF_MEMORY(error);
    mss_status status = attractor_declare(attractor, &work);
    list_free(&ignored.reused);
    if (status != MSS_OK || attractor->stage < SPINNING_UP) return status;
    attractor->measured = false;
    TRY(measure_scales(attractor, error));
    record_copy(record, "/trajectory/spreads", SHAPE(n), attractor->spreads);
    if (!attractor->propagator.dynamics.units.scaled) return MSS_OK;
    record_copy(record, "/trajectory/scales", SHAPE(n), attractor->scales);
    reuse->changes |= AFFECTS_SCHEME;
    return MSS_OK;
}

/* It had no scales, and projected out the flow alone. */
static mss_status add_scales(Record *record, const Problem *problem, Reuse *reuse, Error *error) {
    if (record_find(record, "/sweeps/steps"))
        record_copy(record, "/sweeps/neutral", SHAPE(3), (double[]){1, 0, 0});
    Control unstoppable = {.threads = 1};
    Propagator p = problem_propagator(problem, problem->model.parameters, &unstoppable);
    SCOPED_BY(attractor_free) Attractor attractor = {0};
    TRY(attractor_open(&attractor, problem->config, &problem->start, 0, &p, error));
    return measure_stored(&attractor, record, reuse, error);
}

mss_status upgrade_record(Record *record, const Problem *problem, Reuse *reuse, Error *error) {
    static const char *const DROPPED[] = {"/active/lead/", "/verify/" WORK_GROUP,
                                          "/lyapunov/" WORK_GROUP, "/spectrum/" WORK_GROUP};
    size_t layout = LAYOUT;
    if (record_find(record, LAYOUT_PATH)) {
        TRY(record_get_integer(record, LAYOUT_PATH, SIZE_MAX, &layout, error));
        return layout == LAYOUT ? MSS_OK
                                : FAIL(error, MSS_FAILED, "it is from a later release; update mss");
    }
    for (size_t k = 0; k < sizeof DROPPED / sizeof *DROPPED; k++) record_remove(record, DROPPED[k]);
    add_study_columns(record);
    add_check_columns(record, &quick_estimator);
    add_check_columns(record, &patient_estimator);
    drop_iterations(record);
    upgrade_attractors(record);
    if (record_find(record, "/result/shares")) add_answer(record);
    bool unscaled = record_find(record, "/trajectory/spinup_done") &&
                    !record_find(record, "/trajectory/spreads");
    if (problem && unscaled && !(reuse->changes & AFFECTS_PHYSICS))
        TRY(add_scales(record, problem, reuse, error));
    return record->failed ? OUT_OF_MEMORY(error) : MSS_OK;
}
