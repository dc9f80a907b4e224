/* A field or an array of data, at the indices between its brackets. */
#include "equations/meaning/parser.h"

#include <math.h>

#include "base/memory.h"
#include "equations/graph/evaluate.h"
#include "equations/graph/stencils.h"

enum { MAX_REACH = 10000 };

#define REFUSE(at, ...) MISTAKE(scope->error, element->line, at, __VA_ARGS__)

static mss_status require_subscripts(const Scope *scope, const Element *element,
                                     size_t axis_count) {
    if (element->count != axis_count)
        return REFUSE(
            element->name.start,
            "%s has %zu %s, and this gives %zu; write one for each, with commas between them",
            SHOWN(element->name), axis_count, axis_count == 1 ? "index" : "indices",
            element->count);
    for (const Subscript *s = element->subscripts; s < element->subscripts + axis_count; s++)
        if (!is_known(scope->graph, s->value))
            return REFUSE(s->at, "an index is a whole number that uses no parameter or variable; "
                                 "write it like [i+1] or [0], "
                                 "and define the constants in it under [equations]");
    return MSS_OK;
}

/* The nodes that an index may name. */
typedef struct {
    long size;
    bool wraps, goes_on; /* around a ring; as zeros */
} IndexLimits;

static mss_status require_valid_index(const Scope *scope, const Element *element, size_t k,
                                      IndexLimits extent, double *index) {
    const Subscript *s = &element->subscripts[k];
    double whole = round(*index);
    if (!(fabs(*index - whole) < 1e-7 && fabs(whole) < 1e15))
        return REFUSE(
            s->at,
            "an index is a whole number, and this one comes to %s; round it, as in floor(i/2)",
            decimal(*index).text);
    bool fixed = is_constant(scope->graph, s->value);
    *index = extent.wraps && !fixed ? (double)wrap_around((long)whole, extent.size) : whole;
    if (*index >= 0 && (*index < (double)extent.size || extent.goes_on)) return MSS_OK;
    if (element->at_wall) {
        *index = (double)nearest_index((long)whole, extent.size);
        return MSS_OK;
    }
    if (fixed)
        return REFUSE(s->at, "there is no node %s; nodes count from 0 to n-1 = %ld",
                      decimal(whole).text, extent.size - 1);
    return REFUSE(s->at,
                  "this index reaches %s, and %s has only 0 to %ld; keep it within them with "
                  "min(), max() or mod()",
                  decimal(whole).text, SHOWN(element->name), extent.size - 1);
}

/* Each index at each node of `grid`, for free(). */
static mss_status list_indices(const Scope *scope, const Element *element,
                               const IndexLimits *extents, GridId grid, double **indices) {
    Graph *graph = scope->graph;
    for (size_t k = 0; k < element->count; k++) {
        indices[k] = values_of(graph, element->subscripts[k].value, (LeafArrays){0}, grid);
        TRY(graph_status(graph, scope->error));
        for (long node = 0; node < grid_at(graph, grid)->count; node++)
            TRY(require_valid_index(scope, element, k, extents[k], &indices[k][node]));
    }
    return MSS_OK;
}

static void free_indices(double **indices) {
    for (size_t k = 0; k < MOST_DATA_INDICES; k++) free(indices[k]);
}

static GridId grid_of_subscripts(const Graph *graph, const Element *element) {
    for (size_t k = 0; k < element->count; k++)
        if (!is_constant(graph, element->subscripts[k].value)) return element->frame->grid;
    return NO_GRID;
}

/* The field's node for each node of `grid`, for free(). */
static mss_status list_nodes(const Scope *scope, const Element *element, AxisSpan span, GridId grid,
                             int32_t **nodes) {
    IndexLimits extents[GRID_AXES] = {{0}};
    double *indices[MOST_DATA_INDICES] = {0};
    for (size_t a = 0; a < span.axis_count; a++) {
        const Axis *axis = &scope->axes[span.axes[a]].axis;
        extents[a] = (IndexLimits){axis->n, axis->periodic, false};
        if (element->subscripts[a].range > axis->n)
            return REFUSE(element->subscripts[a].at,
                          "this index has %ld values, and %s has only %ld nodes; work its node out "
                          "from it, as in floor(j/8) or mod(j, 8)",
                          element->subscripts[a].range, SHOWN(element->name), axis->n);
    }
    long count = grid_at(scope->graph, grid)->count;
    *nodes = new_array((size_t)count, sizeof **nodes);
    mss_status status =
        *nodes ? list_indices(scope, element, extents, grid, indices) : OUT_OF_MEMORY(scope->error);
    for (size_t a = 0; status == MSS_OK && a < span.axis_count; a++)
        for (long k = 0; k < count; k++)
            (*nodes)[k] = (int32_t)((*nodes)[k] * extents[a].size + (long)indices[a][k]);
    free_indices(indices);
    return status;
}

mss_status fixed_node(const Scope *scope, const Element *element, AxisSpan span, long *node) {
    TRY(require_subscripts(scope, element, span.axis_count));
    if (grid_of_subscripts(scope->graph, element))
        return REFUSE(
            element->subscripts->at,
            "the indices on the left must be their own names, as in [i], or one node's number");
    int32_t *nodes = NULL;
    mss_status status = list_nodes(scope, element, span, NO_GRID, &nodes);
    if (status == MSS_OK) *node = *nodes;
    free(nodes);
    return status;
}

/* Whether each index is the frame's own plus a whole number. A far one becomes MAX_REACH + 1. */
static bool find_offset(Graph *graph, const Element *element, Position *offset) {
    const IndexFrame *frame = element->frame;
    if (frame->outer || frame->count != element->count) return false;
    for (size_t a = 0; a < frame->count; a++) {
        NodeId own = place_along(graph, frame->grid, a);
        SplitSum split = split_by_node(graph, minus(graph, element->subscripts[a].value, own));
        double value = graph->nodes[split.rest].value;
        if (split.part != ZERO || !is_constant(graph, split.rest) || value != floor(value))
            return false;
        offset->along[a] = fabs(value) > MAX_REACH ? MAX_REACH + 1 : (long)value;
    }
    return true;
}

static mss_status neighbour(const Scope *scope, const Element *element, NodeId field,
                            Position offset, NodeId *value) {
    if (scope->reading_walls && position_reach(offset) && depends(scope->graph, field, ON_STATE))
        return REFUSE(element->name.start, "the value at a wall uses this, and so cannot look at "
                                           "neighbours; name fixed nodes there, as in u[1] - u[0]");
    *value = at_neighbour(scope->graph, field, offset);
    bool far = position_reach(offset) > MAX_REACH;
    if (!far && scope->graph->nodes[*value].reach <= MAX_REACH) return MSS_OK;
    return REFUSE(
        far ? element->subscripts->at : element->name.start,
        "this reaches more than %d nodes away; use nearer neighbours, or mod() in the index",
        MAX_REACH);
}

/* The step to the wall from the nearest node, along the axes whose index stands at one. */
static Position step_to_wall(const Graph *graph, const Element *element, const Grid *grid) {
    Position step = {{0}};
    for (size_t a = 0; element->at_wall && a < grid->axis_count; a++) {
        const Node *index = &graph->nodes[element->subscripts[a].value];
        if (index->op == OP_CONSTANT && !grid->axes[a].periodic)
            step.along[a] = (index->value >= (double)grid->axes[a].n) - (index->value < 0);
    }
    return step;
}

mss_status field_element(const Scope *scope, const Element *element, AxisSpan span, NodeId field,
                         NodeId *value) {
    Graph *graph = scope->graph;
    TRY(require_subscripts(scope, element, span.axis_count));
    GridId own = span_grid(scope, span), grid = grid_of_subscripts(graph, element);
    Position offset = {{0}};
    if (grid == own && find_offset(graph, element, &offset))
        return neighbour(scope, element, field, offset, value);
    int32_t *nodes = NULL;
    mss_status status = list_nodes(scope, element, span, grid, &nodes);
    offset = step_to_wall(graph, element, grid_at(graph, own));
    field = shifted(graph, field, offset);
    if (status == MSS_OK && grid) {
        MapId map = domain_map(graph->domain, grid, own, nodes);
        *value = (position_reach(offset) ? sampled : gathered)(graph, map, field);
        return MSS_OK;
    }
    if (status == MSS_OK) *value = at_node(graph, field, *nodes);
    free(nodes);
    return status;
}

static double entry_at(const DataArray *data, double *const *indices, long node) {
    size_t low = 0, high = data->count;
    while (low < high) {
        size_t middle = (low + high) / 2, k = 0;
        const uint32_t *found = data->indices + middle * data->axes;
        while (k < data->axes && found[k] == indices[k][node]) k++;
        if (k == data->axes) return data->values[middle];
        if (found[k] < indices[k][node])
            low = middle + 1;
        else
            high = middle;
    }
    return 0;
}

static mss_status look_up(const Scope *scope, const Element *element, const DataArray *data,
                          NodeId *value) {
    Graph *graph = scope->graph;
    IndexLimits extents[MOST_DATA_INDICES] = {{0}};
    double *indices[MOST_DATA_INDICES] = {0};
    for (size_t k = 0; k < data->axes; k++)
        extents[k] = (IndexLimits){(long)data->shape[k], false, data->open_ended};
    GridId grid = grid_of_subscripts(graph, element);
    long count = grid_at(graph, grid)->count;
    mss_status status = list_indices(scope, element, extents, grid, indices);
    double *values = status == MSS_OK ? new_array((size_t)count, sizeof *values) : NULL;
    for (long node = 0; values && node < count; node++)
        values[node] = entry_at(data, indices, node);
    if (status == MSS_OK) *value = table_of(graph, grid, values);
    free_indices(indices);
    return status;
}

static bool fills(const DataArray *data, size_t k, long range) {
    return data->open_ended ? data->shape[k] <= (size_t)range : data->shape[k] == (size_t)range;
}

/* Data that fills the current grid has neighbours as a parameter has. */
mss_status data_element(const Scope *scope, const Element *element, const DataArray *data,
                        NodeId *value) {
    if (data->axes == 2 && element->count > 2)
        return REFUSE(element->name.start,
                      "%s was read as a matrix; if each row holds indices and a value, end its "
                      "line under [data] "
                      "with `, indices from 0` or `, indices from 1`",
                      SHOWN(element->name));
    TRY(require_subscripts(scope, element, data->axes));
    Element centre = *element;
    Position offset = {{0}};
    bool on_grid = find_offset(scope->graph, element, &offset);
    for (size_t k = 0; k < data->axes; k++) {
        long range = element->subscripts[k].range;
        if (range && !fills(data, k, range))
            return REFUSE(
                element->subscripts[k].at,
                "this index has %ld values, and %s has %zu along it; make them agree, and check %s",
                range, SHOWN(element->name), data->shape[k],
                data->open_ended
                    ? "whether the file's indices count from 0 or from 1"
                    : "the file for a header, a column of labels, or rows of indices and a value");
        on_grid = on_grid && fills(data, k, element->frame->sizes[k]);
        if (on_grid)
            centre.subscripts[k].value = place_along(scope->graph, element->frame->grid, k);
    }
    TRY(look_up(scope, on_grid ? &centre : element, data, value));
    return on_grid ? neighbour(scope, element, *value, offset, value) : MSS_OK;
}
