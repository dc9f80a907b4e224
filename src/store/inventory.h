/* A result file, open for reading, and what is in it. No link is followed out of the file. */
#ifndef MSS_STORE_INVENTORY_H
#define MSS_STORE_INVENTORY_H

#include "store/hdf5_support.h"
#include "store/store.h"

typedef enum { USERS_PATH, OWN_GROUP, OWN_DATASET } PathOwner;

/* Lists the paths in an attribute of the root. */
bool manifest_write(hid_t file, const char *attribute, const TextList *paths);

typedef enum {
    ITEM_GROUP,
    ITEM_DATASET,
    ITEM_TYPE,
    ITEM_SOFT_LINK,
    ITEM_EXTERNAL_LINK,
    ITEM_UNREADABLE
} ItemKind;

typedef struct {
    char *path;
    size_t parent;
    ItemKind kind;
    PathOwner owner;    /* of the path, whatever is there now */
    int64_t order;      /* of creation, if its group tracks that; otherwise 0 */
    hobj_ref_t address; /* of a group, dataset or type */
    size_t original;    /* the item itself, or an earlier name of the same object */
} FileItem;

typedef struct {
    hid_t file;
    size_t file_size;
    FileItem *items; /* the root first, and each group before its members */
    size_t count, capacity;
} Inventory;

typedef enum { OWN_RESULTS, ALL_ITEMS } ItemChoice;

/* Never locks the file. Call these with HDF5 silenced, and close also after a failure. */
mss_status inventory_open(Inventory *inventory, const char *path, ItemChoice choice, Error *error);
void inventory_close(Inventory *inventory);

static inline bool item_is_own(const FileItem *item) {
    return item->owner == OWN_GROUP ? item->kind == ITEM_GROUP
                                    : item->owner == OWN_DATASET && item->kind == ITEM_DATASET;
}

static inline bool item_is_object(const FileItem *item) {
    return item->kind <= ITEM_TYPE;
}

/* ---- values.c */

typedef struct {
    hid_t from, to; /* the files */
    /* The path in `to` of the object at this address in `from`; NULL if it has none. */
    const char *(*locate)(void *context, hobj_ref_t address);
    void *context;
} ReferenceMap;

/* In the order of their creation if the object tracks it, and otherwise by name. */
bool attribute_names(hid_t object, TextList *names);

bool attribute_copy(const ReferenceMap *map, hid_t from, hid_t to, const char *name);

/* H5Ocopy crashes on a damaged index of chunks, and on values that it must unpack and cannot. So
 * this tries them first. */
bool is_safe_to_copy(hid_t dataset);

/* Mends the references in a dataset that H5Ocopy has copied. */
bool references_copy(const ReferenceMap *map, hid_t from, hid_t to);

/* A soft or external link, as its text. */
bool link_copy(hid_t from, const char *path, hid_t to, const char *target, hid_t properties);

/* ---- additions.c */

/* Carries what a user has added to an older file over to one in which mss has written these
 * datasets. Call it with HDF5 silenced. */
void additions_copy(OlderFile *older, hid_t file, const TextList *datasets);

#endif
