#include "equations/meaning/scope.h"

#include "base/memory.h"
#include "equations/graph/moves.h"

mss_status scope_start(Scope *scope, Graph *graph, size_t capacity, Error *error) {
    *scope = (Scope){.graph = graph, .bucket_count = size_product(capacity + 1, 2), .error = error};
    scope->symbols = new_array(capacity, sizeof *scope->symbols);
    scope->buckets = new_array(scope->bucket_count, sizeof *scope->buckets);
    return scope->symbols && scope->buckets ? MSS_OK : OUT_OF_MEMORY(error);
}

void scope_free(Scope *scope) {
    free(scope->symbols);
    free(scope->buckets);
    *scope = (Scope){0};
}

static size_t *find_bucket(const Scope *scope, Token name) {
    for (size_t at = hash_bytes(HASH_START, name.start, name.length) >> 16;; at++) {
        size_t *bucket = &scope->buckets[at % scope->bucket_count];
        if (!*bucket) return bucket;
        if (same_text(scope->symbols[*bucket - 1].name, name)) return bucket;
    }
}

Symbol *scope_find(const Scope *scope, Token name) {
    size_t number = *find_bucket(scope, name);
    return number ? &scope->symbols[number - 1] : NULL;
}

mss_status scope_add(Scope *scope, Symbol symbol) {
    size_t *bucket = find_bucket(scope, symbol.name);
    if (*bucket) {
        const Symbol *first = &scope->symbols[*bucket - 1];
        return MISTAKE(scope->error, symbol.line, symbol.name.start,
                       "%s is already defined, by `%s` in [%s]; remove or rename one of the two",
                       SHOWN(symbol.name),
                       shown_text(first->line->key, strlen(first->line->key)).text,
                       first->role == PARAMETER ? "parameters"
                       : first->role == DATA    ? "data"
                                                : "equations");
    }
    scope->symbols[scope->count++] = symbol;
    *bucket = scope->count;
    return MSS_OK;
}

size_t axis_named(const Scope *scope, Token name) {
    size_t a = 0;
    while (a < scope->axis_count && !same_text(scope->axes[a].name, name)) a++;
    return a;
}

size_t direction_named(const Scope *scope, Token name) {
    size_t a = 0;
    while (a < scope->direction_count && !(name.length == 1 && *name.start == "xyz"[a])) a++;
    return a;
}

AxisSpan model_span(const Scope *scope) {
    return (AxisSpan){scope->direction_count, {0, 1, 2}};
}

bool same_span(AxisSpan a, AxisSpan b) {
    return a.axis_count == b.axis_count && !memcmp(a.axes, b.axes, a.axis_count * sizeof *a.axes);
}

size_t span_size(const Scope *scope, AxisSpan span) {
    size_t size = 1;
    for (size_t a = 0; a < span.axis_count; a++)
        size = size_product(size, (size_t)scope->axes[span.axes[a]].axis.n);
    return size;
}

GridId span_grid(const Scope *scope, AxisSpan span) {
    Axis axes[GRID_AXES] = {{0}};
    for (size_t a = 0; a < span.axis_count; a++) axes[a] = scope->axes[span.axes[a]].axis;
    return domain_grid(scope->graph->domain, span.axis_count, axes);
}

/* Leaves the span empty if an index is more than a name. */
static mss_status read_span(const Scope *scope, const SourceLine *line, LeftSide *left) {
    AxisSpan span = {0};
    for (Token name = token_at(left->index);; name = token_after(token_after(name))) {
        int next = token_after(name).kind;
        if (name.kind != TOKEN_NAME || (next != ',' && next != ']')) return MSS_OK;
        size_t axis = axis_named(scope, name);
        if (axis == scope->axis_count && !scope->axis_count)
            return MISTAKE(scope->error, line, left->name.start,
                           "%s needs a grid; give its number of nodes as n under [model]",
                           SHOWN(left->name));
        if (axis == scope->axis_count && (scope_find(scope, name) || token_is(name, "n")))
            return MSS_OK;
        if (axis == scope->axis_count)
            return MISTAKE(scope->error, line, name.start,
                           "the index %s has no range; give it one under [indices], or give n "
                           "under [model] a number for each of i, j and k",
                           SHOWN(name));
        bool fits = span.axis_count < GRID_AXES;
        for (size_t a = 0; a < span.axis_count; a++) fits &= span.axes[a] != axis;
        if (!fits)
            return MISTAKE(scope->error, line, name.start,
                           "a field has at most %d indices, and each only once; remove this one",
                           GRID_AXES);
        span.axes[span.axis_count++] = axis;
        if (next == ']') break;
    }
    left->span = span;
    if (span_size(scope, span) <= MAX_STATE_SIZE) return MSS_OK;
    return MISTAKE(scope->error, line, left->index,
                   "this has more than %d nodes; use smaller ranges", MAX_STATE_SIZE);
}

/* Reads what follows the name, and returns the first token that does not fit. */
static Token read_marks(LeftSide *left, size_t *primes) {
    Token token = token_after(left->name);
    for (; token.kind == '\''; token = token_after(token)) ++*primes;
    if (token.kind == '[') {
        Token last = token_closing(token_after(token), false);
        if (last.kind != ']') return token;
        left->index = token.start + 1;

        token = token_after(last);
    }
    for (; token.kind == '\''; token = token_after(token)) ++*primes;
    Token differentiated = {TOKEN_END, left->name.start, 0};
    if (*left->name.start == 'd') differentiated = token_at(left->name.start + 1);
    if (token.kind != '/' || differentiated.kind != TOKEN_NAME ||
        !token_is(token_after(token), "dt"))
        return token;
    left->name = differentiated;
    ++*primes;
    return token_after(token_after(token));
}

mss_status left_side_read(const Scope *scope, const SourceLine *line, LeftSide *left) {
    *left = (LeftSide){.name = token_at(line->key)};
    Token bracket = token_after(left->name);
    if (left->name.kind == TOKEN_NAME && bracket.kind == '(' &&
        token_after(bracket).kind == TOKEN_NAME)
        left->outer = left->name, left->name = token_after(bracket);
    size_t primes = 0;
    Token rest = left->name.kind == TOKEN_NAME ? read_marks(left, &primes) : left->name;
    bool closed = !left->outer.kind || (rest.kind == ')' && !primes);
    if (left->outer.kind && closed) rest = token_after(rest);
    if (left->name.kind != TOKEN_NAME || !closed || rest.kind != TOKEN_END)
        return MISTAKE(scope->error, line, rest.start,
                       "the left side is not understood; write a name such as a or F[i], a "
                       "derivative such as x', dx/dt or u[i]', or next(x) for a map");
    if (primes > 1)
        return MISTAKE(scope->error, line, left->name.start,
                       "only first derivatives can be defined; write x' = v and v' = ... instead");
    left->is_rate = primes == 1;
    return left->index ? read_span(scope, line, left) : MSS_OK;
}

IndexFrame frame_of_span(const Scope *scope, AxisSpan span) {
    IndexFrame frame = {.grid = span_grid(scope, span), .count = span.axis_count};
    for (size_t a = 0; a < span.axis_count; a++) {
        frame.names[a] = scope->axes[span.axes[a]].name;
        frame.sizes[a] = scope->axes[span.axes[a]].axis.n;
    }
    return frame;
}

static size_t own_index(const IndexFrame *frame, Token name) {
    size_t a = 0;
    while (a < frame->count && !same_text(frame->names[a], name)) a++;
    return a;
}

const IndexFrame *frame_with(const IndexFrame *frame, Token name) {
    while (frame && own_index(frame, name) == frame->count) frame = frame->outer;
    return frame;
}

long index_size(const IndexFrame *frame, Token name) {
    frame = frame_with(frame, name);
    return frame->sizes[own_index(frame, name)];
}

NodeId index_value(Graph *graph, const IndexFrame *frame, Token name) {
    const IndexFrame *own = frame_with(frame, name);
    if (own->is_fixed) return graph_constant(graph, (double)own->place);
    const Grid *grid = grid_at(graph, own->grid);
    NodeId value = own->outer ? graph_field(graph, OP_TABLE, (long)grid->summed, grid->repeating)
                              : place_along(graph, own->grid, own_index(own, name));
    return frame_import(graph, frame, own, value);
}

NodeId frame_import(Graph *graph, const IndexFrame *to, const IndexFrame *from, NodeId value) {
    if (to == from || !depends(graph, value, BY_NODE) || graph->state != GRAPH_FINE) return value;
    if (to->outer) {
        value = frame_import(graph, to->outer, from, value);
        return to->is_fixed ? value : gathered(graph, grid_at(graph, to->grid)->to_parent, value);
    }
    const Grid *grid = grid_at(graph, to->grid);
    int32_t *nodes = new_array((size_t)grid->count, sizeof *nodes);
    for (long k = 0; nodes && k < grid->count; k++) {
        Position position = position_of(grid, k);
        for (size_t a = 0; a < from->count; a++)
            nodes[k] = (int32_t)(nodes[k] * from->sizes[a] +
                                 position.along[own_index(to, from->names[a])]);
    }
    return gathered(graph, domain_map(graph->domain, to->grid, from->grid, nodes), value);
}
