/* Translates a bare-bones config, so that the equation tests need no config reader. */
#ifndef MSS_TESTS_EQUATIONS_TEXT_H
#define MSS_TESTS_EQUATIONS_TEXT_H

#include "base/memory.h"
#include "equations/equations.h"

enum {
    PARAMETERS,
    EQUATIONS,
    OBJECTIVES,
    SYMMETRIES,
    CONSERVED,
    INDICES,
    BOUNDARIES,
    INITIAL,
    ARRAYS,
    MODEL,
    SECTION_COUNT
};

typedef struct {
    char *copy;
    SourceSection sections[SECTION_COUNT];
    DataArray arrays[8];
} Sections;

static inline void free_sections(Sections *split) {
    free(split->copy);
    for (size_t k = 0; k < SECTION_COUNT; k++) free(split->sections[k].lines);
}

/* Lines are "key = value", spaced just so, and belong to [equations] until a header comes. */
static inline Sections split_sections(const char *config) {
    static const char *const headers[] = {
        "[parameters]", "[equations]",  "[objectives]", "[symmetries]", "[conserved]",
        "[indices]",    "[boundaries]", "[initial]",    "[data]",       "[model]"};
    Sections split = {.copy = strdup(config)};
    size_t lines = 1, section = EQUATIONS, number = 0;
    for (const char *at = config; *at; at++) lines += *at == '\n';
    for (size_t k = 0; k < SECTION_COUNT; k++)
        if (!(split.sections[k].lines = new_array(lines, sizeof(SourceLine)))) abort();
    for (char *rest = split.copy, *line; (line = strsep(&rest, "\n"));) {
        number++;
        size_t header = find_name(line, headers, SECTION_COUNT);
        if (header < SECTION_COUNT) section = header;
        char *equals = strstr(line, " = ");
        if (!equals) continue;
        *equals = '\0';
        SourceSection *into = &split.sections[section];
        into->lines[into->count++] =
            (SourceLine){line, equals + 3, "a.ini", number, 1, strlen(line) + 4};
    }
    return split;
}

/* Under [data], a value names one of these in place of a file. */
static inline DataArray sample_array(const SourceLine *line) {
    static uint32_t vector[] = {0, 1, 3, 4}, matrix[] = {0, 1, 0, 4, 1, 1, 3, 0, 3, 2, 3, 4, 4, 0},
                    wide[] = {0, 2, 1, 0, 1, 1, 4, 2},
                    tensor[] = {0, 1, 2, 0, 1, 3, 2, 2, 2, 3, 0, 1, 3, 2, 0};
    static double values[] = {0.5, -1.5, 2, 0.25, -0.75, 1.25, 3};
    if (!strcmp(line->value, "vector")) return (DataArray){line, 1, {5}, false, 4, vector, values};
    if (!strcmp(line->value, "wide")) return (DataArray){line, 2, {5, 3}, false, 4, wide, values};
    if (!strcmp(line->value, "tensor"))
        return (DataArray){line, 3, {4, 3, 4}, true, 5, tensor, values};
    return (DataArray){line,   2,     {5, 5}, false, strcmp(line->value, "empty") ? 7 : 0,
                       matrix, values};
}

/* Keys that end in 1 and 2 are those of the second and the third direction. */
static inline void read_model_line(const SourceLine *line, EquationText *text) {
    static const char *const edges[] = {"periodic", "zero", "clamped"};
    Direction *direction = text->directions + (strchr(line->key, '2')   ? 2
                                               : strchr(line->key, '1') ? 1
                                                                        : 0);
    if (*line->key == 'n') direction->n = strtoul(line->value, NULL, 10);
    if (*line->key == 'l') direction->length = strtod(line->value, NULL);
    if (*line->key == 'b') direction->edge = (Edge)find_name(line->value, edges, 3);
    for (size_t d = 0; d < MOST_DELAYS && *line->key == 'h'; d++)
        text->pieces[d] = strtoul(line->value, NULL, 10) % (MOST_HISTORY_PIECES + 1);
}

static inline EquationText equation_text(Sections *split) {
    const SourceSection *s = split->sections;
    EquationText text = {
        &s[PARAMETERS],
        &s[EQUATIONS],
        &s[OBJECTIVES],
        &s[SYMMETRIES],
        &s[CONSERVED],
        &s[INDICES],
        &s[BOUNDARIES],
        &s[INITIAL],
        .data = {split->arrays,
                 size_min(s[ARRAYS].count, sizeof split->arrays / sizeof *split->arrays)}};
    for (size_t k = 0; k < text.data.count; k++)
        split->arrays[k] = sample_array(&s[ARRAYS].lines[k]);
    for (size_t k = 0; k < s[MODEL].count; k++) read_model_line(&s[MODEL].lines[k], &text);
    return text;
}

static inline mss_status translate(const char *config, EquationCode *code, Error *error) {
    Sections split = split_sections(config);
    EquationText text = equation_text(&split);
    mss_status status = equations_translate(&text, code, error);
    free_sections(&split);
    return status;
}

#endif
