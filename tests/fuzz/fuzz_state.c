/* Any bytes are a whole, finite state or a one-line error. */
#include <math.h>

#include "base/memory.h"
#include "config/state_file.h"

enum { LARGEST_SIZE = 4 };

static void check_outcome(mss_status status, double *state, size_t size, const Error *error) {
    if (status != MSS_OK && (status != MSS_INVALID || strchr(error->text, '\n'))) abort();
    for (size_t i = 0; i < size; i++) {
        if (status == MSS_OK && !isfinite(state[i])) abort();
        state[i] = NAN;
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t count) {
    const char *bytes = count ? (const char *)data : "";
    char *list = strndup(bytes, count);
    for (size_t size = 1; list && size <= LARGEST_SIZE; size++) {
        double *state = new_array(size, sizeof *state);
        if (!state) break;
        for (size_t i = 0; i < size; i++) state[i] = NAN;
        Error error;
        static const char *const names[] = {"x", "y", "z"};
        StateLayout layout = size == LARGEST_SIZE ? (StateLayout){size, 2, {2, 2}, names}
                                                  : (StateLayout){size, 1, {size}, names};
        check_outcome(state_from_bytes("u", bytes, count, layout, state, &error), state, size,
                      &error);
        check_outcome(state_from_list(list, size, state, &error), state, size, &error);
        free(state);
    }
    free(list);
    return 0;
}
