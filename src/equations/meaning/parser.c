/* sum     = product {("+" | "-") product}
 * product = factor {("*" | "/") factor}
 * factor  = ("+" | "-") factor | atom ["^" factor]
 * atom    = number | "(" sum ")" | name "(" sum {"," sum} ")" | name ["[" sum "]"] ["(" sum ")"]
 *         | "if" "(" sum comparison sum "," sum "," sum ")"
 */
#include "equations/meaning/parser.h"

#include "equations/graph/algebra.h"
#include "equations/meaning/meaning.h"
#include "equations/meaning/phases.h"

enum { MAX_DEPTH = 256 };

typedef struct {
    const Scope *scope;
    Graph *graph;
    Place place;
    Token token, previous;
    int depth;
} Parser;

#define REFUSE(parser, at, ...)                                                                    \
    MISTAKE((parser)->scope->error, (parser)->place.line, at, __VA_ARGS__)

static mss_status parse_sum(Parser *parser, NodeId *value);

static Token take(Parser *parser) {
    parser->previous = parser->token;
    parser->token = token_after(parser->token);
    return parser->previous;
}

static mss_status unexpected(const Parser *parser, const char *wanted) {
    Token token = parser->token;
    if (token.kind == ',' && parser->previous.kind == TOKEN_NUMBER && is_digit(token.start[-1]) &&
        is_digit(token.start[1]))
        return REFUSE(parser, token.start, "this looks like a decimal comma; write a point: 0.5");
    if (token.kind == '\'')
        return REFUSE(parser, token.start,
                      "a derivative cannot stand on the right side; give its expression a name, "
                      "and use that name in both places");
    if (token.kind == TOKEN_COMPARISON)
        return REFUSE(
            parser, token.start,
            "a comparison stands only first in an `if`, and alone; write it like if(a < b, c, d)");
    if (token.kind == TOKEN_END)
        return REFUSE(parser, token.start, "the expression ends too soon; add %s", wanted);
    return REFUSE(parser, token.start, "unexpected `%s`; write %s here", SHOWN(token), wanted);
}

/* Takes the token that must follow a complete expression. */
static mss_status expect(Parser *parser, int kind, const char *wanted) {
    Token token = parser->token;
    if (token.kind == TOKEN_NAME || token.kind == TOKEN_NUMBER || token.kind == '(')
        return REFUSE(parser, token.start,
                      "an operator is missing before `%s`; write * for a product", SHOWN(token));
    if (token.kind != kind) return unexpected(parser, wanted);
    take(parser);
    return MSS_OK;
}

/* Checks the operation that was just added for the token `cause`. */
static mss_status check_result(const Parser *parser, Token cause, NodeId value) {
    TRY(graph_status(parser->graph, parser->scope->error));
    if (depends(parser->graph, value, ON_AVERAGE) &&
        (!parser->place.may_average || parser->place.in_index))
        return REFUSE(
            parser, cause.start,
            "a time average is known only after the run; use average() under [objectives]");
    if (!parser->graph->made_nonfinite) return MSS_OK;
    return REFUSE(parser, cause.start,
                  "this gives a constant that is not finite; look for a division by zero, an "
                  "overflow, or an argument outside a function's domain");
}

static mss_status parse_index(Parser *parser, Index *index) {
    Place outer = parser->place;
    const char *at = parser->token.start;
    NodeId expression = ZERO;
    parser->place.in_index = parser->place.on_grid = true;
    TRY(parse_sum(parser, &expression));
    parser->place = outer;
    TRY(expect(parser, ']', "`]`"));
    return meaning_of_index(parser->scope, outer, at, expression, index);
}

static mss_status parse_call(Parser *parser, Token name, NodeId *value) {
    Op op;
    TRY(meaning_of_call(parser->scope, parser->place, name, &op));
    Place outer = parser->place;
    if (op == OP_SUM) parser->place.on_grid = true;
    NodeId a = ZERO, b = ZERO;
    take(parser);
    TRY(parse_sum(parser, &a));
    if (op_arity(op) == 2) {
        TRY(expect(parser, ',', "`,` and a second argument"));
        TRY(parse_sum(parser, &b));
    }
    TRY(expect(parser, ')', "`)`"));
    parser->place = outer;
    *value = token_is(name, "mean") ? grid_mean(parser->graph, a)
                                    : applied_with_phases(parser->graph, op, a, b);
    return MSS_OK;
}

static NodeId compared(Graph *graph, Token mark, NodeId a, NodeId b) {
    NodeId below = applied(graph, OP_LESS, a, b), above = applied(graph, OP_LESS, b, a);
    NodeId differs = plus(graph, below, above);
    if (token_is(mark, "<")) return below;
    if (token_is(mark, ">")) return above;
    if (token_is(mark, "!=")) return differs;
    return minus(graph, ONE, token_is(mark, "<=") ? above : token_is(mark, ">=") ? below : differs);
}

static mss_status parse_if(Parser *parser, NodeId *value) {
    NodeId left = ZERO, right = ZERO, choices[2] = {ZERO, ZERO};
    take(parser);
    TRY(parse_sum(parser, &left));
    Token mark = parser->token;
    TRY(expect(parser, TOKEN_COMPARISON, "one of < <= > >= == !="));
    TRY(parse_sum(parser, &right));
    for (size_t k = 0; k < 2; k++) {
        TRY(expect(parser, ',',
                   k ? "`,` and the value otherwise" : "`,` and the value if it holds"));
        TRY(parse_sum(parser, &choices[k]));
    }
    *value =
        branch(parser->graph, compared(parser->graph, mark, left, right), choices[0], choices[1]);
    return expect(parser, ')', "`)`");
}

static mss_status parse_name(Parser *parser, NodeId *value) {
    Token name = take(parser);
    bool delayable = has_past(parser->scope, parser->place, name);
    if (parser->token.kind == '(' && !delayable)
        return token_is(name, "if") ? parse_if(parser, value) : parse_call(parser, name, value);
    Index index = {NO_INDEX, 0};
    if (parser->token.kind == '[') {
        TRY(require_grid(parser->scope, parser->place.line, name));
        take(parser);
        TRY(parse_index(parser, &index));
    }
    TRY(meaning_of_name(parser->scope, parser->place, name, index, value));
    if (parser->token.kind != '(' || !delayable) return MSS_OK;
    NodeId time = ZERO;
    take(parser);
    TRY(parse_sum(parser, &time));
    TRY(meaning_of_past(parser->scope, parser->place, name, time, value));
    return expect(parser, ')', "`)`");
}

static mss_status parse_atom(Parser *parser, NodeId *value) {
    Token first = parser->token;
    if (first.kind == TOKEN_NAME) {
        TRY(parse_name(parser, value));
    } else if (first.kind == TOKEN_NUMBER) {
        double number;
        if (!token_number(take(parser), &number)) return OUT_OF_MEMORY(parser->scope->error);
        *value = graph_constant(parser->graph, number);
    } else if (first.kind == '(') {
        take(parser);
        TRY(parse_sum(parser, value));
        TRY(expect(parser, ')', "`)`"));
    } else {
        return unexpected(parser, "a number, a name or `(`");
    }
    return check_result(parser, first, *value);
}

/* Takes an operator and its right operand, and applies them to *value. */
static mss_status parse_operation(Parser *parser, mss_status (*parse_operand)(Parser *, NodeId *),
                                  NodeId *value) {
    Token mark = take(parser);
    NodeId right = ZERO;
    TRY(parse_operand(parser, &right));
    if (mark.kind == '-') right = scaled(parser->graph, -1, right);
    Op op = mark.kind == '^'   ? OP_POW
            : mark.kind == '*' ? OP_MULTIPLY
            : mark.kind == '/' ? OP_DIVIDE
                               : OP_ADD;
    *value = applied(parser->graph, op, *value, right);
    return check_result(parser, mark, *value);
}

static mss_status parse_factor(Parser *parser, NodeId *value) {
    if (++parser->depth > MAX_DEPTH)
        return REFUSE(parser, parser->token.start,
                      "the expression is nested more than %d deep; name some of its parts",
                      MAX_DEPTH);
    *value = ZERO;
    bool has_sign = parser->token.kind == '+' || parser->token.kind == '-';
    if (!has_sign) TRY(parse_atom(parser, value));
    if (has_sign || parser->token.kind == '^') TRY(parse_operation(parser, parse_factor, value));
    parser->depth--;
    return MSS_OK;
}

static mss_status parse_product(Parser *parser, NodeId *value) {
    TRY(parse_factor(parser, value));
    while (parser->token.kind == '*' || parser->token.kind == '/')
        TRY(parse_operation(parser, parse_factor, value));
    return MSS_OK;
}

static mss_status parse_sum(Parser *parser, NodeId *value) {
    TRY(parse_product(parser, value));
    while (parser->token.kind == '+' || parser->token.kind == '-')
        TRY(parse_operation(parser, parse_product, value));
    return MSS_OK;
}

static Parser start_parser(const Scope *scope, Place place, const char *text) {
    scope->graph->made_nonfinite = false;
    return (Parser){.scope = scope, .graph = scope->graph, .place = place, .token = token_at(text)};
}

mss_status parse_value(const Scope *scope, Place place, NodeId *value) {
    Parser parser = start_parser(scope, place, place.line->value);
    TRY(parse_sum(&parser, value));
    return expect(&parser, TOKEN_END, "one of + - * / ^, or nothing more");
}

mss_status parse_node_number(const Scope *scope, const SourceLine *line, const char *index,
                             long *node) {
    Parser parser = start_parser(scope, (Place){.line = line, .in_parameter = true}, index);
    Index parsed;
    TRY(parse_index(&parser, &parsed));
    if (parsed.kind != FIXED_NODE)
        return REFUSE(&parser, index, "the index on the left must be i, or one node's number");
    *node = parsed.number;
    return MSS_OK;
}
