/* Reads mss's own datasets from a result file. */
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/memory.h"
#include "store/dataset_read.h"
#include "store/inventory.h"
#include "store/store.h"

#define DIGITS(number) #number
#define VERSION_TEXT(major, minor, release) DIGITS(major) "." DIGITS(minor) "." DIGITS(release)

const char *store_hdf5_version(void) {
    return VERSION_TEXT(H5_VERS_MAJOR, H5_VERS_MINOR, H5_VERS_RELEASE);
}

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

static mss_status read_item(const Inventory *inventory, const Item *item, Record *record,
                            Error *error) {
    if (item->kind == ITEM_EXTERNAL_LINK)
        return UNUSABLE(error, item->path, "links to another file");
    if (item->kind == ITEM_UNREADABLE) return UNUSABLE(error, item->path, "is damaged");
    if (item->kind != ITEM_DATASET || !item_is_own(item)) return MSS_OK;
    hid_t dataset = H5Dopen2(inventory->file, item->path, H5P_DEFAULT);
    if (dataset < 0) return UNUSABLE(error, item->path, "is damaged");
    mss_status status = dataset_read(dataset, item->path, inventory->file_size, record, error);
    hdf5_close(dataset);
    return status;
}

/* Whether the path starts with the prefix, or is a group on the way to it. */
static bool is_wanted(const char *path, const char *prefix) {
    size_t shared = size_min(strlen(path), strlen(prefix));
    return strncmp(path, prefix, shared) == 0 && (!prefix[shared] || prefix[shared] == '/');
}

static mss_status read_file(const char *path, const char *prefix, Record *record, Error *error) {
    HostState host = hdf5_silence();
    Inventory inventory;
    mss_status status = inventory_open(&inventory, path, OWN_ITEMS, error);
    for (size_t i = 0; status == MSS_OK && i < inventory.count; i++)
        if (is_wanted(inventory.items[i].path, prefix))
            status = read_item(&inventory, &inventory.items[i], record, error);
    inventory_close(&inventory);
    if (status != MSS_OK) hdf5_silence_at_exit();
    hdf5_restore(host);
    return status;
}

mss_status store_read(const char *path, const char *prefix, Record *record, Error *error) {
    mss_status status = read_file(path, prefix, record, error);
    if (status == MSS_OK) return MSS_OK;
    error_prefix(error, "%s", path);
    /* The names in a foreign file may hold anything. */
    for (char *next = error->text; *next; next++)
        if ((unsigned char)*next < ' ') *next = '?';
    return status;
}
