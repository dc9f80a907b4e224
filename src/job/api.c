/* The public functions: their arguments, and the process-wide state that the libraries have. */
#include <gsl/gsl_errno.h>

#include "base/linalg.h"
#include "base/outputs.h"
#include "equations/equations.h"
#include "job/job.h"
#include "store/store.h"
#include "study/problem_record.h"

const char *mss_version(void) {
    return MSS_VERSION;
}

static mss_status start_config(Config *config, Error *error) {
    mss_status status = config_init(config, error);
    config->evaluate = formula_value;
    return status;
}

mss_job *mss_create(void) {
    mss_job *job = new_array(1, sizeof *job);
    if (!job) return NULL;
    job->shard = WHOLE_STUDY;
    job->c_locale = newlocale(LC_ALL_MASK, "C", (locale_t)0);
    if (job->c_locale) {
        locale_t before = uselocale(job->c_locale);
        mss_status status = start_config(&job->config, &job->error);
        record_integer(&job->results, fact_path(FACT_CORES), (size_t)usable_cores());
        uselocale(before);
        if (status == MSS_OK && !job->results.failed) return job;
    }
    mss_destroy(job);
    return NULL;
}

void mss_destroy(mss_job *job) {
    if (!job) return;
    config_free(&job->config);
    record_free(&job->results);
    if (job->c_locale) freelocale(job->c_locale);
    free(job->source);
    free(job->stored_plugin);
    free(job->stored_command);
    free(job->initial);
    free(job->output);
    free(job->export_path);
    free(job->help.data);
    free(job);
}

const char *mss_message(const mss_job *job) {
    return job ? job->error.text : "there is no job; mss_create found no memory";
}

static mss_status require_argument(mss_job *job, const void *argument) {
    if (!job) return MSS_INVALID;
    job->error.text[0] = '\0';
    return argument ? MSS_OK : FAIL(&job->error, MSS_INVALID, "an argument is NULL");
}

/* Takes a key that would run code out of the config. *held is for free(). */
static mss_status withhold(Config *config, const char *key, const char *value, char **held,
                           Error *error) {
    if (!value) return MSS_OK;
    *held = strdup(value);
    return *held ? config_set(config, key, "", error) : OUT_OF_MEMORY(error);
}

static mss_status read_result_config(const char *path, Config *config, char **plugin,
                                     char **command, Error *error) {
    Record record = {0};
    mss_status status = store_read(path, "/config", &record, error);
    if (status == MSS_OK) {
        status = read_stored_config(&record, config, error);
        if (status != MSS_OK) error_prefix(error, "%s", path);
    }
    record_free(&record);
    TRY(status);
    TRY(withhold(config, "model.plugin", config->settings.model.plugin, plugin, error));
    return withhold(config, "model.command", config->settings.model.command, command, error);
}

static bool is_result_file(const char *path) {
    const char *extension = strrchr(path, '.');
    return store_is_hdf5(path) || (extension && strcmp(extension, ".h5") == 0);
}

mss_status mss_load(mss_job *job, const char *path) {
    TRY(require_argument(job, path));
    locale_t before = uselocale(job->c_locale);
    Config config;
    bool result = is_result_file(path);
    char *plugin = NULL, *command = NULL, *source = result ? strdup(path) : NULL;
    mss_status status = start_config(&config, &job->error);
    if (result && !source) status = OUT_OF_MEMORY(&job->error);
    if (status == MSS_OK)
        status = result ? read_result_config(path, &config, &plugin, &command, &job->error)
                        : config_read_file(&config, path, &job->error);
    uselocale(before);
    bool loaded = status == MSS_OK;
    config_free(loaded ? &job->config : &config);
    free(loaded ? job->source : source);
    free(loaded ? job->stored_plugin : plugin);
    free(loaded ? job->stored_command : command);
    if (!loaded) return status;
    job->config = config;
    job->source = source;
    job->stored_plugin = plugin;
    job->stored_command = command;
    return MSS_OK;
}

mss_status mss_set(mss_job *job, const char *key, const char *value) {
    TRY(require_argument(job, key ? value : NULL));
    locale_t before = uselocale(job->c_locale);
    mss_status status = config_set(&job->config, key, value, &job->error);
    uselocale(before);
    return status;
}

mss_status mss_set_model(mss_job *job, const mss_model *model, int version, const double *initial) {
    TRY(require_argument(job, job));
    if (model && (version < 2 || version > MSS_MODEL_VERSION))
        return FAIL(&job->error, MSS_INVALID,
                    "the model has interface %d, and this mss has %d; pass MSS_MODEL_VERSION, or "
                    "update mss",
                    version, MSS_MODEL_VERSION);
    double *copy = model && initial ? new_doubles(model->state_size, 1) : NULL;
    if (model && initial && !copy) return OUT_OF_MEMORY(&job->error);
    if (copy) copy_doubles(copy, initial, model->state_size);
    free(job->initial);
    job->initial = copy;
    job->has_model = model;
    job->model = (mss_model){0};
    if (model)
        memcpy(&job->model, model, version < 3 ? offsetof(mss_model, random) : sizeof *model);
    job->model.release = NULL;
    return MSS_OK;
}

/* The path may be NULL. */
static mss_status set_path(mss_job *job, char **held, const char *path) {
    if (path && !*path) return FAIL(&job->error, MSS_INVALID, "the output needs a name");
    char *copy = path ? strdup(path) : NULL;
    if (path && !copy) return OUT_OF_MEMORY(&job->error);
    free(*held);
    *held = copy;
    return MSS_OK;
}

mss_status mss_set_output(mss_job *job, const char *path, mss_existing existing) {
    TRY(require_argument(job, job));
    if ((unsigned)existing > MSS_OVERWRITE)
        return FAIL(&job->error, MSS_INVALID, "the output needs a known way to treat an old file");
    TRY(set_path(job, &job->output, path));
    job->existing = existing;
    return MSS_OK;
}

mss_status mss_set_export(mss_job *job, const char *path) {
    TRY(require_argument(job, job));
    return set_path(job, &job->export_path, path);
}

mss_status mss_set_shard(mss_job *job, size_t index, size_t count) {
    TRY(require_argument(job, job));
    if (!count || index > count)
        return FAIL(&job->error, MSS_INVALID,
                    "there is no shard %zu of %zu; use I/N with I up to N", index, count);
    job->shard = (Shard){index, count};
    return MSS_OK;
}

void mss_set_listener(mss_job *job, mss_listener *listener, void *context) {
    if (!job) return;
    job->listener = listener;
    job->context = context;
}

/* What a run changes for its duration. GSL's own error handler would abort. */
typedef struct {
    locale_t locale;
    gsl_error_handler_t *gsl_handler;
    ThreadCounts threads;
} Surroundings;

static Surroundings enter(mss_job *job) {
    record_free(&job->results);
    return (Surroundings){uselocale(job->c_locale), gsl_set_error_handler_off(), linalg_enter()};
}

static mss_status leave(mss_job *job, Surroundings before, mss_status status) {
    linalg_leave(before.threads);
    gsl_set_error_handler(before.gsl_handler);
    uselocale(before.locale);
    job->stop = 0;
    if (status == MSS_OK) job->error.text[0] = '\0';
    return status;
}

mss_status mss_run(mss_job *job, mss_command command) {
    TRY(require_argument(job, job));
    if ((unsigned)command > MSS_FIT) return FAIL(&job->error, MSS_INVALID, "unknown command");
    Surroundings before = enter(job);
    return leave(job, before, job_run(job, command, before.threads.openmp));
}

mss_status mss_merge(mss_job *job, const char *const *paths, size_t count) {
    TRY(require_argument(job, paths));
    for (size_t i = 0; i < count; i++) TRY(require_argument(job, paths[i]));
    Surroundings before = enter(job);
    return leave(job, before, job_merge(job, paths, count));
}

void mss_request_stop(mss_job *job) {
    if (job) job->stop = 1;
}

const char *mss_key_help(mss_job *job, size_t index) {
    if (!job) return NULL;
    free(text_take(&job->help));
    locale_t before = uselocale(job->c_locale);
    bool found = config_key_help(index, &job->help);
    uselocale(before);
    return found && !job->help.failed ? job->help.data : NULL;
}

/* ---- What the caller of a job can ask for afterwards. */

static void tell_warnings(const mss_job *job) {
    Control control = listener_of(job);
    const Entry *points = record_find(&job->results, fact_path(FACT_POINT_WARNINGS));
    const Entry *entry = points ? points : record_find(&job->results, fact_path(FACT_WARNINGS));
    for (size_t i = 0; entry && i < entry->texts.count; i++)
        for (const char *line = entry->texts.items[i]; *line;) {
            int length = (int)strcspn(line, "\n");
            if (points)
                control_report(&control, MSS_WARNING, "point %zu: %.*s", i + 1, length, line);
            else
                control_report(&control, MSS_WARNING, "%.*s", length, line);
            line += length + (line[length] == '\n');
        }
}

/* The large arrays that only a restart needs. Whatever else the file holds is a result. */
static bool only_for_restarts(const char *path) {
    static const char *const prefixes[] = {
        "/active/",    "/data/",         "/forcing/",         "/operator/B",      "/operator/Q",
        "/solver/cg/", "/solver/rights", "/solver/solutions", "/solver/histories"};
    for (size_t i = 0; i < sizeof prefixes / sizeof *prefixes; i++)
        if (strncmp(path, prefixes[i], strlen(prefixes[i])) == 0) return true;
    return strstr(path, "/" WORK_GROUP);
}

enum { PIECE_ITEMS = 1 << 16 };

typedef struct {
    const Entry *entry;
    double *numbers;
} Copy;

static mss_status copy_piece(void *context, size_t piece, Error *error) {
    const Copy *copy = context;
    size_t first = piece * PIECE_ITEMS;
    size_t count = size_min(PIECE_ITEMS, shape_count(copy->entry->shape) - first);
    return entry_read(copy->entry, first, count, copy->numbers + first, error);
}

static void add_result(Record *results, Entry entry, const Control *control) {
    size_t count = shape_count(entry.shape);
    if (entry.kind == ENTRY_TEXTS || count <= PIECE_ITEMS) {
        record_include(results, "/", &(Record){.entries = &entry, .count = 1}, "/", true);
        return;
    }
    Copy copy = {&entry, new_doubles(count, 1)};
    results->failed |= !copy.numbers || parallel_for(control, ceil_div(count, PIECE_ITEMS),
                                                     copy_piece, &copy, &(Error){0}) != MSS_OK;
    record_own(results, entry.path, entry.kind == ENTRY_MATRICES ? ENTRY_REALS : entry.kind,
               entry.shape, copy.numbers);
}

mss_status publish(mss_job *job, const Record *record, const Control *control, Error *error) {
    job->results.failed |= record->failed;
    for (size_t i = 0; i < record->count; i++) {
        const Entry *entry = &record->entries[i];
        if (entry->kind != ENTRY_FETCHED && !only_for_restarts(entry->path))
            add_result(&job->results, *entry, control);
    }
    if (job->results.failed) {
        record_free(&job->results);
        return OUT_OF_MEMORY(error);
    }

    tell_warnings(job);
    return MSS_OK;
}

static const Entry *result_entry(const mss_job *job, const char *path) {
    return job && path ? record_find(&job->results, path) : NULL;
}

const double *mss_numbers(const mss_job *job, const char *path, size_t *count) {
    const Entry *entry = result_entry(job, path);
    if (count) *count = entry && entry->numbers ? shape_count(entry->shape) : 0;
    return entry ? entry->numbers : NULL;
}

int mss_shape(const mss_job *job, const char *path, size_t *extents, size_t capacity) {
    const Entry *entry = result_entry(job, path);
    for (size_t k = 0; entry && extents && k < size_min(capacity, entry->shape.axes); k++)
        extents[k] = entry->shape.extent[k];
    return entry ? (int)entry->shape.axes : -1;
}

const char *mss_path(const mss_job *job, size_t index) {
    return job && index < job->results.count ? job->results.entries[index].path : NULL;
}

const char *mss_text(const mss_job *job, const char *path, size_t index) {
    const Entry *entry = result_entry(job, path);
    return entry && index < entry->texts.count ? entry->texts.items[index] : NULL;
}
