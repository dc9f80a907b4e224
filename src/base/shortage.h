/* For a trial that may fail: a lack of memory must not pass for its outcome. */
#ifndef MSS_BASE_SHORTAGE_H
#define MSS_BASE_SHORTAGE_H

#include <stdbool.h>
#include <string.h>

#include "base/error.h"

static inline bool is_out_of_memory(const Error *error) {
    return strstr(error->text, SHORTAGE_WORDS);
}

#endif
