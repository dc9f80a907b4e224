#include "store/inventory.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/memory.h"
#include "store/store.h"

/* ---- The manifest. Each file lists the paths that are mss's own, and the rest is the user's. */

/* Release 1.0.0 wrote no manifest, and these are all the datasets that it could write. The table
 * describes the past, so a new dataset never belongs in it. */
static const struct {
    const char *group, *names;
} UNLISTED[] = {
    {"", "config"},
    {"/forcing", "b done g g0"},
    {"/lyapunov", "exponents horizon kaplan_yorke positive standard_error"},
    {"/model", "fingerprint grid_fields grid_nodes name objectives parameter_values parameters "
               "variables"},
    {"/operator", "B Q rank type"},
    {"/points", "applications converged gamma iterations mean mean_error members sensitivity "
                "standard_error status warnings"},
    {"/preconditioner", "U modes sigma"},
    {"/progress", "applications"},
    {"/result", "applications converged gamma iterations mean mean_error members objectives "
                "parameters sensitivity shares standard_error warnings"},
    {"/result/gamma_curve", "gamma sensitivity standard_error"},
    {"/solution", "form v w"},
    {"/solver", "gammas histories history_lengths method residuals rights solutions solved"},
    {"/solver/cg", "basis direction product residual"},
    {"/spectrum", "condition_numbers eigenvalues_S eigenvalues_preconditioned extremes "
                  "extremes_settled picard sigma_A sigma_segments truncated_sensitivity"},
    {"/study", "applications gamma iterations mean messages parameters sensitivity standard_error "
               "status values"},
    {"/sweeps", "group_steps integrals mismatches reference steps"},
    {"/trajectory", "fixed_steps natural_segment next_steps reference segment segment_count spinup "
                    "spinup_done spinup_state states stepper stiff time"},
    {"/verify", "finite_difference finite_difference_error horizon step trajectories verdict"},
    {"/verify/windows", "length magnitude mean standard_error"}};

/* The length of the name that starts here if it is a number, and otherwise 0. */
static size_t number_length(const char *name) {
    size_t length = strspn(name, "0123456789");
    return !name[length] || name[length] == '/' ? length : 0;
}

/* A name that is a number becomes "#". That keeps the list of a study within the 64 KiB that
 * h5repack allows an attribute. */
static char *pattern_of(const char *path) {
    Text pattern = {0};
    for (const char *next = path; *next;) {
        size_t digits = number_length(next + 1), length = 1 + strcspn(next + 1, "/");
        text_append(&pattern, digits ? "/#" : next, digits ? 2 : length);
        next += length;
    }
    return text_take(&pattern);
}

bool manifest_write(hid_t file, const char *attribute, const TextList *paths) {
    SCOPED_BY(list_free) TextList seen = {0};
    Text lines = {0};
    for (size_t i = 0; i < paths->count && !seen.failed; i++) {
        SCOPED char *pattern = pattern_of(paths->items[i]);
        seen.failed = !pattern;
        if (pattern &&
            find_name(pattern, (const char *const *)seen.items, seen.count) == seen.count) {
            list_add(&seen, "%s", pattern);
            text_printf(&lines, "%s\n", pattern);
        }
    }
    SCOPED char *text = text_take(&lines);
    return text && !seen.failed && !paths->failed && attribute_write_text(file, attribute, text);
}

static void add_words(TextList *list, const char *prefix, const char *words) {
    static const char spaces[] = " \n";
    for (const char *next = words; *(next += strspn(next, spaces)); next += strcspn(next, spaces))
        list_add(list, "%s%.*s", prefix, (int)strcspn(next, spaces), next);
}

static void add_unlisted(TextList *manifest) {
    static const char *const places[] = {"", "/active/#"};
    for (size_t place = 0; place < sizeof places / sizeof *places; place++)
        for (size_t i = 0; i < sizeof UNLISTED / sizeof *UNLISTED; i++) {
            SCOPED char *prefix = format_string("%s%s/", places[place], UNLISTED[i].group);
            if (prefix) add_words(manifest, prefix, UNLISTED[i].names);
            manifest->failed |= !prefix;
        }
}

static mss_status manifest_read(hid_t file, const char *attribute, TextList *paths, Error *error) {
    htri_t listed = has_own_attribute(file, attribute);
    SCOPED char *text = listed > 0 ? attribute_read_text(file, attribute) : NULL;
    if (listed && !text) return UNUSABLE(error, attribute, "is a damaged attribute");
    if (text) add_words(paths, "", text);
    if (!text && strcmp(attribute, MANIFEST_ATTRIBUTE) == 0) add_unlisted(paths);
    return paths->failed ? OUT_OF_MEMORY(error) : MSS_OK;
}

static PathOwner match(const char *pattern, const char *path) {
    while (*path) {
        size_t digits = *pattern == '#' ? number_length(path) : 0;
        if (!digits && *pattern != *path) return USERS_PATH;
        path += digits ? digits : 1;
        pattern++;
    }
    return !*pattern ? OWN_DATASET : *pattern == '/' ? OWN_GROUP : USERS_PATH;
}

static PathOwner manifest_owner(const TextList *manifest, const char *path) {
    PathOwner owner = USERS_PATH;
    for (size_t i = 0; i < manifest->count && owner == USERS_PATH; i++)
        owner = match(manifest->items[i], path);
    return owner;
}

/* ---- The file and its items */

bool store_is_hdf5(const char *path) {
    static const char signature[] = "\x89HDF\r\n\x1a\n";
    char start[sizeof signature - 1];
    struct stat status;
    /* Even opening a pipe would disturb it, and a config may come through one. */
    if (stat(path, &status) != 0 || !S_ISREG(status.st_mode)) return false;
    int file = open(path, O_RDONLY | O_CLOEXEC);
    if (file < 0) return false;
    bool found = pread(file, start, sizeof start, 0) == (ssize_t)sizeof start &&
                 memcmp(start, signature, sizeof start) == 0;
    close(file);
    return found;
}

static hid_t open_unlocked(const char *path) {
    SCOPED_ID access = H5Pcreate(H5P_FILE_ACCESS);
    bool ok = access >= 0 && H5Pset_fapl_sec2(access) >= 0;
#if H5_VERSION_GE(1, 12, 1) || (H5_VERSION_GE(1, 10, 7) && !H5_VERSION_GE(1, 11, 0))
    ok = ok && H5Pset_file_locking(access, false, true) >= 0;
#endif
    return ok ? H5Fopen(path, H5F_ACC_RDONLY, access) : H5I_INVALID_HID;
}

static mss_status require_known_version(hid_t file, Error *error) {
    htri_t present = H5Aexists(file, VERSION_ATTRIBUTE);
    if (present < 0) return UNUSABLE(error, "the root group", "is damaged");
    int64_t version;
    if (!present || !attribute_read(file, VERSION_ATTRIBUTE, H5T_NATIVE_INT64, &version) ||
        version < 1)
        return FAIL(error, MSS_FAILED,
                    "an HDF5 file, but not a result of mss (it has no valid " VERSION_ATTRIBUTE
                    "); name another file");
    if (version > STORE_FORMAT_VERSION)
        return FAIL(error, MSS_FAILED,
                    VERSION_ATTRIBUTE " %lld is newer than the %d that this mss reads; use a newer "
                                      "mss",
                    (long long)version, STORE_FORMAT_VERSION);
    return MSS_OK;
}

typedef struct {
    Inventory *inventory;
    ItemChoice choice;
    TextList manifest, scales;
    size_t group; /* the one being listed */
    bool out_of_memory;
} Listing;

/* Takes over the item's path. */
static bool append(Inventory *inventory, FileItem item) {
    if (item.path && inventory->count == inventory->capacity) {
        size_t capacity = size_max(128, size_product(inventory->capacity, 2));
        FileItem *items = realloc(inventory->items, size_product(capacity, sizeof *items));
        if (items) inventory->items = items, inventory->capacity = capacity;
    }
    bool fits = item.path && inventory->count < inventory->capacity;
    if (fits)
        inventory->items[inventory->count++] = item;
    else
        free(item.path);
    return fits;
}

static ItemKind identify(hid_t group, const char *name, hobj_ref_t *address) {
    H5O_type_t type;
    if (H5Rcreate(address, group, name, H5R_OBJECT, H5I_INVALID_HID) < 0 ||
        H5Rget_obj_type2(group, H5R_OBJECT, address, &type) < 0)
        return ITEM_UNREADABLE;
    return type == H5O_TYPE_GROUP     ? ITEM_GROUP
           : type == H5O_TYPE_DATASET ? ITEM_DATASET
                                      : ITEM_TYPE;
}

static herr_t add_link(hid_t group, const char *name, const H5L_info_t *link, void *context) {
    Listing *listing = context;
    const FileItem *parent = &listing->inventory->items[listing->group];
    FileItem item = {.path = format_string("%s/%s", listing->group ? parent->path : "", name),
                     .parent = listing->group,
                     .order = link->corder_valid ? link->corder : 0};
    if (item.path && item_is_own(parent))
        item.owner = manifest_owner(&listing->manifest, item.path);
    if (item.path && listing->choice == OWN_RESULTS &&
        (item.owner == USERS_PATH || manifest_owner(&listing->scales, item.path) == OWN_DATASET)) {
        free(item.path);
        return 0;
    }
    item.kind = link->type == H5L_TYPE_HARD       ? identify(group, name, &item.address)
                : link->type == H5L_TYPE_SOFT     ? ITEM_SOFT_LINK
                : link->type == H5L_TYPE_EXTERNAL ? ITEM_EXTERNAL_LINK
                                                  : ITEM_UNREADABLE;
    listing->out_of_memory = !append(listing->inventory, item);
    return listing->out_of_memory; /* a positive value ends the listing */
}

static int compare_items(const void *a, const void *b) {
    const FileItem *x = a, *y = b;
    return x->order != y->order ? (x->order < y->order ? -1 : 1) : strcmp(x->path, y->path);
}

/* A user's name for one of mss's objects counts as an object of its own, since it keeps the old
 * content when mss replaces that object. Only the root is never replaced. */
static size_t first_name(const Inventory *inventory, size_t index) {
    const FileItem *item = &inventory->items[index];
    for (size_t i = 0; item_is_object(item) && i < index; i++) {
        const FileItem *other = &inventory->items[i];
        if (other->address == item->address && (!i || item_is_own(other) == item_is_own(item)))
            return i;
    }
    return index;
}

static mss_status list_group(Listing *listing, Error *error) {
    Inventory *inventory = listing->inventory;
    size_t first = inventory->count;
    SCOPED_ID group = H5Gopen2(inventory->file, inventory->items[listing->group].path, H5P_DEFAULT);
    /* In any other order HDF5 builds a table, which it frees wrongly if the group is damaged. */
    bool ok = H5Literate(group, H5_INDEX_NAME, H5_ITER_NATIVE, NULL, add_link, listing) >= 0;
    if (listing->out_of_memory) return OUT_OF_MEMORY(error);
    if (!ok) return UNUSABLE(error, "the list of datasets", "is damaged");
    qsort(inventory->items + first, inventory->count - first, sizeof(FileItem), compare_items);
    for (size_t i = first; i < inventory->count; i++)
        inventory->items[i].original = first_name(inventory, i);
    return MSS_OK;
}

static mss_status list_groups(Listing *listing, Error *error) {
    Inventory *inventory = listing->inventory;
    TRY(manifest_read(inventory->file, MANIFEST_ATTRIBUTE, &listing->manifest, error));
    TRY(manifest_read(inventory->file, SCALES_ATTRIBUTE, &listing->scales, error));
    FileItem root = {.path = strdup("/"), .owner = OWN_GROUP};
    root.kind = identify(inventory->file, "/", &root.address);
    if (!append(inventory, root)) return OUT_OF_MEMORY(error);
    if (root.kind != ITEM_GROUP) return UNUSABLE(error, "the root group", "is damaged");
    for (; listing->group < inventory->count; listing->group++) {
        const FileItem *item = &inventory->items[listing->group];
        if (item->kind == ITEM_GROUP && item->original == listing->group)
            TRY(list_group(listing, error));
    }
    return MSS_OK;
}

mss_status inventory_open(Inventory *inventory, const char *path, ItemChoice choice, Error *error) {
    *inventory = (Inventory){.file = H5I_INVALID_HID};
    if (access(path, R_OK) != 0) {
        mss_status status = errno == ENOENT || errno == ENOTDIR ? MSS_INVALID : MSS_FAILED;
        return FAIL(error, status, "cannot read it (%s); check the path and its permissions",
                    strerror(errno));
    }
    if (!store_is_hdf5(path))
        return FAIL(error, MSS_FAILED,
                    "not an HDF5 file, or a damaged one; name a result of mss, or start a new run");
    inventory->file = open_unlocked(path);
    hsize_t size;
    if (inventory->file < 0 || H5Fget_filesize(inventory->file, &size) < 0)
        return UNUSABLE(error, "the file", "is truncated or damaged");
    inventory->file_size = (size_t)size;
    TRY(require_known_version(inventory->file, error));
    Listing listing = {.inventory = inventory, .choice = choice};
    mss_status status = list_groups(&listing, error);
    list_free(&listing.manifest);
    list_free(&listing.scales);
    return status;
}

void inventory_close(Inventory *inventory) {
    for (size_t i = 0; i < inventory->count; i++) free(inventory->items[i].path);
    free(inventory->items);
    hdf5_close(inventory->file);
    *inventory = (Inventory){.file = H5I_INVALID_HID};
}
