#include "cli/paths.h"

#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

char *find_input(const char *name) {
    /* From the program's folder: in a checkout, and when installed. */
    static const char *const folders[] = {"configs", "../share/mss/configs"};
    char program[PATH_MAX] = "", *path;
    if (strchr(name, '/') || access(name, F_OK) == 0 ||
        readlink("/proc/self/exe", program, sizeof program - 1) <= 0 || !strrchr(program, '/'))
        return strdup(name);
    *strrchr(program, '/') = '\0';
    for (size_t i = 0; i < sizeof folders / sizeof folders[0]; i++) {
        if (asprintf(&path, "%s/%s/%s", program, folders[i], name) < 0) return NULL;
        if (access(path, F_OK) == 0) return path;
        free(path);
    }
    return strdup(name);
}

static bool is_hdf5(const char *path) {
    char start[4] = "";
    struct stat status; /* reading from a pipe would use up the config */
    FILE *file = stat(path, &status) == 0 && S_ISREG(status.st_mode) ? fopen(path, "rbe") : NULL;
    if (!file) return false;
    bool hdf5 = fread(start, 1, sizeof start, file) == sizeof start && !memcmp(start, "\x89HDF", 4);
    fclose(file);
    return hdf5;
}

char *output_path(const Options *options, const char *input) {
    if (options->output) return strdup(options->output);
    const char *name = strrchr(input, '/') ? strrchr(input, '/') + 1 : input;
    const char *shard = strstr(name, ".shard-"), *dot = strrchr(name, '.');
    int stem = (int)(shard               ? shard - name
                     : dot && dot > name ? dot - name
                                         : (ptrdiff_t)strlen(name));
    if (options->merge && !shard) return strdup("merged.h5");
    if (!options->merge && (shard || !options->shard_count) && is_hdf5(input)) return strdup(input);
    char *path;
    int length = options->shard_count ? asprintf(&path, "%.*s.shard-%zu-of-%zu.h5", stem, name,
                                                 options->shard_index, options->shard_count)
                                      : asprintf(&path, "%.*s.h5", stem, name);
    return length < 0 ? NULL : path;
}

bool is_open_as(const char *path, int descriptor) {
    struct stat named, opened;
    return stat(path, &named) == 0 && fstat(descriptor, &opened) == 0 &&
           named.st_dev == opened.st_dev && named.st_ino == opened.st_ino;
}

bool is_stream(const char *path) {
    struct stat status;
    if (stat(path, &status) != 0 || S_ISDIR(status.st_mode)) return false;
    return !S_ISREG(status.st_mode) || strncmp(path, "/dev/fd/", strlen("/dev/fd/")) == 0 ||
           strncmp(path, "/proc/", strlen("/proc/")) == 0 || is_open_as(path, STDOUT_FILENO) ||
           is_open_as(path, STDERR_FILENO);
}
