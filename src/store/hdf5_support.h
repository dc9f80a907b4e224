/* What the reader and the writer share: the format's names, and care for HDF5's state. */
#ifndef MSS_STORE_HDF5_SUPPORT_H
#define MSS_STORE_HDF5_SUPPORT_H

#include <hdf5.h>
#include <stdbool.h>

#if !H5_VERSION_GE(1, 10, 3)
#error "HDF5 1.10.3 or later is needed"
#endif

#define VERSION_ATTRIBUTE "format_version"
#define MANIFEST_ATTRIBUTE "mss_datasets"

/* A long text can be neither compact nor, as a scalar, chunked. It carries its hash_bytes here. */
#define HASH_ATTRIBUTE "fnv1a_64"

/* How the program that hosts the library had set up HDF5. */
typedef struct {
    H5E_auto2_t printer;
    void *printer_data;
    unsigned plugins;
    bool printer_saved, plugins_saved;
} HostState;

/* Keeps HDF5 from printing its errors, and from loading a filter plugin on a file's word. */
HostState hdf5_silence(void);
void hdf5_restore(HostState host);

/* HDF5 leaks when it meets damaged metadata, and would complain of that as the process ends. */
void hdf5_silence_at_exit(void);

/* As H5Aexists, but a user's attribute that only a newer HDF5 can read is no failure. */
htri_t has_own_attribute(hid_t object, const char *name);

/* Closes an identifier of any kind. Accepts that of a failed call. */
bool hdf5_close(hid_t id);

#endif
