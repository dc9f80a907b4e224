#include "store/write.h"

#include <pthread.h>

#include "store/additions.h"
#include "store/dataset_write.h"
#include "store/manifest.h"
#include "store/store.h"
#include "store/system/disk.h"

/* Creates the groups of `path` that the path before it, in sorted order, did not have. Those that
 * HDF5 creates on its own carry a timestamp. */
static bool create_groups(hid_t file, const char *path, const char *previous) {
    if (strncmp(path, previous, disk_folder_length(path)) == 0) return true;
    char *group = strdup(path);
    hid_t properties = H5Pcreate(H5P_GROUP_CREATE);
    bool ok = group && properties >= 0 && H5Pset_obj_track_times(properties, false) >= 0;
    for (size_t end = 1; ok && path[end]; end++) {
        if (path[end] != '/' || strncmp(path, previous, end + 1) == 0) continue;
        group[end] = '\0';
        ok = hdf5_close(H5Gcreate2(file, group, H5P_DEFAULT, properties, H5P_DEFAULT));
        group[end] = '/';
    }
    hdf5_close(properties);
    free(group);
    return ok;
}

static int compare_paths(const void *a, const void *b) {
    return strcmp(((const Entry *)a)->path, ((const Entry *)b)->path);
}

static mss_status write_entries(FileWriter *writer, const Entry *sorted, size_t count,
                                const Control *control, Error *error) {
    hid_t file = writer->sink.file;
    if (!attribute_write(file, VERSION_ATTRIBUTE, H5T_NATIVE_INT64,
                         &(int64_t){STORE_FORMAT_VERSION}))
        return NOT_STORED(error, VERSION_ATTRIBUTE);
    if (!manifest_write(file, sorted, count)) return NOT_STORED(error, MANIFEST_ATTRIBUTE);
    for (size_t i = 0; i < count; i++) {
        if (!create_groups(file, sorted[i].path, i ? sorted[i - 1].path : ""))
            return NOT_STORED(error, sorted[i].path);
        TRY(dataset_write(writer, &sorted[i], error));
    }
    if (writer->sink.failure) return WRITE_FAILED(error, writer->sink.failure);
    return bulk_write(&writer->bulk, writer->sink.descriptor, control, error);
}

static mss_status write_file(int descriptor, Content content, const Entry *sorted,
                             const Control *control, Error *error) {
    FileWriter writer;
    mss_status status = writer_open(&writer, descriptor)
                            ? write_entries(&writer, sorted, content.record->count, control, error)
                            : NOT_STORED(error, "the file");
    /* What h5py adds with libver="latest" cannot be copied into an older format. */
    if (status == MSS_OK)
        H5Fset_libver_bounds(writer.sink.file, H5F_LIBVER_V110, H5F_LIBVER_LATEST);
    for (size_t i = 0; status == MSS_OK && !writer.sink.failure && i < content.donor_count; i++) {
        additions_copy(&content.donors[i], writer.sink.file, content.record);
        if (content.donors[i].missed.failed) status = OUT_OF_MEMORY(error);
    }
    bool closed = writer_close(&writer);
    TRY(status);
    if (writer.sink.failure) return WRITE_FAILED(error, writer.sink.failure);
    return closed ? MSS_OK : NOT_STORED(error, "the file");
}

mss_status store_write(int descriptor, Content content, const Control *control, Error *error) {
    const Record *record = content.record;
    Entry *sorted = record->failed ? NULL : new_array(record->count, sizeof *sorted);
    if (!sorted) return OUT_OF_MEMORY(error);
    for (size_t i = 0; i < record->count; i++) sorted[i] = record->entries[i];
    qsort(sorted, record->count, sizeof *sorted, compare_paths);
    HostState host = hdf5_silence();
    mss_status status = write_file(descriptor, content, sorted, control, error);
    hdf5_restore(host);
    free(sorted);
    return status;
}

/* ---- The rehearsal. */

/* A child that was forked in the middle of it would find HDF5 locked for ever. */
static pthread_mutex_t rehearsing = PTHREAD_MUTEX_INITIALIZER;

static void begin_rehearsal(void) {
    pthread_mutex_lock(&rehearsing);
}

static void end_rehearsal(void) {
    pthread_mutex_unlock(&rehearsing);
}

/* The sink has no file, and bears that like any failure. The large array only gets its places. */
static void rehearse(void) {
    enum { NO_DESCRIPTOR = -1, LARGE = 1 << 15 };
    if (pthread_atfork(begin_rehearsal, end_rehearsal, end_rehearsal) != 0) return;
    const Entry entries[] = {{.path = "/a/large", .kind = ENTRY_REALS, .shape = SHAPE(LARGE)},
                             {.path = "/a/small", .kind = ENTRY_REALS, .numbers = &(double){0}},
                             {.path = "/a/texts", .kind = ENTRY_TEXTS, .shape = SHAPE(0)}};
    begin_rehearsal();
    H5Eset_auto2(H5E_DEFAULT, NULL, NULL); /* for this thread */
    FileWriter writer;
    bool ok = writer_open(&writer, NO_DESCRIPTOR) && create_groups(writer.sink.file, "/a/", "") &&
              manifest_write(writer.sink.file, entries, 1);
    for (size_t i = 0; ok && i < sizeof entries / sizeof *entries; i++)
        ok = dataset_write(&writer, &entries[i], &(Error){0}) == MSS_OK;
    writer_close(&writer);
    H5Eclear2(H5E_DEFAULT);
    end_rehearsal();
}

void store_rehearse(void) {
#ifdef H5_HAVE_THREADSAFE /* the program may use HDF5 meanwhile */
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, rehearse);
#endif
}
