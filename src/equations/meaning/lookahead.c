/* What the tokens of a sum tell of its indices, and of the terms that can differ from zero. */
#include "base/memory.h"
#include "equations/meaning/parser.h"

#define EACH_TOKEN(token, text)                                                                    \
    for (Token token = (text).first; (token).kind != TOKEN_END && (token).start < (text).end;      \
         (token) = token_after(token))

static bool is_sum(Token name) {
    return (token_is(name, "sum") || token_is(name, "mean")) && token_after(name).kind == '(';
}

/* The index in sum(index, ...), or TOKEN_END. */
static Token summed_index(Token name) {
    Token index = token_after(token_after(name));
    return is_sum(name) && index.kind == TOKEN_NAME && token_after(index).kind == ','
               ? index
               : (Token){TOKEN_END, name.start, 0};
}

/* The axes on which a name depends if it has no brackets. */
static AxisSpan implied_span(const Scope *scope, Token name) {
    if (name.kind != TOKEN_NAME || token_after(name).kind == '[') return (AxisSpan){0};
    const Symbol *symbol = scope_find(scope, name);
    size_t direction = direction_named(scope, name);
    if (symbol) return symbol->role == DATA ? model_span(scope) : symbol->span;
    return (AxisSpan){direction < scope->direction_count, {direction}};
}

bool mentions(const Scope *scope, TokenRange text, Token index) {
    EACH_TOKEN(token, text) {
        AxisSpan span = implied_span(scope, token);
        if (same_text(token, index)) return true;
        for (size_t a = 0; a < span.axis_count; a++)
            if (same_text(scope->axes[span.axes[a]].name, index)) return true;
    }
    return false;
}

static unsigned axes_in(AxisSpan span) {
    unsigned axes = 0;
    for (size_t a = 0; a < span.axis_count; a++) axes |= 1U << span.axes[a];
    return axes;
}

/* The axes in use, but for those that inner sums run over. */
static unsigned free_axes(const Scope *scope, TokenRange text, int depth) {
    enum { DEEPEST = 16 };
    unsigned axes = 0;
    long brackets = 0;
    EACH_TOKEN(token, text) {
        brackets += (token.kind == '[') - (token.kind == ']');
        if (is_sum(token)) {
            Token index = summed_index(token), first = token_after(token_after(token));
            if (index.kind && depth < DEEPEST)
                axes |= free_axes(scope, rest_of_brackets(first), depth + 1) &
                        ~(1U << axis_named(scope, index));
            token = token_closing(first, false);
            continue;
        }
        size_t axis = axis_named(scope, token);
        if (axis < scope->axis_count && (brackets || !scope_find(scope, token)))
            axes |= 1U << axis;
        else
            axes |= axes_in(implied_span(scope, token));
    }
    return axes;
}

AxisSpan span_of_text(const Scope *scope, TokenRange text) {
    unsigned axes = scope->axis_count == 1 ? 1 : free_axes(scope, text, 0);
    if (!axes) return scope->direction_count ? model_span(scope) : (AxisSpan){1, {0}};
    EACH_TOKEN(token, text) {
        const Symbol *symbol = token.kind == TOKEN_NAME ? scope_find(scope, token) : NULL;
        if (symbol && axes_in(symbol->span) == axes) return symbol->span;
    }
    AxisSpan span = {0};
    for (size_t a = 0; a < scope->axis_count && span.axis_count < GRID_AXES; a++)
        if (axes >> a & 1) span.axes[span.axis_count++] = a;
    return span;
}

/* Each index in the brackets after a name, or TOKEN_END for one that is more than a name. */
static DataFactor factor_at(Token name, const DataArray *data) {
    DataFactor factor = {.data = data};
    Token mark = token_after(name);
    for (size_t k = 0; k < MOST_DATA_INDICES && mark.kind == (k ? ',' : '['); k++) {
        Token first = token_after(mark);
        mark = token_closing(first, true);
        if (first.kind == TOKEN_NAME && token_after(first).start == mark.start)
            factor.indices[k] = first;
    }
    return factor;
}

/* The count if it is not there. */
static size_t place_of_index(const DataFactor *factor, size_t count, Token index) {
    size_t k = 0;
    while (k < count && !(factor->indices[k].kind && same_text(factor->indices[k], index))) k++;
    return k;
}

IndexRange range_of_index(const Scope *scope, TokenRange text, Token index) {
    size_t axis = axis_named(scope, index), stated = 0, least = 0;
    EACH_TOKEN(token, text) {
        const Symbol *symbol = token.kind == TOKEN_NAME ? scope_find(scope, token) : NULL;
        if (!symbol || axis < scope->axis_count) continue;
        DataFactor factor = factor_at(token, symbol->data);
        size_t axis_count = symbol->role == DATA ? symbol->data->axes : symbol->span.axis_count,
               k = place_of_index(&factor, axis_count, index);
        if (k == axis_count) continue;
        if (symbol->role != DATA)
            axis = symbol->span.axes[k];
        else if (symbol->data->open_ended)
            least = size_max(least, symbol->data->shape[k]);
        else if (!stated)
            stated = symbol->data->shape[k];
    }
    if (axis == scope->axis_count && scope->direction_count == 1 &&
        (stated ? stated == (size_t)scope->axes[0].axis.n : least <= (size_t)scope->axes[0].axis.n))
        axis = 0;
    return (IndexRange){axis < scope->axis_count ? scope->axes[axis].axis.n
                                                 : (long)(stated ? stated : least),
                        axis};
}

typedef struct {
    const Scope *scope;
    Token token, index;
    int depth;
} PatternScan;

static NonzeroPattern scan_sum(PatternScan *scan);

/* An inner sum's index takes every value, so it restricts nothing. */
static NonzeroPattern scan_inner_sum(PatternScan inner, Token index) {
    if (same_text(index, inner.index)) return (NonzeroPattern){0};
    inner.token = token_after(token_after(index));
    NonzeroPattern pattern = scan_sum(&inner);
    for (DataFactor *factor = pattern.factors; factor < pattern.factors + pattern.count; factor++)
        for (size_t k = 0; k < MOST_DATA_INDICES; k++)
            if (factor->indices[k].kind && same_text(factor->indices[k], index))
                factor->indices[k].kind = TOKEN_END;
    return pattern;
}

static NonzeroPattern scan_atom(const PatternScan *scan) {
    enum { DEEPEST = 16 };
    Token first = scan->token;
    PatternScan inner = {scan->scope, token_after(first), scan->index, scan->depth + 1};
    if (scan->depth == DEEPEST) return (NonzeroPattern){0};
    if (first.kind == '(') return scan_sum(&inner);
    if (summed_index(first).kind) return scan_inner_sum(inner, summed_index(first));
    const Symbol *symbol = first.kind == TOKEN_NAME ? scope_find(scan->scope, first) : NULL;
    if (!symbol || symbol->role != DATA) return (NonzeroPattern){0};
    DataFactor factor = factor_at(first, symbol->data);
    bool has_index = place_of_index(&factor, symbol->data->axes, scan->index) < symbol->data->axes;
    return (NonzeroPattern){has_index, symbol->data->count, {factor}};
}

static void skip_signs(PatternScan *scan) {
    while (scan->token.kind == '+' || scan->token.kind == '-')
        scan->token = token_after(scan->token);
}

static void skip_atom(PatternScan *scan) {
    if (scan->token.kind == TOKEN_NAME || scan->token.kind == TOKEN_NUMBER)
        scan->token = token_after(scan->token);
    while (scan->token.kind == '(' || scan->token.kind == '[')
        scan->token = token_after(token_closing(token_after(scan->token), false));
}

/* Only a power that is a positive number keeps a zero. */
static NonzeroPattern scan_factor(PatternScan *scan) {
    skip_signs(scan);
    NonzeroPattern pattern = scan_atom(scan);
    for (skip_atom(scan); scan->token.kind == '^'; skip_atom(scan)) {
        double power = 0;
        scan->token = token_after(scan->token);
        if (scan->token.kind != TOKEN_NUMBER || !token_number(scan->token, &power) || power == 0)
            pattern.count = 0;
        skip_signs(scan);
    }
    return pattern;
}

static NonzeroPattern scan_product(PatternScan *scan) {
    NonzeroPattern best = scan_factor(scan);
    while (scan->token.kind == '*' || scan->token.kind == '/') {
        bool multiplies = scan->token.kind == '*';
        scan->token = token_after(scan->token);
        NonzeroPattern next = scan_factor(scan);
        if (multiplies && next.count && (!best.count || next.entries < best.entries)) best = next;
    }
    return best;
}

static bool same_factor(const DataFactor *a, const DataFactor *b) {
    bool same = a->data == b->data;
    for (size_t k = 0; same && k < MOST_DATA_INDICES; k++)
        same = a->indices[k].kind == b->indices[k].kind &&
               (!a->indices[k].kind || same_text(a->indices[k], b->indices[k]));
    return same;
}

static NonzeroPattern scan_sum(PatternScan *scan) {
    NonzeroPattern all = scan_product(scan);
    while (all.count && (scan->token.kind == '+' || scan->token.kind == '-')) {
        NonzeroPattern next = scan_product(scan);
        if (!next.count) return next;
        for (const DataFactor *factor = next.factors; factor < next.factors + next.count;
             factor++) {
            size_t k = 0;
            while (k < all.count && !same_factor(&all.factors[k], factor)) k++;
            if (k == MOST_FACTORS) return (NonzeroPattern){0};
            if (k == all.count)
                all.factors[all.count++] = *factor, all.entries += factor->data->count;
        }
    }
    return all;
}

NonzeroPattern nonzero_pattern(const Scope *scope, Token first, Token index) {
    return scan_sum(&(PatternScan){scope, first, index, 0});
}
