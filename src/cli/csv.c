#include "cli/csv.h"

#include <errno.h>
#include <math.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "cli/paths.h"

/* An apostrophe keeps a spreadsheet from running a name as a formula. */
static void put_name(FILE *file, const char *name) {
    bool quoted = strpbrk(name, ",;\"\r\n\t");
    if (quoted) fputc('"', file);
    if (*name && strchr("=+-@\t\r", *name)) fputc('\'', file);
    for (; *name; name++) {
        if (*name == '"') fputc('"', file);
        fputc(*name, file);
    }
    fputs(quoted ? "\"," : ",", file);
}

static void put_number(FILE *file, double value) {
    if (isfinite(value)) fprintf(file, "%.17g", value);
    fputc(',', file);
}

static void write_rows(const Results *r, FILE *file) {
    for (size_t s = 0; s < r->swept; s++) put_name(file, mss_text(r->job, "/study/parameters", s));
    fputs("objective,parameter,mean,mean_error,sensitivity,standard_error,gamma,status\n", file);
    size_t pairs = r->objectives * r->parameters;
    for (size_t row = 0; row < r->points * pairs; row++) {
        size_t point = row / pairs, k = row % pairs, j = k / r->parameters;
        for (size_t s = 0; s < r->swept; s++)
            put_number(file, number_at(r, "/study/values", point * r->swept + s));
        put_name(file, objective_name(r, j));
        put_name(file, parameter_name(r, k % r->parameters));
        put_number(file, point_number(r, point, "mean", j));
        put_number(file, point_number(r, point, "mean_error", j));
        put_number(file, point_number(r, point, "sensitivity", k));
        put_number(file, point_number(r, point, "standard_error", k));
        put_number(file, point_number(r, point, "gamma", 0));
        fprintf(file, "%s\n", point_status(r, point));
    }
}

static mss_status cannot_write(const char *path, int cause) {
    return complain(MSS_FAILED, "cannot write %s: %s", path, strerror(cause));
}

mss_status check_csv(const char *path, const char *input, const char *output) {
    struct stat status;
    bool exists = lstat(path, &status) == 0;
    /* Two names can only be seen to be one file while it exists. */
    FILE *trial = exists ? NULL : fopen(path, "wxe");
    if (!exists && !trial) return cannot_write(path, errno);
    bool precious = is_same_file(path, input) || is_same_file(path, output) || is_hdf5(path);
    if (trial && (fclose(trial) != 0 || remove(path) != 0)) return cannot_write(path, errno);
    if (precious)
        return complain(MSS_INVALID,
                        "--csv %s would overwrite a config or a result; choose another name", path);
    if (stat(path, &status) != 0) return MSS_OK;
    if (S_ISDIR(status.st_mode)) return cannot_write(path, EISDIR);
    return access(path, W_OK) == 0 ? MSS_OK : cannot_write(path, errno);
}

mss_status export_csv(const Results *r, const char *path) {
    FILE *file = fopen(path, "we");
    if (!file) return cannot_write(path, errno);
    write_rows(r, file);
    bool failed = ferror(file);
    return fclose(file) != 0 || failed ? cannot_write(path, errno) : MSS_OK;
}
