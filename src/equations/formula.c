#include "equations/formula.h"

#include <stdlib.h>
#include <string.h>

#include "equations/equations.h"

mss_status formula_value(const char *formula, double *value, Error *error) {
    SourceLine line = {.key = "", .value = (char *)formula, .file = ""};
    Ties ties = {0};
    mss_status status = equations_constants(&(SourceSection){&line, 1}, value, &ties, error);
    free(ties.items);
    if (status != MSS_INVALID) return status;
    /* The line has no place to name, and the remedy after the cause is meant for a parameter. */
    Error mistake = *error;
    const char *cause = mistake.text + strspn(mistake.text, ": ");
    return FAIL(error, status, "%.*s", (int)strcspn(cause, ";\n"), cause);
}
