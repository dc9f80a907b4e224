/* An entry is one file: the shared object, then the recipe (flags, machine and source), then a
 * seal. The loader ignores what follows the object. An entry appears by a rename, so it needs no
 * lock, and it is used only if it is whole and its recipe is the wanted one to the byte. */
#include "equations/cache/cache.h"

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
#include <sys/utsname.h>
#include <time.h>
#include <unistd.h>

#include "base/memory.h"
#include "base/system/files.h"
#include "config/input_file.h"

#define BUILD_PREFIX "mss-build-"

enum { ABANDONED_AFTER_SECONDS = 6 * 3600, OPEN_FOLDERS = 8 };

static const char *absolute_variable(const char *name) {
    const char *value = getenv(name);
    return value && *value == '/' ? value : NULL;
}

/* The places where the cache may be, best first. */
static TextList cache_candidates(void) {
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

/* Creates the folder if need be, and checks that nobody else can put code in it. *folder is its
 * real path, for free(). */
static mss_status cache_folder_open(const char *candidate, char **folder, Error *error) {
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
} BuildPrefix;

/* Starts the names of the build folders whose process ids mean something to this process: those
 * from the same host and the same container. */
static BuildPrefix local_prefix(void) {
    char identity[512] = "";
    if (gethostname(identity, 255) != 0) identity[0] = '\0';
    process_namespace(identity + 256, 256);
    BuildPrefix prefix;
    snprintf(prefix.text, sizeof prefix.text, BUILD_PREFIX "%016" PRIx64 "-",
             hash_bytes(HASH_START, identity, sizeof identity));
    return prefix;
}

/* A new empty folder, whose path is for free(). NULL on failure, with errno set. */
static char *build_folder_create(const char *cache) {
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

static void build_folder_remove(const char *build_folder) {
    nftw(build_folder, remove_item, OPEN_FOLDERS, FTW_DEPTH | FTW_PHYS);
}

static bool is_abandoned(const char *path, const char *name) {
    BuildPrefix local = local_prefix();
    if (strncmp(name, local.text, strlen(local.text)) == 0) {
        long owner = strtol(name + strlen(local.text), NULL, 10);
        if (owner > 0 && owner <= INT_MAX && kill((pid_t)owner, 0) != 0 && errno == ESRCH)
            return true;
    }
    struct stat status;
    return lstat(path, &status) == 0 && time(NULL) - status.st_mtime > ABANDONED_AFTER_SECONDS;
}

/* Removes the build folders that killed jobs have left behind. */
static void remove_stale_builds(const char *cache) {
    DIR *listing = opendir(cache);
    if (!listing) return;
    for (const struct dirent *item; (item = readdir(listing));) {
        if (strncmp(item->d_name, BUILD_PREFIX, strlen(BUILD_PREFIX)) != 0) continue;
        char *path = format_string("%s/%s", cache, item->d_name);
        if (path && is_abandoned(path, item->d_name)) build_folder_remove(path);
        free(path);
    }
    closedir(listing);
}

typedef struct {
    uint64_t recipe_length;
    uint64_t checksum; /* of the object and the recipe */
} EntrySeal;

typedef enum { ENTRY_UNUSABLE, ENTRY_WANTED, ENTRY_OTHER } EntryState;

/* Appends the file to `content`. False on any failure. */
static bool read_file(const char *path, Text *content) {
    return file_read(path, content, &(Error){0}) == MSS_OK;
}

static mss_status cannot_write(const char *path, Error *error) {
    return FAIL(error, MSS_FAILED,
                "cannot write to the cache at %s (%s); set MSS_CACHE to a writable folder with "
                "free space",
                path, strerror(errno));
}

static mss_status write_file(const char *path, const char *bytes, size_t count, Error *error) {
    FILE *file = fopen(path, "wbxe");
    if (!file) return cannot_write(path, error);
    bool written = fwrite(bytes, 1, count, file) == count;
    if (fclose(file) != 0 || !written || chmod(path, 0644) != 0) return cannot_write(path, error);
    return MSS_OK;
}

static EntryState examine(const char *path, const char *recipe) {
    SCOPED_BY(text_free) Text content = {0};
    EntrySeal seal;
    if (!read_file(path, &content) || content.length < sizeof seal) return ENTRY_UNUSABLE;
    size_t sealed = content.length - sizeof seal, length = strlen(recipe);
    memcpy(&seal, content.data + sealed, sizeof seal);
    if (seal.checksum != hash_bytes(HASH_START, content.data, sealed) ||
        seal.recipe_length > sealed)
        return ENTRY_UNUSABLE;
    bool same =
        seal.recipe_length == length && memcmp(content.data + sealed - length, recipe, length) == 0;
    return same ? ENTRY_WANTED : ENTRY_OTHER;
}

static mss_status write_sealed(const char *object, const char *recipe, const char *sealed,
                               Error *error) {
    SCOPED_BY(text_free) Text content = {0};
    bool read = read_file(object, &content) && content.length;
    text_append(&content, recipe, strlen(recipe));
    EntrySeal seal = {strlen(recipe), hash_bytes(HASH_START, content.data, content.length)};
    text_append(&content, (const char *)&seal, sizeof seal);
    if (content.failed) return OUT_OF_MEMORY(error);
    if (!read) return FAIL(error, MSS_FAILED, "the C compiler left no output; check MSS_CC and CC");
    return write_file(sealed, content.data, content.length, error);
}

static mss_status build_entry(const char *build_folder, const char *recipe, Isa isa,
                              const char *entry, const Control *control, Error *error) {
    SCOPED char *source = format_string("%s/model.c", build_folder),
                *object = format_string("%s/model.so", build_folder),
                *sealed = format_string("%s/sealed", build_folder);
    if (!source || !object || !sealed) return OUT_OF_MEMORY(error);
    TRY(write_file(source, recipe, strlen(recipe), error));
    TRY(compiler_run(build_folder, source, object, isa, control, error));
    TRY(write_sealed(object, recipe, sealed, error));
    /* Replacing a twin would be harmless here, but not for its readers on other NFS clients. */
    if (examine(entry, recipe) == ENTRY_WANTED || rename(sealed, entry) == 0) return MSS_OK;
    return cannot_write(entry, error);
}

/* Sets *unwritable if the failure is one that another folder may not have. */
static mss_status find_or_build(const char *folder, const char *recipe, Isa isa,
                                const Control *control, char **path, bool *unwritable,
                                Error *error) {
    remove_stale_builds(folder);
    uint64_t hash = hash_bytes(HASH_START, recipe, strlen(recipe));
    EntryState finding = ENTRY_OTHER;
    for (unsigned collisions = 0; finding == ENTRY_OTHER; collisions++) {
        free(*path);
        *path = format_string("%s/%016" PRIx64 "-%u.so", folder, hash, collisions);
        if (!*path) return OUT_OF_MEMORY(error);
        finding = examine(*path, recipe);
    }
    if (finding == ENTRY_WANTED) return MSS_OK;
    char *build_folder = build_folder_create(folder);
    *unwritable = !build_folder;
    if (!build_folder) return cannot_write(folder, error);
    mss_status status = build_entry(build_folder, recipe, isa, *path, control, error);
    build_folder_remove(build_folder);
    free(build_folder);
    return status;
}

mss_status equations_build(const char *source, Isa isa, const Control *control, char **path,
                           Error *error) {
    *path = NULL;
    struct utsname host;
    if (uname(&host) != 0)
        return FAIL(error, MSS_FAILED, "cannot identify this machine: %s", strerror(errno));
    char *recipe =
        format_string("/* %s %s, %zu-byte pointers, %s: %s */\n%s", host.sysname, host.machine,
                      sizeof(void *), isa_names[isa], compiler_flags(isa), source);
    TextList candidates = cache_candidates();
    bool try_next = recipe && !candidates.failed;
    mss_status status = try_next ? MSS_FAILED : OUT_OF_MEMORY(error);
    for (size_t k = 0; try_next && k < candidates.count; k++) {
        char *folder = NULL;
        status = cache_folder_open(candidates.items[k], &folder, error);
        try_next = status != MSS_OK;
        if (status == MSS_OK)
            status = find_or_build(folder, recipe, isa, control, path, &try_next, error);
        free(folder);
    }
    list_free(&candidates);
    free(recipe);
    if (status == MSS_OK) return MSS_OK;
    free(*path);
    *path = NULL;
    return status;
}
