#include "store/dataset_write.h"

enum { COMPACT_BYTES = 4096 /* up to here, data sits in the dataset's checksummed header */ };

static hid_t storage(H5D_layout_t layout) {
    hid_t properties = H5Pcreate(H5P_DATASET_CREATE);
    if (H5Pset_obj_track_times(properties, false) >= 0 && H5Pset_layout(properties, layout) >= 0)
        return properties;
    hdf5_close(properties);
    return H5I_INVALID_HID;
}

bool writer_open(FileWriter *writer, int descriptor) {
    *writer = (FileWriter){.link = H5Pcreate(H5P_LINK_CREATE),
                           .compact = storage(H5D_COMPACT),
                           .contiguous = storage(H5D_CONTIGUOUS),
                           .chunked = storage(H5D_CHUNKED)};
    return sink_open(&writer->sink, descriptor) &&
           H5Pset_char_encoding(writer->link, H5T_CSET_UTF8) >= 0 &&
           H5Pset_fletcher32(writer->chunked) >= 0;
}

bool writer_close(FileWriter *writer) {
    hdf5_close(writer->chunked);
    hdf5_close(writer->contiguous);
    hdf5_close(writer->compact);
    hdf5_close(writer->link);
    bulk_free(&writer->bulk);
    return sink_close(&writer->sink);
}

static size_t text_width(const Entry *entry) {
    size_t width = 1;
    for (size_t i = 0; i < entry->texts.count; i++)
        width = size_max(width, strlen(entry->texts.items[i]));
    return width;
}

static hid_t create_dataset(const FileWriter *writer, const Entry *entry, hid_t type,
                            hid_t storage) {
    Shape shape = entry->shape;
    hsize_t extent[MAX_RANK];
    for (size_t axis = 0; axis < shape.rank; axis++) extent[axis] = shape.extent[axis];
    hid_t space =
        shape.rank ? H5Screate_simple((int)shape.rank, extent, NULL) : H5Screate(H5S_SCALAR);
    hid_t dataset =
        H5Dcreate2(writer->sink.file, entry->path, type, space, writer->link, storage, H5P_DEFAULT);
    hdf5_close(space);
    return dataset;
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

static bool place_chunks(FileWriter *writer, const Entry *entry, hid_t type) {
    Chunking chunking = choose_chunking(entry->shape);
    Chunk whole = chunk_around(&chunking, 0);
    if (H5Pset_chunk(writer->chunked, (int)entry->shape.rank, whole.extent) < 0) return false;
    hid_t dataset = create_dataset(writer, entry, type, writer->chunked);
    bool ok = dataset >= 0 && bulk_add(&writer->bulk, &writer->sink, dataset, entry);
    return hdf5_close(dataset) && ok;
}

bool attribute_write(hid_t object, const char *name, hid_t type, const void *value) {
    hid_t space = H5Screate(H5S_SCALAR);
    hid_t attribute = H5Acreate2(object, name, type, space, H5P_DEFAULT, H5P_DEFAULT);
    bool ok = attribute >= 0 && H5Awrite(attribute, type, value) >= 0;
    hdf5_close(space);
    return hdf5_close(attribute) && ok;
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
    char *packed = new_array(count, width);
    for (size_t i = 0; packed && i < count; i++)
        memcpy(packed + i * width, entry->texts.items[i], strlen(entry->texts.items[i]));
    hid_t type = H5Tcopy(H5T_C_S1);
    bool ok =
        packed && type >= 0 && count == shape_count(entry->shape) &&
        H5Tset_size(type, width) >= 0 && H5Tset_strpad(type, H5T_STR_NULLPAD) >= 0 &&
        H5Tset_cset(type, H5T_CSET_UTF8) >= 0 &&
        (count * width <= COMPACT_BYTES ? write_compact(writer, entry, type, packed)
                                        : write_hashed(writer, entry, type, packed, count * width));
    hdf5_close(type);
    free(packed);
    return ok;
}

mss_status dataset_write(FileWriter *writer, const Entry *entry, Error *error) {
    hid_t type = entry->kind == ENTRY_INTEGERS ? H5T_NATIVE_INT64 : H5T_NATIVE_DOUBLE;
    double items[COMPACT_BYTES / sizeof(double)];
    size_t count = shape_count(entry->shape);
    bool ok;
    if (entry->kind == ENTRY_TEXTS) {
        ok = write_texts(writer, entry);
    } else if (count > sizeof items / sizeof *items) {
        ok = place_chunks(writer, entry, type);
    } else {
        TRY(encode_items(entry, 0, count, items, error));
        ok = write_compact(writer, entry, type, items);
    }
    return ok ? MSS_OK : NOT_STORED(error, entry->path);
}
