/* What the reader and the writer share: the format's names, HDF5's state, attributes and chunks. */
#ifndef MSS_STORE_HDF5_SUPPORT_H
#define MSS_STORE_HDF5_SUPPORT_H

#include <hdf5.h>
#include <stdbool.h>

#include "base/record.h"

#if !H5_VERSION_GE(1, 10, 3)
#error "HDF5 1.10.3 or later is needed"
#endif

#define VERSION_ATTRIBUTE "format_version"
#define MANIFEST_ATTRIBUTE "mss_datasets"
#define SCALES_ATTRIBUTE "mss_scales" /* those of the manifest that are only there as scales */
#define FINGERPRINT_ATTRIBUTE "mss_scales_fnv1a_64"

/* A long text can be neither compact nor, as a scalar, chunked. It carries its hash_bytes here. */
#define HASH_ATTRIBUTE "fnv1a_64"

/* The error for a part of the file that cannot be used. */
#define UNUSABLE(error, part, fault)                                                               \
    FAIL(error, MSS_FAILED, "%s %s; restore the file from a copy, or start a new run", part, fault)

/* How the program that hosts the library had set up HDF5. */
typedef struct {
    H5E_auto2_t printer;
    void *printer_data;
    unsigned plugins;
    bool printer_saved, plugins_saved;
} Hdf5Settings;

/* Keeps HDF5 from printing its errors, and from loading a filter plugin on a file's word. */
Hdf5Settings hdf5_silence(void);
void hdf5_restore(Hdf5Settings host);

/* HDF5 leaks when it meets damaged metadata, and would complain of that as the process ends. */
void hdf5_silence_at_exit(void);

/* Closes an identifier of any kind. Accepts that of a failed call. */
bool hdf5_close(hid_t id);

/* A local identifier that is closed at every exit of its block. */
#define SCOPED_ID SCOPED_BY(close_variable) hid_t
static inline void close_variable(const hid_t *id) {
    hdf5_close(*id);
}

/* As H5Aexists, but a user's attribute that only a newer HDF5 can read is no failure. */
htri_t has_own_attribute(hid_t object, const char *name);

/* Of one value. Only an integer is read. */
bool attribute_read(hid_t object, const char *name, hid_t type, void *value);
bool attribute_write(hid_t object, const char *name, hid_t type, const void *value);

/* Of one text of fixed length. It is for free(), and NULL after any failure. */
char *attribute_read_text(hid_t object, const char *name);
bool attribute_write_text(hid_t object, const char *name, const char *text);

/* Cuts an array into chunks that span whole trailing axes, so that each is one run of its items. */
typedef struct {
    Shape shape; /* without an empty axis */
    size_t axis; /* the one that is cut; along earlier ones, a chunk has the extent 1 */
    size_t rows; /* a whole chunk's extent along it */
} Chunking;

typedef struct {
    size_t first, count; /* of its items; the last chunk along the axis may have fewer */
    hsize_t corner[MAX_AXES], extent[MAX_AXES];
} Chunk;

/* The chunk that holds the item. That of item 0 is whole. */
Chunk chunk_around(const Chunking *chunking, size_t item);

/* Moves a chunk between a dataset and `items`, which are of the given type. */
typedef enum { FROM_FILE, TO_FILE } ChunkDirection;
bool chunk_transfer(hid_t dataset, const Chunk *chunk, ChunkDirection direction, hid_t type,
                    void *items);

#endif
