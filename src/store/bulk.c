#include "store/bulk.h"

#include <math.h>

#include "store/checksum.h"
#include "store/system/disk.h"

enum {
    CHUNK_ITEMS = 16384, /* 128 KiB, which stays in cache from its copy to its write */
    FETCH_ITEMS = 32 * CHUNK_ITEMS
};

struct Placed {
    const Entry *entry;
    size_t first, count;
    size_t stored; /* the count with its padding */
    haddr_t address;
};

void bulk_free(Bulk *bulk) {
    free(bulk->chunks);
    *bulk = (Bulk){0};
}

Chunking choose_chunking(Shape shape) {
    size_t axis = shape.rank - 1, row_items = 1;
    while (axis && shape.extent[axis] <= CHUNK_ITEMS / row_items) row_items *= shape.extent[axis--];
    /* Even chunks, since the last is stored whole. */
    size_t extent = shape.extent[axis];
    return (Chunking){shape, axis, ceil_div(extent, ceil_div(extent, CHUNK_ITEMS / row_items))};
}

static bool append(Bulk *bulk, Placed chunk) {
    if (bulk->count == bulk->capacity) {
        size_t capacity = size_max(64, size_product(bulk->capacity, 2));
        Placed *chunks = realloc(bulk->chunks, size_product(capacity, sizeof *chunks));
        if (!chunks) return false;
        bulk->chunks = chunks, bulk->capacity = capacity;
    }
    bulk->chunks[bulk->count++] = chunk;
    return true;
}

bool bulk_add(Bulk *bulk, Sink *sink, hid_t dataset, const Entry *entry) {
    Chunking chunking = choose_chunking(entry->shape);
    size_t stored = chunk_around(&chunking, 0).count, total = shape_count(entry->shape);
    size_t size = stored * sizeof(double) + CHECKSUM_SIZE;
    void *placeholder = malloc(size);
    bool ok = placeholder != NULL;
    for (size_t first = 0; ok && first < total;) {
        Chunk chunk = chunk_around(&chunking, first);
        haddr_t address = sink_place_chunk(sink, dataset, chunk.corner, placeholder, size);
        ok = address != HADDR_UNDEF &&
             append(bulk, (Placed){entry, first, chunk.count, stored, address});
        first += chunk.count;
    }
    free(placeholder);
    return ok;
}

mss_status encode_items(const Entry *entry, size_t first, size_t count, double *to, Error *error) {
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

/* Chunks that are written together. */
typedef struct {
    const Placed *chunks;
    size_t count, items;
    int descriptor;
    double *fetched; /* (items) if they are a run of a fetched entry */
} Batch;

/* The checksum is appended here, since HDF5's filter is several times slower than the rest. */
static mss_status write_chunk(void *context, size_t index, Error *error) {
    const Batch *batch = context;
    const Placed *chunk = &batch->chunks[index];
    double *items = new_doubles(chunk->stored + 1, 1);
    if (!items) return OUT_OF_MEMORY(error);
    mss_status status = MSS_OK;
    if (chunk->entry->kind == ENTRY_FETCHED)
        copy_doubles(items, batch->fetched + (chunk->first - batch->chunks->first), chunk->count);
    else
        status = encode_items(chunk->entry, chunk->first, chunk->count, items, error);
    if (status == MSS_OK) {
        size_t size = chunk->stored * sizeof *items;
        zero_doubles(items + chunk->count, chunk->stored - chunk->count);
        checksum_append((unsigned char *)items, size);
        int cause = disk_write(batch->descriptor, chunk->address, items, size + CHECKSUM_SIZE);
        if (cause) status = WRITE_FAILED(error, cause);
    }
    free(items);
    return status;
}

static bool joins(const Batch *batch, const Placed *next) {
    const Entry *entry = batch->chunks->entry;
    if (entry->kind != ENTRY_FETCHED) return next->entry->kind != ENTRY_FETCHED;
    return next->entry == entry && batch->items + next->count <= FETCH_ITEMS;
}

static mss_status write_batch(Batch *batch, const Control *control, Error *error) {
    const Placed *first = batch->chunks;
    if (first->entry->kind == ENTRY_FETCHED) {
        batch->fetched = new_doubles(batch->items, 1);
        if (!batch->fetched) return OUT_OF_MEMORY(error);
        TRY(entry_read(first->entry, first->first, batch->items, batch->fetched, error));
    }
    /* File systems mostly take one write at a time, so little of the work is shared. */
    return parallel_if_large(control, batch->items / 8, batch->count, write_chunk, batch, error);
}

mss_status bulk_write(const Bulk *bulk, int descriptor, const Control *control, Error *error) {
    mss_status status = MSS_OK;
    for (size_t done = 0; status == MSS_OK && done < bulk->count;) {
        Batch batch = {.chunks = bulk->chunks + done, .descriptor = descriptor};
        for (; done < bulk->count && joins(&batch, &bulk->chunks[done]); done++)
            batch.items += batch.chunks[batch.count++].count;
        status = write_batch(&batch, control, error);
        free(batch.fetched);
    }
    return status;
}
