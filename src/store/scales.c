/* The attributes are those of HDF5's specification of dimension scales. Its own functions cannot
 * serve: they rewrite a scale's list for each dataset, and take no group in a dataset's place.
 *
 * Each group has its own scales, since xarray looks for coordinates in the group that it opens. */
#include "store/scales.h"

#include <stdio.h>

#include "store/disk.h"

#define CLASS "CLASS"
#define NAME "NAME"
#define LABELS "DIMENSION_LABELS"
#define SCALES_OF_DATASET "DIMENSION_LIST"
#define DATASETS_OF_SCALE "REFERENCE_LIST"
static const char *const ATTRIBUTES[] = {CLASS, NAME, LABELS, SCALES_OF_DATASET, DATASETS_OF_SCALE};
enum { ATTRIBUTE_COUNT = sizeof ATTRIBUTES / sizeof *ATTRIBUTES };

/* The name by which netCDF knows a scale that has no values. */
#define NO_VALUES "This is a netCDF dimension but not a netCDF variable."

bool is_scale_attribute(const char *name) {
    return find_name(name, ATTRIBUTES, ATTRIBUTE_COUNT) < ATTRIBUTE_COUNT;
}

/* ---- The attributes */

/* A scale on an axis of a dataset, as either of the two sees it. */
typedef struct {
    hobj_ref_t other;
    int axis;
} Attachment;

typedef struct {
    Attachment *items;
    size_t count;
} Attachments;

static bool attach(Attachments *list, Attachment new) {
    for (size_t k = 0; k < list->count; k++)
        if (list->items[k].other == new.other && list->items[k].axis == new.axis) return true;
    Attachment *items = realloc(list->items, (list->count + 1) * sizeof *items);
    if (!items) return false;
    /* The padding goes into the file too. */
    Attachment *last = memset(items + list->count, 0, sizeof *last);
    last->other = new.other, last->axis = new.axis;
    *list = (Attachments){items, list->count + 1};
    return true;
}

static hid_t text_type(size_t size) {
    hid_t type = H5Tcopy(H5T_C_S1);
    H5Tset_size(type, size);
    return type;
}

/* Of an item of one of the three lists. */
static hid_t item_type(const char *name) {
    if (strcmp(name, LABELS) == 0) return text_type(H5T_VARIABLE);
    if (strcmp(name, SCALES_OF_DATASET) == 0) return H5Tvlen_create(H5T_STD_REF_OBJ);
    hid_t type = H5Tcreate(H5T_COMPOUND, sizeof(Attachment));
    H5Tinsert(type, "dataset", offsetof(Attachment, other), H5T_STD_REF_OBJ);
    H5Tinsert(type, "dimension", offsetof(Attachment, axis), H5T_NATIVE_INT);
    return type;
}

static bool write_list(hid_t object, const char *name, size_t count, const void *items) {
    SCOPED_ID type = item_type(name), space = H5Screate_simple(1, &(hsize_t){count}, NULL);
    hid_t attribute = H5Acreate2(object, name, type, space, H5P_DEFAULT, H5P_DEFAULT);
    bool ok = attribute >= 0 && H5Awrite(attribute, type, items) >= 0;
    return hdf5_close(attribute) && ok;
}

/* Its items, for free(); NULL after a failure. An absent one has none. */
static void *read_list(hid_t object, const char *name, size_t *count) {
    *count = 0;
    if (H5Aexists(object, name) == 0) return new_array(1, 1);
    SCOPED_ID attribute = H5Aopen(object, name, H5P_DEFAULT), space = H5Aget_space(attribute);
    SCOPED_ID stored = H5Aget_type(attribute);
    SCOPED_ID type = strcmp(name, LABELS) == 0 && H5Tis_variable_str(stored) > 0 ? H5Tcopy(stored)
                                                                                 : item_type(name);
    hssize_t found = H5Sget_simple_extent_npoints(space);
    void *items = found < 0 ? NULL : new_array((size_t)found, H5Tget_size(type));
    if (items && H5Aread(attribute, type, items) < 0) free(items), items = NULL;
    if (items) *count = (size_t)found;
    return items;
}

static bool read_attachments(hid_t object, const char *name, Attachments *list) {
    if (strcmp(name, DATASETS_OF_SCALE) == 0)
        return (list->items = read_list(object, name, &list->count));
    size_t axes;
    hvl_t *scales = read_list(object, name, &axes);
    bool ok = scales;
    for (size_t axis = 0; axis < axes; axis++) {
        for (size_t k = 0; k < scales[axis].len; k++)
            ok &= attach(list, (Attachment){((hobj_ref_t *)scales[axis].p)[k], (int)axis});
        free(scales[axis].p);
    }
    free(scales);
    return ok;
}

static bool write_scales_of(hid_t object, size_t axes, Attachments list) {
    hvl_t scales[MAX_AXES] = {0};
    hobj_ref_t *references = new_array(list.count, sizeof *references), *next = references;
    for (size_t axis = 0; references && axis < axes; axis++) {
        scales[axis].p = next;
        for (size_t k = 0; k < list.count; k++)
            if (list.items[k].axis == (int)axis) *next++ = list.items[k].other, scales[axis].len++;
    }
    bool ok = references && write_list(object, SCALES_OF_DATASET, axes, scales);
    free(references);
    return ok;
}

/* ---- Their fingerprint. Labels and lists of scales lie in a heap without checksums, in which
 * damage can make HDF5 hang. So they are only read if the pointers to them have changed. */

#define POINTER_TAG "mss pointer"
enum { POINTER_BYTES = 16 }; /* a length, the heap's address and an index */

static herr_t keep_pointer(hid_t from, hid_t to, H5T_cdata_t *state, size_t count, size_t stride,
                           size_t background_stride, void *values, void *background,
                           hid_t transfer) {
    (void)from, (void)count, (void)stride, (void)background_stride, (void)values, (void)background,
        (void)transfer;
    if (state->command != H5T_CONV_INIT) return 0;
    char *tag = H5Tget_tag(to);
    bool ours = tag && strcmp(tag, POINTER_TAG) == 0;
    H5free_memory(tag);
    return ours ? 0 : -1;
}

/* The type as which HDF5 gives a value's pointer, until pointers_end. */
static hid_t pointers_begin(void) {
    hid_t pointer = H5Tcreate(H5T_OPAQUE, POINTER_BYTES), any = item_type(SCALES_OF_DATASET);
    H5Tset_tag(pointer, POINTER_TAG);
    H5Tregister(H5T_PERS_SOFT, POINTER_TAG, any, pointer, keep_pointer);
    hdf5_close(any);
    return pointer;
}

static void pointers_end(hid_t pointer) {
    H5Tunregister(H5T_PERS_SOFT, POINTER_TAG, H5I_INVALID_HID, H5I_INVALID_HID, keep_pointer);
    hdf5_close(pointer);
}

/* Those of all datasets add up to the file's. */
static uint64_t fingerprint(hid_t dataset, hid_t pointer) {
    uint64_t sum = 0;
    for (size_t k = 0; k < ATTRIBUTE_COUNT; k++) {
        if (H5Aexists(dataset, ATTRIBUTES[k]) <= 0) continue;
        SCOPED_ID attribute = H5Aopen(dataset, ATTRIBUTES[k], H5P_DEFAULT);
        SCOPED_ID type = H5Aget_type(attribute), space = H5Aget_space(attribute);
        bool points = H5Tget_class(type) == H5T_VLEN || H5Tis_variable_str(type) > 0;
        size_t size = size_product((size_t)H5Sget_simple_extent_npoints(space),
                                   H5Tget_size(points ? pointer : type));
        SCOPED char *bytes = new_array(size, 1);
        bool read = bytes && H5Aread(attribute, points ? pointer : type, bytes) >= 0;
        sum += hash_bytes(HASH_START + k, bytes, read ? size : 0);
    }
    return sum;
}

bool scales_are_untouched(const Inventory *old) {
    uint64_t written, found = 0;
    if (!attribute_read(old->file, FINGERPRINT_ATTRIBUTE, H5T_NATIVE_UINT64, &written))
        return false;
    hid_t pointer = pointers_begin();
    for (const FileItem *item = old->items; item < old->items + old->count; item++) {
        if (item->kind != ITEM_DATASET || !item_is_own(item)) continue;
        SCOPED_ID dataset = H5Oopen(old->file, item->path, H5P_DEFAULT);
        found += fingerprint(dataset, pointer);
    }
    pointers_end(pointer);
    return found == written;
}

/* ---- Writing mss's own */

typedef struct {
    char path[64];
    size_t length;
    bool has_values;
    hid_t dataset;
    hobj_ref_t reference;
    Attachments datasets;
} Scale;

typedef struct {
    hid_t file, pointer, properties;
    const Record *record;
    Scale *scales; /* with room for one on every axis of the record */
    size_t count;
    TextList *added;
    uint64_t fingerprint;
} ScaleWriter;

/* Only names of variable length reach xarray as texts by both of its engines. They are slow to
 * write, so a long list goes without. */
static hid_t create_scale(const ScaleWriter *writer, Scale *scale, const Entry *values) {
    enum { MOST_NAMES = 10000 };
    scale->has_values =
        values && shape_count(values->shape) == scale->length && scale->length &&
        (values->kind == ENTRY_TEXTS ? scale->length <= MOST_NAMES : !!values->numbers);
    bool named = scale->has_values && values->kind == ENTRY_TEXTS;
    SCOPED_ID type = named ? text_type(H5T_VARIABLE) : H5Tcopy(H5T_NATIVE_DOUBLE);
    if (named) H5Tset_cset(type, H5T_CSET_UTF8);
    SCOPED_ID space = H5Screate_simple(1, &(hsize_t){scale->length}, NULL);
    hid_t dataset = H5Dcreate2(writer->file, scale->path, type, space, H5P_DEFAULT,
                               writer->properties, H5P_DEFAULT);
    if (scale->has_values &&
        H5Dwrite(dataset, type, H5S_ALL, H5S_ALL, H5P_DEFAULT,
                 named ? (const void *)values->texts.items : values->numbers) < 0)
        hdf5_close(dataset), dataset = H5I_INVALID_HID;
    list_add(writer->added, "%s", scale->path);
    return dataset;
}

/* The scale of an axis lies beside its dataset. A result of that name, such as time, is the scale
 * itself. NULL if there is one of another shape. */
static Scale *scale_for(ScaleWriter *writer, const Entry *entry, size_t axis, Dimension dimension) {
    Scale new = {.length = entry->shape.extent[axis], .has_values = true};
    snprintf(new.path, sizeof new.path, "%.*s%s", (int)disk_folder_length(entry->path), entry->path,
             dimension_name(dimension));
    for (Scale *scale = writer->scales; scale < writer->scales + writer->count; scale++)
        if (strcmp(scale->path, new.path) == 0) return scale->length == new.length ? scale : NULL;
    const Entry *own = record_find(writer->record, new.path);
    if (own && (own->shape.axes != 1 || own->shape.extent[0] != new.length)) return NULL;
    new.dataset =
        own ? H5Oopen(writer->file, new.path, H5P_DEFAULT)
            : create_scale(writer, &new, coordinates_of(writer->record, entry->path, dimension));
    H5Rcreate(&new.reference, new.dataset, ".", H5R_OBJECT, H5I_INVALID_HID);
    writer->scales[writer->count] = new;
    return &writer->scales[writer->count++];
}

/* netCDF wants a scale on every axis of a dataset, or on none. */
static bool label_dataset(ScaleWriter *writer, const Entry *entry) {
    Dimension dimensions[MAX_AXES];
    Scale *scales[MAX_AXES];
    const char *labels[MAX_AXES];
    hvl_t references[MAX_AXES];
    size_t axes = entry->shape.axes;
    if (!name_axes(writer->record, entry, dimensions)) return true;
    for (size_t axis = 0; axis < axes; axis++) {
        scales[axis] = scale_for(writer, entry, axis, dimensions[axis]);
        if (!scales[axis] || strcmp(scales[axis]->path, entry->path) == 0) return true;
        labels[axis] = dimension_name(dimensions[axis]);
        references[axis] = (hvl_t){1, &scales[axis]->reference};
    }
    hid_t dataset = H5Oopen(writer->file, entry->path, H5P_DEFAULT);
    hobj_ref_t self;
    bool ok = H5Rcreate(&self, dataset, ".", H5R_OBJECT, H5I_INVALID_HID) >= 0 &&
              write_list(dataset, SCALES_OF_DATASET, axes, references) &&
              write_list(dataset, LABELS, axes, (const void *)labels);
    for (size_t axis = 0; ok && axis < axes; axis++)
        ok = attach(&scales[axis]->datasets, (Attachment){self, (int)axis});
    writer->fingerprint += fingerprint(dataset, writer->pointer);
    return hdf5_close(dataset) && ok;
}

static bool finish_scale(ScaleWriter *writer, const Scale *scale) {
    const char *name = scale->has_values ? strrchr(scale->path, '/') + 1 : NO_VALUES;
    Attachments list = scale->datasets;
    bool ok =
        attribute_write_text(scale->dataset, CLASS, "DIMENSION_SCALE") &&
        attribute_write_text(scale->dataset, NAME, name) &&
        (!list.count || write_list(scale->dataset, DATASETS_OF_SCALE, list.count, list.items));
    writer->fingerprint += fingerprint(scale->dataset, writer->pointer);
    free(list.items);
    return hdf5_close(scale->dataset) && ok;
}

bool scales_write(hid_t file, const Record *sorted, TextList *added) {
    ScaleWriter writer = {file,
                          pointers_begin(),
                          H5Pcreate(H5P_DATASET_CREATE),
                          sorted,
                          new_array(sorted->count, MAX_AXES * sizeof(Scale)),
                          .added = added};
    bool ok = writer.scales && H5Pset_obj_track_times(writer.properties, false) >= 0;
    for (size_t k = 0; ok && k < sorted->count; k++)
        ok = label_dataset(&writer, &sorted->entries[k]);
    for (size_t k = 0; k < writer.count; k++) ok &= finish_scale(&writer, &writer.scales[k]);
    free(writer.scales);
    hdf5_close(writer.properties);
    pointers_end(writer.pointer);
    return ok && !added->failed &&
           attribute_write(file, FINGERPRINT_ATTRIBUTE, H5T_NATIVE_UINT64, &writer.fingerprint);
}

/* ---- Telling a user's from mss's own */

static bool is_own_scale(const FileItem *item) {
    return item_is_own(item) && is_dimension_name(strrchr(item->path, '/') + 1);
}

static bool is_own_attachment(const Inventory *old, const FileItem *item, const char *name,
                              hobj_ref_t address) {
    for (const FileItem *other = old->items; other < old->items + old->count; other++)
        if (item_is_own(other) && other->address == address)
            return item_is_own(item) && other->parent == item->parent &&
                   is_own_scale(strcmp(name, DATASETS_OF_SCALE) == 0 ? item : other);
    return false;
}

static bool read_users_attachments(const Inventory *old, const FileItem *item, const char *name,
                                   Attachments *list) {
    SCOPED_ID object = H5Oopen(old->file, item->path, H5P_DEFAULT);
    bool ok = read_attachments(object, name, list);
    size_t kept = 0;
    for (size_t k = 0; k < list->count; k++)
        if (!is_own_attachment(old, item, name, list->items[k].other))
            list->items[kept++] = list->items[k];
    list->count = kept;
    return ok;
}

/* Replaces those of `labels` that the object has, and counts them in *found. They are for free().
 */
static bool read_labels(hid_t object, bool users_only, char *labels[MAX_AXES], size_t *found) {
    size_t count;
    char **read = read_list(object, LABELS, &count);
    for (size_t axis = 0; axis < count; axis++) {
        bool taken = axis < MAX_AXES && read[axis] && *read[axis] &&
                     !(users_only && is_dimension_name(read[axis]));
        free(taken ? labels[axis] : read[axis]);
        if (taken) labels[axis] = read[axis], ++*found;
    }
    bool ok = read;
    free((void *)read);
    return ok;
}

static bool has_own_name(hid_t object, const FileItem *item) {
    SCOPED char *name = attribute_read_text(object, NAME);
    return name && (strcmp(name, NO_VALUES) == 0 || !strcmp(name, strrchr(item->path, '/') + 1));
}

bool scales_have_addition(const Inventory *old, const FileItem *item, const char *name) {
    SCOPED_ID object = H5Oopen(old->file, item->path, H5P_DEFAULT);
    char *labels[MAX_AXES] = {0};
    size_t found = 0;
    Attachments list = {0};
    bool none = strcmp(name, CLASS) == 0  ? is_own_scale(item)
                : strcmp(name, NAME) == 0 ? is_own_scale(item) && has_own_name(object, item)
                : strcmp(name, LABELS) == 0
                    ? read_labels(object, true, labels, &found) && !found
                    : read_users_attachments(old, item, name, &list) && !list.count;
    for (size_t axis = 0; axis < MAX_AXES; axis++) free(labels[axis]);
    free(list.items);
    return !none;
}

/* ---- Carrying a user's over */

/* A group on which attributes wait has room for all. */
static size_t axes_of(hid_t object) {
    if (H5Iget_type(object) != H5I_DATASET) return MAX_AXES;
    SCOPED_ID space = H5Dget_space(object);
    int axes = H5Sget_simple_extent_ndims(space);
    return axes > 0 ? (size_t)axes : 0;
}

static bool make_way(hid_t object, const char *name) {
    return H5Aexists(object, name) == 0 || H5Adelete(object, name) >= 0;
}

static bool copy_labels(hid_t from, hid_t to) {
    char *labels[MAX_AXES] = {0};
    size_t found = 0;
    bool ok = read_labels(to, false, labels, &found) && read_labels(from, true, labels, &found) &&
              make_way(to, LABELS) && write_list(to, LABELS, axes_of(to), (const void *)labels);
    for (size_t axis = 0; axis < MAX_AXES; axis++) free(labels[axis]);
    return ok;
}

static bool copy_attachments(const Inventory *old, const FileItem *item, const char *name,
                             const ReferenceMap *map, hid_t to) {
    Attachments users = {0}, all = {0};
    bool ok = read_users_attachments(old, item, name, &users) && read_attachments(to, name, &all);
    for (size_t k = 0; ok && k < users.count; k++) {
        Attachment moved = users.items[k];
        const char *path = map->locate(map->context, moved.other);
        ok = !path || (H5Rcreate(&moved.other, map->to, path, H5R_OBJECT, H5I_INVALID_HID) >= 0 &&
                       attach(&all, moved));
    }
    if (ok && all.count)
        ok = make_way(to, name) &&
             (strcmp(name, DATASETS_OF_SCALE) == 0 ? write_list(to, name, all.count, all.items)
                                                   : write_scales_of(to, axes_of(to), all));
    free(all.items);
    free(users.items);
    return ok;
}

bool scales_copy(const Inventory *old, const FileItem *item, const char *name,
                 const ReferenceMap *map, hid_t to) {
    if (strcmp(name, SCALES_OF_DATASET) == 0 || strcmp(name, DATASETS_OF_SCALE) == 0)
        return copy_attachments(old, item, name, map, to);
    SCOPED_ID from = H5Oopen(old->file, item->path, H5P_DEFAULT);
    return strcmp(name, LABELS) == 0 ? copy_labels(from, to)
                                     : make_way(to, name) && attribute_copy(map, from, to, name);
}
