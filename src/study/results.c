#include "study/results.h"

#include "base/memory.h"
#include "base/outputs.h"

mss_status results_allocate(StudyResults *results, Error *error) {
    results->values = new_zeros(results->points, results->swept.count);
    if (!results->values || results->swept.failed || results->objectives.failed ||
        results->parameters.failed)
        return OUT_OF_MEMORY(error);
    /* Only a sweep has an axis of points in a file. */
    Table table = {OUTPUT_RANGE(OUTPUT_MEAN, OUTPUT_ON_CYCLE),
                   results->swept.count ? SHAPE(results->points) : SCALAR,
                   .objectives = results->objectives.count,
                   .parameters = results->parameters.count};
    results->summary = table;
    for (size_t k = 0; k < ESTIMATOR_COUNT; k++) {
        results->tables[k] = table;
        results->tables[k].outputs = ESTIMATORS[k]->outputs;
        if (ESTIMATORS[k]->scope == EACH_MEMBER)
            results->tables[k].rows = SHAPE(results->points, results->members);
        TRY(table_allocate(&results->tables[k], error));
    }
    return table_allocate(&results->summary, error);
}

void results_free(StudyResults *results) {
    for (size_t k = 0; k < ESTIMATOR_COUNT; k++) table_free(&results->tables[k]);
    table_free(&results->summary);
    free(results->values);
    list_free(&results->objectives);
    list_free(&results->parameters);
    list_free(&results->swept);
    *results = (StudyResults){0};
}

Row row_of(const StudyResults *results, size_t estimator, size_t run) {
    bool own = ESTIMATORS[estimator]->scope == EACH_MEMBER;
    return (Row){&results->tables[estimator], own ? run : run / results->members};
}

size_t count_runs(const StudyResults *results, Shard shard, RunStatus status) {
    size_t count = 0;
    for (size_t run = 0; run < run_count(results); run++)
        count += in_shard(shard, run) && run_status(results, run) == status;
    return count;
}

/* ---- In a file. */

static mss_status declare_runs(StudyResults *results, Work *work) {
    Table *runs = &results->tables[FIRST_ESTIMATOR];
    work_texts(work, fact_name(FACT_SWEPT_NAMES), results->swept.count, results->swept.items);
    work_array(work, fact_name(FACT_SWEPT_VALUES), SHAPE(results->points, results->swept.count),
               results->values);
    work_texts(work, "messages", run_count(results), runs->messages);
    return table_declare(runs, work);
}

static bool has_any_outcome(const StudyResults *results, size_t estimator) {
    for (size_t run = 0; run < run_count(results); run++)
        if (has_outcome(estimator, row_of(results, estimator, run))) return true;
    return false;
}

mss_status results_declare(StudyResults *results, Work *outer) {
    for (size_t k = 0; k < ESTIMATOR_COUNT; k++) {
        Work work = work_group(outer, ESTIMATORS[k]->group + 1);
        if (k == FIRST_ESTIMATOR) {
            if (!is_single(results)) TRY(declare_runs(results, &work));
        } else if (work_has(&work, OUTPUTS[OUTPUT_OUTCOME].name, has_any_outcome(results, k))) {
            Table *table = &results->tables[k];
            work_texts(&work, "messages", shape_count(table->rows), table->messages);
            TRY(table_declare(table, &work));
        }
    }
    return outer->status;
}

static mss_status read_names(const Record *record, const char *path, TextList *names,
                             Error *error) {
    const TextList *stored;
    TRY(record_get_texts(record, path, &stored, error));
    for (size_t k = 0; k < stored->count; k++) list_add(names, "%s", stored->items[k]);
    return MSS_OK;
}

mss_status results_read(StudyResults *results, Record *record, Error *error) {
    Path path = path_in(GROUP_STUDY, OUTPUTS[OUTPUT_SENSITIVITY].name);
    const char *sized = path.text;
    *results = (StudyResults){.points = record_extent(record, sized, 0),
                              .members = record_extent(record, sized, 1)};
    TRY(read_names(record, fact_path(FACT_OBJECTIVES), &results->objectives, error));
    TRY(read_names(record, fact_path(FACT_PARAMETERS), &results->parameters, error));
    TRY(read_names(record, fact_path(FACT_SWEPT_NAMES), &results->swept, error));
    const double *numbers;
    Shape shape = SHAPE(results->points, results->members, results->objectives.count,
                        results->parameters.count);
    TRY(record_get(record, sized, shape, &numbers, error));
    if (!shape_count(shape) || is_single(results)) return DAMAGED(error, sized);
    if (!results->swept.count && results->points > 1)
        return DAMAGED(error, fact_path(FACT_SWEPT_NAMES));
    TRY(results_allocate(results, error));
    Work work = work_to_resume(record, NULL, error);
    return results_declare(results, &work);
}

/* ---- From other files, and other ranks. */

size_t matching_run(const StudyResults *results, const StudyResults *other, size_t run) {
    size_t swept = results->swept.count, member = run % other->members,
           place = run / other->members;
    bool comparable = swept == other->swept.count && member < results->members &&
                      results->objectives.count == other->objectives.count &&
                      results->parameters.count == other->parameters.count;
    for (size_t s = 0; comparable && s < swept; s++)
        comparable = strcmp(results->swept.items[s], other->swept.items[s]) == 0;
    /* Starting at the same place finds an unchanged sweep's point at once. */
    for (size_t tried = 0; comparable && tried < results->points; tried++) {
        size_t point = (place + tried) % results->points;
        if (!memcmp(results->values + point * swept, other->values + place * swept,
                    swept * sizeof(double)))
            return point * results->members + member;
    }
    return run_count(results);
}

mss_status results_absorb(StudyResults *results, const StudyResults *other, size_t *absorbed,
                          Error *error) {
    for (size_t from = 0; from < run_count(other); from++) {
        if (run_status(other, from) == RUN_PENDING) continue;
        size_t run = matching_run(results, other, from);
        if (run == run_count(results)) continue;
        RunStatus present = run_status(results, run);
        bool improves = present == RUN_PENDING ||
                        (present == RUN_UNCONVERGED && run_status(other, from) == RUN_DONE);
        *absorbed += improves;
        for (size_t k = 0; k < ESTIMATOR_COUNT; k++) {
            Row row = row_of(results, k, run);
            if (ESTIMATORS[k]->scope == EACH_MEMBER
                    ? improves
                    : !is_done(row) && has_outcome(k, row_of(other, k, from)))
                TRY(row_copy(row, row_of(other, k, from), error));
        }
    }
    return MSS_OK;
}

void results_pack(const StudyResults *results, size_t run, Text *bytes) {
    text_append(bytes, (const char *)&run, sizeof run);
    for (size_t k = 0; k < ESTIMATOR_COUNT; k++)
        if (is_made_by(results, k, run)) row_pack(row_of(results, k, run), bytes);
}

mss_status results_unpack(StudyResults *results, const Text *bytes, Error *error) {
    for (size_t at = 0, run; at < bytes->length;) {
        memcpy(&run, bytes->data + at, sizeof run);
        at += sizeof run;
        for (size_t k = 0; k < ESTIMATOR_COUNT; k++)
            if (is_made_by(results, k, run))
                TRY(row_unpack(row_of(results, k, run), bytes, &at, error));
    }
    return MSS_OK;
}

mss_status results_status(const StudyResults *results, Shard shard, Error *error) {
    size_t unconverged = count_runs(results, shard, RUN_UNCONVERGED);
    if (unconverged)
        return FAIL(error, MSS_STOPPED,
                    "%zu of the study's runs did not converge; raise solver.max_iterations",
                    unconverged);
    if (count_runs(results, shard, RUN_DONE) || !count_runs(results, shard, RUN_FAILED))
        return MSS_OK;
    size_t first = 0;
    while (!in_shard(shard, first) || run_status(results, first) != RUN_FAILED) first++;
    return FAIL(error, MSS_FAILED, "every run of %s failed, the first because %s",
                shard.count > 1 ? "this shard" : "the study",
                row_message(row_of(results, FIRST_ESTIMATOR, first)));
}
