/* Any bytes are an array that keeps the promises of a DataArray, or a one-line error. */
#include <math.h>

#include "base/memory.h"
#include "config/data_file.h"

static void require(bool condition) {
    if (!condition) abort();
}

static void check_array(const DataArray *array) {
    size_t rank = array->axes;
    require(rank >= 1 && rank <= MOST_DATA_INDICES);
    for (size_t axis = 0; axis < rank; axis++)
        require(array->shape[axis] >= 1 && array->shape[axis] <= MOST_DATA_EXTENT);
    for (size_t k = 0; k < array->count; k++) {
        const uint32_t *at = array->indices + k * rank;
        require(isfinite(array->values[k]) && array->values[k] != 0);
        for (size_t axis = 0; axis < rank; axis++) require(at[axis] < array->shape[axis]);
        size_t axis = 0;
        while (k && axis + 1 < rank && at[axis] == (at - rank)[axis]) axis++;
        require(!k || at[axis] > (at - rank)[axis]);
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t count) {
    static const char *const values[] = {"a.csv",
                                         "a.tns",
                                         "a.txt, indices from 0",
                                         "a.txt, indices from 1, symmetric, no header",
                                         "a.csv, header, row names, decimal comma",
                                         "a.csv, no header, no row names, decimal point"};
    for (size_t k = 0; k < sizeof values / sizeof *values; k++) {
        InputFile file;
        DataReadings found;
        Error error;
        require(input_file_parse(values[k], &file, &error) == MSS_OK);
        mss_status status =
            data_from_bytes(&file, count ? (const char *)data : "", count, &found, &error);
        require(status != MSS_OK || found.count);
        for (size_t r = 0; status == MSS_OK && r < found.count; r++) check_array(&found.arrays[r]);
        require(status == MSS_OK || (status == MSS_INVALID && !strchr(error.text, '\n')));
        data_readings_free(&found);
        free(file.path);
    }
    return 0;
}
