#include "equations/indices/terms.h"

#include "base/memory.h"
#include "equations/graph/evaluate.h"

/* Each term as its node of the outer frame, times 2^32, plus its value of the index. */
typedef struct {
    uint64_t *items;
    size_t count, capacity;
    GraphState state;
} Pairs;

static void add_pair(Pairs *pairs, long node, uint32_t value) {
    if (pairs->count == MOST_TERMS) pairs->state = GRAPH_TOO_LARGE;
    if (pairs->state == GRAPH_FINE && pairs->count == pairs->capacity) {
        size_t capacity = 2 * pairs->capacity + 64;
        uint64_t *items = realloc(pairs->items, capacity * sizeof *items);
        if (items)
            pairs->items = items, pairs->capacity = capacity;
        else
            pairs->state = GRAPH_NO_MEMORY;
    }
    if (pairs->state == GRAPH_FINE) pairs->items[pairs->count++] = (uint64_t)node << 32 | value;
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
                          long range, Pairs *pairs) {
    DataPlace *entries = new_array(data->count, sizeof *entries);
    if (!entries) {
        pairs->state = GRAPH_NO_MEMORY;
        return;
    }
    for (size_t e = 0; e < data->count; e++) {
        const uint32_t *indices = data->indices + e * data->rank;
        for (size_t k = 0; k < data->rank; k++) entries[e].at[k] = outer[k] ? indices[k] : 0;
        entries[e].at[SUMMED] = indices[summed];
    }
    size_t count = sort_without_repeats(entries, data->count, sizeof *entries, compare_entries);
    for (long node = 0; node < nodes && pairs->state == GRAPH_FINE; node++) {
        DataPlace from = {{0}};
        for (size_t k = 0; k < data->rank; k++)
            from.at[k] = outer[k] ? (uint32_t)outer[k][node] : 0;
        DataPlace end = from;
        end.at[SUMMED] = (uint32_t)range;
        for (size_t e = first_from(entries, count, &from);
             e < count && compare_entries(&entries[e], &end) < 0; e++)
            add_pair(pairs, node, entries[e].at[SUMMED]);
    }
    free(entries);
}

static void add_factor(Graph *graph, const Factor *factor, const Frame *frame, Pairs *pairs) {
    double *outer[MOST_DATA_INDICES] = {0};
    size_t summed = 0;
    for (size_t k = 0; k < factor->data->rank; k++) {
        Token name = factor->indices[k];
        const Frame *own = name.kind ? frame_with(frame, name) : NULL;
        if (own == frame) summed = k;
        if (!own || own == frame) continue;
        NodeId index = index_value(graph, frame->outer, name);
        if (own->is_fixed) /* at a wall, data repeats its last node */
            index = graph_constant(graph, (double)nearest_index(own->place, own->sizes[0]));
        outer[k] = values_of(graph, index, (Inputs){0}, frame->outer->grid);
    }
    if (graph->state == GRAPH_FINE)
        match_entries(factor->data, summed, outer, grid_at(graph, frame->outer->grid)->count,
                      frame->sizes[0], pairs);
    for (size_t k = 0; k < MOST_DATA_INDICES; k++) free(outer[k]);
}

static GridId list_of(Graph *graph, GridId parent, const Pairs *pairs) {
    int32_t *parents = new_array(pairs->count, sizeof *parents);
    double *summed = new_array(pairs->count, sizeof *summed);
    for (size_t k = 0; parents && summed && k < pairs->count; k++)
        parents[k] = (int32_t)(pairs->items[k] >> 32), summed[k] = (uint32_t)pairs->items[k];
    return domain_list(graph->domain, parent, (long)pairs->count, parents, summed);
}

bool list_terms(Graph *graph, const Support *support, Frame *frame) {
    Pairs pairs = {0};
    long nodes = grid_at(graph, frame->outer->grid)->count, range = frame->sizes[0];
    if (!support->count && size_product((size_t)nodes, (size_t)range) > MOST_TERMS) return false;
    for (long k = 0; !support->count && k < nodes * range; k++)
        add_pair(&pairs, k / range, (uint32_t)(k % range));
    for (size_t k = 0; k < support->count; k++)
        add_factor(graph, &support->factors[k], frame, &pairs);
    if (support->count > 1)
        pairs.count =
            sort_without_repeats(pairs.items, pairs.count, sizeof *pairs.items, compare_pairs);
    if (!pairs.count) add_pair(&pairs, 0, 0); /* a grid has nodes, and this term is zero */
    if (pairs.state == GRAPH_NO_MEMORY) graph->state = pairs.state;
    if (pairs.state == GRAPH_FINE) frame->grid = list_of(graph, frame->outer->grid, &pairs);
    free(pairs.items);
    return pairs.state != GRAPH_TOO_LARGE;
}
