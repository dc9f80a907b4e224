#include "config/path.h"

#include <errno.h>
#include <unistd.h>

#include "base/memory.h"
#include "base/text.h"
#include "config/characters.h"

static bool starts_with(const char *text, const char *start) {
    return strncmp(text, start, strlen(start)) == 0;
}

static const char *without_dot(const char *path) {
    while (starts_with(path, "./")) path += 1 + strspn(path + 1, "/");
    return path;
}

/* Appends the folder with its final slash. */
static mss_status append_folder(Text *text, const char *origin, Error *error) {
    /* A config that comes through a pipe has no folder of its own. */
    if (!origin || starts_with(origin, "/dev/fd/") || strcmp(origin, "/dev/stdin") == 0)
        origin = "";
    if (origin[0] != '/') {
        char *current = getcwd(NULL, 0);
        if (!current)
            return FAIL(error, MSS_FAILED, "cannot find the current folder (%s); give a full path",
                        strerror(errno));
        text_printf(text, "%s%s", current, strcmp(current, "/") == 0 ? "" : "/");
        free(current);
    }
    origin = without_dot(origin);
    const char *slash = strrchr(origin, '/');
    if (slash) text_append(text, origin, (size_t)(slash + 1 - origin));
    return MSS_OK;
}

mss_status path_resolve(const char *path, const char *origin, char **absolute, Error *error) {
    Text text = {0};
    if (starts_with(path, "~/")) {
        const char *home = getenv("HOME");
        if (!home || home[0] != '/')
            return FAIL(error, MSS_INVALID, "HOME is not set, so ~ is unknown; give a full path");
        text_printf(&text, "%s%s", home, path + 1);
    } else {
        if (path[0] != '/') TRY(append_folder(&text, origin, error));
        text_printf(&text, "%s", without_dot(path));
    }
    char *result = text_take(&text);
    if (!result) return OUT_OF_MEMORY(error);
    if (is_printable(result)) {
        *absolute = result;
        return MSS_OK;
    }
    error_format(error, "the path '%s' is not printable UTF-8; rename the file or its folder",
                 excerpt(result).text);
    free(result);
    return MSS_INVALID;
}
