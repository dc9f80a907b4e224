/* Which paths of a result file are mss's own. Each file lists them, and the rest is the user's. */
#ifndef MSS_STORE_MANIFEST_H
#define MSS_STORE_MANIFEST_H

#include "base/record.h"
#include "store/hdf5_support.h"

typedef enum { USERS_PATH, OWN_GROUP, OWN_DATASET } PathOwner;

/* Lists the entries, which are sorted by path, in an attribute of the root. */
bool manifest_write(hid_t file, const Entry *entries, size_t count);

/* Free the list also after a failure. */
mss_status manifest_read(hid_t file, TextList *manifest, Error *error);

PathOwner manifest_owner(const TextList *manifest, const char *path);

#endif
