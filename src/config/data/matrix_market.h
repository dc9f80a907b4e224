/* Real matrices in the Matrix Market format. */
#ifndef MSS_CONFIG_DATA_MATRIX_MARKET_H
#define MSS_CONFIG_DATA_MATRIX_MARKET_H

#include "config/data/entries.h"

bool is_matrix_market(const char *text);

/* Cuts the text up, and sets the array's rank and shape. After a failure *line is where it lies. */
mss_status matrix_market_read(char *text, DataEntries *entries, DataArray *array, size_t *line,
                              Error *error);

#endif
