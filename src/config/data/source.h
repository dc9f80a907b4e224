/* The value of a [data] line: a file, and what cannot be seen from the file itself. */
#ifndef MSS_CONFIG_DATA_SOURCE_H
#define MSS_CONFIG_DATA_SOURCE_H

#include <stdbool.h>

#include "base/source.h"

typedef enum { ASK_INDICES, ASK_SYMMETRIC, ASK_HEADER, ASK_ROW_NAMES, ASK_DECIMAL, ASK_COUNT } Ask;
typedef enum { UNSAID, SAID_NO, SAID_YES, FROM_0, FROM_1, DECIMAL_POINT, DECIMAL_COMMA } Said;

typedef struct {
    char *path; /* for free(), also after a failure */
    Said said[ASK_COUNT];
    size_t nodes[2]; /* of the grid along its first two directions, or along its only one; 0 if
                        unknown */
} DataSource;

/* Splits "edges.txt, indices from 0, symmetric". */
mss_status data_source_read(const char *value, DataSource *source, Error *error);

/* Checks the line's name, and respells its value with an absolute path. */
mss_status data_line_resolve(SourceLine *line, Error *error);

/* Whether a resolved line asks for what a stored one did, though its config may have moved. */
bool data_line_matches(const SourceLine *line, const SourceLine *stored);

#endif
