/* The keys that may have one value for each direction of the grid, such as model.n. */
#ifndef MSS_CONFIG_VALUES_DIRECTIONS_H
#define MSS_CONFIG_VALUES_DIRECTIONS_H

#include "base/error.h"
#include "base/text.h"
#include "config/keys.h"

/* Splits "64, 32", "64 x 32" or "[64, 32]". Free the parts also after a failure. */
mss_status directions_split(const Key *key, const char *text, TextList *parts, Error *error);

/* One length or boundary stands for all directions. */
bool directions_equal(const PerDirection *a, const PerDirection *b, const Key *key);

#endif
