/* Each phase and the time become one variable, and a constant delay becomes many.
 *
 * The past y(t, a) = signal(t - a) is carried along the age a at unit speed. That transport is
 * discretised by the upwind discontinuous Galerkin method, with Legendre polynomials on equal
 * pieces. Each piece is then the Pade approximant of its own delay, of order 2 PIECE_SIZE - 1. */
#include "equations/rewriting/additions.h"

#include <math.h>

#include "base/memory.h"
#include "equations/graph/evaluate.h"
#include "equations/graph/moves.h"
#include "equations/meaning/scope.h"
#include "equations/meaning/system.h"

typedef struct {
    NodeId signal, delay;
    RuleId rule; /* NO_RULE for a single number */
    History layout;
} Delay;

static long slot_of(const Delay *delay, size_t piece, size_t k) {
    return (long)(delay->layout.first + (piece * PIECE_SIZE + k) * delay->layout.nodes);
}

/* What turns variable k of a piece into the coefficient of the Legendre polynomial P_k. */
static double weight(const Delay *delay, size_t k) {
    return sqrt((double)((2 * k + 1) * delay->layout.pieces));
}

static NodeId coefficient(Graph *graph, const Delay *delay, size_t piece, size_t k) {
    return scaled(graph, weight(delay, k),
                  graph_field(graph, delay->rule ? OP_STATE_FIELD : OP_STATE,
                              slot_of(delay, piece, k), delay->rule));
}

/* The value at the old end of a piece, where every P_k is 1. */
static NodeId outflow(Graph *graph, const Delay *delay, size_t piece) {
    NodeId sum = ZERO;
    for (size_t k = 0; k < PIECE_SIZE; k++)
        sum = plus(graph, sum, coefficient(graph, delay, piece, k));
    return sum;
}

/* The signal, a delay ago. */
static NodeId delayed_signal(Graph *graph, const Delay *delay) {
    return outflow(graph, delay, delay->layout.pieces - 1);
}

/* rates is (pieces, PIECE_SIZE) and steady_past is (pieces).
 * The rate of coefficient k is in proportion to (-1)^k inflow - outflow, plus twice the lower
 * coefficients of the other parity. */
static void history_formulas(Graph *graph, const Delay *delay, Formula *rates,
                             Formula *steady_past) {
    NodeId inflow = delay->signal, speed = quotient(graph, ONE, delay->delay);
    for (size_t piece = 0; piece < delay->layout.pieces; piece++) {
        NodeId out = outflow(graph, delay, piece);
        NodeId sums[2] = {minus(graph, inflow, out), scaled(graph, -1, plus(graph, inflow, out))};
        for (size_t k = 0; k < PIECE_SIZE; k++) {
            NodeId rate = product(graph, scaled(graph, weight(delay, k), speed), sums[k % 2]);
            *rates++ = (Formula){rate, slot_of(delay, piece, k), delay->rule};
            sums[1 - k % 2] =
                plus(graph, sums[1 - k % 2], scaled(graph, 2, coefficient(graph, delay, piece, k)));
        }
        steady_past[piece] = (Formula){scaled(graph, 1 / weight(delay, 0), delay->signal),
                                       slot_of(delay, piece, 0), delay->rule};
        inflow = out;
    }
}

typedef struct {
    System *system;
    Graph *graph;
    Additions *additions;
    NodeList walk; /* all that depends on the state, each with what it becomes */
    NodeList phases;
    bool noisy;
    Delay delays[MOST_DELAYS];
    size_t delay_count;
    size_t first_scalar, scalar_shift; /* where the user's scalars were, and how far they move */
    size_t first_phase, state_size;
} TimeVariables;

/* The neighbours of a field's node share one history. */
static Position offset_of_signal(const Graph *graph, NodeId delay) {
    const Node *signal = &graph->nodes[graph->nodes[delay].operand[0]];
    return signal->op == OP_STATE_FIELD ? signal->offset : (Position){{0}};
}

/* Enters it if it is new. NULL if there are too many. */
static Delay *delay_of(TimeVariables *e, NodeId id) {
    Node node = e->graph->nodes[id];
    NodeId signal =
        shifted(e->graph, node.operand[0], position_reversed(offset_of_signal(e->graph, id)));
    size_t k = 0;
    while (k < e->delay_count &&
           (e->delays[k].signal != signal || e->delays[k].delay != node.operand[1]))
        k++;
    if (k == MOST_DELAYS) return NULL;
    const Node *source = &e->graph->nodes[signal];
    RuleId rule =
        source->op == OP_STATE_FIELD ? source->rule : grid_at(e->graph, source->grid)->repeating;
    if (k == e->delay_count)
        e->delays[e->delay_count++] = (Delay){signal, node.operand[1], .rule = rule};
    return &e->delays[k];
}

static mss_status find_time_uses(TimeVariables *e, const EquationText *text, Error *error) {
    const SourceLine *line = text->equations->lines;
    for (size_t k = 0; k < e->walk.count; k++) {
        NodeId id = e->walk.items[k].node;
        Op op = e->graph->nodes[id].op;
        e->system->timed |= op == OP_TIME;
        if (op == OP_PHASE) node_list_add(e->graph, &e->phases, (ListedNode){.node = id});
        if (op == OP_DELAY && !delay_of(e, id))
            return MISTAKE(
                error, line, line->key,
                "the equations have over %d delayed signals; write those of one form as a field",
                MOST_DELAYS);
    }
    if (e->delay_count && e->noisy)
        return MISTAKE(error, e->system->noise.line, e->system->noise.at,
                       "a system with delays cannot have noise(); write it as a map that keeps its "
                       "old values in variables, or as a stepper of your own");
    if (!e->delay_count || !(text->symmetries->count + text->conserved->count)) return MSS_OK;
    line = (text->symmetries->count ? text->symmetries : text->conserved)->lines;
    return MISTAKE(error, line, line->key,
                   "a system with delays cannot declare this; remove it, and write a rotation in "
                   "polar form, whose free phase is found");
}

static size_t place_histories(TimeVariables *e, const EquationText *text, bool fields,
                              size_t first) {
    for (size_t k = 0; k < e->delay_count; k++) {
        Delay *d = &e->delays[k];
        if ((d->rule != NO_RULE) != fields) continue;
        d->layout =
            (History){first, (size_t)node_count(e->graph, d->signal), size_max(text->pieces[k], 1),
                      invariant_value(e->graph, d->delay, e->system->parameter_values)};
        first += d->layout.pieces * PIECE_SIZE * d->layout.nodes;
    }
    return first;
}

static mss_status lay_out(TimeVariables *e, const EquationText *text, Error *error) {
    const System *system = e->system;
    e->first_scalar = system->state_size - (system->variable_names.count - system->field_count);
    e->scalar_shift = place_histories(e, text, true, e->first_scalar) - e->first_scalar;
    e->first_phase = place_histories(e, text, false, system->state_size + e->scalar_shift);
    e->state_size = e->first_phase + e->phases.count + e->noisy + system->timed;
    if (e->state_size <= MAX_STATE_SIZE) return MSS_OK;
    return FAIL(
        error, MSS_INVALID,
        "with its delays the state has more than %d values; use a smaller model.n or model.history",
        MAX_STATE_SIZE);
}

static NodeId variable_at(Graph *graph, size_t slot) {
    return graph_leaf(graph, OP_STATE, (long)slot);
}

static NodeId now(const TimeVariables *e, NodeId id) {
    return walk_at(&e->walk, id) ? walk_at(&e->walk, id)->value : id;
}

/* Its operands are done. */
static NodeId replacement(TimeVariables *e, NodeId id) {
    Graph *graph = e->graph;
    Node node = graph->nodes[id];
    if (node.op == OP_TIME) return variable_at(graph, e->state_size - 1);
    if (node.op == OP_PHASE)
        return variable_at(graph,
                           e->first_phase + (size_t)(walk_at(&e->phases, id) - e->phases.items));
    if (node.op == OP_DELAY)
        return shifted(graph, delayed_signal(graph, delay_of(e, id)), offset_of_signal(graph, id));
    if (node.op == OP_STATE && (size_t)node.slot >= e->first_scalar)
        return variable_at(graph, (size_t)node.slot + e->scalar_shift);
    return node.depends & ON_STATE ? with_attached(graph, &e->walk, id) : id;
}

/* The equations and their names, as they are put together in the new order. */
typedef struct {
    Formula *equations;
    TextList names;
} NewEquations;

static void list_variables(TimeVariables *e, bool fields, NewEquations *out) {
    System *system = e->system;
    for (size_t k = 0; k < system->variable_names.count; k++) {
        Formula old = system->equations[k];
        if ((old.rule != NO_RULE) != fields) continue;
        out->equations[out->names.count] =
            (Formula){collected(e->graph, now(e, old.value)),
                      old.slot + (long)(fields ? 0 : e->scalar_shift), old.rule};
        list_add(&out->names, "%s", system->variable_names.items[k]);
    }
    for (size_t k = 0; k < e->delay_count && !out->names.failed; k++) {
        Delay delay = e->delays[k];
        if ((delay.rule != NO_RULE) != fields) continue;
        delay.signal = now(e, delay.signal);
        history_formulas(e->graph, &delay, out->equations + out->names.count,
                         system->steady_past.items + system->steady_past.count);
        system->steady_past.count += delay.layout.pieces;
        e->additions->histories[k] = delay.layout;
        for (size_t j = 0; j < delay.layout.pieces * PIECE_SIZE; j++)
            list_add(&out->names, "history %zu.%zu", k + 1, j);
    }
}

static void list_clocks(TimeVariables *e, NewEquations *out) {
    for (size_t k = 0, slot = e->first_phase; slot < e->state_size; k++, slot++) {
        bool phase = k < e->phases.count, of_noise = e->noisy && k == e->phases.count;
        NodeId rate = phase      ? e->graph->nodes[e->phases.items[k].node].operand[0]
                      : of_noise ? ZERO
                                 : ONE;
        if (e->system->discrete) rate = plus(e->graph, rate, variable_at(e->graph, slot));
        out->equations[out->names.count] = (Formula){rate, (long)slot, NO_RULE};
        if (phase)
            list_add(&out->names, "phase %zu", k + 1);
        else
            list_add(&out->names, of_noise ? "noise clock" : "t");
    }
}

static mss_status expand(TimeVariables *e, Error *error) {
    System *system = e->system;
    size_t pieces = 0, added_fields = 0;
    for (size_t k = 0; k < e->delay_count; k++) {
        pieces += e->delays[k].layout.pieces;
        if (e->delays[k].rule) added_fields += e->delays[k].layout.pieces * PIECE_SIZE;
    }
    system->steady_past.items = new_array(pieces, sizeof(Formula));
    *e->additions = (Additions){new_array(e->delay_count, sizeof(History)), e->delay_count,
                                e->phases.count, .steady_past = NULL};
    if (!system->steady_past.items || !e->additions->histories) return OUT_OF_MEMORY(error);
    NewEquations out = {.equations = new_array(system->variable_names.count + pieces * PIECE_SIZE +
                                                   e->phases.count + 2,
                                               sizeof(Formula))};
    if (!out.equations) return OUT_OF_MEMORY(error);
    for (size_t k = 0; k < e->walk.count && e->graph->state == GRAPH_FINE; k++)
        e->walk.items[k].value = replacement(e, e->walk.items[k].node);
    for (size_t k = 0; k < system->objective_names.count; k++)
        system->objectives[k].value = now(e, system->objectives[k].value);
    list_variables(e, true, &out);
    list_variables(e, false, &out);
    list_clocks(e, &out);
    free(system->equations);
    list_free(&system->variable_names);
    system->equations = out.equations;
    system->variable_names = out.names;
    system->field_count += added_fields;
    system->state_size = e->state_size;
    system->has_clock = e->first_phase < e->state_size;
    return out.names.failed ? OUT_OF_MEMORY(error) : MSS_OK;
}

mss_status add_variables(System *system, const EquationText *text, Additions *additions,
                         Error *error) {
    Graph *graph = &system->graph;
    NodeList roots = first_formulas(system, formula_count(system));
    TimeVariables e = {.system = system, .graph = graph, .additions = additions};
    bool needed = false;
    for (size_t k = 0; k < roots.count; k++) {
        needed |= depends(graph, roots.items[k].node, ON_TIME | ON_NOISE);
        e.noisy |= depends(graph, roots.items[k].node, ON_NOISE);
    }
    if (!e.noisy) system->noise.count = 0;
    if (needed) e.walk = graph_walk(graph, &roots, ON_STATE);
    mss_status status = needed ? find_time_uses(&e, text, error) : MSS_OK;
    if (status == MSS_OK) status = graph_status(graph, error);
    if (needed && status == MSS_OK) status = lay_out(&e, text, error);
    if (needed && status == MSS_OK) status = expand(&e, error);
    free(roots.items);
    free(e.walk.items);
    free(e.phases.items);
    return status;
}
