#include "store/fetch.h"

#include "store/dataset_read.h"

typedef struct {
    hid_t dataset;
    char *path;
    Chunking chunking;
    double *items;       /* room for a chunk, from the first fetch on */
    size_t first, count; /* of those that it holds */
} Window;

static void window_free(void *context) {
    Window *window = context;
    HostState host = hdf5_silence();
    hdf5_close(window->dataset);
    hdf5_restore(host);
    free(window->items);
    free(window->path);
    free(window);
}

static bool read_chunk(const Window *window, const Chunk *chunk) {
    HostState host = hdf5_silence();
    hid_t stored = H5Dget_space(window->dataset);
    hid_t held = H5Screate_simple((int)window->chunking.shape.rank, chunk->extent, NULL);
    bool ok =
        H5Sselect_hyperslab(stored, H5S_SELECT_SET, chunk->corner, NULL, chunk->extent, NULL) >=
            0 &&
        H5Dread(window->dataset, H5T_NATIVE_DOUBLE, held, stored, H5P_DEFAULT, window->items) >= 0;
    hdf5_close(held);
    hdf5_close(stored);
    if (!ok) hdf5_silence_at_exit();
    hdf5_restore(host);
    return ok;
}

static mss_status move_to(Window *window, size_t item, Error *error) {
    if (item >= window->first && item - window->first < window->count) return MSS_OK;
    if (!window->items) window->items = new_doubles(chunk_around(&window->chunking, 0).count, 1);
    if (!window->items) return OUT_OF_MEMORY(error);
    Chunk chunk = chunk_around(&window->chunking, item);
    window->count = 0;
    if (!read_chunk(window, &chunk)) return UNREADABLE(error, window->path);
    window->first = chunk.first, window->count = chunk.count;
    return MSS_OK;
}

static mss_status fetch(void *context, size_t first, size_t count, double *to, Error *error) {
    Window *window = context;
    size_t total = shape_count(window->chunking.shape);
    if (first > total || count > total - first) return DAMAGED(error, window->path);
    for (size_t done = 0; done < count;) {
        TRY(move_to(window, first + done, error));
        size_t offset = first + done - window->first;
        size_t taken = size_min(count - done, window->count - offset);
        copy_doubles(to + done, window->items + offset, taken);
        done += taken;
    }
    return MSS_OK;
}

mss_status fetch_later(hid_t dataset, const char *path, Chunking chunking, Record *record,
                       Error *error) {
    Window *window = malloc(sizeof *window);
    char *name = strdup(path);
    if (!window || !name || H5Iinc_ref(dataset) < 0) {
        free(window);
        free(name);
        return OUT_OF_MEMORY(error);
    }
    *window = (Window){.dataset = dataset, .path = name, .chunking = chunking};
    record_own_fetched(record, path, chunking.shape, (Fetcher){fetch, window}, window_free);
    return record->failed ? OUT_OF_MEMORY(error) : MSS_OK;
}
