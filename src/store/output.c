/* The one writer of a file, who replaces it whole or not at all. */
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/memory.h"
#include "base/system/files.h"
#include "store/disk.h"
#include "store/lock.h"
#include "store/store.h"

#define TEMPORARY_SUFFIX ".mss-tmp"

enum { MAX_LINKS = 40, MAX_NUMBERED_NAME = 1000000 };

struct OutputFile {
    char *path;      /* with symbolic links followed */
    char *temporary; /* always the same, so that killed runs leave at most one */
    Lock *lock;
    int draft; /* the open temporary, or -1 */
};

/* ---- Names */

/* Unlike realpath, this accepts a link to a file that is not there yet. 0 or an errno. */
static int follow_links(const char *path, char end[PATH_MAX]) {
    if (snprintf(end, PATH_MAX, "%s", path) >= PATH_MAX) return ENAMETOOLONG;
    for (int links = 0; links < MAX_LINKS; links++) {
        char target[PATH_MAX];
        ssize_t length = readlink(end, target, sizeof target);
        if (length <= 0) return 0;
        size_t folder = target[0] == '/' ? 0 : disk_folder_length(end);
        if (folder + (size_t)length >= PATH_MAX) return ENAMETOOLONG;
        memcpy(end + folder, target, (size_t)length);
        end[folder + (size_t)length] = '\0';
    }
    return ELOOP;
}

bool same_file(const char *a, const char *b) {
    struct stat first, second;
    return a && b && stat(a, &first) == 0 && stat(b, &second) == 0 &&
           first.st_dev == second.st_dev && first.st_ino == second.st_ino;
}

/* Where a path leads. */
typedef struct {
    char folder[PATH_MAX + 1], name[PATH_MAX];
} Location;

static bool locate(const char *path, Location *location) {
    if (follow_links(path, location->folder)) return false;
    char *name = location->folder + disk_folder_length(location->folder);
    memcpy(location->name, name, strlen(name) + 1);
    memcpy(name, ".", sizeof ".");
    return true;
}

static bool in_one_folder(const char *a, const char *b, Location *first, Location *second) {
    return locate(a, first) && locate(b, second) && same_file(first->folder, second->folder);
}

bool output_replaces(const char *output, const char *path) {
    static const char *const suffixes[] = {"", TEMPORARY_SUFFIX, LOCK_SUFFIX};
    const size_t count = sizeof suffixes / sizeof *suffixes;
    Location own, other;
    if (same_file(output, path)) return true;
    if (!in_one_folder(output, path, &own, &other)) return false;
    size_t length = strlen(own.name);
    return strncmp(own.name, other.name, length) == 0 &&
           find_name(other.name + length, suffixes, count) < count;
}

/* A numbered name has its number in front of this. */
static const char *extension_of(const char *path) {
    const char *name = path + disk_folder_length(path), *dot = strrchr(name, '.');
    return dot && dot != name ? dot : name + strlen(name);
}

bool output_may_move_to(const char *output, const char *path) {
    Location own, other;
    if (!in_one_folder(output, path, &own, &other)) return false;
    const char *extension = extension_of(own.name);
    size_t stem = (size_t)(extension - own.name);
    if (strncmp(own.name, other.name, stem) != 0 || other.name[stem] != '.') return false;
    size_t digits = strspn(other.name + stem + 1, "0123456789");
    return digits && strcmp(other.name + stem + 1 + digits, extension) == 0;
}

/* ---- The claim */

static mss_status require_writable_target(const char *path, Error *error) {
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

static mss_status remove_temporary(const OutputFile *output, Error *error) {
    if (unlink(output->temporary) == 0 || errno == ENOENT) return MSS_OK;
    return FAIL(error, MSS_FAILED, "cannot remove %s (%s); remove it, or write elsewhere",
                output->temporary, strerror(errno));
}

/* A run that ends takes its lock out, and leaves the folder only to show a failed call. An empty
 * lock file is still being made. */
static void remove_if_abandoned(const char *folder) {
    SCOPED char *lock_path = format_string("%s" CALLS_LOCK, folder);
    struct stat status;
    Lock *lock;
    if (lock_path && lstat(folder, &status) == 0 && S_ISDIR(status.st_mode) &&
        lstat(lock_path, &status) == 0 && status.st_size &&
        lock_acquire(lock_path, &lock, &(Error){0}) == MSS_OK) {
        lock_release(lock);
        disk_remove_folder(folder);
    }
}

static void remove_abandoned_calls(const char *path) {
    int start = (int)disk_folder_length(path);
    SCOPED char *beside = format_string("%.*s.", start, path);
    SCOPED char *prefix = format_string("%s" CALLS_INFIX, path + start);
    DIR *listing = beside && prefix ? opendir(beside) : NULL;
    for (const struct dirent *entry; listing && (entry = readdir(listing));) {
        if (strncmp(entry->d_name, prefix, strlen(prefix)) != 0) continue;
        SCOPED char *folder = format_string("%.*s%s", start, path, entry->d_name);
        if (folder) remove_if_abandoned(folder);
    }
    if (listing) closedir(listing);
}

static mss_status claim(OutputFile *output, const char *path, Error *error) {
    output->draft = -1;
    TRY(require_writable_target(path, error));
    char end[PATH_MAX];
    int cause = follow_links(path, end);
    if (cause) return WRITE_FAILED(error, cause);
    output->path = strdup(end);
    if (!output->path) return OUT_OF_MEMORY(error);
    output->temporary = format_string("%s" TEMPORARY_SUFFIX, output->path);
    SCOPED char *lock_path = format_string("%s" LOCK_SUFFIX, output->path);
    if (!output->temporary || !lock_path) return OUT_OF_MEMORY(error);
    /* Creating the lock file also shows that the folder is writable. */
    TRY(lock_acquire(lock_path, &output->lock, error));
    remove_abandoned_calls(path);
    return remove_temporary(output, error);
}

static mss_status about(const char *path, mss_status status, Error *error) {
    if (status != MSS_OK) error_prefix(error, "%s", path);
    return status;
}

mss_status output_claim(const char *path, OutputFile **output, Error *error) {
    *output = new_array(1, sizeof **output);
    mss_status status = *output ? claim(*output, path, error) : OUT_OF_MEMORY(error);
    if (status != MSS_OK) {
        output_release(*output);
        *output = NULL;
    }
    return about(path, status, error);
}

/* A run that has lost its lock leaves the temporary, which may be another run's. */
static void remove_draft(const OutputFile *output) {
    if (lock_confirm(output->lock, &(Error){0}) == MSS_OK) unlink(output->temporary);
}

static void discard_draft(OutputFile *output) {
    if (output->draft < 0) return;
    close(output->draft);
    output->draft = -1;
    remove_draft(output);
}

void output_release(OutputFile *output) {
    if (!output) return;
    discard_draft(output);
    lock_release(output->lock);
    free(output->temporary);
    free(output->path);
    free(output);
}

bool output_exists(OutputFile *output) {
    return access(output->path, F_OK) == 0;
}

/* ---- Moving the present file aside */

/* EEXIST also for a name that another run has claimed and not yet written. */
static int move_to_number(const char *path, int number, char **new_path) {
    const char *extension = extension_of(path);
    char *numbered =
        format_string("%.*s.%d%s" LOCK_SUFFIX, (int)(extension - path), path, number, extension);
    if (!numbered) return ENOMEM;
    bool claimed = access(numbered, F_OK) == 0;
    numbered[strlen(numbered) - strlen(LOCK_SUFFIX)] = '\0';
    int cause = claimed ? EEXIST : rename_unless_taken(path, numbered);
    if (cause)
        free(numbered);
    else
        *new_path = numbered;
    return cause;
}

static mss_status set_aside(const OutputFile *output, char **new_path, Error *error) {
    TRY(lock_confirm(output->lock, error));
    int cause = EEXIST;
    for (int number = 1; cause == EEXIST && number <= MAX_NUMBERED_NAME; number++)
        cause = move_to_number(output->path, number, new_path);
    if (!cause) return MSS_OK;
    return FAIL(error, MSS_FAILED, "cannot move it aside (%s); move it, or write elsewhere",
                strerror(cause));
}

mss_status output_set_aside(OutputFile *output, char **new_path, Error *error) {
    *new_path = NULL;
    return about(output->path, set_aside(output, new_path, error), error);
}

/* ---- Replacing it */

/* The rights come first, so that nobody may read the draft who may not read the file. */
static mss_status open_draft(OutputFile *output, Error *error) {
    TRY(lock_confirm(output->lock, error));
    struct stat old;
    bool replacing = stat(output->path, &old) == 0;
    mode_t mode = replacing ? old.st_mode & 0777 : 0666;
    output->draft = open(output->temporary, O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, mode);
    if (output->draft < 0) return WRITE_FAILED(error, errno);
    if (replacing) {
        /* A file system without owners or modes refuses these, which is no reason to lose a run.
         * The old group's rights must not pass to another group, though. */
        if (fchown(output->draft, old.st_uid, old.st_gid) != 0 &&
            fchown(output->draft, (uid_t)-1, old.st_gid) != 0)
            mode &= ~(mode_t)S_IRWXG | mode << 3;
        fchmod(output->draft, mode);
    }
    return MSS_OK;
}

mss_status output_draft(OutputFile *output, FileContent content, Error *error) {
    discard_draft(output);
    mss_status status = open_draft(output, error);
    if (status == MSS_OK) status = store_write(output->draft, content, error);
    if (status != MSS_OK) discard_draft(output);
    return about(output->path, status, error);
}

static mss_status replace(OutputFile *output, Error *error) {
    int cause = disk_sync(output->draft);
    if (close(output->draft) != 0 && !cause && errno != EINTR) cause = errno;
    output->draft = -1;
    TRY(lock_confirm(output->lock, error));
    if (cause) return WRITE_FAILED(error, cause);
    if (rename(output->temporary, output->path) != 0) return WRITE_FAILED(error, errno);
    /* Should this fail, a power cut brings back the previous file, which is whole too. */
    disk_sync_folder(output->path);
    return MSS_OK;
}

mss_status output_commit(OutputFile *output, Error *error) {
    mss_status status = replace(output, error);
    if (status != MSS_OK) remove_draft(output);
    return about(output->path, status, error);
}

static mss_status write_bytes(OutputFile *output, const void *bytes, size_t size, Error *error) {
    TRY(open_draft(output, error));
    int cause = disk_write(output->draft, 0, bytes, size);
    return cause ? WRITE_FAILED(error, cause) : MSS_OK;
}

mss_status output_write_bytes(const char *path, const void *bytes, size_t size, Error *error) {
    OutputFile *output;
    TRY(output_claim(path, &output, error));
    mss_status status = about(path, write_bytes(output, bytes, size, error), error);
    if (status == MSS_OK) status = output_commit(output, error);
    output_release(output);
    return status;
}
