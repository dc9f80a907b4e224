/* A flow on a periodic grid, with the modes of its fields as the variables. That saves the
 * transforms of the state, and lets a step take the linear part exactly. */

#include <math.h>

#include "base/memory.h"
#include "equations/graph/evaluate.h"
#include "equations/graph/moves.h"
#include "equations/rewriting/speed.h"

GridId spectral_grid(System *system) {
    Graph *graph = &system->graph;
    GridId grid = grid_of_rule(graph, system->equations->rule);
    bool transforms = false;
    for (size_t f = 0; f < system->field_count; f++) {
        transforms |= depends(graph, system->equations[f].value, ON_TRANSFORM);
        if (grid_of_rule(graph, system->equations[f].rule) != grid) return NO_GRID;
    }
    return transforms && !has_walls(grid_at(graph, grid)) ? grid : NO_GRID;
}

static NodeId amplitudes_of(Graph *graph, GridId modes, long field) {
    const Grid *grid = grid_at(graph, modes);
    return graph_field(graph, OP_STATE_FIELD, field * grid->count, grid->repeating);
}

static NodeId in_modes(Graph *graph, const NodeList *walk, NodeId id, GridId modes) {
    Node node = graph->nodes[id];
    if (!(node.depends & ON_STATE)) return id;
    if (op_arity(node.op)) return with_attached(graph, walk, id);
    long size = (long)grid_at(graph, modes)->fourier->size;
    NodeId field =
        transformed(graph, OP_FROM_MODES, modes, amplitudes_of(graph, modes, node.slot / size));
    return node.op == OP_STATE ? at_node(graph, field, node.slot % size)
                               : shifted(graph, field, node.offset);
}

/* The rates and the objectives. */
static NodeList formulas_in_modes(System *system, GridId modes) {
    Graph *graph = &system->graph;
    NodeList roots = first_formulas(system, formula_count(system));
    NodeList walk = graph_walk(graph, &roots, ON_STATE);
    for (size_t k = 0; k < walk.count; k++)
        walk.items[k].value = in_modes(graph, &walk, walk.items[k].node, modes);
    attach_to_roots(walk, &roots);
    follow_roots(&roots);
    for (size_t f = 0; f < size_min(system->field_count, roots.count); f++)
        roots.items[f].node = transformed(graph, OP_TO_MODES, modes, roots.items[f].node);
    merge_transforms(graph, &roots);
    follow_roots(&roots);
    return roots;
}

/* Takes the linear part out of each rate, and appends its factors. */
static void split_off_linear(Graph *graph, NodeList *roots, size_t fields, GridId modes) {
    size_t first = roots->count;
    for (size_t k = 0; k < 2 * fields; k++) node_list_add(graph, roots, (ListedNode){.node = ZERO});
    for (size_t f = 0; graph->state == GRAPH_FINE && f < fields; f++) {
        NodeId own = amplitudes_of(graph, modes, (long)f), other = shifted(graph, own, OTHER_PART);
        NodeList terms = mode_terms(graph, roots->items[f].node);
        NodeId rest = ZERO;
        for (const ListedNode *term = terms.items; term < terms.items + terms.count; term++)
            if (term->node == own || term->node == other)
                roots->items[first + (term->node == other) * fields + f].node = term->value;
            else
                rest = plus(graph, rest, product(graph, term->value, term->node));
        roots->items[f].node = rest;
        free(terms.items);
    }
}

/* ---- Leaving out the modes that dealias() keeps at zero. */

static bool vanishes_beyond(Graph *graph, NodeId factor, GridId modes, const double *parameters) {
    const Fourier *fourier = grid_at(graph, modes)->fourier;
    double *values = values_of(graph, factor, (LeafArrays){.parameters = parameters}, modes);
    double sums[2] = {0, 0};
    for (size_t k = 0; values && k < 2 * fourier->mode_count; k++)
        sums[is_dealiased(fourier, fourier->waves[k % fourier->mode_count])] += pow(values[k], 2);
    free(values);
    return sums[false] <= 1e-24 * sums[true];
}

/* Whether a sum of amplitudes has no other modes if the state has none. */
static bool stays_dealiased(Graph *graph, NodeId sum, GridId modes, const double *parameters) {
    NodeList terms = mode_terms(graph, sum);
    bool stays = true;
    for (const ListedNode *term = terms.items; stays && term < terms.items + terms.count; term++) {
        if (graph->nodes[term->node].op == OP_STATE_FIELD) continue;
        NodeId own = depends(graph, term->node, BY_LANE) ? ONE : term->node;
        stays = vanishes_beyond(graph, product(graph, term->value, own), modes, parameters);
    }
    free(terms.items);
    return stays;
}

/* The parameters take values at which nothing vanishes by chance. */
static bool all_stay_dealiased(System *system, const NodeList *roots, GridId modes) {
    Graph *graph = &system->graph;
    size_t count = system->parameter_names.count;
    double *parameters = new_doubles(count, 1);
    if (!parameters) return false;
    for (size_t p = 0; p < count; p++) parameters[p] = 1 + 1 / ((double)p + M_PI);
    bool stays = true;
    for (size_t f = 0; stays && f < system->field_count; f++)
        stays = stays_dealiased(graph, roots->items[f].node, modes, parameters);
    NodeList walk = graph_walk(graph, roots, ON_TRANSFORM);
    for (size_t k = 0; stays && k < walk.count; k++) {
        Node node = graph->nodes[walk.items[k].node];
        if (node.op == OP_FROM_MODES && node.slot == modes)
            stays = stays_dealiased(graph, node.operand[0], modes, parameters);
    }
    free(walk.items);
    free(parameters);
    return stays;
}

static NodeId dealiased_table(Graph *graph, NodeId id, GridId all, GridId kept) {
    const Fourier *fourier = grid_at(graph, all)->fourier;
    double *values = values_of(graph, id, (LeafArrays){0}, all);
    for (size_t k = 0, count = 0; values && k < 2 * fourier->mode_count; k++)
        if (is_dealiased(fourier, fourier->waves[k % fourier->mode_count]))
            values[count++] = values[k];
    return table_of(graph, kept, values);
}

static NodeId on_kept_modes(Graph *graph, const NodeList *walk, NodeId id, GridId all,
                            GridId kept) {
    Node node = graph->nodes[id];
    NodeId operand = attached(graph, walk, id, 0);
    if (is_transform(node.op) && node.slot == all)
        return transformed(graph, node.op, kept, operand);
    if (node.grid != all || is_local(&node)) return with_attached(graph, walk, id);
    if (node.op == OP_TABLE) return dealiased_table(graph, id, all, kept);
    if (node.op == OP_STATE_FIELD)
        operand = amplitudes_of(graph, kept, node.slot / grid_at(graph, all)->count);
    return shifted(graph, operand, node.offset);
}

static void keep_dealiased(Graph *graph, NodeList *roots, GridId all, GridId kept) {
    NodeList walk = graph_walk_all(graph, roots);
    for (size_t k = 0; k < walk.count; k++)
        walk.items[k].value = on_kept_modes(graph, &walk, walk.items[k].node, all, kept);
    attach_to_roots(walk, roots);
    follow_roots(roots);
}

bool modal_system(System *system, ModalSystem *modal) {
    Graph *graph = &system->graph;
    size_t fields = system->field_count, count = formula_count(system);
    bool suits = !system->discrete && fields == system->variable_names.count;
    GridId grid = suits ? spectral_grid(system) : NO_GRID;
    GridId all = grid ? domain_modes(graph->domain, grid, false) : NO_GRID, modes = all;
    if (!all) return false;
    NodeList roots = formulas_in_modes(system, all);
    split_off_linear(graph, &roots, fields, all);
    if (graph->state == GRAPH_FINE && all_stay_dealiased(system, &roots, all))
        modes = domain_modes(graph->domain, grid, true);
    if (modes && modes != all) keep_dealiased(graph, &roots, all, modes);
    Formula *formulas = modes ? new_array(roots.count, sizeof *formulas) : NULL;
    if (!formulas && graph->state == GRAPH_FINE) graph->state = GRAPH_NO_MEMORY;
    long size = grid_at(graph, modes)->count;
    for (size_t k = 0; formulas && k < roots.count; k++) {
        bool objective = k >= fields && k < count;
        long slot = objective ? (long)fields * size + (long)(k - fields)
                              : (long)(k < count ? k : k - count) * size;
        formulas[k] = (Formula){roots.items[k].node, slot,
                                objective ? NO_RULE : grid_at(graph, modes)->repeating};
    }
    free(roots.items);
    if (graph->state != GRAPH_FINE) {
        free(formulas);
        return false;
    }
    *modal = (ModalSystem){modes, formulas, formulas + count};
    return true;
}
