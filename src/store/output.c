/* The one writer of a result file, who replaces it whole or not at all. */
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/memory.h"
#include "store/store.h"
#include "store/system/disk.h"
#include "store/system/lock.h"

#define LOCK_SUFFIX ".mss-lock"
#define TEMPORARY_SUFFIX ".mss-tmp"

enum { MAX_LINKS = 40, MAX_NUMBERED_NAME = 1000000 };

struct Output {
    char *path;      /* with symbolic links followed */
    char *temporary; /* always the same, so that killed runs leave at most one */
    Lock *lock;
};

/* Unlike realpath, this accepts a link to a file that is not there yet. */
static mss_status follow_links(char **path, Error *error) {
    for (int links = 0; links < MAX_LINKS; links++) {
        char target[PATH_MAX];
        ssize_t length = readlink(*path, target, sizeof target);
        if (length <= 0) return MSS_OK;
        int folder = target[0] == '/' ? 0 : (int)disk_folder_length(*path);
        char *next = format_string("%.*s%.*s", folder, *path, (int)length, target);
        if (!next) return OUT_OF_MEMORY(error);
        free(*path);
        *path = next;
    }
    return WRITE_FAILED(error, ELOOP);
}

static mss_status check_target(const char *path, Error *error) {
    struct stat status;
    bool exists = stat(path, &status) == 0;
    if (!exists && errno != ENOENT) return WRITE_FAILED(error, errno);
    bool folder = !path[disk_folder_length(path)] || (exists && S_ISDIR(status.st_mode));
    if (folder || (exists && !S_ISREG(status.st_mode)))
        return FAIL(error, MSS_FAILED, "is a %s; name a regular file as the output",
                    folder ? "folder" : "device, pipe or socket");
    if (exists && faccessat(AT_FDCWD, path, W_OK, AT_EACCESS) != 0)
        return WRITE_FAILED(error, errno);
    return MSS_OK;
}

static mss_status remove_temporary(const Output *output, Error *error) {
    if (unlink(output->temporary) == 0 || errno == ENOENT) return MSS_OK;
    return FAIL(error, MSS_FAILED, "cannot remove %s (%s); remove it, or write elsewhere",
                output->temporary, strerror(errno));
}

static mss_status claim(Output *output, const char *path, Error *error) {
    TRY(check_target(path, error));
    output->path = strdup(path);
    if (!output->path) return OUT_OF_MEMORY(error);
    TRY(follow_links(&output->path, error));
    output->temporary = format_string("%s" TEMPORARY_SUFFIX, output->path);
    char *lock_path = format_string("%s" LOCK_SUFFIX, output->path);
    /* Creating the lock file also shows that the folder is writable. */
    mss_status status = output->temporary && lock_path
                            ? lock_acquire(lock_path, &output->lock, error)
                            : OUT_OF_MEMORY(error);
    free(lock_path);
    return status == MSS_OK ? remove_temporary(output, error) : status;
}

static mss_status about(const char *path, mss_status status, Error *error) {
    if (status != MSS_OK) error_prefix(error, "%s", path);
    return status;
}

mss_status output_claim(const char *path, Output **output, Error *error) {
    *output = new_array(1, sizeof **output);
    mss_status status = *output ? claim(*output, path, error) : OUT_OF_MEMORY(error);
    if (status != MSS_OK) {
        output_release(*output);
        *output = NULL;
    }
    return about(path, status, error);
}

void output_release(Output *output) {
    if (!output) return;
    lock_release(output->lock);
    free(output->temporary);
    free(output->path);
    free(output);
}

bool output_exists(const Output *output) {
    return access(output->path, F_OK) == 0;
}

/* EEXIST also for a name that another run has claimed and not yet written. */
static int move_to_number(const char *path, int number, char **new_path) {
    const char *name = path + disk_folder_length(path), *dot = strrchr(name, '.');
    const char *extension = dot && dot != name ? dot : name + strlen(name);
    char *numbered =
        format_string("%.*s.%d%s" LOCK_SUFFIX, (int)(extension - path), path, number, extension);
    if (!numbered) return ENOMEM;
    bool claimed = access(numbered, F_OK) == 0;
    numbered[strlen(numbered) - strlen(LOCK_SUFFIX)] = '\0';
    int cause = claimed ? EEXIST : disk_move(path, numbered);
    if (cause)
        free(numbered);
    else
        *new_path = numbered;
    return cause;
}

static mss_status set_aside(const Output *output, char **new_path, Error *error) {
    TRY(lock_confirm(output->lock, error));
    int cause = EEXIST;
    for (int number = 1; cause == EEXIST && number <= MAX_NUMBERED_NAME; number++)
        cause = move_to_number(output->path, number, new_path);
    if (!cause) return MSS_OK;
    return FAIL(error, MSS_FAILED, "cannot move it aside (%s); move it, or write elsewhere",
                strerror(cause));
}

mss_status output_set_aside(Output *output, char **new_path, Error *error) {
    *new_path = NULL;
    return about(output->path, set_aside(output, new_path, error), error);
}

static int write_temporary(const Output *output, const Image *image) {
    struct stat old;
    bool replacing = stat(output->path, &old) == 0;
    mode_t mode = replacing ? old.st_mode & 0777 : 0666;
    int file = open(output->temporary, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, mode);
    if (file < 0) return errno;
    if (replacing) {
        /* A file system without owners or modes refuses these, which is no reason to lose a run.
         * The old group's rights must not pass to another group, though. */
        if (fchown(file, (uid_t)-1, old.st_gid) != 0) mode &= ~(mode_t)S_IRWXG | mode << 3;
        fchmod(file, mode);
    }
    int cause = disk_write(file, image->bytes, image->size);
    if (!cause) cause = disk_sync(file);
    if (close(file) != 0 && !cause && errno != EINTR) cause = errno;
    return cause;
}

static mss_status replace(const Output *output, const Image *image, Error *error) {
    TRY(lock_confirm(output->lock, error));
    int cause = write_temporary(output, image);
    TRY(lock_confirm(output->lock, error)); /* or else the temporary may be another run's */
    if (!cause && rename(output->temporary, output->path) != 0) cause = errno;
    if (cause) {
        unlink(output->temporary);
        return WRITE_FAILED(error, cause);
    }
    /* Should this fail, a power cut brings back the previous file, which is whole too. */
    disk_sync_folder(output->path);
    return MSS_OK;
}

mss_status output_write(Output *output, const Image *image, Error *error) {
    return about(output->path, replace(output, image, error), error);
}
