/* Opens a result file, and finds its datasets. */
#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/memory.h"
#include "store/dataset_read.h"
#include "store/store.h"

bool store_is_hdf5(const char *path) {
    static const char signature[] = "\x89HDF\r\n\x1a\n";
    char start[sizeof signature - 1];
    struct stat status;
    /* Even opening a pipe would disturb it, and a config may come through one. */
    if (stat(path, &status) != 0 || !S_ISREG(status.st_mode)) return false;
    int file = open(path, O_RDONLY | O_CLOEXEC);
    if (file < 0) return false;
    bool found = pread(file, start, sizeof start, 0) == (ssize_t)sizeof start &&
                 memcmp(start, signature, sizeof start) == 0;
    close(file);
    return found;
}

static hid_t open_unlocked(const char *path) {
    hid_t access = H5Pcreate(H5P_FILE_ACCESS);
    bool ok = access >= 0 && H5Pset_fapl_sec2(access) >= 0;
#if H5_VERSION_GE(1, 12, 1) || (H5_VERSION_GE(1, 10, 7) && !H5_VERSION_GE(1, 11, 0))
    ok = ok && H5Pset_file_locking(access, false, true) >= 0;
#endif
    hid_t file = ok ? H5Fopen(path, H5F_ACC_RDONLY, access) : H5I_INVALID_HID;
    hdf5_close(access);
    return file;
}

static mss_status check_version(hid_t file, Error *error) {
    htri_t present = H5Aexists(file, VERSION_ATTRIBUTE);
    if (present < 0) return UNUSABLE(error, "the root group", "is damaged");
    int64_t version;
    if (!present || !attribute_read(file, VERSION_ATTRIBUTE, H5T_NATIVE_INT64, &version) ||
        version < 1)
        return FAIL(error, MSS_FAILED,
                    "an HDF5 file, but not a result of mss (it has no valid " VERSION_ATTRIBUTE
                    "); name another file");
    if (version > STORE_FORMAT_VERSION)
        return FAIL(error, MSS_FAILED,
                    VERSION_ATTRIBUTE " %lld is newer than the %d that this mss reads; use a newer "
                                      "mss",
                    (long long)version, STORE_FORMAT_VERSION);
    return MSS_OK;
}

typedef struct {
    hid_t file;
    size_t file_size;
    const char *prefix;
    Record *record;
    Error *error;
    mss_status status;
} Reader;

static mss_status read_link(const Reader *reader, const char *path, H5L_type_t type) {
    if (type == H5L_TYPE_SOFT || strncmp(path, reader->prefix, strlen(reader->prefix)) != 0)
        return MSS_OK;
    if (type != H5L_TYPE_HARD) return UNUSABLE(reader->error, path, "links to another file");
    hid_t object = H5Oopen(reader->file, path, H5P_DEFAULT);
    if (object < 0) return UNUSABLE(reader->error, path, "is damaged");
    mss_status status = MSS_OK;
    if (H5Iget_type(object) == H5I_DATASET)
        status = dataset_read(object, path, reader->file_size, reader->record, reader->error);
    hdf5_close(object);
    return status;
}

static herr_t visit_link(hid_t group, const char *name, const H5L_info_t *link, void *context) {
    (void)group;
    Reader *reader = context;
    char *path = format_string("/%s", name);
    reader->status = path ? read_link(reader, path, link->type) : OUT_OF_MEMORY(reader->error);
    free(path);
    return reader->status != MSS_OK; /* a positive value ends the visit */
}

static mss_status read_open_file(Reader *reader) {
    hsize_t size;
    if (reader->file < 0 || H5Fget_filesize(reader->file, &size) < 0)
        return UNUSABLE(reader->error, "the file", "is truncated or damaged");
    reader->file_size = (size_t)size;
    TRY(check_version(reader->file, reader->error));
    /* In any other order HDF5 builds a table, which it frees wrongly if the group is damaged. */
    if (H5Lvisit(reader->file, H5_INDEX_NAME, H5_ITER_NATIVE, visit_link, reader) < 0)
        return UNUSABLE(reader->error, "the list of datasets", "is damaged");
    return reader->status;
}

static mss_status read_file(const char *path, const char *prefix, Record *record, Error *error) {
    if (access(path, R_OK) != 0) {
        mss_status status = errno == ENOENT || errno == ENOTDIR ? MSS_INVALID : MSS_FAILED;
        return FAIL(error, status, "cannot read it (%s); check the path and its permissions",
                    strerror(errno));
    }
    if (!store_is_hdf5(path))
        return FAIL(error, MSS_FAILED,
                    "not an HDF5 file, or a damaged one; name a result of mss, or start a new run");
    ErrorPrinter printer = hdf5_silence();
    Reader reader = {
        .file = open_unlocked(path), .prefix = prefix, .record = record, .error = error};
    mss_status status = read_open_file(&reader);
    hdf5_close(reader.file);
    if (status != MSS_OK) hdf5_silence_at_exit();
    hdf5_restore(printer);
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
