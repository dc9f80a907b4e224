#include "equations/meaning/system.h"

#include <math.h>

#include "base/memory.h"
#include "equations/graph/algebra.h"
#include "equations/meaning/sections.h"

enum { MAX_LINES = 20000, MAX_LINE_BYTES = 1 << 20 };

static mss_status require_section_size(const SourceSection *section, Error *error) {
    for (size_t k = 0; k < section->count; k++) {
        const SourceLine *line = &section->lines[k];
        if (k == MAX_LINES || strlen(line->key) + strlen(line->value) > MAX_LINE_BYTES)
            return MISTAKE(error, line, line->key,
                           "a section holds at most %d lines of %d bytes; write repeated terms as "
                           "a field u[i], or write the model as a plugin",
                           MAX_LINES, MAX_LINE_BYTES);
    }
    return MSS_OK;
}

static void add_axis(Scope *scope, Token name, Direction direction) {
    bool face = direction.edge == EDGE_ZERO_FLUX;
    Axis axis = {scope->axis_count,
                 (long)direction.n,
                 direction.length,
                 direction.edge == EDGE_PERIODIC,
                 {face, face}};
    scope->axes[scope->axis_count++] = (NamedAxis){name, axis, direction.edge};
}

static mss_status read_range(Scope *scope, const SourceLine *line) {
    Token name = token_at(line->key);
    if (name.kind != TOKEN_NAME || token_after(name).kind != TOKEN_END)
        return MISTAKE(scope->error, line, line->key,
                       "the left side is the name of an index; write it like j = 256");
    if (axis_named(scope, name) < scope->axis_count)
        return MISTAKE(scope->error, line, line->key,
                       "%s already has a range, from n under [model] or from a line above; name "
                       "this index otherwise",
                       SHOWN(name));
    if (scope->axis_count == MOST_AXES)
        return MISTAKE(scope->error, line, line->key,
                       "there are more than %d indices; let fields of one size share one",
                       MOST_AXES);
    NodeId size = ZERO;
    TRY(parse_value(scope, (ParseContext){line, &(IndexFrame){0}, .in_range = true}, &size));
    double n = scope->graph->nodes[size].value;
    if (!is_constant(scope->graph, size) || n != floor(n) || n < 1 || n > MAX_STATE_SIZE)
        return MISTAKE(
            scope->error, line, line->value,
            "this is the number of values that the index takes; give a whole number from 1 to %d",
            MAX_STATE_SIZE);
    add_axis(scope, name, (Direction){.n = (size_t)n});
    return MSS_OK;
}

/* Comes before the scope has any symbols. */
static mss_status read_axes(Scope *scope, const EquationText *text) {
    for (size_t a = 0; a < GRID_AXES && text->directions[a].n; a++) {
        Direction direction = text->directions[a];
        if (direction.n <= MAX_STATE_SIZE)
            add_axis(scope, (Token){TOKEN_NAME, &"ijk"[a], 1}, direction);
        scope->direction_count = scope->axis_count;
        if (direction.n > MAX_STATE_SIZE || span_size(scope, model_span(scope)) > MAX_STATE_SIZE ||
            !isfinite(direction.length) || direction.length < 0)
            return FAIL(
                scope->error, MSS_INVALID,
                "under [model], give an n of at most %d nodes in all, and a positive length",
                MAX_STATE_SIZE);
    }
    for (size_t k = 0; k < text->indices->count; k++)
        TRY(read_range(scope, &text->indices->lines[k]));
    return MSS_OK;
}

static mss_status read_kind(Scope *scope, const SourceLine *line, LeftSide left, bool *flows) {
    if (left.outer.kind && !token_is(left.outer, "next"))
        return MISTAKE(
            scope->error, line, line->key,
            "the left side is not understood; write x' for a flow, or next(x) for a map");
    *flows |= left.is_rate;
    scope->discrete |= left.outer.kind == TOKEN_NAME;
    if (!*flows || !scope->discrete) return MSS_OK;
    return MISTAKE(
        scope->error, line, line->key,
        "a system is a flow or a map; write all its equations with x', or all with next(x)");
}

static mss_status declare_equations(Scope *scope, const SourceSection *section) {
    bool flows = false;
    for (size_t k = 0; k < section->count; k++) {
        const SourceLine *line = &section->lines[k];
        LeftSide left;
        TRY(left_side_read(scope, line, &left));
        if (left.index && !left.span.axis_count)
            return MISTAKE(scope->error, line, left.index,
                           "an equation holds at every node, so write [i] here; the ends are set "
                           "by boundary under [model], and under [boundaries]");
        TRY(read_kind(scope, line, left, &flows));
        SymbolRole role = left.is_rate || left.outer.kind ? VARIABLE : INTERMEDIATE;
        TRY(scope_add(scope, (Symbol){left.name, line, role, .span = left.span}));
    }
    return MSS_OK;
}

/* Gives the next places in the state to the fields, or to the scalars. */
static mss_status place_variables(System *system, Scope *scope, bool fields) {
    for (Symbol *symbol = scope->symbols; symbol < scope->symbols + scope->count; symbol++) {
        if (symbol->role != VARIABLE || (symbol->span.axis_count > 0) != fields) continue;
        symbol->slot = (long)system->state_size;
        system->state_size += span_size(scope, symbol->span);
        system->field_count += fields;
        if (system->state_size > MAX_STATE_SIZE)
            return MISTAKE(scope->error, symbol->line, symbol->line->key,
                           "the state has more than %d values; use a smaller n", MAX_STATE_SIZE);
        list_add(&system->variable_names, "%.*s", (int)symbol->name.length, symbol->name.start);
    }
    return system->variable_names.failed ? OUT_OF_MEMORY(scope->error) : MSS_OK;
}

static mss_status read_equations(System *system, const Scope *scope) {
    system->equations = new_array(system->variable_names.count, sizeof *system->equations);
    if (!system->equations) return OUT_OF_MEMORY(scope->error);
    size_t next_field = 0, next_scalar = system->field_count;
    for (const Symbol *symbol = scope->symbols; symbol < scope->symbols + scope->count; symbol++) {
        if (symbol->role != VARIABLE) continue;
        NodeId value = ZERO;
        TRY(parse_field(scope, (ParseContext){symbol->line, .may_be_noisy = true}, symbol->span,
                        &value));
        system->equations[symbol->rule ? next_field++ : next_scalar++] =
            (Formula){value, symbol->slot, symbol->rule};
    }
    return MSS_OK;
}

static mss_status declare_data(Scope *scope, DataArrays data) {
    for (const DataArray *array = data.items; array < data.items + data.count; array++) {
        Token name = token_at(array->line->key);
        if (name.kind != TOKEN_NAME || token_after(name).kind != TOKEN_END)
            return MISTAKE(scope->error, array->line, array->line->key,
                           "the left side is the array's name alone; write it like A = matrix.csv");
        TRY(scope_add(scope, (Symbol){name, array->line, DATA, .data = array, .progress = READ}));
    }
    return MSS_OK;
}

/* A decimal comma or a comma for thousands can make a plane of a line. */
static mss_status require_used_directions(const Scope *scope) {
    unsigned used = 0;
    const Symbol *field = NULL;
    for (const Symbol *symbol = scope->symbols; symbol < scope->symbols + scope->count; symbol++)
        for (size_t a = 0; symbol->role == VARIABLE && a < symbol->span.axis_count; a++) {
            used |= 1U << symbol->span.axes[a];
            if (!field) field = symbol;
        }
    for (size_t a = 0; field && scope->direction_count > 1 && a < scope->direction_count; a++)
        if (!(used >> a & 1))
            return MISTAKE(scope->error, field->line, field->line->key,
                           "n under [model] has %zu directions, and no variable has the index %s; "
                           "write it like %s, or give n fewer numbers",
                           scope->direction_count, SHOWN(scope->axes[a].name),
                           scope->direction_count == 2 ? "u[i,j]" : "u[i,j,k]");
    return MSS_OK;
}

static mss_status declare_names(System *system, Scope *scope, const EquationText *text) {
    TRY(read_axes(scope, text));
    TRY(declare_data(scope, text->data));
    TRY(parameters_declare(scope, text->parameters, &system->parameter_names));
    TRY(declare_equations(scope, text->equations));
    TRY(require_used_directions(scope));
    system->discrete = scope->discrete;
    TRY(place_variables(system, scope, true));
    TRY(place_variables(system, scope, false));
    if (system->state_size) return MSS_OK;
    error_format(scope->error, "[equations] has no time derivative; write a line like x' = -x, "
                               "or next(x) = x/2 for a map");
    const SourceLine *first = text->equations->lines;
    if (text->equations->count) locate_mistake(scope->error, first, first->key);
    return MSS_INVALID;
}

NodeList first_formulas(System *system, size_t count) {
    NodeList roots = {0};
    for (size_t k = 0, equations = system->variable_names.count; k < count; k++) {
        Formula formula = k < equations ? system->equations[k] : system->objectives[k - equations];
        node_list_add(&system->graph, &roots, (ListedNode){.node = formula.value});
    }
    return roots;
}

size_t equation_at(const System *system, long slot) {
    size_t low = 0, high = system->variable_names.count;
    while (high - low > 1) {
        size_t middle = (low + high) / 2;
        if (system->equations[middle].slot <= slot)
            low = middle;
        else
            high = middle;
    }
    return low;
}

void rewrite_formulas(System *system, void (*rewrite)(Graph *, NodeList *roots)) {
    const Formulas lists[] = {{system->equations, system->variable_names.count},
                              {system->objectives, system->objective_names.count},
                              system->symmetries,
                              system->conserved,
                              system->steady_past,
                              system->kicks,
                              system->initial};
    const Formulas *end = lists + sizeof lists / sizeof *lists;
    NodeList roots = {0};
    for (const Formulas *list = lists; list < end; list++)
        for (size_t k = 0; k < list->count; k++)
            node_list_add(&system->graph, &roots, (ListedNode){.node = list->items[k].value});
    rewrite(&system->graph, &roots);
    size_t done = 0;
    for (const Formulas *list = lists; list < end; list++)
        for (size_t k = 0; k < list->count; k++)
            list->items[k].value = done < roots.count ? roots.items[done++].value : ZERO;
    free(roots.items);
}

static mss_status read_sections(System *system, Scope *scope, const EquationText *text,
                                Walls *walls) {
    TRY(declare_names(system, scope, text));
    TRY(walls_place(scope, text->boundaries, walls));
    system->parameter_values = new_zeros(system->parameter_names.count, 1);
    if (!system->parameter_values) return OUT_OF_MEMORY(scope->error);
    TRY(parameters_evaluate(scope, text->parameters, system->parameter_names.count,
                            system->parameter_values, &system->ties));
    scope->parameter_values = system->parameter_values;
    TRY(read_definitions(scope, walls));
    TRY(read_equations(system, scope));
    TRY(read_objectives(system, scope, text->objectives));
    TRY(read_declarations(system, scope, text));
    TRY(read_initial(system, scope, text->initial));
    return graph_status(&system->graph, scope->error);
}

mss_status system_read(System *system, const EquationText *text, Error *error) {
    const SourceSection *sections[] = {text->parameters, text->equations, text->objectives,
                                       text->symmetries, text->conserved, text->indices,
                                       text->boundaries, text->initial};
    for (size_t k = 0; k < sizeof sections / sizeof(const SourceSection *); k++)
        TRY(require_section_size(sections[k], error));
    Domain *domain = domain_new();
    if (!domain || !graph_start(&system->graph, domain)) return OUT_OF_MEMORY(error);
    size_t symbols = text->data.count + text->parameters->count + text->equations->count;
    SCOPED_BY(scope_free) Scope scope = {0};
    SCOPED Walls *walls = new_array(symbols, sizeof *walls);
    if (!walls) return OUT_OF_MEMORY(error);
    TRY(scope_start(&scope, &system->graph, symbols, error));
    scope.random_count = &system->random_count;
    scope.noise = &system->noise;
    return read_sections(system, &scope, text, walls);
}

void system_free(System *system) {
    domain_free(system->graph.domain);
    graph_free(&system->graph);
    free(system->equations);
    free(system->objectives);
    free(system->symmetries.items);
    free(system->conserved.items);
    free(system->steady_past.items);
    free(system->initial.items);
    free(system->kicks.items);
    free(system->parameter_values);
    free(system->ties.items);
    list_free(&system->variable_names);
    list_free(&system->parameter_names);
    list_free(&system->objective_names);
    *system = (System){0};
}
