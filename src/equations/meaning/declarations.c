#include "equations/meaning/declarations.h"

#include "base/memory.h"
#include "equations/meaning/parser.h"

enum { MOST_DECLARED = 32 };

static mss_status too_many(const Scope *scope, const SourceLine *line) {
    return MISTAKE(scope->error, line, line->key, "a section declares at most %d; remove some",
                   MOST_DECLARED);
}

static mss_status read_timeless(const Scope *scope, const SourceLine *line, Span span,
                                NodeId *value) {
    TRY(parse_field(scope, (Place){.line = line}, span, value));
    if (!depends(scope->graph, *value, ON_TIME)) return MSS_OK;
    return MISTAKE(
        scope->error, line, line->value,
        "this cannot use the time t or a delay; write it in the variables and parameters alone");
}

static mss_status read_conserved(System *system, const Scope *scope, const SourceSection *section) {
    if (section->count > MOST_DECLARED) return too_many(scope, section->lines + MOST_DECLARED);
    system->conserved = (Formulas){new_array(section->count, sizeof(Formula)), section->count};
    if (!system->conserved.items) return OUT_OF_MEMORY(scope->error);
    for (size_t k = 0; k < section->count; k++)
        TRY(read_timeless(scope, &section->lines[k], (Span){0}, &system->conserved.items[k].value));
    return MSS_OK;
}

/* The formulas of the symmetry with this name, which start as zeros. NULL if there are too many. */
static Formula *symmetry_named(System *system, Token name, Token names[MOST_DECLARED]) {
    size_t width = system->variable_names.count, count = system->symmetry_count, k = 0;
    while (k < count && !same_text(names[k], name)) k++;
    if (k == MOST_DECLARED) return NULL;
    Formula *formulas = system->symmetries.items + k * width;
    if (k < count) return formulas;
    names[k] = name;
    for (size_t v = 0; v < width; v++)
        formulas[v] = (Formula){ZERO, system->equations[v].slot, system->equations[v].rule};
    system->symmetries.count += width;
    system->symmetry_count++;
    return formulas;
}

static mss_status read_symmetries(System *system, const Scope *scope,
                                  const SourceSection *section) {
    Token names[MOST_DECLARED] = {0};
    system->symmetry_count = 0;
    system->symmetries.items = new_array(
        size_min(section->count, MOST_DECLARED) * system->variable_names.count, sizeof(Formula));
    if (!system->symmetries.items) return OUT_OF_MEMORY(scope->error);
    for (size_t k = 0; k < section->count; k++) {
        const SourceLine *line = &section->lines[k];
        LeftSide left;
        TRY(left_side_read(scope, line, &left));
        const Symbol *variable = scope_find(scope, left.name);
        if (!left.outer.kind || !variable || variable->role != VARIABLE ||
            (left.index && !(left.span.rank && same_span(left.span, variable->span))))
            return MISTAKE(scope->error, line, left.name.start,
                           "name the symmetry and a variable that it moves, as in turn(x) = -y or "
                           "turn(u[i]) = -v[i]");
        Formula *formula = symmetry_named(system, left.outer, names);
        if (!formula) return too_many(scope, line);
        while (formula->slot != variable->slot) formula++;
        TRY(read_timeless(scope, line, variable->span, &formula->value));
    }
    return MSS_OK;
}

mss_status read_declarations(System *system, const Scope *scope, const EquationText *text) {
    TRY(read_symmetries(system, scope, text->symmetries));
    return read_conserved(system, scope, text->conserved);
}
