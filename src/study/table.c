#include "study/table.h"

#include <math.h>

#include "attractor/motion.h"
#include "base/memory.h"
#include "run/stages/checks.h"

/* The axes that a column has after points and members: none, objectives, or also parameters. */
static const struct {
    const char *path;
    EntryKind kind;
    size_t axes;
} COLUMNS[COLUMN_COUNT] = {
    {"/study/status", ENTRY_INTEGERS, 0},      {"/study/gamma", ENTRY_REALS, 0},
    {"/study/iterations", ENTRY_INTEGERS, 0},  {"/study/applications", ENTRY_INTEGERS, 0},
    {"/study/mean", ENTRY_REALS, 1},           {"/study/sensitivity", ENTRY_REALS, 2},
    {"/study/standard_error", ENTRY_REALS, 2}, {"/study/mean_error", ENTRY_REALS, 1},
    {"/study/on_cycle", ENTRY_INTEGERS, 0},    {"/study/motion", ENTRY_INTEGERS, 0}};

static Shape column_shape(const Table *table, size_t column) {
    return (Shape){2 + COLUMNS[column].axes,
                   {table->points, table->members, table->objectives, table->parameters}};
}

static size_t column_width(const Table *table, size_t column) {
    return shape_count((Shape){COLUMNS[column].axes, {table->objectives, table->parameters}});
}

double *table_cell(const Table *table, Column column, size_t run) {
    return table->columns[column] + run * column_width(table, column);
}

mss_status table_allocate(Table *table, Error *error) {
    table->values = new_zeros(table->points, table->swept.count);
    table->messages = new_array(run_count(table), sizeof(char *));
    if (!table->values || !table->messages || table->swept.failed) return OUT_OF_MEMORY(error);
    for (size_t c = 0; c < COLUMN_COUNT; c++) {
        size_t count = shape_count(column_shape(table, c));
        table->columns[c] = new_zeros(count, 1);
        if (!table->columns[c]) return OUT_OF_MEMORY(error);
        for (size_t k = 0; COLUMNS[c].kind == ENTRY_REALS && k < count; k++)
            table->columns[c][k] = NAN;
    }
    table->quick = (Evidence){table->points, table->objectives, table->parameters,
                              .swept = table->swept.count > 0};
    return evidence_allocate(&table->quick, error);
}

void table_free(Table *table) {
    for (size_t run = 0; table->messages && run < run_count(table); run++)
        free(table->messages[run]);
    for (size_t c = 0; c < COLUMN_COUNT; c++) free(table->columns[c]);
    evidence_free(&table->quick);
    free(table->messages);
    free(table->values);
    list_free(&table->swept);
    *table = (Table){0};
}

size_t count_share(const Table *table, size_t index, size_t count, RunStatus status) {
    size_t found = 0;
    for (size_t run = 0; run < run_count(table); run++)
        found += run_in_share(run, index, count) && run_status(table, run) == status;
    return found;
}

size_t count_runs(const Table *table, RunStatus status) {
    return count_share(table, 1, 1, status);
}

size_t matching_run(const Table *table, const Table *other, size_t run) {
    size_t swept = table->swept.count, member = run % other->members, place = run / other->members;
    bool comparable = swept == other->swept.count && member < table->members &&
                      table->objectives == other->objectives &&
                      table->parameters == other->parameters;
    for (size_t s = 0; comparable && s < swept; s++)
        comparable = strcmp(table->swept.items[s], other->swept.items[s]) == 0;
    /* Starting at the same place finds an unchanged sweep's point at once. */
    for (size_t tried = 0; comparable && tried < table->points; tried++) {
        size_t point = (place + tried) % table->points;
        if (!memcmp(table->values + point * swept, other->values + place * swept,
                    swept * sizeof(double)))
            return point * table->members + member;
    }
    return run_count(table);
}

mss_status table_absorb(Table *table, const Table *other, size_t *absorbed, Error *error) {
    for (size_t from = 0; from < run_count(other); from++) {
        if (run_status(other, from) == RUN_PENDING) continue;
        size_t run = matching_run(table, other, from);
        if (run == run_count(table)) continue;
        size_t point = run / table->members;
        if (run % table->members == 0 && outcome_at(&table->quick, point, 0) == NOT_CHECKED)
            evidence_copy(&table->quick, point, &other->quick, from / other->members);
        RunStatus present = run_status(table, run);
        bool improves = present == RUN_UNCONVERGED && run_status(other, from) == RUN_DONE;
        if (present != RUN_PENDING && !improves) continue;
        for (Column c = 0; c < COLUMN_COUNT; c++)
            copy_doubles(table_cell(table, c, run), table_cell(other, c, from),
                         column_width(table, c));
        free(table->messages[run]);
        table->messages[run] = strdup(other->messages[from] ? other->messages[from] : "");
        if (!table->messages[run]) return OUT_OF_MEMORY(error);
        ++*absorbed;
    }
    return MSS_OK;
}

enum { PIECE_COUNT = COLUMN_COUNT + FOUND_COUNT };

/* The numbers of a run come in pieces: its columns, and for member 0 its point's check. */
static double *piece_of(const Table *table, size_t run, size_t piece, size_t *size) {
    if (piece < COLUMN_COUNT) {
        *size = column_width(table, piece) * sizeof(double);
        return table_cell(table, (Column)piece, run);
    }
    Found field = (Found)(piece - COLUMN_COUNT);
    *size = run % table->members ? 0 : evidence_width(&table->quick, field) * sizeof(double);
    return evidence_at(&table->quick, field, run / table->members);
}

void table_pack(const Table *table, size_t run, Text *bytes) {
    const char *message = table->messages[run] ? table->messages[run] : "";
    text_append(bytes, (const char *)&run, sizeof run);
    for (size_t piece = 0, size; piece < PIECE_COUNT; piece++) {
        const double *numbers = piece_of(table, run, piece, &size);
        text_append(bytes, (const char *)numbers, size);
    }
    text_append(bytes, message, strlen(message) + 1);
}

mss_status table_unpack(Table *table, const Text *bytes, Error *error) {
    for (size_t at = 0, run; at < bytes->length; at += strlen(bytes->data + at) + 1) {
        memcpy(&run, bytes->data + at, sizeof run);
        at += sizeof run;
        for (size_t piece = 0, size; piece < PIECE_COUNT; piece++, at += size) {
            double *numbers = piece_of(table, run, piece, &size);
            memcpy(numbers, bytes->data + at, size);
        }
        free(table->messages[run]);
        table->messages[run] = strdup(bytes->data + at);
        if (!table->messages[run]) return OUT_OF_MEMORY(error);
    }
    return MSS_OK;
}

mss_status table_load(Table *table, const Record *record, Error *error) {
    const char *sized = COLUMNS[COLUMN_SENSITIVITY].path;
    const TextList *objectives, *parameters, *swept, *messages;
    const double *numbers;
    *table = (Table){.points = record_extent(record, sized, 0),
                     .members = record_extent(record, sized, 1)};
    TRY(record_get_texts(record, "/result/objectives", &objectives, error));
    TRY(record_get_texts(record, "/result/parameters", &parameters, error));
    table->objectives = objectives->count;
    table->parameters = parameters->count;
    TRY(record_get(record, sized, column_shape(table, COLUMN_SENSITIVITY), &numbers, error));
    TRY(record_get_texts(record, "/study/parameters", &swept, error));
    TRY(record_get_texts(record, "/study/messages", &messages, error));
    if (!messages->count || messages->count != size_product(table->points, table->members))
        return DAMAGED(error, "/study/messages");
    if (!table->objectives || !table->parameters) return DAMAGED(error, sized);
    if (!swept->count && table->points > 1) return DAMAGED(error, "/study/parameters");
    for (size_t s = 0; s < swept->count; s++) list_add(&table->swept, "%s", swept->items[s]);
    TRY(table_allocate(table, error));
    TRY(record_read(record, "/study/values", SHAPE(table->points, swept->count), table->values,
                    error));
    bool later = false;
    for (size_t c = COLUMN_MEAN_ERROR; c < COLUMN_COUNT; c++)
        later |= record_find(record, COLUMNS[c].path) != NULL;
    for (size_t c = 0; c < COLUMN_COUNT; c++)
        if (c < COLUMN_MEAN_ERROR || later)
            TRY(record_read(record, COLUMNS[c].path, column_shape(table, c), table->columns[c],
                            error));
    TRY(evidence_load(&table->quick, QUICK_GROUP, record, error));
    for (size_t run = 0; run < run_count(table); run++) {
        if (!is_count(*table_cell(table, COLUMN_STATUS, run), RUN_UNCONVERGED))
            return DAMAGED(error, COLUMNS[COLUMN_STATUS].path);
        if (!is_count(*table_cell(table, COLUMN_MOTION, run), MOTION_COUNT - 1))
            return DAMAGED(error, COLUMNS[COLUMN_MOTION].path);
        table->messages[run] = strdup(messages->items[run]);
        if (!table->messages[run]) return OUT_OF_MEMORY(error);
    }
    return MSS_OK;
}

void table_save(const Table *table, Record *record) {
    record_texts(record, "/study/parameters", (const char *const *)table->swept.items,
                 table->swept.count);
    record_view(record, "/study/values", ENTRY_REALS, SHAPE(table->points, table->swept.count),
                table->values);
    for (size_t c = 0; c < COLUMN_COUNT; c++)
        record_view(record, COLUMNS[c].path, COLUMNS[c].kind, column_shape(table, c),
                    table->columns[c]);
    TextList messages = {0};
    for (size_t run = 0; run < run_count(table); run++)
        list_add(&messages, "%s", table->messages[run] ? table->messages[run] : "");
    record_list(record, "/study/messages", &messages);
    evidence_save(&table->quick, QUICK_GROUP, record);
}

mss_status table_verdict(const Table *table, size_t index, size_t count, Error *error) {
    size_t unconverged = count_share(table, index, count, RUN_UNCONVERGED);
    if (unconverged)
        return FAIL(error, MSS_STOPPED,
                    "%zu of the study's runs did not converge; raise solver.max_iterations",
                    unconverged);
    if (count_share(table, index, count, RUN_DONE) || !count_share(table, index, count, RUN_FAILED))
        return MSS_OK;
    size_t first = 0;
    while (!run_in_share(first, index, count) || run_status(table, first) != RUN_FAILED) first++;
    return FAIL(error, MSS_FAILED, "every run of %s failed, the first because %s",
                count > 1 ? "this shard" : "the study",
                table->messages[first] ? table->messages[first] : "memory ran out");
}
