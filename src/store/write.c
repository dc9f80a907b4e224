/* Writes the bytes of a result file, straight from the arrays. */
#include <math.h>

#include "base/memory.h"
#include "store/disk.h"
#include "store/scales.h"

#if H5_VERSION_GE(1, 13, 0)
#include <H5FDdevelop.h>
#endif

/* ---- An HDF5 file driver that never reports a failure, since HDF5 crashes at exit after a file
 * that it could not close. The first failure is kept for the caller instead. */

typedef struct UnwrittenBytes UnwrittenBytes;

typedef struct {
    hid_t file, driver;
    int descriptor;
    int failure;                  /* an errno, or 0 */
    haddr_t allocated, end;       /* how far HDF5 has allocated, and has written */
    UnwrittenBytes *first, *last; /* what came after the failure, for HDF5 to read back */
    size_t unwritten_size;
} DraftFile;

struct UnwrittenBytes {
    UnwrittenBytes *next;
    size_t offset, size;
    unsigned char bytes[];
};

typedef struct {
    H5FD_t common;
    DraftFile *draft;
} DriverHandle;

static DraftFile *draft_of(const H5FD_t *handle) {
    return ((const DriverHandle *)handle)->draft;
}

static H5FD_t *open_handle(const char *name, unsigned flags, hid_t access, haddr_t limit) {
    (void)name, (void)flags, (void)limit;
    DraftFile *const *draft = H5Pget_driver_info(access);
    DriverHandle *handle = draft ? new_array(1, sizeof *handle) : NULL;
    if (handle) handle->draft = *draft;
    return (H5FD_t *)handle;
}

static herr_t close_handle(H5FD_t *handle) {
    free(handle);
    return 0;
}

static herr_t list_features(const H5FD_t *handle, unsigned long *features) {
    (void)handle;
    *features = H5FD_FEAT_AGGREGATE_METADATA | H5FD_FEAT_ACCUMULATE_METADATA |
                H5FD_FEAT_AGGREGATE_SMALLDATA;
    return 0;
}

static haddr_t get_allocated(const H5FD_t *handle, H5FD_mem_t type) {
    (void)type;
    return draft_of(handle)->allocated;
}

static herr_t set_allocated(H5FD_t *handle, H5FD_mem_t type, haddr_t address) {
    (void)type;
    draft_of(handle)->allocated = address;
    return 0;
}

static haddr_t get_end(const H5FD_t *handle, H5FD_mem_t type) {
    (void)type;
    return draft_of(handle)->end;
}

static herr_t read_bytes(H5FD_t *handle, H5FD_mem_t type, hid_t transfer, haddr_t address,
                         size_t size, void *bytes) {
    (void)type, (void)transfer;
    DraftFile *draft = draft_of(handle);
    int failure = disk_read(draft->descriptor, address, bytes, size);
    if (!draft->failure) draft->failure = failure;
    for (const UnwrittenBytes *piece = draft->first; piece; piece = piece->next) {
        size_t from = size_max(address, piece->offset);
        size_t to = size_min(address + size, piece->offset + piece->size);
        if (from < to)
            memcpy((char *)bytes + (from - address), piece->bytes + (from - piece->offset),
                   to - from);
    }
    return 0;
}

/* The file is lost, and must only hold together until it is closed. HDF5 does not read back the
 * bulk of an array, but its heaps pass for raw data too, so some of that is kept. */
static void keep(DraftFile *draft, H5FD_mem_t type, size_t offset, size_t size, const void *bytes) {
    enum { MOST_RAW_DATA = 16 << 20 };
    if (type == H5FD_MEM_DRAW && draft->unwritten_size + size > MOST_RAW_DATA) return;
    UnwrittenBytes *piece = malloc(sizeof *piece + size);
    if (!piece) return;
    *piece = (UnwrittenBytes){.offset = offset, .size = size};
    memcpy(piece->bytes, bytes, size);
    *(draft->last ? &draft->last->next : &draft->first) = piece;
    draft->last = piece;
    draft->unwritten_size += size;
}

static herr_t write_bytes(H5FD_t *handle, H5FD_mem_t type, hid_t transfer, haddr_t address,
                          size_t size, const void *bytes) {
    (void)transfer;
    DraftFile *draft = draft_of(handle);
    draft->end = size_max(draft->end, address + size);
    if (!draft->failure) draft->failure = disk_write(draft->descriptor, address, bytes, size);
    if (draft->failure) keep(draft, type, address, size, bytes);
    return 0;
}

static const H5FD_class_t DRIVER = {
#ifdef H5FD_CLASS_VERSION
    .version = H5FD_CLASS_VERSION,
    .value = H5_VFD_RESERVED, /* the first that is not HDF5's own; no file records it */
#endif
    .name = "mss",
    .maxaddr = INT64_MAX,
    .fc_degree = H5F_CLOSE_STRONG,
    .fapl_size = sizeof(DraftFile *),
    .open = open_handle,
    .close = close_handle,
    .query = list_features,
    .get_eoa = get_allocated,
    .set_eoa = set_allocated,
    .get_eof = get_end,
    .read = read_bytes,
    .write = write_bytes,
    .fl_map = H5FD_FLMAP_DICHOTOMY};

/* Makes an HDF5 file of an empty one. The draft must not move. Close it also after a failure.
 * The superblock is that of 1.8: the one of 1.10 records that h5py has the file open for writing,
 * and then bars readers, for good if Python is killed. All else is that of 1.10, the first whose
 * chunk indices have checksums. */
static bool draft_open(DraftFile *draft, int descriptor) {
    *draft = (DraftFile){.driver = H5FDregister(&DRIVER), .descriptor = descriptor};
    hid_t creation = H5Pcreate(H5P_FILE_CREATE), access = H5Pcreate(H5P_FILE_ACCESS);
    bool ok = creation >= 0 && access >= 0 && H5Pset_obj_track_times(creation, false) >= 0 &&
              H5Pset_sizes(creation, 8, 8) >= 0 &&
              H5Pset_driver(access, draft->driver, &draft) >= 0 &&
              H5Pset_libver_bounds(access, H5F_LIBVER_V18, H5F_LIBVER_V110) >= 0;
    draft->file =
        ok ? H5Fcreate("/dev/null/mss", H5F_ACC_TRUNC, creation, access) : H5I_INVALID_HID;
    hdf5_close(access);
    hdf5_close(creation);
    return draft->file >= 0 &&
           H5Fset_libver_bounds(draft->file, H5F_LIBVER_V110, H5F_LIBVER_V110) >= 0;
}

static bool draft_close(DraftFile *draft) {
    bool closed = hdf5_close(draft->file);
    /* Not before, since HDF5 uses the driver after the file has let go of it. */
    hdf5_close(draft->driver);
    while (draft->first) {
        SCOPED UnwrittenBytes *piece = draft->first;
        draft->first = piece->next;
    }
    if (!draft->failure) draft->failure = disk_resize(draft->descriptor, draft->allocated);
    return closed;
}

/* ---- The writer */

enum {
    COMPACT_BYTES = 4096, /* up to here, data sits in the dataset's checksummed header */
    CHUNK_ITEMS = 16384   /* 128 KiB, which stays in cache from its copy to its write */
};

#define NOT_STORED(error, what)                                                                    \
    FAIL(error, MSS_FAILED, "HDF5 could not store %s; check that memory is not short", what)

/* A file in the making. Its datasets share these property lists, which are slow to create. */
typedef struct {
    DraftFile draft;
    hid_t link, compact, contiguous, chunked;
} FileWriter;

static hid_t storage(H5D_layout_t layout) {
    hid_t properties = H5Pcreate(H5P_DATASET_CREATE);
    if (H5Pset_obj_track_times(properties, false) >= 0 && H5Pset_layout(properties, layout) >= 0)
        return properties;
    hdf5_close(properties);
    return H5I_INVALID_HID;
}

/* The writer must not move. Close it also after a failure. */
static bool writer_open(FileWriter *writer, int descriptor) {
    *writer = (FileWriter){.link = H5Pcreate(H5P_LINK_CREATE),
                           .compact = storage(H5D_COMPACT),
                           .contiguous = storage(H5D_CONTIGUOUS),
                           .chunked = storage(H5D_CHUNKED)};
    return draft_open(&writer->draft, descriptor) &&
           H5Pset_char_encoding(writer->link, H5T_CSET_UTF8) >= 0 &&
           H5Pset_fletcher32(writer->chunked) >= 0;
}

static bool writer_close(FileWriter *writer) {
    hdf5_close(writer->chunked);
    hdf5_close(writer->contiguous);
    hdf5_close(writer->compact);
    hdf5_close(writer->link);
    return draft_close(&writer->draft);
}

/* ---- One entry as a dataset, with every byte under a checksum */

static size_t text_width(const Entry *entry) {
    size_t width = 1;
    for (size_t i = 0; i < entry->texts.count; i++)
        width = size_max(width, strlen(entry->texts.items[i]));
    return width;
}

static hid_t create_dataset(const FileWriter *writer, const Entry *entry, hid_t type,
                            hid_t storage) {
    Shape shape = entry->shape;
    hsize_t extent[MAX_AXES];
    for (size_t axis = 0; axis < shape.axes; axis++) extent[axis] = shape.extent[axis];
    SCOPED_ID space =
        shape.axes ? H5Screate_simple((int)shape.axes, extent, NULL) : H5Screate(H5S_SCALAR);
    return H5Dcreate2(writer->draft.file, entry->path, type, space, writer->link, storage,
                      H5P_DEFAULT);
}

static bool write_whole(hid_t dataset, hid_t type, const void *data) {
    return H5Dwrite(dataset, type, H5S_ALL, H5S_ALL, H5P_DEFAULT, data) >= 0;
}

static bool write_compact(const FileWriter *writer, const Entry *entry, hid_t type,
                          const void *data) {
    hid_t dataset = create_dataset(writer, entry, type, writer->compact);
    bool ok = dataset >= 0 && (!shape_count(entry->shape) || write_whole(dataset, type, data));
    return hdf5_close(dataset) && ok;
}

static bool write_hashed(const FileWriter *writer, const Entry *entry, hid_t type,
                         const char *packed, size_t size) {
    uint64_t hash = hash_bytes(HASH_START, packed, size);
    hid_t dataset = create_dataset(writer, entry, type, writer->contiguous);
    bool ok = dataset >= 0 && write_whole(dataset, type, packed) &&
              attribute_write(dataset, HASH_ATTRIBUTE, H5T_NATIVE_UINT64, &hash);
    return hdf5_close(dataset) && ok;
}

static bool write_texts(const FileWriter *writer, const Entry *entry) {
    size_t width = text_width(entry), count = entry->texts.count;
    SCOPED char *packed = new_array(count, width);
    for (size_t i = 0; packed && i < count; i++)
        memcpy(packed + i * width, entry->texts.items[i], strlen(entry->texts.items[i]));
    SCOPED_ID type = H5Tcopy(H5T_C_S1);
    return packed && type >= 0 && count == shape_count(entry->shape) &&
           H5Tset_size(type, width) >= 0 && H5Tset_strpad(type, H5T_STR_NULLPAD) >= 0 &&
           H5Tset_cset(type, H5T_CSET_UTF8) >= 0 &&
           (count * width <= COMPACT_BYTES
                ? write_compact(writer, entry, type, packed)
                : write_hashed(writer, entry, type, packed, count * width));
}

/* Puts a run of the array into `to` as the file holds it. */
static mss_status encode_items(const Entry *entry, size_t first, size_t count, double *to,
                               Error *error) {
    if (entry->kind != ENTRY_INTEGERS) return entry_read(entry, first, count, to, error);
    for (size_t i = 0; i < count; i++) {
        double number = entry->numbers[first + i];
        if (!(fabs(number) < 0x1p63))
            return FAIL(error, MSS_FAILED, "cannot store %g in %s, which holds integers", number,
                        entry->path);
        memcpy(to + i, &(int64_t){(int64_t)number}, sizeof(int64_t));
    }
    return MSS_OK;
}

static Chunking choose_chunking(Shape shape) {
    size_t axis = shape.axes - 1, row_items = 1;
    while (axis && shape.extent[axis] <= CHUNK_ITEMS / row_items) row_items *= shape.extent[axis--];
    /* Even chunks, since the last is stored whole. */
    size_t extent = shape.extent[axis];
    return (Chunking){shape, axis, ceil_div(extent, ceil_div(extent, CHUNK_ITEMS / row_items))};
}

static mss_status write_chunked(const FileWriter *writer, const Entry *entry, hid_t type,
                                Error *error) {
    Chunking chunking = choose_chunking(entry->shape);
    Chunk whole = chunk_around(&chunking, 0);
    SCOPED double *items = new_doubles(whole.count, 1);
    if (!items) return OUT_OF_MEMORY(error);
    hid_t dataset = H5Pset_chunk(writer->chunked, (int)entry->shape.axes, whole.extent) < 0
                        ? H5I_INVALID_HID
                        : create_dataset(writer, entry, type, writer->chunked);
    mss_status status = MSS_OK;
    bool ok = dataset >= 0;
    for (size_t first = 0; ok && !writer->draft.failure && first < shape_count(entry->shape);) {
        Chunk chunk = chunk_around(&chunking, first);
        status = encode_items(entry, first, chunk.count, items, error);
        ok = status == MSS_OK && chunk_transfer(dataset, &chunk, TO_FILE, type, items);
        first += chunk.count;
    }
    ok = hdf5_close(dataset) && ok;
    return ok || status != MSS_OK ? status : NOT_STORED(error, entry->path);
}

static mss_status write_dataset(const FileWriter *writer, const Entry *entry, Error *error) {
    if (entry->kind == ENTRY_TEXTS)
        return write_texts(writer, entry) ? MSS_OK : NOT_STORED(error, entry->path);
    hid_t type = entry->kind == ENTRY_INTEGERS ? H5T_NATIVE_INT64 : H5T_NATIVE_DOUBLE;
    double items[COMPACT_BYTES / sizeof(double)];
    size_t count = shape_count(entry->shape);
    if (count > sizeof items / sizeof *items) return write_chunked(writer, entry, type, error);
    TRY(encode_items(entry, 0, count, items, error));
    return write_compact(writer, entry, type, items) ? MSS_OK : NOT_STORED(error, entry->path);
}

/* ---- The file */

/* Creates the groups of `path` that the path before it, in sorted order, did not have. Those that
 * HDF5 creates on its own carry a timestamp. */
static bool create_groups(hid_t file, const char *path, const char *previous) {
    if (strncmp(path, previous, disk_folder_length(path)) == 0) return true;
    char *group = strdup(path);
    SCOPED_ID properties = H5Pcreate(H5P_GROUP_CREATE);
    bool ok = group && properties >= 0 && H5Pset_obj_track_times(properties, false) >= 0;
    for (size_t end = 1; ok && path[end]; end++) {
        if (path[end] != '/' || strncmp(path, previous, end + 1) == 0) continue;
        group[end] = '\0';
        ok = hdf5_close(H5Gcreate2(file, group, H5P_DEFAULT, properties, H5P_DEFAULT));
        group[end] = '/';
    }
    free(group);
    return ok;
}

static int compare_paths(const void *a, const void *b) {
    return strcmp(((const Entry *)a)->path, ((const Entry *)b)->path);
}

/* `datasets` gets the paths of all that are written. */
static mss_status write_entries(FileWriter *writer, const Record *sorted, TextList *datasets,
                                Error *error) {
    hid_t file = writer->draft.file;
    if (!attribute_write(file, VERSION_ATTRIBUTE, H5T_NATIVE_INT64,
                         &(int64_t){STORE_FORMAT_VERSION}))
        return NOT_STORED(error, VERSION_ATTRIBUTE);
    for (size_t i = 0; i < sorted->count && !writer->draft.failure; i++) {
        const Entry *entry = &sorted->entries[i];
        if (!create_groups(file, entry->path, i ? entry[-1].path : ""))
            return NOT_STORED(error, entry->path);
        TRY(write_dataset(writer, entry, error));
    }
    if (!scales_write(file, sorted, datasets) || !manifest_write(file, SCALES_ATTRIBUTE, datasets))
        return NOT_STORED(error, "the dimension scales");
    for (size_t i = 0; i < sorted->count; i++) list_add(datasets, "%s", sorted->entries[i].path);
    return manifest_write(file, MANIFEST_ATTRIBUTE, datasets)
               ? MSS_OK
               : NOT_STORED(error, MANIFEST_ATTRIBUTE);
}

static mss_status write_file(int descriptor, FileContent content, const Record *sorted,
                             Error *error) {
    FileWriter writer;
    SCOPED_BY(list_free) TextList datasets = {0};
    mss_status status = writer_open(&writer, descriptor)
                            ? write_entries(&writer, sorted, &datasets, error)
                            : NOT_STORED(error, "the file");
    /* What h5py adds with libver="latest" cannot be copied into an older format. */
    if (status == MSS_OK)
        H5Fset_libver_bounds(writer.draft.file, H5F_LIBVER_V110, H5F_LIBVER_LATEST);
    for (size_t i = 0; status == MSS_OK && !writer.draft.failure && i < content.older_count; i++) {
        additions_copy(&content.older_files[i], writer.draft.file, &datasets);
        if (content.older_files[i].missed.failed) status = OUT_OF_MEMORY(error);
    }
    bool closed = writer_close(&writer);
    if (writer.draft.failure) return WRITE_FAILED(error, writer.draft.failure);
    TRY(status);
    return closed ? MSS_OK : NOT_STORED(error, "the file");
}

mss_status store_write(int descriptor, FileContent content, Error *error) {
    const Record *record = content.record;
    SCOPED Entry *sorted = record->failed ? NULL : new_array(record->count, sizeof *sorted);
    if (!sorted) return OUT_OF_MEMORY(error);
    for (size_t i = 0; i < record->count; i++) sorted[i] = record->entries[i];
    qsort(sorted, record->count, sizeof *sorted, compare_paths);
    Hdf5Settings host = hdf5_silence();
    mss_status status =
        write_file(descriptor, content, &(Record){sorted, record->count, false}, error);
    hdf5_restore(host);
    return status;
}
