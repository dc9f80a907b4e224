/* Any bytes are a config or a one-line error, and a written config reads back as itself. */
#include <stdlib.h>
#include <string.h>

#include "config/config.h"
#include "equations/equations.h"

static void require(bool condition) {
    if (!condition) abort();
}

static void check_fixed_point(const Config *config) {
    Config again;
    Error error;
    char *written = config_write(config);
    require(written && config_init(&again, &error) == MSS_OK);
    require(config_read_bytes(&again, "/other/b.ini", written, strlen(written), &error) == MSS_OK);
    char *rewritten = config_write(&again);
    require(rewritten && strcmp(written, rewritten) == 0 && !config_changes(config, &again));
    free(rewritten);
    free(written);
    config_free(&again);
}

static void check_outcome(mss_status status, const Error *error) {
    require(status == MSS_OK || (status == MSS_INVALID && !strchr(error->text, '\n')));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    Config config;
    Error error;
    require(config_init(&config, &error) == MSS_OK);
    config.evaluate = formula_value;
    check_outcome(config_read_bytes(&config, "/runs/a.ini", (const char *)data, size, &error),
                  &error);

    /* The same bytes as a section.key=value of the command line. */
    char *key = strndup(size ? (const char *)data : "", size);
    char *value = key ? strchr(key, '=') : NULL;
    if (value) {
        *value++ = '\0';
        check_outcome(config_set(&config, key, value, &error), &error);
    }
    free(key);

    check_fixed_point(&config);
    config_free(&config);
    return 0;
}
