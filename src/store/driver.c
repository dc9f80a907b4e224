#include "store/driver.h"

#if H5_VERSION_GE(1, 13, 0)
#include <H5FDdevelop.h>
#endif

#include "base/memory.h"
#include "store/disk.h"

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

/* The superblock is that of 1.8: the one of 1.10 records that h5py has the file open for writing,
 * and then bars readers, for good if Python is killed. All else is that of 1.10, the first whose
 * chunk indices have checksums. */
bool draft_open(DraftFile *draft, int descriptor) {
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

bool draft_close(DraftFile *draft) {
    bool closed = hdf5_close(draft->file);
    /* Not before, since HDF5 uses the driver after the file has let go of it. */
    hdf5_close(draft->driver);
    while (draft->first) {
        UnwrittenBytes *piece = draft->first;
        draft->first = piece->next;
        free(piece);
    }
    if (!draft->failure) draft->failure = disk_resize(draft->descriptor, draft->allocated);
    return closed;
}
