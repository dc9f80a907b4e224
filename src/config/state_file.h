/* Initial states, as people write and save them. */
#ifndef MSS_CONFIG_STATE_FILE_H
#define MSS_CONFIG_STATE_FILE_H

#include <stdbool.h>

#include "base/error.h"
#include "mss_model.h"

/* What settings.time.initial holds. A file is held as an absolute path, with its options. */
typedef enum { INITIAL_RANDOM, INITIAL_LIST, INITIAL_FILE } InitialKind;
InitialKind initial_kind(const char *value);

/* A state as an array in C order. Its first index runs over the variables, and the others over the
 * grid that they all share, if they do. */
typedef struct {
    size_t size, axes, shape[1 + MSS_DIRECTIONS];
    const char *const *names; /* (shape[0]), or NULL */
} StateLayout;

/* Each fills the state with exactly its count of finite numbers, or says what is wrong. `value` is
 * a path and its options. */
mss_status state_from_list(const char *list, size_t size, double *state, Error *error);
mss_status state_from_file(const char *value, StateLayout layout, double *state, Error *error);
mss_status state_from_bytes(const char *value, const char *bytes, size_t count, StateLayout layout,
                            double *state, Error *error);

/* How many numbers a list or a file holds, for a model that takes its size from them. */
mss_status state_count(const char *initial, size_t *count, Error *error);

#endif
