/* Any text is either translated, or refused with a message. Nothing is compiled. */
#include <math.h>

#include "../unit/test_equations_text.h"

enum { MAX_FUZZED_NODES = 64 };

static void expect(bool holds) {
    if (!holds) abort();
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    Text config = {0};
    text_append(&config, (const char *)data, size);
    expect(!config.failed);
    Sections split = split_sections(config.data);
    EquationText text = equation_text(&split);
    text.directions[0].n %= MAX_FUZZED_NODES;

    EquationCode code;
    Error error = {""};
    mss_status status = equations_translate(&text, &code, &error);
    expect(status == MSS_OK ? code.source != NULL : status == MSS_INVALID && error.text[0]);
    for (size_t p = 0; p < code.parameter_count; p++) expect(isfinite(code.parameter_values[p]));
    equation_code_free(&code);

    double *values = new_doubles(text.parameters->count, 1);
    Ties ties = {0};
    expect(values && equations_constants(text.parameters, values, &ties, &error) != MSS_FAILED);
    free(values);
    free(ties.items);
    free_sections(&split);
    free(config.data);
    return 0;
}
