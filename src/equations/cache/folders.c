#include "equations/cache/folders.h"

#include <dirent.h>
#include <errno.h>
#include <ftw.h>
#include <inttypes.h>
#include <limits.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <time.h>
#include <unistd.h>

#define WORKSHOP_PREFIX "mss-build-"

enum { ABANDONED_AFTER_SECONDS = 6 * 3600, OPEN_FOLDERS = 8 };

static const char *absolute_variable(const char *name) {
    const char *value = getenv(name);
    return value && *value == '/' ? value : NULL;
}

TextList cache_candidates(void) {
    TextList list = {0};
    const char *named = getenv("MSS_CACHE"), *caches = absolute_variable("XDG_CACHE_HOME");
    const char *home = absolute_variable("HOME"), *temporary = absolute_variable("TMPDIR");
    if (named && *named) {
        list_add(&list, "%s", named);
        return list;
    }
    if (caches)
        list_add(&list, "%s/mss", caches);
    else if (home && access(home, F_OK) == 0)
        list_add(&list, "%s/.cache/mss", home);
    list_add(&list, "%s/mss-cache-%lu", temporary ? temporary : "/tmp", (unsigned long)geteuid());
    return list;
}

/* Returns 0, or the errno of the first failure. A parent that exists may be closed to us. */
static int make_folders(char *path) {
    int failure = 0;
    for (char *end = path + 1;; end++) {
        char separator = *end;
        if (separator && separator != '/') continue;
        *end = '\0';
        if (mkdir(path, 0700) != 0 && errno != EEXIST && !failure) failure = errno;
        *end = separator;
        if (!separator) return failure;
    }
}

static bool is_trusted_owner(const struct stat *status) {
    return status->st_uid == geteuid() || status->st_uid == 0;
}

/* Whether any user at all could swap one of the folders above this one. */
static bool has_open_parent(char *path) {
    bool is_open = false;
    for (char *end = path + 1; !is_open && (end = strchr(end, '/')); *end++ = '/') {
        struct stat status;
        *end = '\0';
        is_open = stat(path, &status) != 0 || (status.st_mode & (S_IWOTH | S_ISVTX)) == S_IWOTH;
    }
    return is_open;
}

static bool is_private(const char *candidate, char *folder) {
    struct stat link, status;
    return lstat(candidate, &link) == 0 && is_trusted_owner(&link) && stat(folder, &status) == 0 &&
           S_ISDIR(status.st_mode) && is_trusted_owner(&status) &&
           !(status.st_mode & (S_IWGRP | S_IWOTH)) && !has_open_parent(folder);
}

static bool forbids_code(const char *folder) {
    struct statvfs mount;
    return statvfs(folder, &mount) == 0 && (mount.f_flag & ST_NOEXEC);
}

mss_status cache_folder_open(const char *candidate, char **folder, Error *error) {
    char *path = strdup(candidate);
    if (!path) return OUT_OF_MEMORY(error);
    int failure = make_folders(path);
    free(path);
    *folder = realpath(candidate, NULL);
    if (!*folder)
        return FAIL(error, MSS_FAILED,
                    "cannot create the cache folder %s (%s); set MSS_CACHE to a folder of your own",
                    candidate, strerror(failure ? failure : errno));
    bool noexec = forbids_code(*folder);
    if (!noexec && is_private(candidate, *folder)) return MSS_OK;
    free(*folder);
    *folder = NULL;
    if (noexec)
        return FAIL(error, MSS_FAILED,
                    "the cache %s is on a file system that is mounted noexec, so the compiled "
                    "equations cannot be loaded from it; set MSS_CACHE to a folder on another one",
                    candidate);
    return FAIL(error, MSS_FAILED,
                "the cache %s is not a folder that only you can write to, and mss runs the code in "
                "it; use chmod go-w on it and its parents, or set MSS_CACHE to another folder",
                candidate);
}

typedef struct {
    char text[48];
} Prefix;

/* Starts the names of the workshops whose process ids mean something to this process: those from
 * the same host and the same container. */
static Prefix local_prefix(void) {
    char identity[512] = "";
    if (gethostname(identity, 255) != 0) identity[0] = '\0';
    if (readlink("/proc/self/ns/pid", identity + 256, 255) < 0) identity[256] = '\0';
    Prefix prefix;
    snprintf(prefix.text, sizeof prefix.text, WORKSHOP_PREFIX "%016" PRIx64 "-",
             hash_bytes(HASH_START, identity, sizeof identity));
    return prefix;
}

char *workshop_create(const char *cache) {
    char *path = format_string("%s/%s%ld-XXXXXX", cache, local_prefix().text, (long)getpid());
    if (path && mkdtemp(path)) return path;
    int failure = path ? errno : ENOMEM;
    free(path);
    errno = failure;
    return NULL;
}

/* What cannot be removed now is left to a later run. */
static int remove_item(const char *path, const struct stat *status, int type, struct FTW *place) {
    (void)status, (void)type, (void)place;
    remove(path);
    return 0;
}

void workshop_remove(const char *workshop) {
    nftw(workshop, remove_item, OPEN_FOLDERS, FTW_DEPTH | FTW_PHYS);
}

static bool is_abandoned(const char *path, const char *name) {
    Prefix local = local_prefix();
    if (strncmp(name, local.text, strlen(local.text)) == 0) {
        long owner = strtol(name + strlen(local.text), NULL, 10);
        if (owner > 0 && owner <= INT_MAX && kill((pid_t)owner, 0) != 0 && errno == ESRCH)
            return true;
    }
    struct stat status;
    return lstat(path, &status) == 0 && time(NULL) - status.st_mtime > ABANDONED_AFTER_SECONDS;
}

void workshops_remove_stale(const char *cache) {
    DIR *listing = opendir(cache);
    if (!listing) return;
    for (const struct dirent *item; (item = readdir(listing));) {
        if (strncmp(item->d_name, WORKSHOP_PREFIX, strlen(WORKSHOP_PREFIX)) != 0) continue;
        char *path = format_string("%s/%s", cache, item->d_name);
        if (path && is_abandoned(path, item->d_name)) workshop_remove(path);
        free(path);
    }
    closedir(listing);
}
