/* The files under [data], as people and their programs save them. */
#ifndef MSS_CONFIG_DATA_FILE_H
#define MSS_CONFIG_DATA_FILE_H

#include "config/table.h"

/* The arrays that a file may stand for. Mostly there is one; otherwise the caller must find that
 * only one can be meant, or refuse the file. Free it also after a failure. */
typedef struct {
    DataArray arrays[MOST_READINGS]; /* without their lines */
    TableReading readings[MOST_READINGS];
    size_t count;
    size_t first_line; /* of the numbers */
} DataReadings;

mss_status data_from_file(const InputFile *file, DataReadings *data, Error *error);
mss_status data_from_bytes(const InputFile *file, const char *bytes, size_t count,
                           DataReadings *data, Error *error);
void data_readings_free(DataReadings *data);

#endif
