/* Carries what a user has added to a result file over to the file that follows it. */
#include "base/memory.h"
#include "store/scales.h"

/* A checkpoint lacks some of the datasets that the next result has again. Until then, the user's
 * attributes of such a dataset wait on an empty group, whose name has this ending. */
#define WAITING ".attributes"

typedef struct {
    OlderFile *older;
    const TextList *datasets; /* mss's own in the new file */
    Inventory old;
    bool scales_untouched;
    hid_t file, link_properties;
    char **targets; /* (items) the path in the new file of each that has been placed */
} Carryover;

static bool is_own_attribute(const Carryover *carry, const FileItem *item, const char *name) {
    static const char *const OF_ROOT[] = {VERSION_ATTRIBUTE, MANIFEST_ATTRIBUTE, SCALES_ATTRIBUTE,
                                          FINGERPRINT_ATTRIBUTE};
    const size_t count = sizeof OF_ROOT / sizeof *OF_ROOT;
    if (!item_is_own(item)) return false;
    if (item->kind == ITEM_GROUP)
        return strcmp(item->path, "/") == 0 && find_name(name, OF_ROOT, count) < count;
    if (!is_scale_attribute(name)) return strcmp(name, HASH_ATTRIBUTE) == 0;
    return carry->scales_untouched || !scales_have_addition(&carry->old, item, name);
}

/* Also true of what cannot be read, so that the attempt to copy it is made and reported. */
static bool has_addition(const Carryover *carry, const FileItem *item) {
    if (!item_is_own(item)) return true;
    SCOPED_BY(list_free) TextList names = {0};
    SCOPED_ID object = H5Oopen(carry->old.file, item->path, H5P_DEFAULT);
    bool found = !attribute_names(object, &names);
    for (size_t i = 0; i < names.count; i++)
        found |= !is_own_attribute(carry, item, names.items[i]);
    return found;
}

/* A file that is gone has nothing to lose. */
static bool open_older_file(OlderFile *older, Inventory *inventory) {
    Error error;
    mss_status status = inventory_open(inventory, older->path, ALL_ITEMS, &error);
    if (status == MSS_FAILED) {
        list_add(&older->missed, "anything");
        hdf5_silence_at_exit();
    }
    return status == MSS_OK;
}

/* ---- Giving each item its place. Paths in the new file lead through real groups alone. */

static bool is_group(hid_t file, const char *path) {
    H5L_info_t link;
    if (H5Lget_info(file, path, &link, H5P_DEFAULT) < 0 || link.type != H5L_TYPE_HARD) return false;
    hid_t group = H5Gopen2(file, path, H5P_DEFAULT);
    return hdf5_close(group);
}

static bool create_group(const Carryover *carry, const FileItem *item, const char *target) {
    unsigned links = 0, attributes = 0;
    bool ok = true;
    if (item->kind == ITEM_GROUP) {
        hid_t old = H5Gopen2(carry->old.file, item->path, H5P_DEFAULT);
        hid_t properties = H5Gget_create_plist(old);
        ok = H5Pget_link_creation_order(properties, &links) >= 0 &&
             H5Pget_attr_creation_order(properties, &attributes) >= 0;
        hdf5_close(properties);
        hdf5_close(old);
    }
    hid_t properties = H5Pcreate(H5P_GROUP_CREATE);
    ok = ok && H5Pset_obj_track_times(properties, false) >= 0 &&
         H5Pset_link_creation_order(properties, links) >= 0 &&
         H5Pset_attr_creation_order(properties, attributes) >= 0 &&
         hdf5_close(
             H5Gcreate2(carry->file, target, carry->link_properties, properties, H5P_DEFAULT));
    hdf5_close(properties);
    return ok;
}

/* Chunks go over as they are stored, so their filters are not needed. Attributes are left to
 * attribute_copy, since H5Ocopy can crash on those of variable length. */
static bool copy_object(const Carryover *carry, const FileItem *item, const char *target) {
    hid_t object = H5Oopen(carry->old.file, item->path, H5P_DEFAULT);
    bool ok = object >= 0 && (item->kind != ITEM_DATASET || is_safe_to_copy(object));
    hdf5_close(object);
    hid_t options = H5Pcreate(H5P_OBJECT_COPY);
    ok = ok && H5Pset_copy_object(options, H5O_COPY_WITHOUT_ATTR_FLAG) >= 0 &&
         H5Ocopy(carry->old.file, item->path, carry->file, target, options,
                 carry->link_properties) >= 0;
    hdf5_close(options);
    return ok;
}

static bool create(const Carryover *carry, size_t index, const char *target) {
    const FileItem *item = &carry->old.items[index];
    if (item_is_own(item)) return create_group(carry, item, target);
    if (item->original != index)
        return carry->targets[item->original] &&
               H5Lcreate_hard(carry->file, carry->targets[item->original], carry->file, target,
                              carry->link_properties, H5P_DEFAULT) >= 0;
    if (item->kind == ITEM_GROUP) return create_group(carry, item, target);
    if (item_is_object(item)) return copy_object(carry, item, target);
    return item->kind != ITEM_UNREADABLE &&
           link_copy(carry->old.file, item->path, carry->file, target, carry->link_properties);
}

/* The dataset that an item's attributes belong to, if the new file has it. */
static const char *new_dataset(const Carryover *carry, size_t index) {
    const FileItem *item = &carry->old.items[index];
    size_t length = strlen(item->path);
    if (!item_is_own(item)) {
        length -= size_min(length, strlen(WAITING));
        if (item->kind != ITEM_GROUP || strcmp(item->path + length, WAITING) != 0) return NULL;
        for (size_t i = index; i < carry->old.count; i++)
            if (carry->old.items[i].parent == index) return NULL;
    } else if (item->kind != ITEM_DATASET) {
        return NULL;
    }
    for (size_t i = 0; i < carry->datasets->count; i++) {
        const char *path = carry->datasets->items[i];
        if (strncmp(path, item->path, length) == 0 && !path[length]) return path;
    }
    return NULL;
}

/* A group joins one of the same name. Anything else gives way to what is there. */
static char *claim_name(const Carryover *carry, size_t index, const char *wanted) {
    const FileItem *item = &carry->old.items[index];
    bool joins = item_is_own(item) || (item->kind == ITEM_GROUP && item->original == index);
    for (size_t number = 0;; number++) {
        char *target = number ? format_string("%s.%zu", wanted, number) : strdup(wanted);
        htri_t taken = target ? H5Lexists(carry->file, target, H5P_DEFAULT) : -1;
        if (taken > 0 ? joins && is_group(carry->file, target)
                      : taken == 0 && create(carry, index, target)) {
            if (number) list_add(&carry->older->renamed, "%s is now %s", item->path, target);
            return target;
        }
        free(target);
        if (taken <= 0) return NULL;
    }
}

/* On demand, so that mss's old groups come back only if they hold something of the user's. */
static const char *place(Carryover *carry, size_t index) {
    if (carry->targets[index]) return carry->targets[index];
    const FileItem *item = &carry->old.items[index];
    const char *dataset = index ? new_dataset(carry, index) : "/";
    if (dataset) return carry->targets[index] = strdup(dataset);
    const char *parent = item_is_own(&carry->old.items[item->parent])
                             ? place(carry, item->parent)
                             : carry->targets[item->parent];
    if (!parent) return NULL;
    SCOPED char *wanted =
        format_string("%s%s%s", item->parent ? parent : "", strrchr(item->path, '/'),
                      item_is_own(item) && item->kind == ITEM_DATASET ? WAITING : "");
    if (wanted) carry->targets[index] = claim_name(carry, index, wanted);
    return carry->targets[index];
}

/* ---- Values, which may refer to any item, and so come after all have their places. */

static const char *locate(void *context, hobj_ref_t address) {
    Carryover *carry = context;
    const char *found = NULL;
    for (size_t i = 0; i < carry->old.count; i++) {
        const FileItem *item = &carry->old.items[i];
        if (!item_is_object(item) || item->address != address) continue;
        if (item_is_own(item)) return place(carry, i);
        if (!found) found = carry->targets[i];
    }
    return found;
}

static bool copy_values_of(Carryover *carry, size_t index) {
    const FileItem *item = &carry->old.items[index];
    ReferenceMap map = {carry->old.file, carry->file, locate, carry};
    SCOPED_ID from = H5Oopen(carry->old.file, item->path, H5P_DEFAULT);
    hid_t to = H5Oopen(carry->file, carry->targets[index], H5P_DEFAULT);
    SCOPED_BY(list_free) TextList names = {0};
    bool listed = to >= 0 && attribute_names(from, &names), ok = listed;
    bool has_own_scales =
        item_is_own(item) ? item->kind == ITEM_DATASET : !!new_dataset(carry, index);
    for (size_t i = 0; listed && i < names.count; i++) {
        const char *name = names.items[i];
        if (is_own_attribute(carry, item, name)) continue;
        if (has_own_scales && is_scale_attribute(name))
            ok &= scales_copy(&carry->old, item, name, &map, to);
        else if (H5Aexists(to, name) <= 0) /* of shards that are merged, the first decides */
            ok &= attribute_copy(&map, from, to, name);
    }
    if (ok && item->kind == ITEM_DATASET && !item_is_own(item))
        ok = references_copy(&map, from, to);
    return hdf5_close(to) && ok;
}

static void copy_items(Carryover *carry) {
    const FileItem *items = carry->old.items;
    for (size_t i = 0; i < carry->old.count; i++)
        if (has_addition(carry, &items[i]) && !place(carry, i))
            list_add(&carry->older->missed, "%s", items[i].path);
    for (size_t i = 0; i < carry->old.count; i++)
        if (carry->targets[i] && item_is_object(&items[i]) && items[i].original == i &&
            !copy_values_of(carry, i))
            list_add(&carry->older->missed, "some of %s", items[i].path);
}

void additions_copy(OlderFile *older, hid_t file, const TextList *datasets) {
    Carryover carry = {older, datasets, .file = file,
                       .link_properties = H5Pcreate(H5P_LINK_CREATE)};
    if (open_older_file(older, &carry.old)) {
        carry.scales_untouched = scales_are_untouched(&carry.old);
        carry.targets = new_array(carry.old.count, sizeof *carry.targets);
        if (carry.targets && H5Pset_char_encoding(carry.link_properties, H5T_CSET_UTF8) >= 0)
            copy_items(&carry);
        else
            list_add(&older->missed, "anything");
    }
    if (older->missed.count) hdf5_silence_at_exit();
    for (size_t i = 0; carry.targets && i < carry.old.count; i++) free(carry.targets[i]);
    free(carry.targets);
    inventory_close(&carry.old);
    hdf5_close(carry.link_properties);
}
