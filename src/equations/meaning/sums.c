/* The frames in which the terms of a sum are read. */
#include "equations/meaning/parser.h"

#include "base/memory.h"
#include "equations/graph/evaluate.h"
#include "equations/graph/moves.h"

enum { MOST_TERMS = 50000000 };

/* Each term as its node of the outer frame, times 2^32, plus its value of the index. */
typedef struct {
    uint64_t *items;
    size_t count, capacity;
    Graph *graph;
} TermPairs;

static bool has_room(const TermPairs *pairs) {
    return pairs->graph->state == GRAPH_FINE && pairs->count <= MOST_TERMS;
}

static void add_pair(TermPairs *pairs, long node, uint32_t value) {
    pairs->items = with_capacity(pairs->graph, pairs->items, &pairs->capacity, pairs->count + 1,
                                 sizeof *pairs->items);
    if (has_room(pairs)) pairs->items[pairs->count++] = (uint64_t)node << 32 | value;
}

static int compare_pairs(const void *a, const void *b) {
    uint64_t first = *(const uint64_t *)a, second = *(const uint64_t *)b;
    return (first > second) - (first < second);
}

/* An entry of data: the indices that the outer frame sets, with 0 for the others, and then the
 * summed one. */
enum { SUMMED = MOST_DATA_INDICES };
typedef struct {
    uint32_t at[SUMMED + 1];
} DataPlace;

static int compare_entries(const void *a, const void *b) {
    const DataPlace *first = a, *second = b;
    size_t k = 0;
    while (k < SUMMED && first->at[k] == second->at[k]) k++;
    return (first->at[k] > second->at[k]) - (first->at[k] < second->at[k]);
}

static size_t first_from(const DataPlace *entries, size_t count, const DataPlace *wanted) {
    size_t low = 0;
    while (low < count) {
        size_t middle = (low + count) / 2;
        if (compare_entries(&entries[middle], wanted) < 0)
            low = middle + 1;
        else
            count = middle;
    }
    return low;
}

/* outer[k] is index k at each node of the outer frame, or NULL if that frame does not set it. */
static void match_entries(const DataArray *data, size_t summed, double *const *outer, long nodes,
                          long range, TermPairs *pairs) {
    DataPlace *entries = new_array(data->count, sizeof *entries);
    if (!entries) {
        pairs->graph->state = GRAPH_NO_MEMORY;
        return;
    }
    for (size_t e = 0; e < data->count; e++) {
        const uint32_t *indices = data->indices + e * data->axes;
        for (size_t k = 0; k < data->axes; k++) entries[e].at[k] = outer[k] ? indices[k] : 0;
        entries[e].at[SUMMED] = indices[summed];
    }
    size_t count = sort_without_repeats(entries, data->count, sizeof *entries, compare_entries);
    for (long node = 0; node < nodes && has_room(pairs); node++) {
        DataPlace from = {{0}};
        for (size_t k = 0; k < data->axes; k++)
            from.at[k] = outer[k] ? (uint32_t)outer[k][node] : 0;
        DataPlace end = from;
        end.at[SUMMED] = (uint32_t)range;
        for (size_t e = first_from(entries, count, &from);
             e < count && compare_entries(&entries[e], &end) < 0; e++)
            add_pair(pairs, node, entries[e].at[SUMMED]);
    }
    free(entries);
}

static void add_factor(Graph *graph, const DataFactor *factor, const IndexFrame *frame,
                       TermPairs *pairs) {
    double *outer[MOST_DATA_INDICES] = {0};
    size_t summed = 0;
    for (size_t k = 0; k < factor->data->axes; k++) {
        Token name = factor->indices[k];
        const IndexFrame *own = name.kind ? frame_with(frame, name) : NULL;
        if (own == frame) summed = k;
        if (!own || own == frame) continue;
        NodeId index = index_value(graph, frame->outer, name);
        if (own->is_fixed) /* at a wall, data repeats its last node */
            index = graph_constant(graph, (double)nearest_index(own->place, own->sizes[0]));
        outer[k] = values_of(graph, index, (LeafArrays){0}, frame->outer->grid);
    }
    if (graph->state == GRAPH_FINE)
        match_entries(factor->data, summed, outer, grid_at(graph, frame->outer->grid)->count,
                      frame->sizes[0], pairs);
    for (size_t k = 0; k < MOST_DATA_INDICES; k++) free(outer[k]);
}

static GridId list_of(Graph *graph, GridId parent, const TermPairs *pairs) {
    int32_t *parents = new_array(pairs->count, sizeof *parents);
    double *summed = new_array(pairs->count, sizeof *summed);
    for (size_t k = 0; parents && summed && k < pairs->count; k++)
        parents[k] = (int32_t)(pairs->items[k] >> 32), summed[k] = (uint32_t)pairs->items[k];
    return domain_list(graph->domain, parent, (long)pairs->count, parents, summed);
}

/* Sets the grid of a list's frame. False if there are too many terms. */
static bool list_terms(Graph *graph, const NonzeroPattern *pattern, IndexFrame *frame) {
    TermPairs pairs = {.graph = graph};
    long nodes = grid_at(graph, frame->outer->grid)->count, range = frame->sizes[0];
    if (!pattern->count && size_product((size_t)nodes, (size_t)range) > MOST_TERMS) return false;
    for (long k = 0; !pattern->count && k < nodes * range; k++)
        add_pair(&pairs, k / range, (uint32_t)(k % range));
    for (size_t k = 0; k < pattern->count; k++)
        add_factor(graph, &pattern->factors[k], frame, &pairs);
    bool fits = pairs.count <= MOST_TERMS;
    if (fits && pattern->count > 1)
        pairs.count =
            sort_without_repeats(pairs.items, pairs.count, sizeof *pairs.items, compare_pairs);
    if (!pairs.count) add_pair(&pairs, 0, 0); /* a grid has nodes, and this term is zero */
    if (has_room(&pairs)) frame->grid = list_of(graph, frame->outer->grid, &pairs);
    free(pairs.items);
    return fits;
}

const IndexFrame *outermost_frame(const Scope *scope, const IndexFrame *frame, TokenRange text) {
    while (frame->outer && !mentions(scope, text, frame->names[0])) frame = frame->outer;
    return frame;
}

/* A sum is taken once for each value of the indices that it uses, and not at every node. */
static void narrow(const Scope *scope, const IndexFrame *outer, Token index, TokenRange text,
                   IndexSum *sum) {
    const IndexFrame *frame = sum->around = outermost_frame(scope, outer, text);
    if (frame->outer) return;
    IndexFrame part = {.summed = frame->summed};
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

mss_status sum_over_index(const Scope *scope, const SourceLine *line, const IndexFrame *outer,
                          Token index, TokenRange text, IndexSum *sum) {
    IndexRange range = range_of_index(scope, text, index);
    if (!range.size)
        return MISTAKE(scope->error, line, index.start,
                       "nothing shows the range of %s; give it under [indices]", SHOWN(index));
    narrow(scope, outer, index, text, sum);
    TRY(graph_status(scope->graph, scope->error));
    bool on_axis = range.axis < scope->axis_count;
    NonzeroPattern pattern = nonzero_pattern(scope, text.first, index);
    sum->axis = on_axis ? scope->axes[range.axis].axis : (Axis){.n = range.size, .periodic = true};
    sum->terms = (IndexFrame){.count = 1, .names = {index}, .sizes = {range.size}, .summed = true};
    if (on_axis && !sum->around->grid && !sum->around->outer) {
        sum->terms.grid = span_grid(scope, (AxisSpan){1, {range.axis}});
    } else {
        sum->terms.outer = sum->around;
        if (!list_terms(scope->graph, &pattern, &sum->terms))
            return MISTAKE(scope->error, line, index.start,
                           "this sum has more than %d terms in all; multiply each of its terms by "
                           "sparse data, as in sum(j, A[i,j]*u[j]), or use smaller ranges",
                           MOST_TERMS);
    }
    return graph_status(scope->graph, scope->error);
}

mss_status sum_over_grid(const Scope *scope, const SourceLine *line, const IndexFrame *outer,
                         Token name, TokenRange text, IndexSum *sum) {
    if (!scope->axis_count)
        return MISTAKE(
            scope->error, line, name.start,
            "%s() is taken over a grid, and this model has none; for a time average write "
            "average(...) in an objective, and for a grid give n under [model]",
            SHOWN(name));
    AxisSpan span = span_of_text(scope, text);
    size_t inherited = 0, fresh = 0;
    for (size_t a = 0; a < span.axis_count; a++) {
        if (frame_with(outer, scope->axes[span.axes[a]].name))
            inherited++;
        else
            fresh = span.axes[a];
    }
    if (inherited && inherited < span.axis_count)
        return MISTAKE(scope->error, line, name.start,
                       "this would run over every index, also those that have a value here; name "
                       "the one to run over, as in %s(%s, ...)",
                       SHOWN(name), SHOWN(scope->axes[fresh].name));
    if (span_size(scope, span) > MAX_STATE_SIZE)
        return MISTAKE(scope->error, line, name.start,
                       "this sum has more than %d terms; use smaller ranges", MAX_STATE_SIZE);
    *sum = (IndexSum){outer, .terms = frame_of_span(scope, span)};
    return graph_status(scope->graph, scope->error);
}

NodeId sum_of_terms(Graph *graph, const IndexSum *sum, const IndexFrame *outer, NodeId term) {
    if (!sum->terms.outer) return grid_sum(graph, sum->terms.grid, term);
    NodeId total = scattered(graph, grid_at(graph, sum->terms.grid)->to_parent,
                             with_gathers_last(graph, term));
    return frame_import(graph, outer, sum->around, total);
}
