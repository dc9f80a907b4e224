#include "equations/code/parts.h"

#include "base/memory.h"

void plugin_parts_free(PluginParts *plugin) {
    free(plugin->text.data);
    free(plugin->march_text.data);
    free(plugin->numbers.items);
    free(plugin->nodes.items);
    free(plugin->transforms.items);
    free(plugin->accesses.items);
    *plugin = (PluginParts){0};
}

size_t array_append(Graph *graph, GrowingArray *array, const void *items, size_t count,
                    size_t size) {
    size_t place = array->count;
    if (place + count > INT32_MAX) graph->state = GRAPH_TOO_MANY_CONSTANTS;
    array->items = with_capacity(graph, array->items, &array->capacity, place + count, size);
    if (graph->state != GRAPH_FINE || !count) return place;
    memcpy((char *)array->items + place * size, items, count * size);
    array->count += count;
    return place;
}

static size_t place_of_array(Graph *graph, GrowingArray *into, NodeArray *array, size_t size) {
    size_t count = (size_t)grid_at(graph, array->from)->count;
    if (!array->in_plugin)
        array->in_plugin = 1 + array_append(graph, into, array->items, count, size);
    return array->in_plugin - 1;
}

size_t place_of_table(Graph *graph, PluginParts *plugin, size_t table) {
    return place_of_array(graph, &plugin->numbers, &graph->domain->tables[table], sizeof(double));
}

size_t place_of_map(Graph *graph, PluginParts *plugin, MapId map) {
    return place_of_array(graph, &plugin->nodes, &graph->domain->maps[map], sizeof(int32_t));
}

size_t place_of_fourier(Graph *graph, PluginParts *plugin, const Fourier *fourier) {
    const Fourier **known = plugin->transforms.items;
    for (size_t k = 0; k < plugin->transforms.count; k++)
        if (known[k] == fourier) return k;
    return array_append(graph, &plugin->transforms, &fourier, 1, sizeof(const Fourier *));
}

size_t place_of_first_terms(Graph *graph, PluginParts *plugin, GridId id) {
    Grid *list = &graph->domain->grids[id];
    const NodeMap *parents = &graph->domain->maps[list->to_parent];
    if (list->in_plugin) return list->in_plugin - 1;
    list->in_plugin = 1 + plugin->nodes.count;
    for (int32_t parent = 0, term = 0; parent <= grid_at(graph, parents->to)->count; parent++) {
        while (term < list->count && parents->nodes[term] < parent) term++;
        array_append(graph, &plugin->nodes, &term, 1, sizeof term);
    }
    return list->in_plugin - 1;
}

static long append_nodes(Graph *graph, GrowingArray *nodes, NodeAccess access) {
    const Grid *grid = grid_at(graph, access.grid);
    const EndRule *rules = graph->domain->rules;
    Grid box = *grid;
    Position corner = {{0}};
    for (size_t a = 0; a < grid->axis_count; a++) {
        long depth = grid->axes[a].periodic ? 0 : access.ghost_depth;
        corner.along[a] = -depth;
        box.axes[a].n += 2 * depth;
        box.count = box.count / grid->axes[a].n * box.axes[a].n;
    }
    size_t first = nodes->count;
    for (long k = 0; k < box.count; k++) {
        Position at = position_plus(position_of(&box, k), corner);
        if (access.ghost_depth && source_node(grid, &rules[grid->open], at) != NO_NODE) continue;
        long node = access.rule
                        ? source_node(grid, &rules[access.rule], position_plus(at, access.offset))
                        : 0;
        int32_t found = access.map ? graph->domain->maps[access.map].nodes[node] : (int32_t)node;
        array_append(graph, nodes, &found, 1, sizeof found);
    }
    return (long)(nodes->count - first);
}

NodeAccess listed_access(Graph *graph, PluginParts *plugin, NodeAccess access, size_t padding) {
    for (size_t k = 0; k < plugin->accesses.count; k++) {
        const NodeAccess *old = (const NodeAccess *)plugin->accesses.items + k;
        if (old->grid == access.grid && old->ghost_depth == access.ghost_depth &&
            old->rule == access.rule && old->map == access.map &&
            !memcmp(&old->offset, &access.offset, sizeof access.offset))
            return *old;
    }
    access.place = plugin->nodes.count;
    access.count = append_nodes(graph, &plugin->nodes, access);
    for (size_t k = (size_t)access.count; k % padding; k++)
        array_append(graph, &plugin->nodes, &(int32_t){NO_NODE}, 1, sizeof(int32_t));
    array_append(graph, &plugin->accesses, &access, 1, sizeof access);
    return access;
}
