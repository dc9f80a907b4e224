/* Copies values of any HDF5 type from one file to another, with the references among them. */
#include "store/inventory.h"

#if H5_VERSION_GE(1, 12, 0)
#define RECLAIM H5Treclaim
#else
#define RECLAIM H5Dvlen_reclaim
#endif

/* A key that sorts by creation, in front of each name. */
enum { KEY_LENGTH = 10 };

static herr_t add_name(hid_t object, const char *name, const H5A_info_t *info, void *names) {
    (void)object;
    list_add(names, "%0*u%s", KEY_LENGTH, info->corder_valid ? (unsigned)info->corder : 0, name);
    return 0;
}

static int compare_names(const void *a, const void *b) {
    return strcmp(*(char *const *)a, *(char *const *)b);
}

bool attribute_names(hid_t object, TextList *names) {
    if (H5Aiterate2(object, H5_INDEX_NAME, H5_ITER_NATIVE, NULL, add_name, names) < 0) return false;
    if (names->count) qsort(names->items, names->count, sizeof *names->items, compare_names);
    for (size_t i = 0; i < names->count; i++) {
        char *name = names->items[i];
        memmove(name, name + KEY_LENGTH, strlen(name + KEY_LENGTH) + 1);
    }
    return !names->failed;
}

/* A reference that points at nothing becomes a null one. */
static bool redirect_reference(const ReferenceMap *map, hid_t type, unsigned char *value) {
    union {
        hobj_ref_t object;
        hdset_reg_ref_t region;
    } old = {0}, new = {0};
    bool whole = H5Tequal(type, H5T_STD_REF_OBJ) > 0;
    if (!whole && H5Tequal(type, H5T_STD_REF_DSETREG) <= 0) return false;
    H5R_type_t kind = whole ? H5R_OBJECT : H5R_DATASET_REGION;
    size_t size = whole ? sizeof old.object : sizeof old.region;
    memcpy(&old, value, size);
    hobj_ref_t address = old.object;
    SCOPED_ID region = H5I_INVALID_HID;
    if (!whole) {
        SCOPED_ID dataset = H5Rdereference2(map->from, H5P_DEFAULT, kind, &old);
        if (H5Rcreate(&address, dataset, ".", H5R_OBJECT, H5I_INVALID_HID) < 0) address = 0;
        if (address) region = H5Rget_region(map->from, kind, &old);
    }
    const char *path = address ? map->locate(map->context, address) : NULL;
    bool ok = !path || H5Rcreate(&new, map->to, path, kind, region) >= 0;
    H5O_type_t found = H5O_TYPE_DATASET;
    if (ok && path && !whole) ok = H5Rget_obj_type2(map->to, kind, &new, &found) >= 0;
    memset(value, 0, size);
    if (ok) memcpy(value, &new, size);
    return ok && found == H5O_TYPE_DATASET;
}

static bool redirect(const ReferenceMap *map, hid_t type, unsigned char *values, size_t count);

static bool redirect_members(const ReferenceMap *map, hid_t type, unsigned char *value) {
    int members = H5Tget_nmembers(type);
    bool ok = members >= 0;
    for (unsigned i = 0; ok && i < (unsigned)members; i++) {
        SCOPED_ID member = H5Tget_member_type(type, i);
        ok = redirect(map, member, value + H5Tget_member_offset(type, i), 1);
    }
    return ok;
}

/* Of an array, or of a sequence of variable length. */
static bool redirect_elements(const ReferenceMap *map, hid_t type, unsigned char *value) {
    SCOPED_ID element = H5Tget_super(type);
    size_t size = H5Tget_size(element);
    hvl_t elements = {size ? H5Tget_size(type) / size : 0, value};
    if (H5Tget_class(type) == H5T_VLEN) memcpy(&elements, value, sizeof elements);
    return redirect(map, element, elements.p, elements.len);
}

/* HDF5 itself does not look for references inside other types, where dimension scales have them. */
static bool redirect(const ReferenceMap *map, hid_t type, unsigned char *values, size_t count) {
    htri_t found = H5Tdetect_class(type, H5T_REFERENCE);
    H5T_class_t class = H5Tget_class(type);
    size_t size = H5Tget_size(type);
    bool ok = found >= 0;
    for (size_t i = 0; ok && found && i < count; i++)
        ok = class == H5T_REFERENCE  ? redirect_reference(map, type, values + i * size)
             : class == H5T_COMPOUND ? redirect_members(map, type, values + i * size)
                                     : redirect_elements(map, type, values + i * size);
    return ok;
}

/* Between two attributes or two datasets. */
static bool copy_values(const ReferenceMap *map, hid_t from, hid_t to, hid_t type, hid_t space) {
    hssize_t count = H5Sget_simple_extent_npoints(space);
    if (count <= 0) return count == 0;
    SCOPED unsigned char *values = new_array((size_t)count, H5Tget_size(type));
    if (!values) return false;
    bool attribute = H5Iget_type(from) == H5I_ATTR;
    bool ok = (attribute ? H5Aread(from, type, values)
                         : H5Dread(from, type, H5S_ALL, H5S_ALL, H5P_DEFAULT, values)) >= 0;
    if (ok) {
        ok = redirect(map, type, values, (size_t)count) &&
             (attribute ? H5Awrite(to, type, values)
                        : H5Dwrite(to, type, H5S_ALL, H5S_ALL, H5P_DEFAULT, values)) >= 0;
        RECLAIM(type, space, H5P_DEFAULT, values);
    }
    return ok;
}

bool attribute_copy(const ReferenceMap *map, hid_t from, hid_t to, const char *name) {
    SCOPED_ID old = H5Aopen(from, name, H5P_DEFAULT);
    /* The copy of a named type belongs to no file. */
    SCOPED_ID stored = H5Aget_type(old), type = H5Tcopy(stored);
    SCOPED_ID space = H5Aget_space(old), properties = H5Aget_create_plist(old);
    hid_t new = H5Acreate2(to, name, type, space, properties, H5P_DEFAULT);
    bool ok = new >= 0 && copy_values(map, old, new, type, space);
    ok = hdf5_close(new) && ok;
    return ok;
}

/* Whether the dataset has written values, and has them in its own file. */
static bool holds_values(hid_t dataset) {
    SCOPED_ID properties = H5Dget_create_plist(dataset);
    bool inside =
        H5Pget_layout(properties) != H5D_VIRTUAL && H5Pget_external_count(properties) == 0;
    return inside && H5Dget_storage_size(dataset) > 0;
}

/* Whether values of the type point to other places in their file. */
static bool has_pointers(hid_t type) {
    H5T_class_t class = H5Tget_class(type);
    bool found = class == H5T_VLEN || class == H5T_REFERENCE || H5Tis_variable_str(type) > 0;
    int parts = class == H5T_COMPOUND ? H5Tget_nmembers(type) : class == H5T_ARRAY;
    for (int i = 0; !found && i < parts; i++) {
        SCOPED_ID part =
            class == H5T_ARRAY ? H5Tget_super(type) : H5Tget_member_type(type, (unsigned)i);
        found = has_pointers(part);
    }
    return found;
}

static bool has_its_filters(hid_t dataset) {
    SCOPED_ID properties = H5Dget_create_plist(dataset);
    bool all = true;
    for (int i = 0; all && i < H5Pget_nfilters(properties); i++)
        all = H5Zfilter_avail(
                  H5Pget_filter2(properties, (unsigned)i, NULL, NULL, NULL, 0, NULL, NULL)) > 0;
    return all;
}

static bool is_readable(hid_t dataset, hid_t type) {
    enum { CHEAP_BYTES = 1 << 24 };
    SCOPED_ID space = H5Dget_space(dataset);
    hssize_t count = H5Sget_simple_extent_npoints(space);
    size_t size = size_product((size_t)count, H5Tget_size(type));
    bool ok = count >= 0;
    if (ok && (has_pointers(type) || (size <= CHEAP_BYTES && has_its_filters(dataset)))) {
        SCOPED void *values = new_array(size, 1);
        ok = values && H5Dread(dataset, type, H5S_ALL, H5S_ALL, H5P_DEFAULT, values) >= 0;
        if (values && has_pointers(type)) RECLAIM(type, space, H5P_DEFAULT, values);
    }
    return ok;
}

bool is_safe_to_copy(hid_t dataset) {
    /* This walks the index, and only the error stack tells a failure from an empty dataset. */
    if (H5Dget_storage_size(dataset) == 0) return H5Eget_num(H5E_DEFAULT) == 0;
    SCOPED_ID stored = H5Dget_type(dataset), type = H5Tcopy(stored);
    return type >= 0 && (!holds_values(dataset) || is_readable(dataset, type));
}

bool references_copy(const ReferenceMap *map, hid_t from, hid_t to) {
    SCOPED_ID stored = H5Dget_type(from), type = H5Tcopy(stored);
    htri_t found = H5Tdetect_class(type, H5T_REFERENCE);
    bool ok = found >= 0;
    if (ok && found && holds_values(from)) {
        SCOPED_ID space = H5Dget_space(from);
        ok = copy_values(map, from, to, type, space);
    }
    return ok;
}

bool link_copy(hid_t from, const char *path, hid_t to, const char *target, hid_t properties) {
    H5L_info_t link;
    if (H5Lget_info(from, path, &link, H5P_DEFAULT) < 0) return false;
    size_t size = link.u.val_size;
    SCOPED char *value = new_array(size + 1, 1);
    const char *file, *object;
    bool ok = value && H5Lget_val(from, path, value, size, H5P_DEFAULT) >= 0;
    if (ok && link.type == H5L_TYPE_SOFT)
        ok = H5Lcreate_soft(value, to, target, properties, H5P_DEFAULT) >= 0;
    else if (ok)
        ok = H5Lunpack_elink_val(value, size, NULL, &file, &object) >= 0 &&
             H5Lcreate_external(file, object, to, target, properties, H5P_DEFAULT) >= 0;
    return ok;
}
