#include "equations/meaning/system.h"

#include "base/memory.h"
#include "equations/graph/stencils.h"
#include "equations/indices/axes.h"
#include "equations/meaning/additions.h"
#include "equations/meaning/declarations.h"
#include "equations/meaning/definitions.h"
#include "equations/meaning/initial.h"
#include "equations/meaning/objectives.h"
#include "equations/meaning/parameters.h"
#include "equations/meaning/parser.h"
#include "equations/statistics/separate.h"

enum { MAX_LINES = 20000, MAX_LINE_BYTES = 1 << 20 };

static mss_status check_size(const SourceSection *section, Error *error) {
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
        if (left.index && !left.span.rank)
            return MISTAKE(scope->error, line, left.index,
                           "an equation holds at every node, so write [i] here; the ends are set "
                           "by boundary under [model], and under [boundaries]");
        TRY(read_kind(scope, line, left, &flows));
        Role role = left.is_rate || left.outer.kind ? VARIABLE : INTERMEDIATE;
        TRY(scope_add(scope, (Symbol){left.name, line, role, .span = left.span}));
    }
    return MSS_OK;
}

/* Gives the next places in the state to the fields, or to the scalars. */
static mss_status place_variables(System *system, Scope *scope, bool fields) {
    for (Symbol *symbol = scope->symbols; symbol < scope->symbols + scope->count; symbol++) {
        if (symbol->role != VARIABLE || (symbol->span.rank > 0) != fields) continue;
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
        TRY(parse_field(scope, (Place){.line = symbol->line}, symbol->span, &value));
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
static mss_status check_directions(const Scope *scope) {
    unsigned used = 0;
    const Symbol *field = NULL;
    for (const Symbol *symbol = scope->symbols; symbol < scope->symbols + scope->count; symbol++)
        for (size_t a = 0; symbol->role == VARIABLE && a < symbol->span.rank; a++) {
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
    TRY(check_directions(scope));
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

void rewrite_formulas(System *system, void (*rewrite)(Graph *, Terms *roots)) {
    const Formulas lists[] = {{system->equations, system->variable_names.count},
                              {system->objectives, system->objective_names.count},
                              system->symmetries,
                              system->conserved,
                              system->steady_past,
                              system->initial};
    const Formulas *end = lists + sizeof lists / sizeof *lists;
    Terms roots = {0};
    for (const Formulas *list = lists; list < end; list++)
        for (size_t k = 0; k < list->count; k++)
            terms_add(&system->graph, &roots, (Term){.node = list->items[k].value});
    rewrite(&system->graph, &roots);
    size_t done = 0;
    for (const Formulas *list = lists; list < end; list++)
        for (size_t k = 0; k < list->count; k++)
            list->items[k].value = done < roots.count ? roots.items[done++].value : ZERO;
    free(roots.items);
}

static bool is_in_stencil(const Graph *graph, NodeId id, const void *unused) {
    (void)unused;
    return is_local(&graph->nodes[id]) || graph->nodes[id].op == OP_SHIFT;
}

/* SIZE_MAX if a field's equation reads the state through a map. */
static size_t stencil_reach(System *system) {
    Terms roots = {0};
    for (size_t f = 0; f < system->field_count; f++)
        terms_add(&system->graph, &roots, (Term){.node = system->equations[f].value});
    Terms walk = graph_walk_if(&system->graph, &roots, is_in_stencil, NULL);
    size_t reach = 0;
    for (size_t k = 0; k < walk.count; k++) {
        const Node *node = &system->graph.nodes[walk.items[k].node];
        if (is_local(node) || !node->grid || !(node->depends & ON_STATE)) continue;
        bool is_neighbour = node->op == OP_STATE_FIELD || node->op == OP_SHIFT;
        reach = size_max(reach, is_neighbour ? (size_t)node->reach : SIZE_MAX);
    }
    free(roots.items);
    free(walk.items);
    return reach;
}

/* From the formulas as they were written to an autonomous system of plain operations. */
static mss_status transform(System *system, const EquationText *text, Error *error) {
    Graph *graph = &system->graph;
    TRY(graph_status(graph, error));
    rewrite_formulas(system, regroup);
    TRY(graph_status(graph, error));
    for (size_t k = 0; k < system->variable_names.count; k++)
        system->equations[k].value = collected(graph, system->equations[k].value);
    TRY(separate_averages(system, text->objectives, error));
    TRY(add_variables(system, text, error));
    system->additions.revised = graph->counts_walls;
    system->stencil_reach = stencil_reach(system);
    rewrite_formulas(system, resolve_shifts);
    return graph_status(graph, error);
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
    return transform(system, text, scope->error);
}

mss_status system_read(System *system, const EquationText *text, Error *error) {
    static const SourceSection empty;
    EquationText whole = *text;
    const SourceSection **sections[] = {&whole.parameters, &whole.equations, &whole.objectives,
                                        &whole.symmetries, &whole.conserved, &whole.indices,
                                        &whole.boundaries, &whole.initial};
    for (size_t k = 0; k < sizeof sections / sizeof *sections; k++) {
        if (!*sections[k]) *sections[k] = &empty;
        TRY(check_size(*sections[k], error));
    }
    Domain *domain = domain_new();
    if (!domain || !graph_start(&system->graph, domain)) return OUT_OF_MEMORY(error);
    size_t symbols = whole.data.count + whole.parameters->count + whole.equations->count;
    Scope scope;
    Walls *walls = new_array(symbols, sizeof *walls);
    mss_status status = scope_start(&scope, &system->graph, symbols, error);
    scope.noise_count = &system->noise_count;
    if (status == MSS_OK)
        status = walls ? read_sections(system, &scope, &whole, walls) : OUT_OF_MEMORY(error);
    free(walls);
    scope_free(&scope);
    return status;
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
    free(system->additions.histories);
    free(system->parameter_values);
    free(system->ties.items);
    averages_free(&system->averages);
    list_free(&system->variable_names);
    list_free(&system->parameter_names);
    list_free(&system->objective_names);
    *system = (System){0};
}
