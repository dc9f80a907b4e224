#include "equations/indices/sums.h"

#include "equations/graph/moves.h"
#include "equations/indices/terms.h"

const Frame *outermost_frame(const Scope *scope, const Frame *frame, Stretch text) {
    while (frame->outer && !mentions(scope, text, frame->names[0])) frame = frame->outer;
    return frame;
}

/* A sum is taken once for each value of the indices that it uses, and not at every node. */
static void narrow(const Scope *scope, const Frame *outer, Token index, Stretch text, Sum *sum) {
    const Frame *frame = sum->around = outermost_frame(scope, outer, text);
    if (frame->outer) return;
    Frame part = {.summed = frame->summed};
    Axis axes[GRID_AXES];
    for (size_t a = 0; a < frame->count; a++) {
        if (same_text(frame->names[a], index) || !mentions(scope, text, frame->names[a])) continue;
        axes[part.count] = grid_at(scope->graph, frame->grid)->axes[a];
        part.names[part.count] = frame->names[a];
        part.sizes[part.count++] = frame->sizes[a];
    }
    if (part.count == frame->count) return;
    part.grid = domain_grid(scope->graph->domain, part.count, axes);
    sum->narrowed = part;
    sum->around = &sum->narrowed;
}

mss_status sum_over_index(const Scope *scope, const SourceLine *line, const Frame *outer,
                          Token index, Stretch text, Sum *sum) {
    IndexRange range = range_of_index(scope, text, index);
    if (!range.size)
        return MISTAKE(scope->error, line, index.start,
                       "nothing shows the range of %s; give it under [indices]", SHOWN(index));
    narrow(scope, outer, index, text, sum);
    TRY(graph_status(scope->graph, scope->error));
    bool on_axis = range.axis < scope->axis_count;
    Support support = support_of(scope, text.first, index);
    sum->axis = on_axis ? scope->axes[range.axis].axis : (Axis){.n = range.size, .periodic = true};
    sum->terms = (Frame){.count = 1, .names = {index}, .sizes = {range.size}, .summed = true};
    if (on_axis && !sum->around->grid && !sum->around->outer) {
        sum->terms.grid = span_grid(scope, (Span){1, {range.axis}});
    } else {
        sum->terms.outer = sum->around;
        if (!list_terms(scope->graph, &support, &sum->terms))
            return MISTAKE(scope->error, line, index.start,
                           "this sum has more than %d terms in all; multiply each of its terms by "
                           "sparse data, as in sum(j, A[i,j]*u[j]), or use smaller ranges",
                           MOST_TERMS);
    }
    return graph_status(scope->graph, scope->error);
}

mss_status sum_over_grid(const Scope *scope, const SourceLine *line, const Frame *outer, Token name,
                         Stretch text, Sum *sum) {
    if (!scope->axis_count)
        return MISTAKE(
            scope->error, line, name.start,
            "%s() is taken over a grid, and this model has none; for a time average write "
            "average(...) in an objective, and for a grid give n under [model]",
            SHOWN(name));
    Span span = span_of_text(scope, text);
    size_t inherited = 0, fresh = 0;
    for (size_t a = 0; a < span.rank; a++) {
        if (frame_with(outer, scope->axes[span.axes[a]].name))
            inherited++;
        else
            fresh = span.axes[a];
    }
    if (inherited && inherited < span.rank)
        return MISTAKE(scope->error, line, name.start,
                       "this would run over every index, also those that have a value here; name "
                       "the one to run over, as in %s(%s, ...)",
                       SHOWN(name), SHOWN(scope->axes[fresh].name));
    if (span_size(scope, span) > MAX_STATE_SIZE)
        return MISTAKE(scope->error, line, name.start,
                       "this sum has more than %d terms; use smaller ranges", MAX_STATE_SIZE);
    *sum = (Sum){outer, .terms = frame_of_span(scope, span)};
    return graph_status(scope->graph, scope->error);
}

NodeId sum_of_terms(Graph *graph, const Sum *sum, const Frame *outer, NodeId term) {
    if (!sum->terms.outer) return grid_sum(graph, sum->terms.grid, term);
    NodeId total =
        scattered(graph, grid_at(graph, sum->terms.grid)->to_parent, hoisted(graph, term));
    return frame_import(graph, outer, sum->around, total);
}
