#include "store/dataset_write.h"

#include <math.h>

#include "base/memory.h"
#include "store/checksum.h"

enum {
    COMPACT_BYTES = 4096, /* up to here, data sits in the dataset's checksummed header */
    CHUNK_ITEMS = 16384,  /* 128 KiB, which stays in cache from its copy to its checksum */
    ITEM_SIZE = 8,
    HEADER_BOUND = 4096
};

/* Chunks span whole trailing axes, so that each is one run of the row-major array. */
typedef struct {
    size_t axis;      /* the one that is cut; earlier axes have chunks of extent 1 */
    size_t rows;      /* a chunk's extent along it */
    size_t row_items; /* the product of the later extents */
} Chunking;

static Chunking choose_chunking(Shape shape) {
    Chunking chunking = {.axis = shape.rank - 1, .row_items = 1};
    while (chunking.axis && shape.extent[chunking.axis] <= CHUNK_ITEMS / chunking.row_items)
        chunking.row_items *= shape.extent[chunking.axis--];
    /* Even chunks, since the last is stored whole. */
    size_t extent = shape.extent[chunking.axis];
    chunking.rows = ceil_div(extent, ceil_div(extent, CHUNK_ITEMS / chunking.row_items));
    return chunking;
}

static size_t text_width(const Entry *entry) {
    size_t width = 1;
    for (size_t i = 0; i < entry->texts.count; i++)
        width = size_max(width, strlen(entry->texts.items[i]));
    return width;
}

static size_t data_size(const Entry *entry) {
    return size_product(shape_count(entry->shape),
                        entry->kind == ENTRY_TEXTS ? text_width(entry) : ITEM_SIZE);
}

size_t dataset_size_bound(const Entry *entry) {
    size_t size = data_size(entry);
    if (size > SIZE_MAX / 4) return SIZE_MAX;
    if (entry->kind != ENTRY_TEXTS && size > COMPACT_BYTES) {
        Chunking chunking = choose_chunking(entry->shape);
        size_t extent = entry->shape.extent[chunking.axis];
        size = size / extent * ceil_div(extent, chunking.rows) * chunking.rows;
    }
    return size + size / 256 + 2 * strlen(entry->path) + HEADER_BOUND;
}

/* Puts a run of the array into `to` as the file holds it. False for an integer that is none. */
static bool gather(const Entry *entry, size_t first, size_t count, double *to) {
    if (entry_read(entry, first, count, to, &(Error){0}) != MSS_OK) return false;
    for (size_t i = 0; entry->kind == ENTRY_INTEGERS && i < count; i++) {
        double number = entry->numbers[first + i];
        if (!(fabs(number) < 0x1p63)) return false;
        memcpy(to + i, &(int64_t){(int64_t)number}, ITEM_SIZE);
    }
    return true;
}

/* Chunks go in with their checksum already appended, since HDF5's filter is several times slower
 * than everything else here. */
static bool write_chunks(hid_t dataset, const Entry *entry, Chunking chunking) {
    Shape shape = entry->shape;
    size_t chunk_items = chunking.rows * chunking.row_items, total = shape_count(shape);
    double *chunk = new_doubles(chunk_items + 1, 1);
    hsize_t corner[MAX_RANK] = {0};
    bool ok = chunk != NULL;
    for (size_t first = 0; ok && first < total;) {
        size_t row = first / chunking.row_items;
        for (size_t axis = chunking.axis + 1; axis--; row /= shape.extent[axis])
            corner[axis] = row % shape.extent[axis];
        size_t rows_left = shape.extent[chunking.axis] - (size_t)corner[chunking.axis];
        size_t count = size_min(chunking.rows, rows_left) * chunking.row_items;
        ok = gather(entry, first, count, chunk);
        if (!ok) break;
        zero_doubles(chunk + count, chunk_items - count);
        checksum_append((unsigned char *)chunk, chunk_items * ITEM_SIZE);
        ok = H5Dwrite_chunk(dataset, H5P_DEFAULT, 0, corner,
                            chunk_items * ITEM_SIZE + CHECKSUM_SIZE, chunk) >= 0;
        first += count;
    }
    free(chunk);
    return ok;
}

static bool set_chunks(hid_t properties, Shape shape) {
    Chunking chunking = choose_chunking(shape);
    hsize_t extent[MAX_RANK];
    for (size_t axis = 0; axis < shape.rank; axis++)
        extent[axis] = axis < chunking.axis ? 1 : shape.extent[axis];
    extent[chunking.axis] = chunking.rows;
    return H5Pset_chunk(properties, (int)shape.rank, extent) >= 0 &&
           H5Pset_fletcher32(properties) >= 0;
}

static hid_t create_dataset(hid_t file, const Entry *entry, hid_t type, H5D_layout_t layout) {
    Shape shape = entry->shape;
    hsize_t extent[MAX_RANK];
    for (size_t axis = 0; axis < shape.rank; axis++) extent[axis] = shape.extent[axis];
    hid_t space =
        shape.rank ? H5Screate_simple((int)shape.rank, extent, NULL) : H5Screate(H5S_SCALAR);
    hid_t properties = H5Pcreate(H5P_DATASET_CREATE), link = H5Pcreate(H5P_LINK_CREATE);
    bool ok = space >= 0 && properties >= 0 && link >= 0 &&
              H5Pset_char_encoding(link, H5T_CSET_UTF8) >= 0 &&
              H5Pset_obj_track_times(properties, false) >= 0 &&
              (layout == H5D_CHUNKED ? set_chunks(properties, shape)
                                     : H5Pset_layout(properties, layout) >= 0);
    hid_t dataset = ok ? H5Dcreate2(file, entry->path, type, space, link, properties, H5P_DEFAULT)
                       : H5I_INVALID_HID;
    hdf5_close(link);
    hdf5_close(properties);
    hdf5_close(space);
    return dataset;
}

static bool write_whole(hid_t dataset, hid_t type, const void *data) {
    return H5Dwrite(dataset, type, H5S_ALL, H5S_ALL, H5P_DEFAULT, data) >= 0;
}

static bool write_numbers(hid_t file, const Entry *entry) {
    hid_t type = entry->kind == ENTRY_INTEGERS ? H5T_NATIVE_INT64 : H5T_NATIVE_DOUBLE;
    size_t count = shape_count(entry->shape);
    bool compact = count <= COMPACT_BYTES / ITEM_SIZE;
    hid_t dataset = create_dataset(file, entry, type, compact ? H5D_COMPACT : H5D_CHUNKED);
    bool ok = dataset >= 0;
    if (ok && !compact) {
        ok = write_chunks(dataset, entry, choose_chunking(entry->shape));
    } else if (ok && count) {
        double items[COMPACT_BYTES / ITEM_SIZE];
        ok = gather(entry, 0, count, items) && write_whole(dataset, type, items);
    }
    return hdf5_close(dataset) && ok;
}

bool attribute_write(hid_t object, const char *name, hid_t type, const void *value) {
    hid_t space = H5Screate(H5S_SCALAR);
    hid_t attribute = H5Acreate2(object, name, type, space, H5P_DEFAULT, H5P_DEFAULT);
    bool ok = attribute >= 0 && H5Awrite(attribute, type, value) >= 0;
    hdf5_close(space);
    return hdf5_close(attribute) && ok;
}

static bool write_packed_texts(hid_t file, const Entry *entry, hid_t type, const char *packed,
                               size_t size) {
    bool compact = size <= COMPACT_BYTES;
    hid_t dataset = create_dataset(file, entry, type, compact ? H5D_COMPACT : H5D_CONTIGUOUS);
    bool ok = dataset >= 0 && (!size || write_whole(dataset, type, packed));
    if (ok && !compact) {
        uint64_t hash = hash_bytes(HASH_START, packed, size);
        ok = attribute_write(dataset, HASH_ATTRIBUTE, H5T_NATIVE_UINT64, &hash);
    }
    return hdf5_close(dataset) && ok;
}

static bool write_texts(hid_t file, const Entry *entry) {
    size_t width = text_width(entry), count = entry->texts.count;
    char *packed = new_array(count, width);
    for (size_t i = 0; packed && i < count; i++)
        memcpy(packed + i * width, entry->texts.items[i], strlen(entry->texts.items[i]));
    hid_t type = H5Tcopy(H5T_C_S1);
    bool ok = packed && type >= 0 && count == shape_count(entry->shape) &&
              H5Tset_size(type, width) >= 0 && H5Tset_strpad(type, H5T_STR_NULLPAD) >= 0 &&
              H5Tset_cset(type, H5T_CSET_UTF8) >= 0 &&
              write_packed_texts(file, entry, type, packed, count * width);
    hdf5_close(type);
    free(packed);
    return ok;
}

bool dataset_write(hid_t file, const Entry *entry) {
    return (entry->kind == ENTRY_TEXTS ? write_texts : write_numbers)(file, entry);
}
