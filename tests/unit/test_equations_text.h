/* Translates a bare-bones config, so that the equation tests need no config reader. */
#ifndef MSS_TESTS_EQUATIONS_TEXT_H
#define MSS_TESTS_EQUATIONS_TEXT_H

#include "base/memory.h"
#include "equations/equations.h"

enum { PARAMETERS, EQUATIONS, OBJECTIVES, SYMMETRIES, CONSERVED, MODEL, SECTION_COUNT };

typedef struct {
    char *copy;
    SourceSection sections[SECTION_COUNT];
} Sections;

static inline void free_sections(Sections *split) {
    free(split->copy);
    for (size_t k = 0; k < SECTION_COUNT; k++) free(split->sections[k].lines);
}

/* Lines are "key = value", spaced just so, and belong to [equations] until a header comes. */
static inline Sections split_sections(const char *config) {
    static const char *const headers[] = {"[parameters]", "[equations]", "[objectives]",
                                          "[symmetries]", "[conserved]", "[model]"};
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

static inline EquationText equation_text(const Sections *split) {
    static const char *const edges[] = {"periodic", "zero"};
    const SourceSection *sections = split->sections;
    EquationText text = {&sections[PARAMETERS], &sections[EQUATIONS], &sections[OBJECTIVES],
                         .symmetries = &sections[SYMMETRIES], .conserved = &sections[CONSERVED]};
    for (size_t k = 0; k < sections[MODEL].count; k++) {
        const SourceLine *line = &sections[MODEL].lines[k];
        if (strcmp(line->key, "n") == 0) text.directions[0].n = strtoul(line->value, NULL, 10);
        for (size_t d = 0; d < MOST_DELAYS && strcmp(line->key, "history") == 0; d++)
            text.pieces[d] = strtoul(line->value, NULL, 10) % (MOST_HISTORY_PIECES + 1);
        if (strcmp(line->key, "length") == 0) text.directions[0].length = strtod(line->value, NULL);
        if (strcmp(line->key, "boundary") == 0)
            text.directions[0].edge = (Edge)find_name(line->value, edges, 2);
    }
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
