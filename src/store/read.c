/* Reads mss's own datasets from a result file, trusting nothing that the file says. */
#include <errno.h>
#include <limits.h>

#include "base/memory.h"
#include "store/inventory.h"
#include "store/store.h"

#define UNREADABLE(error, path)                                                                    \
    UNUSABLE(error, path, "is damaged (it fails its checksum or cannot be read)")

/* HDF5 fails alike at damage and for want of memory, and nobody should discard a sound file. */
static mss_status unless_out_of_memory(mss_status status, Error *error) {
    return errno == ENOMEM ? OUT_OF_MEMORY(error) : status;
}

/* ---- A dataset that stays in its file, and is read a chunk at a time as its items are asked for
 */

typedef struct {
    hid_t dataset;
    char *path;
    Chunking chunking;
    double *items;       /* room for a chunk, from the first fetch on */
    size_t first, count; /* of those that it holds */
} LazyDataset;

static void lazy_dataset_free(void *context) {
    LazyDataset *lazy = context;
    Hdf5Settings host = hdf5_silence();
    hdf5_close(lazy->dataset);
    hdf5_restore(host);
    free(lazy->items);
    free(lazy->path);
    free(lazy);
}

static bool read_chunk(const LazyDataset *lazy, const Chunk *chunk) {
    Hdf5Settings host = hdf5_silence();
    bool ok = chunk_transfer(lazy->dataset, chunk, FROM_FILE, H5T_NATIVE_DOUBLE, lazy->items);
    if (!ok) hdf5_silence_at_exit();
    hdf5_restore(host);
    return ok;
}

static mss_status load_chunk_of(LazyDataset *lazy, size_t item, Error *error) {
    if (item >= lazy->first && item - lazy->first < lazy->count) return MSS_OK;
    if (!lazy->items) lazy->items = new_doubles(chunk_around(&lazy->chunking, 0).count, 1);
    if (!lazy->items) return OUT_OF_MEMORY(error);
    Chunk chunk = chunk_around(&lazy->chunking, item);
    lazy->count = 0;
    errno = 0;
    if (!read_chunk(lazy, &chunk))
        return unless_out_of_memory(UNREADABLE(error, lazy->path), error);
    lazy->first = chunk.first, lazy->count = chunk.count;
    return MSS_OK;
}

static mss_status fetch(void *context, size_t first, size_t count, double *to, Error *error) {
    LazyDataset *lazy = context;
    size_t total = shape_count(lazy->chunking.shape);
    if (first > total || count > total - first) return DAMAGED(error, lazy->path);
    for (size_t done = 0; done < count;) {
        TRY(load_chunk_of(lazy, first + done, error));
        size_t offset = first + done - lazy->first;
        size_t taken = size_min(count - done, lazy->count - offset);
        copy_doubles(to + done, lazy->items + offset, taken);
        done += taken;
    }
    return MSS_OK;
}

/* Adds a fetched entry, which keeps the dataset and its file open. */
static mss_status fetch_later(hid_t dataset, const char *path, Chunking chunking, Record *record,
                              Error *error) {
    LazyDataset *lazy = malloc(sizeof *lazy);
    char *name = strdup(path);
    if (!lazy || !name || H5Iinc_ref(dataset) < 0) {
        free(lazy);
        free(name);
        return OUT_OF_MEMORY(error);
    }
    *lazy = (LazyDataset){.dataset = dataset, .path = name, .chunking = chunking};
    record_own_fetched(record, path, chunking.shape, (Fetcher){fetch, lazy}, lazy_dataset_free);
    return record->failed ? OUT_OF_MEMORY(error) : MSS_OK;
}

/* ---- One dataset as an entry */

enum {
    MAX_COMPRESSION = 1100 /* neither deflate nor SZIP does better; h5repack may apply them */
};

typedef struct {
    hid_t id, type;
    const char *path;
    EntryKind kind;
    Shape shape;
    int chunk_axes; /* 0 or less if it has no chunks */
    hsize_t chunk[MAX_AXES];
    size_t item_size;   /* in the file */
    bool ours;          /* stored in one of the three ways of write.c */
    size_t compression; /* the most that its filters can achieve */
    bool external, hashed, decodable, representable;
} StoredDataset;

static bool inspect_storage(StoredDataset *dataset) {
    SCOPED_ID properties = H5Dget_create_plist(dataset->id);
    H5D_layout_t layout = H5Pget_layout(properties);
    int filters = H5Pget_nfilters(properties), files = H5Pget_external_count(properties);
    htri_t hashed = has_own_attribute(dataset->id, HASH_ATTRIBUTE);
    dataset->external = layout == H5D_VIRTUAL || files > 0;
    if (layout == H5D_CHUNKED)
        dataset->chunk_axes = H5Pget_chunk(properties, MAX_AXES, dataset->chunk);
    dataset->hashed = hashed > 0;
    dataset->ours = layout == H5D_COMPACT || dataset->hashed;
    for (int i = 0; i < filters; i++) {
        H5Z_filter_t filter =
            H5Pget_filter2(properties, (unsigned)i, NULL, NULL, NULL, 0, NULL, NULL);
        if (filter == H5Z_FILTER_DEFLATE || filter == H5Z_FILTER_SZIP)
            dataset->compression = size_product(dataset->compression, MAX_COMPRESSION);
        else if (filter == H5Z_FILTER_FLETCHER32)
            dataset->ours |= filters == 1;
        /* Scale and offset would round the numbers. */
        dataset->decodable &= filter != H5Z_FILTER_SCALEOFFSET && H5Zfilter_avail(filter) > 0;
    }
    return layout != H5D_LAYOUT_ERROR && filters >= 0 && files >= 0 && hashed >= 0;
}

static bool inspect_shape(StoredDataset *dataset) {
    SCOPED_ID space = H5Dget_space(dataset->id);
    hsize_t extent[H5S_MAX_RANK];
    int axes = H5Sget_simple_extent_dims(space, extent, NULL);
    if (axes > MAX_AXES || H5Sget_simple_extent_type(space) == H5S_NULL)
        dataset->representable = false;
    for (int axis = 0; axis < axes && axis < MAX_AXES; axis++)
        dataset->shape.extent[dataset->shape.axes++] =
            extent[axis] < SIZE_MAX ? (size_t)extent[axis] : SIZE_MAX;
    return axes >= 0;
}

static bool inspect_type(StoredDataset *dataset) {
    H5T_class_t class = H5Tget_class(dataset->type);
    dataset->item_size = H5Tget_size(dataset->type);
    if (class == H5T_STRING) {
        dataset->kind = ENTRY_TEXTS;
        if (H5Tis_variable_str(dataset->type) != 0) dataset->representable = false;
    } else {
        dataset->kind = class == H5T_INTEGER ? ENTRY_INTEGERS : ENTRY_REALS;
        if ((class != H5T_INTEGER && class != H5T_FLOAT) || dataset->item_size > sizeof(double))
            dataset->representable = false;
    }
    return class != H5T_NO_CLASS && dataset->item_size;
}

static mss_status read_whole(const StoredDataset *dataset, hid_t type, void *into, Error *error) {
    if (!shape_count(dataset->shape) ||
        H5Dread(dataset->id, type, H5S_ALL, H5S_ALL, H5P_DEFAULT, into) >= 0)
        return MSS_OK;
    return UNREADABLE(error, dataset->path);
}

static mss_status require_matching_hash(const StoredDataset *dataset, const char *packed,
                                        size_t size, Error *error) {
    uint64_t stored;
    if (!dataset->hashed ||
        (attribute_read(dataset->id, HASH_ATTRIBUTE, H5T_NATIVE_UINT64, &stored) &&
         stored == hash_bytes(HASH_START, packed, size)))
        return MSS_OK;
    return UNUSABLE(error, dataset->path, "is damaged (it fails its checksum)");
}

static mss_status add_texts(const StoredDataset *dataset, const char *packed, Record *record,
                            Error *error) {
    size_t count = shape_count(dataset->shape), width = dataset->item_size;
    TextList texts = {0};
    for (size_t i = 0; i < count; i++)
        list_add(&texts, "%.*s", (int)size_min(width, INT_MAX), packed + i * width);
    record_list(record, dataset->path, &texts);
    if (record->failed) return OUT_OF_MEMORY(error);
    ((Entry *)record_find(record, dataset->path))->shape = dataset->shape;
    return MSS_OK;
}

static mss_status read_texts(const StoredDataset *dataset, Record *record, Error *error) {
    size_t count = shape_count(dataset->shape);
    SCOPED char *packed = new_array(count, dataset->item_size);
    if (!packed) return OUT_OF_MEMORY(error);
    TRY(read_whole(dataset, dataset->type, packed, error));
    TRY(require_matching_hash(dataset, packed, count * dataset->item_size, error));
    return add_texts(dataset, packed, record, error);
}

/* The stacks of matrices, which make up most of a file. A study has them under /active/RUN too. */
static bool is_large_stack(const StoredDataset *dataset) {
    static const char *const endings[] = {"/operator/B", "/operator/Q", "/preconditioner/U"};
    size_t length = strlen(dataset->path);
    bool named = false;
    for (size_t i = 0; i < sizeof endings / sizeof *endings; i++)
        named |=
            strcmp(dataset->path + length - size_min(length, strlen(endings[i])), endings[i]) == 0;
    return named && dataset->kind == ENTRY_REALS && dataset->chunk_axes > 0 &&
           (size_t)dataset->chunk_axes == dataset->shape.axes && shape_count(dataset->shape);
}

/* Pieces that hold whole chunks, however another tool has cut them, so that none is read twice. */
static Chunking covering_chunks(const StoredDataset *dataset) {
    size_t axis = 0;
    while (axis + 1 < dataset->shape.axes && dataset->chunk[axis] == 1) axis++;
    return (Chunking){dataset->shape, axis, size_max(1, dataset->chunk[axis])};
}

/* Adds the dataset, unless a user has put there what no entry can hold. */
static mss_status read_dataset(StoredDataset *dataset, size_t file_size, Record *record,
                               Error *error) {
    const char *path = dataset->path;
    if (!inspect_storage(dataset)) return UNUSABLE(error, path, "is damaged");
    /* Before the shape, for which HDF5 would open the sources of a virtual dataset. */
    if (dataset->external) return UNUSABLE(error, path, "keeps its data in another file");
    if (!inspect_shape(dataset) || !inspect_type(dataset))
        return UNUSABLE(error, path, "is damaged");
    if (!dataset->decodable)
        return FAIL(error, MSS_FAILED,
                    "%s is compressed by a filter that is lossy or not built into HDF5; undo that "
                    "with h5repack -f NONE, or start a new run",
                    path);
    if (!dataset->representable)
        return dataset->ours ? UNUSABLE(error, path, "has an unknown type") : MSS_OK;

    size_t size = size_product(shape_count(dataset->shape), dataset->item_size);
    if (size > size_product(file_size, dataset->compression))
        return UNUSABLE(error, path, "has a shape that is larger than the file");
    if (dataset->kind == ENTRY_TEXTS) return read_texts(dataset, record, error);
    if (is_large_stack(dataset))
        return fetch_later(dataset->id, path, covering_chunks(dataset), record, error);
    double *numbers = record_new(record, path, dataset->kind, dataset->shape);
    return numbers ? read_whole(dataset, H5T_NATIVE_DOUBLE, numbers, error) : OUT_OF_MEMORY(error);
}

/* ---- The file */

static mss_status read_item(const Inventory *inventory, const FileItem *item, Record *record,
                            Error *error) {
    if (item->kind == ITEM_EXTERNAL_LINK)
        return UNUSABLE(error, item->path, "links to another file");
    if (item->kind == ITEM_UNREADABLE) return UNUSABLE(error, item->path, "is damaged");
    if (item->kind != ITEM_DATASET || !item_is_own(item)) return MSS_OK;
    SCOPED_ID id = H5Dopen2(inventory->file, item->path, H5P_DEFAULT), type = H5Dget_type(id);
    if (id < 0) return UNUSABLE(error, item->path, "is damaged");
    StoredDataset dataset = {
        id, type, item->path, .compression = 1, .decodable = true, .representable = true};
    return read_dataset(&dataset, inventory->file_size, record, error);
}

/* Whether the path starts with the prefix, or is a group on the way to it. */
static bool is_wanted(const char *path, const char *prefix) {
    size_t shared = size_min(strlen(path), strlen(prefix));
    return strncmp(path, prefix, shared) == 0 && (!prefix[shared] || prefix[shared] == '/');
}

static mss_status read_file(const char *path, const char *prefix, Record *record, Error *error) {
    Hdf5Settings host = hdf5_silence();
    errno = 0;
    Inventory inventory;
    mss_status status = inventory_open(&inventory, path, OWN_RESULTS, error);
    for (size_t i = 0; status == MSS_OK && i < inventory.count; i++)
        if (is_wanted(inventory.items[i].path, prefix))
            status = read_item(&inventory, &inventory.items[i], record, error);
    if (status != MSS_OK) status = unless_out_of_memory(status, error);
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
