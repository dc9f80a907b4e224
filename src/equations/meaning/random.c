/* The random numbers of a start, and the noise of the equations. */
#include <math.h>

#include "equations/graph/algebra.h"
#include "equations/meaning/parser.h"

#define REFUSE(at, ...) MISTAKE(scope->error, context.line, at, __VA_ARGS__)

static bool is_normal(Token name) {
    return token_is(name, "normal") || token_is(name, "randn");
}

bool is_random(Token name) {
    return token_is(name, "random") || token_is(name, "rand") || is_normal(name);
}

static NodeId new_uniform(const Scope *scope, GridId grid) {
    Graph *graph = scope->graph;
    long slot = (long)*scope->random_count;
    *scope->random_count += (size_t)grid_at(graph, grid)->count;
    if (*scope->random_count > MOST_CONSTANTS) graph->state = GRAPH_TOO_MANY_CONSTANTS;
    return graph_field(graph, grid ? OP_VECTOR_FIELD : OP_VECTOR, slot,
                       grid_at(graph, grid)->repeating);
}

/* A normal number comes from two uniform ones, after Box and Muller. */
mss_status meaning_of_random(const Scope *scope, ParseContext context, Token name, NodeId *value) {
    Graph *graph = scope->graph;
    if (!context.in_initial)
        return REFUSE(name.start,
                      "%s() belongs under [initial]; write noise() for a random term in an "
                      "equation, and read random coefficients from a file under [data]",
                      SHOWN(name));
    *value = new_uniform(scope, context.frame->grid);
    if (!is_normal(name)) return MSS_OK;
    NodeId radius =
        applied(graph, OP_SQRT, scaled(graph, -2, applied(graph, OP_LOG, *value, ZERO)), ZERO);
    NodeId angle = scaled(graph, 2 * M_PI, new_uniform(scope, context.frame->grid));
    *value = product(graph, radius, applied(graph, OP_COS, angle, ZERO));
    return MSS_OK;
}

bool is_noise(const Scope *scope, Token name) {
    Token open = token_after(name);
    return token_is(name, "noise") &&
           (!scope_find(scope, name) || (open.kind == '(' && token_after(open).kind == ')'));
}

static mss_status refuse_place(const Scope *scope, ParseContext context, const char *at) {
    return REFUSE(at, "noise() drives the variables under [equations], and cannot act here; %s",
                  context.in_initial     ? "write normal() for a random start"
                  : context.in_parameter ? "define this name under [equations]"
                  : scope->discrete      ? "keep it in a variable, as in next(w) = noise()"
                                         : "use a variable that it drives, as w' = -w + noise()");
}

mss_status meaning_of_noise(const Scope *scope, ParseContext context, Token name, NodeId *value) {
    Graph *graph = scope->graph;
    if (!context.may_be_noisy || context.in_index || scope->reading_walls)
        return refuse_place(scope, context, name.start);
    if (context.frame->outer)
        return REFUSE(name.start,
                      "noise() cannot stand in a sum over a named index; give it a name "
                      "first, as in w[j] = noise(), and sum over that");
    const Grid *grid = grid_at(graph, context.frame->grid);
    NoiseUse *noise = scope->noise;
    if (!noise->count) *noise = (NoiseUse){0, context.line, name.start};
    *value = graph_field(graph, context.frame->grid ? OP_STATE_FIELD : OP_STATE,
                         FIRST_NOISE_SLOT + (long)noise->count, grid->repeating);
    noise->count += (size_t)grid->count;
    if (noise->count <= MAX_STATE_SIZE) return MSS_OK;
    return REFUSE(name.start, "this makes more than %d noises; use a smaller n", MAX_STATE_SIZE);
}

static bool is_linear_in_noise(const Graph *graph, const Node *node) {
    Op op = node->op;
    if (!(node->depends & ON_NOISE) || !op_arity(op) || op == OP_ADD || op == OP_IDLE_MEAN ||
        leaves_grid(op))
        return true;
    return ((op == OP_MULTIPLY || op == OP_GATE) && !depends(graph, node->operand[0], ON_NOISE)) ||
           ((op == OP_MULTIPLY || op == OP_DIVIDE) && !depends(graph, node->operand[1], ON_NOISE));
}

mss_status require_allowed_noise(const Scope *scope, ParseContext context, NodeId value) {
    if (!depends(scope->graph, value, ON_NOISE)) return MSS_OK;
    if (!context.may_be_noisy) return refuse_place(scope, context, context.line->value);
    if (scope->discrete) return MSS_OK;
    NodeList walk = graph_walk_from(scope->graph, value, ON_NOISE);
    bool linear = true;
    for (size_t k = 0; k < walk.count; k++)
        linear &= is_linear_in_noise(scope->graph, &scope->graph->nodes[walk.items[k].node]);
    free(walk.items);
    if (linear) return MSS_OK;
    return REFUSE(context.line->value,
                  "white noise has no value to take a function of, so a flow must be linear in it, "
                  "as in f + g*noise(); for more, use a variable that it drives, as w' = -w + "
                  "noise()");
}
