/* The files under [data], as people and their programs save them. */
#ifndef MSS_CONFIG_DATA_DATA_FILE_H
#define MSS_CONFIG_DATA_DATA_FILE_H

#include "base/data.h"
#include "config/data/source.h"

/* Each fills all of the array but its line. Free the array also after a failure. */
mss_status data_from_file(const DataSource *source, DataArray *array, Error *error);
mss_status data_from_bytes(const DataSource *source, const char *bytes, size_t count,
                           DataArray *array, Error *error);

#endif
