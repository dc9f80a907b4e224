/* The arrays under [data], between their files and the result. */
#include <math.h>
#include <unistd.h>

#include "config/data_file.h"
#include "job/job.h"
#include "store/store.h"
#include "study/problem.h"
#include "study/problem_record.h"

static void save_array(const DataArray *array, Record *record) {
    SCOPED_BY(record_free) Record own = {0};
    double *shape = record_new(&own, "/shape", ENTRY_INTEGERS, SHAPE(array->axes));
    for (size_t axis = 0; shape && axis < array->axes; axis++)
        shape[axis] = (double)array->shape[axis];
    double *indices =
        record_new(&own, "/indices", ENTRY_INTEGERS, SHAPE(array->count, array->axes));
    for (size_t k = 0; indices && k < array->count * array->axes; k++)
        indices[k] = array->indices[k];
    record_view(&own, "/values", ENTRY_REALS, SHAPE(array->count), array->values);
    record_integer(&own, "/open_ended", array->open_ended);
    SCOPED char *group = format_string("/data/%s/", array->line->key);
    if (group) record_absorb(record, group, &own);
    record->failed |= !group;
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

static bool comes_after(const uint32_t *at, const uint32_t *before, size_t axes) {
    size_t axis = 0;
    while (axis + 1 < axes && at[axis] == before[axis]) axis++;
    return at[axis] > before[axis];
}

/* `own` has the array's datasets at its root. They must keep the promises of a DataArray. */
static mss_status load_array(const Record *own, DataArray *array, Error *error) {
    size_t axes = record_extent(own, "/shape", 0), count = record_extent(own, "/values", 0), open;
    const double *shape, *indices, *values;
    if (!axes || axes > MOST_DATA_INDICES) return DAMAGED(error, "/shape");
    TRY(record_get(own, "/shape", SHAPE(axes), &shape, error));
    TRY(record_get(own, "/indices", SHAPE(count, axes), &indices, error));
    TRY(record_get(own, "/values", SHAPE(count), &values, error));
    TRY(record_get_integer(own, "/open_ended", 1, &open, error));
    *array = (DataArray){array->line,
                         axes,
                         .open_ended = open,
                         .count = count,
                         .indices = new_array(count, axes * sizeof *array->indices),
                         .values = new_doubles(count, 1)};
    if (!array->indices || !array->values) return OUT_OF_MEMORY(error);
    for (size_t axis = 0; axis < axes; axis++) {
        if (!is_count(shape[axis] - 1, MOST_DATA_EXTENT - 1)) return DAMAGED(error, "/shape");
        array->shape[axis] = (size_t)shape[axis];
    }
    for (size_t k = 0; k < count; k++) {
        uint32_t *at = array->indices + k * axes;
        for (size_t axis = 0; axis < axes; axis++, indices++) {
            if (!is_count(*indices, array->shape[axis] - 1)) return DAMAGED(error, "/indices");
            at[axis] = (uint32_t)*indices;
        }
        if (k && !comes_after(at, at - axes, axes)) return DAMAGED(error, "/indices");
        if (!isfinite(values[k]) || values[k] == 0) return DAMAGED(error, "/values");
        array->values[k] = values[k];
    }
    return MSS_OK;
}

static mss_status read_stored_array(const char *result, DataArray *array, Error *error) {
    SCOPED char *group = format_string("/data/%s/", array->line->key);
    if (!group) return OUT_OF_MEMORY(error);
    SCOPED_BY(record_free) Record record = {0}, own = {0};
    mss_status status = store_read(result, group, &record, error);
    record_include(&own, "/", &record, group, false);
    if (status == MSS_OK) {
        status = own.failed ? OUT_OF_MEMORY(error) : load_array(&own, array, error);
        if (status != MSS_OK) error_prefix(error, "%s, in %s", result, group);
    }
    return status;
}

/* A line that names another file than the result did has a mistyped path, not a lost file. */
static bool was_made_with(const char *result, const SourceLine *line) {
    if (!result || !store_is_hdf5(result)) return false;
    SCOPED_BY(record_free) Record record = {0};
    Config config;
    Error ignored;
    bool readable = config_init(&config, &ignored) == MSS_OK &&
                    store_read(result, "/config", &record, &ignored) == MSS_OK &&
                    read_stored_config(&record, &config, &ignored) == MSS_OK;
    const SourceLine *stored = readable ? line_find(&config.data, line->key) : NULL;
    bool matches = stored && data_line_matches(line, stored);
    config_free(&config);
    return matches;
}

static bool same_array(const DataArray *a, const DataArray *b) {
    bool same = a->axes == b->axes && a->open_ended == b->open_ended && a->count == b->count &&
                memcmp(a->shape, b->shape, a->axes * sizeof *a->shape) == 0 &&
                memcmp(a->indices, b->indices, a->count * a->axes * sizeof *a->indices) == 0;
    for (size_t k = 0; same && k < a->count; k++) same = a->values[k] == b->values[k];
    return same;
}

/* The result that was made with this line and that the job loads or continues, or NULL. */
static const char *result_with(const mss_job *job, const SourceLine *line) {
    if (job->source && line->line) return job->source;
    if (job->existing == MSS_RESTART && was_made_with(job->output, line)) return job->output;
    return was_made_with(job->source, line) ? job->source : NULL;
}

/* The stored array serves if the line itself comes from the result, if the file is gone, or if it
 * is one of the file's readings. So a result never depends on how its files are read today. */
static mss_status read_line(const mss_job *job, const SourceLine *line, const InputFile *file,
                            const Control *control, DataReadings *data, Error *error) {
    mss_status status = data_from_file(file, data, error);
    /* On another's machine, the folder may also be closed to this user. */
    bool gone = access(file->path, F_OK) != 0, is_loaded = job->source && line->line;
    if (!gone && !is_loaded && status == MSS_OK && data->count == 1) return MSS_OK;
    const char *result = result_with(job, line);
    if (!result) return status;
    if (status == MSS_INVALID && !gone && !is_loaded) {
        Error mistake = *error;
        return FAIL(error, status,
                    "%s. To go on with the array in %s, give that file in place of the config",
                    mistake.text, result);
    }
    if (status != MSS_OK && !gone && !is_loaded) return status;
    DataArray stored = {.line = line};
    mss_status stored_status = read_stored_array(result, &stored, error);
    bool agrees = false;
    for (size_t k = 0; stored_status == MSS_OK && status == MSS_OK && k < data->count; k++)
        agrees |= same_array(&data->arrays[k], &stored);
    if (stored_status != MSS_OK || !(agrees || gone || is_loaded)) {
        data_array_free(&stored);
        return stored_status;
    }
    if (!agrees)
        control_report(control, MSS_NOTE, "%s %s, so %s is the array stored in %s%s", file->path,
                       gone ? "is gone" : "does not give the same array", line->key, result,
                       gone ? "" : "; run the config to use the file");
    data_readings_free(data);
    *data = (DataReadings){{stored}, .count = 1};
    return MSS_OK;
}

/* Lends the config one reading of each file. `choice` has a digit for each. */
static void lend_readings(Config *config, const DataReadings *data, size_t choice) {
    for (size_t k = 0; k < config->data.count; choice /= data[k++].count) {
        config->arrays.items[k] = data[k].arrays[choice % data[k].count];
        config->arrays.items[k].line = &config->data.lines[k];
    }
}

/* Blames the first file that the two choices read differently. */
static mss_status refuse_choices(const Config *config, const DataReadings *data, size_t a, size_t b,
                                 Error *error) {
    const SourceLine *line = config->data.lines;
    for (; a % data->count == b % data->count; data++, line++) a /= data->count, b /= data->count;
    InputFile file;
    mss_status status = input_file_parse(line->value, &file, error);
    if (status == MSS_OK) {
        status = refuse_readings(data->readings[a % data->count], data->readings[b % data->count],
                                 error);
        blame_file(file.path, data->first_line, error);
    }
    free(file.path);
    source_blame(line, error);
    return status;
}

/* Where tables have several readings, the equations decide if they accept only one. If they accept
 * none, the first is left for them to explain. */
static mss_status choose_readings(Config *config, const DataReadings *data, size_t *chosen,
                                  Error *error) {
    enum { MOST_CHOICES = 1024 };
    size_t choices = 1, accepted = 0;
    for (size_t k = 0; k < config->data.count; k++) choices = size_product(choices, data[k].count);
    if (choices > MOST_CHOICES) return refuse_choices(config, data, 0, 1, error);
    for (size_t choice = 0; choices > 1 && choice < choices; choice++) {
        lend_readings(config, data, choice);
        EquationText text = equation_text(config, (size_t[MOST_DELAYS]){0});
        EquationCode code;
        mss_status status = equations_translate(&text, &code, error);
        if (status == MSS_INVALID) continue;
        TRY(status);
        equation_code_free(&code);
        if (accepted++) return refuse_choices(config, data, *chosen, choice, error);
        *chosen = choice;
    }
    return MSS_OK;
}

mss_status data_load(mss_job *job, const Control *control, Error *error) {
    Config *config = &job->config;
    size_t count = config->data.count, choice = 0;
    SCOPED DataReadings *data = new_array(count, sizeof *data);
    config->arrays = (DataArrays){new_array(count, sizeof(DataArray)), count};
    mss_status status = data && config->arrays.items ? MSS_OK : OUT_OF_MEMORY(error);
    for (size_t k = 0; status == MSS_OK && k < count; k++) {
        const SourceLine *line = &config->data.lines[k];
        InputFile file;
        status = input_file_parse(line->value, &file, error);
        if (status == MSS_OK) status = read_line(job, line, &file, control, &data[k], error);
        free(file.path);
        if (status != MSS_OK) source_blame(line, error);
        /* How an array that nothing uses is read changes no number. */
        if (data[k].count > 1 && !config_mentions(config, line->key)) data[k].count = 1;
    }
    if (status == MSS_OK) status = choose_readings(config, data, &choice, error);
    if (status == MSS_OK)
        lend_readings(config, data, choice);
    else
        config->arrays.count = 0;
    /* The config keeps the arrays that it was lent last. */
    for (size_t k = 0; k < config->arrays.count; choice /= data[k++].count)
        data[k].arrays[choice % data[k].count] = (DataArray){0};
    for (size_t k = 0; data && k < count; k++) data_readings_free(&data[k]);
    return status;
}
