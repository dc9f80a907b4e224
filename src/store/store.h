/* Result files: a Record in HDF5, replaced atomically. */
#ifndef MSS_STORE_STORE_H
#define MSS_STORE_STORE_H

#include "base/record.h"

enum { STORE_FORMAT_VERSION = 1 };

/* Such as "1.10.8". */
const char *store_hdf5_version(void);

/* Whether the file starts with HDF5's signature. */
bool store_is_hdf5(const char *path);

/* Adds mss's own datasets whose paths start with `prefix` ("/" for all) to the record, with their
 * checksums verified. Never writes to the file or locks it. Matrices come back as padded reals.
 * The operator and the U_i, unless they are tiny, come as fetched entries: the file stays open
 * until record_free, and damage to them shows when they are read. */
mss_status store_read(const char *path, const char *prefix, Record *record, Error *error);

/* An older file, and what became of its user's additions. The lists start zeroed, and are the
 * caller's to free. */
typedef struct {
    const char *path;
    TextList renamed; /* "OLD is now NEW", where the name was taken */
    TextList missed;  /* what could not be copied */
} OlderFile;

/* The record, and what users have added to the older files. */
typedef struct {
    const Record *record;
    OlderFile *older_files;
    size_t older_count;
} FileContent;

/* Fills an empty file that is open for reading and writing. Equal records give equal bytes, in
 * whatever order their entries were added. A fetched entry is read once, in rising order and a
 * chunk at a time; a failure ends that. */
mss_status store_write(int descriptor, FileContent content, Error *error);

/* Whether both paths lead to one existing file. Either may be NULL. */
bool same_file(const char *a, const char *b);

/* Whether writing the output would replace or remove the file at `path`, by whatever links or
 * spelling. Neither needs to exist yet. */
bool output_replaces(const char *output, const char *path);

/* Whether `path` is one of the numbered names that output_set_aside may give. */
bool output_may_move_to(const char *output, const char *path);

/* Claims the path, replaces its file by these bytes, whole or not at all, and releases it. */
mss_status output_write_bytes(const char *path, const void *bytes, size_t size, Error *error);

/* The exclusive right to write one file. It ends with the process, however that ends. */
typedef struct OutputFile OutputFile;

/* Refuses a path that is not writable, or that another run has claimed, and removes what a
 * killed run left beside it. */
mss_status output_claim(const char *path, OutputFile **output, Error *error);

/* Discards a draft that was not committed. Accepts NULL. */
void output_release(OutputFile *output);

bool output_exists(OutputFile *output);

/* Moves the present file to the first free numbered name (ks.h5 to ks.1.h5), for free(). */
mss_status output_set_aside(OutputFile *output, char **new_path, Error *error);

/* Writes the next file beside the present one. */
mss_status output_draft(OutputFile *output, FileContent content, Error *error);

/* Makes the draft durable and puts it in the file's place. A failure leaves the older file whole.
 */
mss_status output_commit(OutputFile *output, Error *error);

#endif
