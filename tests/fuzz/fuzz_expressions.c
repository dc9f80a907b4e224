/* Any text is either translated, or refused with a message. Nothing is compiled. */
#include <math.h>

#include "../unit/test_equations_text.h"

enum { MAX_FUZZED_NODES = 64 };

static void expect(bool holds) {
    if (!holds) abort();
}

static void apply_initial(const EquationCode *code) {
    static const char label[] = "    model->state_size = ";
    size_t count = initial_random_count(code->initial),
           size = strtoul(strstr(code->plugin.source, label) + strlen(label), NULL, 10);
    double *noise = new_doubles(count, 1), *state = new_zeros(size, 1);
    Error error;
    expect(noise && state);
    for (size_t k = 0; k < count; k++) noise[k] = 0.25;
    expect(initial_apply(code->initial, code->parameter_values, noise, state, &error) !=
           MSS_FAILED);
    free(noise);
    free(state);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    Text config = {0};
    text_append(&config, (const char *)data, size);
    expect(!config.failed);
    Sections split = split_sections(config.data);
    EquationText text = equation_text(&split);
    for (size_t k = 0; k < text.indices->count; k++)
        split.sections[INDICES].lines[k].value[size_min(strlen(text.indices->lines[k].value), 2)] =
            0; /* small ranges */
    for (size_t a = 0; a < MSS_DIRECTIONS; a++) text.directions[a].n %= MAX_FUZZED_NODES >> (2 * a);

    EquationCode code;
    Error error = {""};
    mss_status status = equations_translate(&text, &code, &error);
    expect(status == MSS_OK ? code.plugin.source != NULL : status == MSS_INVALID && error.text[0]);
    for (size_t p = 0; p < code.parameter_count; p++) expect(isfinite(code.parameter_values[p]));
    if (code.initial) apply_initial(&code);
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
