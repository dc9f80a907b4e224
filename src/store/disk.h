/* Writing that survives crashes, and says why it failed. The int results are 0 or an errno. */
#ifndef MSS_STORE_DISK_H
#define MSS_STORE_DISK_H

#include "base/error.h"

/* A file-size limit gives EFBIG, and no signal. */
int disk_write(int file, size_t offset, const void *bytes, size_t size);
int disk_resize(int file, size_t size);

/* What lies beyond the file's end, or cannot be read, comes as zeros. */
int disk_read(int file, size_t offset, void *bytes, size_t size);

/* Makes the file's content, or the names in the folder of `path`, durable. */
int disk_sync(int file);
int disk_sync_folder(const char *path);

/* With all that is in it, but not what its links point to. What cannot be removed stays. */
void disk_remove_folder(const char *folder);

/* Where the last part of a path starts. */
size_t disk_folder_length(const char *path);

/* Words the errno of a failed write, with its remedy. */
void disk_explain(int cause, Error *error);
#define WRITE_FAILED(error, cause) (disk_explain(cause, error), MSS_FAILED)

#endif
