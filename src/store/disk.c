#include "store/disk.h"

#include <errno.h>
#include <fcntl.h>
#include <ftw.h>
#include <stdio.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/memory.h"
#include "base/text.h"

static bool is_allowed(size_t size) {
    struct rlimit limit;
    return getrlimit(RLIMIT_FSIZE, &limit) != 0 || limit.rlim_cur == RLIM_INFINITY ||
           size <= limit.rlim_cur;
}

int disk_write(int file, size_t offset, const void *bytes, size_t size) {
    if (!is_allowed(offset + size)) return EFBIG;
    for (size_t done = 0; done < size;) {
        ssize_t count =
            pwrite(file, (const char *)bytes + done, size - done, (off_t)(offset + done));
        if (count < 0 && errno == EINTR) continue;
        if (count <= 0) return count ? errno : ENOSPC;
        done += (size_t)count;
    }
    return 0;
}

int disk_resize(int file, size_t size) {
    struct stat status;
    if (fstat(file, &status) != 0) return errno;
    if ((size_t)status.st_size == size) return 0;
    if (!is_allowed(size)) return EFBIG;
    while (ftruncate(file, (off_t)size) != 0)
        if (errno != EINTR) return errno;
    return 0;
}

int disk_read(int file, size_t offset, void *bytes, size_t size) {
    memset(bytes, 0, size);
    for (size_t done = 0; done < size;) {
        ssize_t count = pread(file, (char *)bytes + done, size - done, (off_t)(offset + done));
        if (count < 0 && errno == EINTR) continue;
        if (count <= 0) return count ? errno : 0;
        done += (size_t)count;
    }
    return 0;
}

int disk_sync(int file) {
    while (fsync(file) != 0) {
        if (errno == EINVAL || errno == ENOSYS || errno == ENOTSUP) break; /* it has no fsync */
        if (errno != EINTR) return errno;
    }
    return 0;
}

size_t disk_folder_length(const char *path) {
    const char *slash = strrchr(path, '/');
    return slash ? (size_t)(slash + 1 - path) : 0;
}

int disk_sync_folder(const char *path) {
    SCOPED char *name = format_string("%.*s.", (int)disk_folder_length(path), path);
    if (!name) return ENOMEM;
    int folder = open(name, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    int cause = folder < 0 ? errno : disk_sync(folder);
    if (folder >= 0) close(folder);
    return cause;
}

static int remove_entry(const char *path, const struct stat *facts, int kind, struct FTW *place) {
    (void)facts, (void)kind, (void)place;
    remove(path);
    return 0;
}

void disk_remove_folder(const char *folder) {
    enum { OPEN_FOLDERS = 4 };
    nftw(folder, remove_entry, OPEN_FOLDERS, FTW_DEPTH | FTW_PHYS | FTW_MOUNT);
}

static const char *remedy_for(int cause) {
    switch (cause) {
    case ENOSPC:
        return "the disk is full, so free some space or write elsewhere";
    case EDQUOT:
        return "free some of your quota, or write elsewhere";
    case EFBIG:
        return "raise the file-size limit (ulimit -f), or write elsewhere";
    case EACCES:
    case EPERM:
    case EROFS:
        return "make the file and its folder writable, or write elsewhere";
    case ENOENT:
    case ENOTDIR:
        return "create its folder, or write elsewhere";
    case ENAMETOOLONG:
        return "choose a shorter name";
    default:
        return "check the file system, or write elsewhere";
    }
}

void disk_explain(int cause, Error *error) {
    error_format(error, "cannot write it (%s); %s", strerror(cause), remedy_for(cause));
}
