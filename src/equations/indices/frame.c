#include "equations/indices/frame.h"

#include "base/memory.h"
#include "equations/graph/moves.h"

Frame frame_of_span(const Scope *scope, Span span) {
    Frame frame = {.grid = span_grid(scope, span), .count = span.rank};
    for (size_t a = 0; a < span.rank; a++) {
        frame.names[a] = scope->axes[span.axes[a]].name;
        frame.sizes[a] = scope->axes[span.axes[a]].axis.n;
    }
    return frame;
}

static size_t own_index(const Frame *frame, Token name) {
    size_t a = 0;
    while (a < frame->count && !same_text(frame->names[a], name)) a++;
    return a;
}

const Frame *frame_with(const Frame *frame, Token name) {
    while (frame && own_index(frame, name) == frame->count) frame = frame->outer;
    return frame;
}

long index_size(const Frame *frame, Token name) {
    frame = frame_with(frame, name);
    return frame->sizes[own_index(frame, name)];
}

NodeId index_value(Graph *graph, const Frame *frame, Token name) {
    const Frame *own = frame_with(frame, name);
    if (own->is_fixed) return graph_constant(graph, (double)own->place);
    const Grid *grid = grid_at(graph, own->grid);
    NodeId value = own->outer ? graph_field(graph, OP_TABLE, (long)grid->summed, grid->repeating)
                              : place_along(graph, own->grid, own_index(own, name));
    return frame_import(graph, frame, own, value);
}

NodeId frame_import(Graph *graph, const Frame *to, const Frame *from, NodeId value) {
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
