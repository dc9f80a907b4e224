/* An entry is one file: the shared object, then the recipe (flags, machine and source), then a
 * seal. The loader ignores what follows the object. An entry appears by a rename, so it needs no
 * lock, and it is used only if it is whole and its recipe is the wanted one to the byte. */
#include "equations/equations.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/utsname.h>
#include <unistd.h>

#include "base/memory.h"
#include "config/input_file.h"
#include "equations/cache/compiler.h"
#include "equations/cache/folders.h"

typedef struct {
    uint64_t recipe_length;
    uint64_t checksum; /* of the object and the recipe */
} Seal;

typedef enum { ENTRY_UNUSABLE, ENTRY_WANTED, ENTRY_OTHER } Finding;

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

static Finding examine_content(const Text *content, const char *recipe) {
    Seal seal;
    if (content->length < sizeof seal) return ENTRY_UNUSABLE;
    size_t sealed = content->length - sizeof seal, length = strlen(recipe);
    memcpy(&seal, content->data + sealed, sizeof seal);
    if (seal.checksum != hash_bytes(HASH_START, content->data, sealed) ||
        seal.recipe_length > sealed)
        return ENTRY_UNUSABLE;
    bool same = seal.recipe_length == length &&
                memcmp(content->data + sealed - length, recipe, length) == 0;
    return same ? ENTRY_WANTED : ENTRY_OTHER;
}

static Finding examine(const char *path, const char *recipe) {
    Text content = {0};
    Finding finding =
        read_file(path, &content) ? examine_content(&content, recipe) : ENTRY_UNUSABLE;
    free(content.data);
    return finding;
}

static mss_status write_sealed(const char *object, const char *recipe, const char *sealed,
                               Error *error) {
    Text content = {0};
    bool read = read_file(object, &content) && content.length;
    text_append(&content, recipe, strlen(recipe));
    Seal seal = {strlen(recipe), hash_bytes(HASH_START, content.data, content.length)};
    text_append(&content, (const char *)&seal, sizeof seal);
    mss_status status =
        content.failed ? OUT_OF_MEMORY(error)
        : read         ? write_file(sealed, content.data, content.length, error)
               : FAIL(error, MSS_FAILED, "the C compiler left no output; check MSS_CC and CC");
    free(content.data);
    return status;
}

static mss_status build_entry(const char *workshop, const char *recipe, Isa isa, const char *entry,
                              const Control *control, Error *error) {
    char *source = format_string("%s/model.c", workshop);
    char *object = format_string("%s/model.so", workshop);
    char *sealed = format_string("%s/sealed", workshop);
    mss_status status = source && object && sealed
                            ? write_file(source, recipe, strlen(recipe), error)
                            : OUT_OF_MEMORY(error);
    if (status == MSS_OK) status = compiler_run(workshop, source, object, isa, control, error);
    if (status == MSS_OK) status = write_sealed(object, recipe, sealed, error);
    /* Replacing a twin would be harmless here, but not for its readers on other NFS clients. */
    if (status == MSS_OK && examine(entry, recipe) != ENTRY_WANTED && rename(sealed, entry) != 0)
        status = cannot_write(entry, error);
    free(source);
    free(object);
    free(sealed);
    return status;
}

/* Sets *unwritable if the failure is one that another folder may not have. */
static mss_status find_or_build(const char *folder, const char *recipe, Isa isa,
                                const Control *control, char **path, bool *unwritable,
                                Error *error) {
    workshops_remove_stale(folder);
    uint64_t hash = hash_bytes(HASH_START, recipe, strlen(recipe));
    Finding finding = ENTRY_OTHER;
    for (unsigned collisions = 0; finding == ENTRY_OTHER; collisions++) {
        free(*path);
        *path = format_string("%s/%016" PRIx64 "-%u.so", folder, hash, collisions);
        if (!*path) return OUT_OF_MEMORY(error);
        finding = examine(*path, recipe);
    }
    if (finding == ENTRY_WANTED) return MSS_OK;
    char *workshop = workshop_create(folder);
    *unwritable = !workshop;
    if (!workshop) return cannot_write(folder, error);
    mss_status status = build_entry(workshop, recipe, isa, *path, control, error);
    workshop_remove(workshop);
    free(workshop);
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
