/* What the caller of a job can ask for afterwards. */
#include "base/outputs.h"
#include "job/job.h"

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

/* ---- The public functions */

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
