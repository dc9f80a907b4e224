/* sum     = product {("+" | "-") product}
 * product = factor {("*" | "/") factor}
 * factor  = ("+" | "-") factor | atom ["^" factor]
 * atom    = number | "(" sum ")" | name "(" [sum {"," sum}] ")"
 *         | name ["[" sum {"," sum} "]"] ["(" sum ")"]
 *         | "if" "(" sum comparison sum "," sum "," sum ")"
 *         | ("sum" | "mean") "(" [name ","] sum ")" | "size" "(" name ")"
 *         | "diff" "(" sum "," name ["," sum] ")"
 */
#include "equations/meaning/parser.h"

#include "equations/graph/stencils.h"

enum { MAX_DEPTH = 256 };

typedef struct {
    const Scope *scope;
    Graph *graph;
    ParseContext context;
    Token token, previous;
    int depth;
} Parser;

#define REFUSE(parser, at, ...)                                                                    \
    MISTAKE((parser)->scope->error, (parser)->context.line, at, __VA_ARGS__)

static mss_status parse_sum(Parser *parser, NodeId *value);

/* Moves the numbers in a product or a quotient into *factor, so that w and 2*w share a phase. */
static NodeId without_factor(Graph *graph, NodeId id, int depth, double *factor) {
    enum { DEEPEST = 8 };
    Node node = graph->nodes[id];
    *factor = node.op == OP_CONSTANT ? node.value : 1;
    if (node.op == OP_CONSTANT) return ONE;
    if (depth == DEEPEST || (node.op != OP_MULTIPLY && node.op != OP_DIVIDE)) return id;
    double left, right;
    NodeId a = without_factor(graph, node.operand[0], depth + 1, &left);
    NodeId b = without_factor(graph, node.operand[1], depth + 1, &right);
    *factor = op_apply(node.op, left, right);
    return applied(graph, node.op, a, b);
}

static NodeId phase_of(Graph *graph, NodeId rate, double *factor) {
    return graph_node(graph, OP_PHASE, without_factor(graph, rate, 0, factor), ZERO);
}

static NodeId with_phase(Graph *graph, NodeId angle) {
    SplitSum split = linear_in_time(graph, angle);
    if (split.part == ZERO) return angle;
    double factor;
    NodeId phase = phase_of(graph, split.part, &factor);
    if (is_constant(graph, split.part) && !depends(graph, split.rest, ON_TIME))
        return replaced(graph, angle, graph_leaf(graph, OP_TIME, 0), phase); /* t/49 stays exact */
    return plus(graph, scaled(graph, factor, phase), split.rest);
}

/* The time of a map is a whole number, so the rounding that a phase gathers can be taken out. */
static NodeId with_whole_steps(Graph *graph, NodeId angle, NodeId rate) {
    double factor;
    NodeId phase = phase_of(graph, rate, &factor);
    rate = graph->nodes[phase].operand[0];
    NodeId advances = applied(graph, OP_LESS, ZERO, applied(graph, OP_ABS, rate, ZERO));
    NodeId steps =
        applied(graph, OP_SNAP, gated(graph, advances, quotient(graph, phase, rate)), ZERO);
    return replaced(graph, angle, graph_leaf(graph, OP_TIME, 0), steps);
}

/* op(a, b). In a periodic function, a frequency times t becomes a phase, so that the derivative by
 * the frequency need not grow with the time. */
static NodeId applied_with_phases(const Scope *scope, Op op, NodeId a, NodeId b) {
    Graph *graph = scope->graph;
    if (!depends(graph, a, ON_TIME)) return as_written(graph, op, a, b);
    if (op == OP_SIN || op == OP_COS || op == OP_TAN)
        return applied(graph, op, with_phase(graph, a), b);
    if (op != OP_MOD || !is_invariant(graph, b)) return applied(graph, op, a, b);
    NodeId turns = is_constant(graph, b) ? a : quotient(graph, a, b);
    SplitSum split = linear_in_time(graph, turns);
    if (scope->discrete && !is_constant(graph, split.part) && !depends(graph, split.rest, ON_TIME))
        return applied(graph, op, with_whole_steps(graph, a, split.part), b);
    if (is_constant(graph, b)) return applied(graph, op, with_phase(graph, a), b);
    return product(graph, b, applied(graph, op, with_phase(graph, turns), ONE));
}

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
static mss_status require_allowed_result(const Parser *parser, Token cause, NodeId value) {
    TRY(graph_status(parser->graph, parser->scope->error));
    if (depends(parser->graph, value, ON_AVERAGE) &&
        (!parser->context.may_average || parser->context.in_index))
        return REFUSE(parser, cause.start,
                      "a time average is known only after the run, and so is the period; use "
                      "average() and period under [objectives]");
    if (!parser->graph->made_nonfinite || parser->context.at_wall) return MSS_OK;
    return REFUSE(parser, cause.start,
                  "this gives a constant that is not finite; look for a division by zero, an "
                  "overflow, or an argument outside a function's domain");
}

/* From just after the '['. */
static mss_status parse_subscripts(Parser *parser, Element *element) {
    bool was_in_index = parser->context.in_index;
    parser->context.in_index = true;
    do {
        Token first = parser->token;
        if (element->count == MOST_DATA_INDICES)
            return REFUSE(parser, first.start, "nothing has more than %d indices; remove this one",
                          MOST_DATA_INDICES);
        Subscript *subscript = &element->subscripts[element->count++];
        *subscript = (Subscript){.at = first.start};
        TRY(parse_sum(parser, &subscript->value));
        if (parser->previous.start == first.start && frame_with(element->frame, first))
            subscript->range = index_size(element->frame, first);
    } while (parser->token.kind == ',' && take(parser).kind);
    parser->context.in_index = was_in_index;
    return expect(parser, ']', "`]`");
}

/* Reads the term of a sum again, with the index at one place. */
static mss_status parse_term_at(Parser parser, const IndexSum *sum, long place, NodeId *term) {
    const IndexFrame *outer = parser.context.frame;
    IndexFrame frame = sum->terms;
    frame.grid = sum->around->grid, frame.is_fixed = true, frame.place = place;
    parser.context.frame = &frame, parser.context.at_wall = true;
    TRY(parse_sum(&parser, term));
    *term = frame_import(parser.graph, outer, sum->around, *term);
    parser.graph->made_nonfinite = false;
    return MSS_OK;
}

/* Turns the sum over a list into the mean, by the rule of grid_mean. The parser is at its term. */
static mss_status take_mean(const Parser *parser, const IndexSum *sum, NodeId *value) {
    Graph *graph = parser->graph;
    for (int side = LOW; side <= HIGH; side++) {
        long place = side == LOW ? -1 : sum->axis.n;
        NodeId wall = ZERO;
        if (wall_counts(&sum->axis, side)) TRY(parse_term_at(*parser, sum, place, &wall));
        if (!has_finite_constants(graph, wall))
            TRY(parse_term_at(*parser, sum, nearest_index(place, sum->axis.n), &wall));
        graph->counts_walls |= wall != ZERO;
        *value = as_written(graph, OP_ADD, *value, scaled(graph, 0.5, wall));
    }
    *value =
        as_written(graph, OP_DIVIDE, *value, graph_constant(graph, axis_intervals(&sum->axis)));
    return MSS_OK;
}

static mss_status parse_total(Parser *parser, Token name, NodeId *value) {
    Graph *graph = parser->graph;
    const IndexFrame *outer = parser->context.frame;
    IndexSum sum;
    if (parser->token.kind == TOKEN_NAME && token_after(parser->token).kind == ',') {
        Token index = take(parser);
        take(parser);
        TRY(sum_over_index(parser->scope, parser->context.line, outer, index,
                           rest_of_brackets(parser->token), &sum));
    } else {
        TRY(sum_over_grid(parser->scope, parser->context.line, outer, name,
                          rest_of_brackets(parser->token), &sum));
    }
    NodeId term = ZERO;
    Parser at_term = *parser;
    parser->context.frame = &sum.terms;
    mss_status status = parse_sum(parser, &term);
    parser->context.frame = outer;
    TRY(status);
    bool is_mean = token_is(name, "mean");
    *value = is_mean && !sum.terms.outer ? grid_mean(graph, sum.terms.grid, term)
                                         : sum_of_terms(graph, &sum, outer, term);
    if (is_mean && sum.terms.outer) TRY(take_mean(&at_term, &sum, value));
    if (is_mean && depends(graph, term, ON_STATE) && !depends(graph, term, BY_NODE))
        *value = applied(graph, OP_IDLE_MEAN, *value, ZERO);
    return expect(parser, ')', "`)`");
}

static mss_status parse_arguments(Parser *parser, OperatorCall *call) {
    TRY(parse_sum(parser, &call->field));
    if (call->kind == DIFF) {
        TRY(expect(parser, ',', "`,` and the direction, as in diff(u, x)"));
        call->direction = take(parser);
    }
    if (parser->token.kind != ',' || (call->kind != DIFF && call->kind != INVERSE_LAPLACIAN))
        return MSS_OK;
    take(parser);
    call->number_at = parser->token.start;
    return parse_sum(parser, &call->number);
}

/* Its field is read on a whole grid, like an intermediate. */
static mss_status parse_operator(Parser *parser, OperatorCall call, NodeId *value) {
    const Scope *scope = parser->scope;
    ParseContext outside = parser->context;
    TokenRange text = {parser->token, token_closing(parser->token, true).start};
    TRY(place_operator(scope, outside, text, &call));
    IndexFrame frame = frame_of_span(scope, call.span);
    TRY(graph_status(parser->graph, scope->error));
    parser->context.frame = &frame, parser->context.at_wall = false;
    parser->graph->made_nonfinite = false;
    mss_status status = parse_arguments(parser, &call);
    parser->context = outside;
    TRY(status);
    TRY(meaning_of_operator(scope, outside, call, value));
    TRY(graph_status(parser->graph, scope->error));
    TRY(meaning_of_field(scope, outside, call.name, call.span, *value, value));
    return expect(parser, ')', "`)`");
}

static mss_status parse_call(Parser *parser, Token name, NodeId *value) {
    take(parser);
    FieldOperator kind = field_operator_named(parser->scope, name);
    if (kind != NO_OPERATOR)
        return parse_operator(parser, (OperatorCall){kind, .name = name}, value);
    if (token_is(name, "size")) {
        TRY(meaning_of_size(parser->scope, parser->context, take(parser), value));
        return expect(parser, ')', "`)`");
    }
    if (is_random(name) || is_noise(parser->scope, name)) {
        TRY((is_random(name) ? meaning_of_random : meaning_of_noise)(parser->scope, parser->context,
                                                                     name, value));
        if (parser->token.kind == ')') return expect(parser, ')', "`)`");
        return REFUSE(parser, parser->token.start,
                      "%s() takes no argument; scale it instead, as in 0.1*%s()", SHOWN(name),
                      SHOWN(name));
    }
    Op op;
    TRY(meaning_of_call(parser->scope, parser->context, name, &op));
    if (op == OP_SUM) return parse_total(parser, name, value);
    NodeId a = ZERO, b = ZERO;
    TRY(parse_sum(parser, &a));
    if (op_arity(op) == 2) {
        TRY(expect(parser, ',', "`,` and a second argument"));
        TRY(parse_sum(parser, &b));
    }
    *value = applied_with_phases(parser->scope, op, a, b);
    return expect(parser, ')', "`)`");
}

static NodeId compared(Graph *graph, Token mark, NodeId a, NodeId b) {
    NodeId below = as_written(graph, OP_LESS, a, b), above = as_written(graph, OP_LESS, b, a);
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

/* Inside a sum, what does not use its index is read outside, where it has its neighbours. */
static mss_status parse_element(Parser *parser, Token name, NodeId *value) {
    const IndexFrame *frame = parser->context.frame;
    bool indexed = parser->token.kind == '[';
    TokenRange text = {
        name,
        (indexed && frame->outer ? token_closing(token_after(parser->token), false) : parser->token)
            .start};
    Element element = {parser->context.line, outermost_frame(parser->scope, frame, text), name,
                       .at_wall = parser->context.at_wall};
    parser->context.frame = element.frame;
    if (indexed) {
        take(parser);
        TRY(parse_subscripts(parser, &element));
    }
    TRY(meaning_of_element(parser->scope, parser->context, &element, value));
    parser->context.frame = frame;
    *value = frame_import(parser->graph, frame, element.frame, *value);
    return MSS_OK;
}

static mss_status parse_name(Parser *parser, NodeId *value) {
    Token name = take(parser);
    bool delayable = takes_delay(parser->scope, parser->context, name);
    if (parser->token.kind == '(' && !delayable)
        return token_is(name, "if") ? parse_if(parser, value) : parse_call(parser, name, value);
    TRY(parse_element(parser, name, value));
    if (parser->token.kind == '[')
        return REFUSE(parser, parser->token.start,
                      "indices stand in one pair of brackets; write them like [i,j]");
    if (parser->token.kind != '(' || !delayable) return MSS_OK;
    NodeId time = ZERO;
    take(parser);
    TRY(parse_sum(parser, &time));
    TRY(meaning_of_delay(parser->scope, parser->context, name, time, value));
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
    return require_allowed_result(parser, first, *value);
}

/* Takes an operator and its right operand, and applies them to *value. */
/* The b for which `whole` is b*floor(a/b), or ZERO. */
static NodeId modulus_in(const Graph *graph, NodeId a, NodeId whole) {
    const Node *node = &graph->nodes[whole];
    if (node->op == OP_FLOOR) return node->operand[0] == a ? ONE : ZERO;
    for (size_t side = 0; node->op == OP_MULTIPLY && side < 2; side++) {
        const Node *factor = &graph->nodes[node->operand[side]],
                   *ratio = &graph->nodes[factor->operand[0]];
        if (factor->op == OP_FLOOR && ratio->op == OP_DIVIDE && ratio->operand[0] == a &&
            ratio->operand[1] == node->operand[1 - side])
            return ratio->operand[1];
    }
    return ZERO;
}

static mss_status parse_operation(Parser *parser, mss_status (*parse_operand)(Parser *, NodeId *),
                                  NodeId *value) {
    Token mark = take(parser);
    NodeId right = ZERO;
    TRY(parse_operand(parser, &right));
    /* Written out, mod would hide that a forcing is periodic. */
    NodeId modulus = mark.kind == '-' && depends(parser->graph, *value, ON_TIME)
                         ? modulus_in(parser->graph, *value, right)
                         : ZERO;
    if (modulus != ZERO) {
        *value = applied_with_phases(parser->scope, OP_MOD, *value, modulus);
        return MSS_OK;
    }
    if (mark.kind == '-')
        right = as_written(parser->graph, OP_MULTIPLY, graph_constant(parser->graph, -1), right);
    Op op = mark.kind == '^'   ? OP_POW
            : mark.kind == '*' ? OP_MULTIPLY
            : mark.kind == '/' ? OP_DIVIDE
                               : OP_ADD;
    *value = as_written(parser->graph, op, *value, right);
    return require_allowed_result(parser, mark, *value);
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

static Parser start_parser(const Scope *scope, ParseContext context, const char *text) {
    scope->graph->made_nonfinite = false;
    return (Parser){
        .scope = scope, .graph = scope->graph, .context = context, .token = token_at(text)};
}

mss_status parse_value(const Scope *scope, ParseContext context, NodeId *value) {
    Parser parser = start_parser(scope, context, context.line->value);
    TRY(parse_sum(&parser, value));
    TRY(expect(&parser, TOKEN_END, "one of + - * / ^, or nothing more"));
    return require_allowed_noise(scope, context, *value);
}

mss_status parse_field(const Scope *scope, ParseContext context, AxisSpan span, NodeId *value) {
    IndexFrame frame = frame_of_span(scope, span);
    context.frame = &frame;
    TRY(graph_status(scope->graph, scope->error));
    return parse_value(scope, context, value);
}

mss_status parse_node_number(const Scope *scope, const SourceLine *line, LeftSide left,
                             AxisSpan span, long *node) {
    IndexFrame frame = frame_of_span(scope, span);
    Parser parser =
        start_parser(scope, (ParseContext){line, &frame, .in_parameter = true}, left.index);
    Element element = {line, &frame, left.name, .count = 0};
    TRY(parse_subscripts(&parser, &element));
    return fixed_node(scope, &element, span, node);
}
