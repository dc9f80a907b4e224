#include "equations/meaning/definitions.h"

#include "base/memory.h"
#include "equations/meaning/meaning.h"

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
        if (search->open_brackets && axis_named(scope, token) < scope->axis_count) continue;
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
            TRY(parse_field(scope, (Place){top->symbol->line, .may_average = true},
                            top->symbol->span, &top->symbol->value));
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

/* The intermediates that a wall's formula uses are read with bare variables, and again later. */
static mss_status read_variables(Scope *scope, const Walls *walls, Search *stack, NodeId *values) {
    for (size_t k = 0; k < scope->count; k++)
        if (scope->symbols[k].role == VARIABLE)
            scope->symbols[k].value = bare_variable(scope->graph, &scope->symbols[k], &walls[k]);
    scope->reading_walls = true;
    for (size_t k = 0; k < scope->count; k++)
        for (size_t w = 0; w < 2 * scope->symbols[k].span.rank; w++) {
            const Wall *wall = &walls[k].at[w / 2][w % 2];
            Search search = {.next = token_at(wall->has_value ? wall->line->value : "")};
            for (Symbol *needed; (needed = next_unread(scope, &search));)
                TRY(read_intermediate(scope, needed, stack));
        }
    for (size_t k = 0; k < scope->count; k++)
        if (scope->symbols[k].role == VARIABLE)
            TRY(walled_variable(scope, &scope->symbols[k], &walls[k], &values[k]));
    scope->reading_walls = false;
    for (size_t k = 0; k < scope->count; k++) {
        if (scope->symbols[k].role == VARIABLE) scope->symbols[k].value = values[k];
        if (scope->symbols[k].role == INTERMEDIATE) scope->symbols[k].progress = UNREAD;
    }
    return MSS_OK;
}

mss_status read_definitions(Scope *scope, const Walls *walls) {
    Search *stack = new_array(scope->count, sizeof *stack);
    NodeId *values = new_array(scope->count, sizeof *values);
    mss_status status =
        stack && values ? read_variables(scope, walls, stack, values) : OUT_OF_MEMORY(scope->error);
    for (size_t k = 0; status == MSS_OK && k < scope->count; k++) {
        Symbol *symbol = &scope->symbols[k];
        if (symbol->role == INTERMEDIATE && symbol->progress == UNREAD)
            status = read_intermediate(scope, symbol, stack);
    }
    free(stack);
    free(values);
    return status;
}
