/* Copies values of any HDF5 type from one file to another, with the references among them. */
#ifndef MSS_STORE_VALUES_H
#define MSS_STORE_VALUES_H

#include "base/text.h"
#include "store/hdf5_support.h"

typedef struct {
    hid_t from, to; /* the files */
    /* The path in `to` of the object at this address in `from`; NULL if it has none. */
    const char *(*locate)(void *context, hobj_ref_t address);
    void *context;
} ReferenceMap;

/* In the order of their creation if the object tracks it, and otherwise by name. */
bool attribute_names(hid_t object, TextList *names);

bool attribute_copy(const ReferenceMap *map, hid_t from, hid_t to, const char *name);

/* H5Ocopy crashes on a damaged index of chunks, and on values that it must unpack and cannot. So
 * this tries them first. */
bool is_safe_to_copy(hid_t dataset);

/* Mends the references in a dataset that H5Ocopy has copied. */
bool references_copy(const ReferenceMap *map, hid_t from, hid_t to);

/* A soft or external link, as its text. */
bool link_copy(hid_t from, const char *path, hid_t to, const char *target, hid_t properties);

#endif
