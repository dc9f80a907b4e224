/* Paths in a config, which are held absolute so that a stored config runs from anywhere. */
#ifndef MSS_CONFIG_PATH_H
#define MSS_CONFIG_PATH_H

#include "base/error.h"

/* Takes `path` from the folder of the file `origin`, or from the current folder if that is NULL.
 * *absolute is for free(). */
mss_status path_resolve(const char *path, const char *origin, char **absolute, Error *error);

#endif
