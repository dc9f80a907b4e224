#include "equations/meaning/system.h"

#include <math.h>

#include "base/memory.h"
#include "equations/graph/algebra.h"
#include "equations/meaning/additions.h"
#include "equations/meaning/averages.h"
#include "equations/meaning/declarations.h"
#include "equations/meaning/meaning.h"
#include "equations/meaning/parameters.h"
#include "equations/meaning/parser.h"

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

static mss_status read_kind(Scope *scope, const SourceLine *line, Key key, bool *flows) {
    if (key.outer.kind && !token_is(key.outer, "next"))
        return MISTAKE(
            scope->error, line, line->key,
            "the left side is not understood; write x' for a flow, or next(x) for a map");
    *flows |= key.is_rate;
    scope->discrete |= key.outer.kind == TOKEN_NAME;
    if (!*flows || !scope->discrete) return MSS_OK;
    return MISTAKE(
        scope->error, line, line->key,
        "a system is a flow or a map; write all its equations with x', or all with next(x)");
}

static mss_status declare_equations(Scope *scope, const SourceSection *section) {
    bool flows = false;
    for (size_t k = 0; k < section->count; k++) {
        const SourceLine *line = &section->lines[k];
        Key key;
        TRY(key_read(scope, line, &key));
        if (key.index && !key.every_node)
            return MISTAKE(scope->error, line, key.index,
                           "an equation holds at every node, so write [i] here; the ends are set "
                           "by boundary under [model]");
        TRY(read_kind(scope, line, key, &flows));
        Role role = key.is_rate || key.outer.kind ? VARIABLE : INTERMEDIATE;
        TRY(scope_add(scope, (Symbol){key.name, line, role, .is_field = key.every_node}));
    }
    return MSS_OK;
}

/* Gives the next places in the state to the fields, or to the scalars. */
static mss_status place_variables(System *system, Scope *scope, bool fields) {
    Graph *graph = &system->graph;
    for (Symbol *symbol = scope->symbols; symbol < scope->symbols + scope->count; symbol++) {
        if (symbol->role != VARIABLE || symbol->is_field != fields) continue;
        symbol->slot = (long)system->state_size;
        system->state_size += fields ? (size_t)graph->grid.n : 1;
        system->field_count += fields;
        if (system->state_size > MAX_STATE_SIZE)
            return MISTAKE(scope->error, symbol->line, symbol->line->key,
                           "the state has more than %d values; use a smaller n", MAX_STATE_SIZE);
        list_add(&system->variable_names, "%.*s", (int)symbol->name.length, symbol->name.start);
    }
    return system->variable_names.failed ? OUT_OF_MEMORY(scope->error) : MSS_OK;
}

static mss_status parse_definition(const Scope *scope, const Symbol *symbol, NodeId *value) {
    return parse_value(scope,
                       (Place){symbol->line, .on_grid = symbol->is_field,
                               .may_average = symbol->role == INTERMEDIATE},
                       value);
}

/* An intermediate whose text is being searched for the others that it uses. */
typedef struct {
    Symbol *symbol;
    Token next;
    long open_brackets;
} Search;

static Search start_search(Symbol *symbol) {
    symbol->progress = BEING_READ;
    return (Search){symbol, token_at(symbol->line->value), 0};
}

/* Stops at the name of the next intermediate that has not been read, if there is one. */
static Symbol *next_unread(const Scope *scope, Search *search) {
    for (; search->next.kind != TOKEN_END; search->next = token_after(search->next)) {
        Token token = search->next;
        search->open_brackets += (token.kind == '[') - (token.kind == ']');
        if (token.kind != TOKEN_NAME) continue;
        if (token_after(token).kind == '(' && !has_past(scope, (Place){0}, token)) continue;
        if (search->open_brackets && token_is(token, "i")) continue;
        Symbol *symbol = scope_find(scope, token);
        if (symbol && symbol->role == INTERMEDIATE && symbol->progress != READ) return symbol;
    }
    return NULL;
}

/* Depth first, on a stack of its own, because a chain of definitions may be very long. */
static mss_status read_intermediate(const Scope *scope, Symbol *symbol, Search *stack) {
    size_t depth = 0;
    stack[depth++] = start_search(symbol);
    while (depth) {
        Search *top = &stack[depth - 1];
        Symbol *needed = next_unread(scope, top);
        if (!needed) {
            TRY(parse_definition(scope, top->symbol, &top->symbol->value));
            top->symbol->progress = READ;
            depth--;
        } else if (needed->progress == UNREAD) {
            stack[depth++] = start_search(needed);
        } else {
            return MISTAKE(scope->error, top->symbol->line, top->next.start,
                           "%s is defined in terms of itself; break the cycle, or add a prime if "
                           "a time derivative was meant",
                           SHOWN(needed->name));
        }
    }
    return MSS_OK;
}

static mss_status read_intermediates(const Scope *scope) {
    Search *stack = new_array(scope->count, sizeof *stack);
    mss_status status = stack ? MSS_OK : OUT_OF_MEMORY(scope->error);
    for (size_t k = 0; status == MSS_OK && k < scope->count; k++) {
        Symbol *symbol = &scope->symbols[k];
        if (symbol->role == INTERMEDIATE && symbol->progress == UNREAD)
            status = read_intermediate(scope, symbol, stack);
    }
    free(stack);
    return status;
}

static mss_status read_equations(System *system, const Scope *scope) {
    system->equations = new_array(system->variable_names.count, sizeof *system->equations);
    if (!system->equations) return OUT_OF_MEMORY(scope->error);
    size_t next_field = 0, next_scalar = system->field_count;
    for (const Symbol *symbol = scope->symbols; symbol < scope->symbols + scope->count; symbol++) {
        if (symbol->role != VARIABLE) continue;
        NodeId value = ZERO;
        TRY(parse_definition(scope, symbol, &value));
        system->equations[symbol->is_field ? next_field++ : next_scalar++] =
            (Formula){collected(&system->graph, value), symbol->slot, symbol->is_field};
    }
    return MSS_OK;
}

static mss_status read_objective(System *system, const Scope *scope, const SourceLine *line,
                                 NodeId *value) {
    TextList *names = &system->objective_names;
    if (find_name(line->key, (const char *const *)names->items, names->count) < names->count)
        return MISTAKE(scope->error, line, line->key,
                       "this objective is already defined; remove or rename one of the two");
    list_add(names, "%s", line->key);
    return parse_value(scope, (Place){.line = line, .may_average = true}, value);
}

static NodeId default_objective(System *system, size_t k) {
    Graph *graph = &system->graph;
    Formula equation = system->equations[k];
    list_add(&system->objective_names, "%s", system->variable_names.items[k]);
    if (!equation.is_field) return graph_leaf(graph, OP_STATE, equation.slot, 0);
    return grid_mean(graph, graph_leaf(graph, OP_STATE_FIELD, equation.slot, 0));
}

static mss_status read_objectives(System *system, const Scope *scope,
                                  const SourceSection *section) {
    size_t count = section->count ? section->count : system->variable_names.count;
    system->objectives = new_array(count, sizeof *system->objectives);
    if (!system->objectives) return OUT_OF_MEMORY(scope->error);
    for (size_t k = 0; k < count; k++) {
        Formula *objective = &system->objectives[k];
        objective->slot = (long)k;
        if (section->count)
            TRY(read_objective(system, scope, &section->lines[k], &objective->value));
        else
            objective->value = default_objective(system, k);
    }
    return system->objective_names.failed ? OUT_OF_MEMORY(scope->error) : MSS_OK;
}

static mss_status read_sections(System *system, Scope *scope, const EquationText *text) {
    TRY(check_size(text->parameters, scope->error));
    TRY(check_size(text->equations, scope->error));
    TRY(check_size(text->objectives, scope->error));
    TRY(parameters_declare(scope, text->parameters, &system->parameter_names));
    TRY(declare_equations(scope, text->equations));
    system->discrete = scope->discrete;
    TRY(place_variables(system, scope, true));
    TRY(place_variables(system, scope, false));
    if (!system->state_size) {
        error_format(scope->error, "[equations] has no time derivative; write a line like x' = -x, "
                                   "or next(x) = x/2 for a map");
        const SourceLine *first = text->equations->lines;
        if (text->equations->count) locate_mistake(scope->error, first, first->key);
        return MSS_INVALID;
    }
    system->parameter_values = new_zeros(system->parameter_names.count, 1);
    if (!system->parameter_values) return OUT_OF_MEMORY(scope->error);
    TRY(parameters_evaluate(scope, text->parameters, system->parameter_names.count,
                            system->parameter_values, &system->ties));
    scope->parameter_values = system->parameter_values;
    TRY(read_intermediates(scope));
    TRY(read_equations(system, scope));
    TRY(read_objectives(system, scope, text->objectives));
    TRY(separate_averages(system, text->objectives, scope->error));
    TRY(check_size(text->symmetries, scope->error));
    TRY(check_size(text->conserved, scope->error));
    TRY(read_declarations(system, scope, text));
    TRY(add_variables(system, text, scope->error));
    return graph_status(&system->graph, scope->error);
}

mss_status system_read(System *system, const EquationText *text, Error *error) {
    Direction line = text->directions[0];
    if (line.n > MAX_STATE_SIZE || !isfinite(line.length) || line.length < 0)
        return FAIL(error, MSS_INVALID,
                    "under [model], give an n of at most %d and a positive length", MAX_STATE_SIZE);
    Grid grid = {(long)line.n, line.length, line.edge};
    if (grid.length == 0) grid.length = (double)grid_intervals(&grid);
    if (!graph_start(&system->graph, grid)) return OUT_OF_MEMORY(error);

    static const SourceSection empty;
    EquationText whole = *text;
    if (!whole.parameters) whole.parameters = &empty;
    if (!whole.equations) whole.equations = &empty;
    if (!whole.objectives) whole.objectives = &empty;
    if (!whole.symmetries) whole.symmetries = &empty;
    if (!whole.conserved) whole.conserved = &empty;
    Scope scope;
    mss_status status = scope_start(&scope, &system->graph,
                                    whole.parameters->count + whole.equations->count, error);
    if (status == MSS_OK) status = read_sections(system, &scope, &whole);
    scope_free(&scope);
    return status;
}

void system_free(System *system) {
    graph_free(&system->graph);
    free(system->equations);
    free(system->objectives);
    free(system->symmetries.items);
    free(system->conserved.items);
    free(system->steady_past.items);
    free(system->additions.histories);
    free(system->parameter_values);
    free(system->ties.items);
    averages_free(&system->averages);
    list_free(&system->variable_names);
    list_free(&system->parameter_names);
    list_free(&system->objective_names);
    *system = (System){0};
}
