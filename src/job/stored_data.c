#include "job/stored_data.h"

#include <math.h>
#include <unistd.h>

#include "config/data/data_file.h"
#include "config/sections.h"
#include "job/destination.h"
#include "run/problem_record.h"
#include "store/store.h"

static void save_array(const DataArray *array, Record *record) {
    Record own = {0};
    double *shape = record_new(&own, "/shape", ENTRY_INTEGERS, SHAPE(array->rank));
    for (size_t axis = 0; shape && axis < array->rank; axis++)
        shape[axis] = (double)array->shape[axis];
    double *indices =
        record_new(&own, "/indices", ENTRY_INTEGERS, SHAPE(array->count, array->rank));
    for (size_t k = 0; indices && k < array->count * array->rank; k++)
        indices[k] = array->indices[k];
    record_view(&own, "/values", ENTRY_REALS, SHAPE(array->count), array->values);
    record_integer(&own, "/open_ended", array->open_ended);
    char *group = format_string("/data/%s/", array->line->key);
    if (group) record_absorb(record, group, &own);
    record->failed |= !group;
    record_free(&own);
    free(group);
}

void data_save(const DataArrays *arrays, Record *record) {
    for (size_t k = 0; k < arrays->count; k++) save_array(&arrays->items[k], record);
}

static bool holds_data_of(const Record *a, const Record *b) {
    for (size_t k = 0; k < b->count; k++) {
        const char *path = b->entries[k].path;
        if (strncmp(path, "/data/", strlen("/data/")) == 0 && !same_entry(a, b, path)) return false;
    }
    return true;
}

bool same_entry(const Record *a, const Record *b, const char *path) {
    const Entry *x = record_find(a, path), *y = record_find(b, path);
    if (!x || !y || x->kind != y->kind || shape_count(x->shape) != shape_count(y->shape))
        return false;
    for (size_t i = 0; i < shape_count(x->shape); i++)
        if (x->numbers ? x->numbers[i] != y->numbers[i]
                       : strcmp(x->texts.items[i], y->texts.items[i]) != 0)
            return false;
    return true;
}

bool same_data(const Record *a, const Record *b) {
    return holds_data_of(a, b) && holds_data_of(b, a);
}

static bool comes_after(const uint32_t *at, const uint32_t *before, size_t rank) {
    size_t axis = 0;
    while (axis + 1 < rank && at[axis] == before[axis]) axis++;
    return at[axis] > before[axis];
}

/* `own` has the array's datasets at its root. They must keep the promises of a DataArray. */
static mss_status load_array(const Record *own, DataArray *array, Error *error) {
    size_t rank = record_extent(own, "/shape", 0), count = record_extent(own, "/values", 0), open;
    const double *shape, *indices, *values;
    if (!rank || rank > MOST_DATA_INDICES) return DAMAGED(error, "/shape");
    TRY(record_get(own, "/shape", SHAPE(rank), &shape, error));
    TRY(record_get(own, "/indices", SHAPE(count, rank), &indices, error));
    TRY(record_get(own, "/values", SHAPE(count), &values, error));
    TRY(record_get_integer(own, "/open_ended", 1, &open, error));
    *array = (DataArray){array->line,
                         rank,
                         .open_ended = open,
                         .count = count,
                         .indices = new_array(count, rank * sizeof *array->indices),
                         .values = new_doubles(count, 1)};
    if (!array->indices || !array->values) return OUT_OF_MEMORY(error);
    for (size_t axis = 0; axis < rank; axis++) {
        if (!is_count(shape[axis] - 1, MOST_DATA_EXTENT - 1)) return DAMAGED(error, "/shape");
        array->shape[axis] = (size_t)shape[axis];
    }
    for (size_t k = 0; k < count; k++) {
        uint32_t *at = array->indices + k * rank;
        for (size_t axis = 0; axis < rank; axis++, indices++) {
            if (!is_count(*indices, array->shape[axis] - 1)) return DAMAGED(error, "/indices");
            at[axis] = (uint32_t)*indices;
        }
        if (k && !comes_after(at, at - rank, rank)) return DAMAGED(error, "/indices");
        if (!isfinite(values[k]) || values[k] == 0) return DAMAGED(error, "/values");
        array->values[k] = values[k];
    }
    return MSS_OK;
}

static mss_status read_stored_array(const char *result, DataArray *array, Error *error) {
    char *group = format_string("/data/%s/", array->line->key);
    if (!group) return OUT_OF_MEMORY(error);
    Record record = {0}, own = {0};
    mss_status status = store_read(result, group, &record, error);
    record_include(&own, "/", &record, group, false);
    if (status == MSS_OK) {
        status = own.failed ? OUT_OF_MEMORY(error) : load_array(&own, array, error);
        if (status != MSS_OK) error_prefix(error, "%s, in %s", result, group);
    }
    record_free(&own);
    record_free(&record);
    free(group);
    return status;
}

/* A line that names another file than the result did has a mistyped path, not a lost file. */
static bool was_made_with(const char *result, const SourceLine *line) {
    if (!result || !store_is_hdf5(result)) return false;
    Record record = {0};
    Config config;
    Error ignored;
    bool readable = config_init(&config, &ignored) == MSS_OK &&
                    store_read(result, "/config", &record, &ignored) == MSS_OK &&
                    read_stored_config(&record, &config, &ignored) == MSS_OK;
    const SourceLine *stored = readable ? line_find(&config.data, line->key) : NULL;
    bool matches = stored && data_line_matches(line, stored);
    config_free(&config);
    record_free(&record);
    return matches;
}

static mss_status read_array(const mss_job *job, const DataSource *source, const Control *control,
                             DataArray *array, Error *error) {
    const char *results[] = {job->existing == MSS_RESTART ? job->output : NULL, job->source};
    /* On another's machine, the folder may also be closed to this user. */
    bool gone = access(source->path, F_OK) != 0;
    for (size_t k = 0; gone && k < sizeof results / sizeof *results; k++) {
        if (!was_made_with(results[k], array->line)) continue;
        control_report(control, MSS_NOTE, "%s is gone, so %s is the array stored in %s",
                       source->path, array->line->key, results[k]);
        return read_stored_array(results[k], array, error);
    }
    return data_from_file(source, array, error);
}

mss_status data_load(mss_job *job, const Control *control, Error *error) {
    const SourceSection *lines = &job->config.data;
    DataArrays *arrays = &job->config.arrays;
    arrays->items = new_array(lines->count, sizeof *arrays->items);
    if (!arrays->items) return OUT_OF_MEMORY(error);
    while (arrays->count < lines->count) {
        DataArray *array = &arrays->items[arrays->count];
        array->line = &lines->lines[arrays->count++];
        DataSource source;
        mss_status status = data_source_read(array->line->value, &source, error);
        for (size_t a = 0; a < 2; a++)
            source.nodes[a] = (size_t)along(&job->config.settings.model.shape, a);
        if (status == MSS_OK) status = read_array(job, &source, control, array, error);
        free(source.path);
        if (status != MSS_OK) source_blame(array->line, error);
        TRY(status);
    }
    return MSS_OK;
}
