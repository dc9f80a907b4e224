#include "store/hdf5_support.h"

#include "base/memory.h"
#include "store/store.h"

#define DIGITS(number) #number
#define VERSION_TEXT(major, minor, release) DIGITS(major) "." DIGITS(minor) "." DIGITS(release)

const char *store_hdf5_version(void) {
    return VERSION_TEXT(H5_VERS_MAJOR, H5_VERS_MINOR, H5_VERS_RELEASE);
}

Hdf5Settings hdf5_silence(void) {
    Hdf5Settings host = {0};
    /* A handler of the 1.6 interface cannot be saved through this one, and is left in place. */
    unsigned modern = 0;
    host.printer_saved = H5Eauto_is_v2(H5E_DEFAULT, &modern) >= 0 && modern &&
                         H5Eget_auto2(H5E_DEFAULT, &host.printer, &host.printer_data) >= 0 &&
                         H5Eset_auto2(H5E_DEFAULT, NULL, NULL) >= 0;
    host.plugins_saved = H5PLget_loading_state(&host.plugins) >= 0 && H5PLset_loading_state(0) >= 0;
    return host;
}

void hdf5_restore(Hdf5Settings host) {
    if (host.plugins_saved) H5PLset_loading_state(host.plugins);
    H5Eclear2(H5E_DEFAULT);
    if (host.printer_saved) H5Eset_auto2(H5E_DEFAULT, host.printer, host.printer_data);
}

static void silence_for_good(void) {
    H5Eset_auto2(H5E_DEFAULT, NULL, NULL);
}

void hdf5_silence_at_exit(void) {
    /* This runs before HDF5's own exit handler, which was registered earlier. */
    static bool registered;
    if (!registered) registered = atexit(silence_for_good) == 0;
}

bool hdf5_close(hid_t id) {
    return id >= 0 && H5Idec_ref(id) >= 0;
}

/* An object's header has passed its checksum, so the search can fail in it only at a format that
 * HDF5 does not know. By then it has seen mss's attributes, which come first. */
htri_t has_own_attribute(hid_t object, const char *name) {
    htri_t found = H5Aexists(object, name);
    if (found >= 0) return found;
#if H5_VERSION_GE(1, 12, 0)
    H5O_native_info_t info;
    bool known = H5Oget_native_info(object, &info, H5O_NATIVE_INFO_META_SIZE) >= 0;
#else
    H5O_info_t info;
    bool known = H5Oget_info2(object, &info, H5O_INFO_META_SIZE) >= 0;
#endif
    return known && !info.meta_size.attr.heap_size ? 0 : -1;
}

bool attribute_read(hid_t object, const char *name, hid_t type, void *value) {
    SCOPED_ID attribute = H5Aopen(object, name, H5P_DEFAULT);
    SCOPED_ID space = H5Aget_space(attribute), stored = H5Aget_type(attribute);
    return H5Sget_simple_extent_npoints(space) == 1 && H5Tget_class(stored) == H5T_INTEGER &&
           H5Aread(attribute, type, value) >= 0;
}

bool attribute_write(hid_t object, const char *name, hid_t type, const void *value) {
    SCOPED_ID space = H5Screate(H5S_SCALAR);
    hid_t attribute = H5Acreate2(object, name, type, space, H5P_DEFAULT, H5P_DEFAULT);
    bool ok = attribute >= 0 && H5Awrite(attribute, type, value) >= 0;
    return hdf5_close(attribute) && ok;
}

char *attribute_read_text(hid_t object, const char *name) {
    enum { LONGEST_TEXT = 1 << 20 };
    SCOPED_ID attribute = H5Aopen(object, name, H5P_DEFAULT);
    SCOPED_ID space = H5Aget_space(attribute), type = H5Aget_type(attribute);
    size_t size = H5Tget_size(type);
    bool plain = H5Sget_simple_extent_npoints(space) == 1 && H5Tget_class(type) == H5T_STRING &&
                 H5Tis_variable_str(type) == 0 && size <= LONGEST_TEXT;
    char *text = plain ? new_array(size + 1, 1) : NULL;
    if (text && H5Aread(attribute, type, text) < 0) free(text), text = NULL;
    return text;
}

bool attribute_write_text(hid_t object, const char *name, const char *text) {
    SCOPED_ID type = H5Tcopy(H5T_C_S1);
    return H5Tset_size(type, strlen(text) + 1) >= 0 && attribute_write(object, name, type, text);
}

Chunk chunk_around(const Chunking *chunking, size_t item) {
    Chunk chunk = {.count = 1};
    for (size_t axis = chunking->shape.axes, stride = 1; axis--;) {
        size_t length = chunking->shape.extent[axis], index = item / stride % length;
        size_t step = axis > chunking->axis ? length : axis < chunking->axis ? 1 : chunking->rows;
        size_t corner = index - index % step, extent = size_min(step, length - corner);
        chunk.corner[axis] = corner, chunk.extent[axis] = extent;
        chunk.first += corner * stride, chunk.count *= extent;
        stride *= length;
    }
    return chunk;
}

bool chunk_transfer(hid_t dataset, const Chunk *chunk, ChunkDirection direction, hid_t type,
                    void *items) {
    SCOPED_ID stored = H5Dget_space(dataset);
    SCOPED_ID held = H5Screate_simple(H5Sget_simple_extent_ndims(stored), chunk->extent, NULL);
    return H5Sselect_hyperslab(stored, H5S_SELECT_SET, chunk->corner, NULL, chunk->extent, NULL) >=
               0 &&
           (direction == TO_FILE ? H5Dwrite(dataset, type, held, stored, H5P_DEFAULT, items)
                                 : H5Dread(dataset, type, held, stored, H5P_DEFAULT, items)) >= 0;
}
