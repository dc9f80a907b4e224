#include "equations/code/program.h"

#include "base/memory.h"

void program_free(Program *program) {
    free(program->text.data);
    free(program->numbers.items), free(program->numbers.places);
    free(program->nodes.items), free(program->nodes.places);
    free(program->accesses.items);
    *program = (Program){0};
}

/* Makes an array hold at least `needed` items. The new ones are zeros. */
static bool reserve(Graph *graph, void **items, size_t *capacity, size_t needed, size_t size) {
    if (graph->state != GRAPH_FINE) return false;
    if (needed <= *capacity) return true;
    size_t larger = size_max(needed, *capacity + *capacity / 2);
    char *grown = realloc(*items, size_product(larger, size));
    if (!grown) {
        graph->state = GRAPH_NO_MEMORY;
        return false;
    }
    memset(grown + *capacity * size, 0, (larger - *capacity) * size);
    *items = grown, *capacity = larger;
    return true;
}

static void *more(Graph *graph, Pool *pool, size_t count, size_t size, size_t *place) {
    *place = pool->count;
    if (pool->count + count > INT32_MAX) graph->state = GRAPH_TOO_MANY_CONSTANTS;
    if (!reserve(graph, &pool->items, &pool->capacity, pool->count + count + 1, size)) return NULL;
    pool->count += count;
    return (char *)pool->items + *place * size;
}

size_t pool_append(Graph *graph, Pool *pool, const void *items, size_t count, size_t size) {
    size_t place;
    void *room = more(graph, pool, count, size, &place);
    if (room && count) memcpy(room, items, count * size);
    return place;
}

/* The room for an array if the pool meets its key for the first time, or else NULL. */
static void *first_use(Graph *graph, Pool *pool, size_t key, size_t count, size_t size,
                       size_t *place) {
    void *places = pool->places;
    *place = 0;
    if (!reserve(graph, &places, &pool->place_count, key + 1, sizeof(size_t))) return NULL;
    pool->places = places;
    void *room = NULL;
    if (!pool->places[key]) {
        room = more(graph, pool, count, size, place);
        pool->places[key] = *place + 1;
    }
    *place = pool->places[key] - 1;
    return room;
}

size_t place_of_table(Graph *graph, Program *program, size_t table) {
    const Table *t = &graph->domain->tables[table];
    size_t count = (size_t)grid_at(graph, t->from)->count, place;
    double *room = first_use(graph, &program->numbers, table, count, sizeof *room, &place);
    if (room) copy_doubles(room, t->values, count);
    return place;
}

size_t place_of_map(Graph *graph, Program *program, MapId map) {
    const Map *m = &graph->domain->maps[map];
    size_t count = (size_t)grid_at(graph, m->from)->count, place;
    int32_t *room = first_use(graph, &program->nodes, 2 * (size_t)map, count, sizeof *room, &place);
    if (room) memcpy(room, m->nodes, count * sizeof *room);
    return place;
}

size_t place_of_first_terms(Graph *graph, Program *program, GridId list) {
    MapId map = grid_at(graph, list)->to_parent;
    const Map *m = &graph->domain->maps[map];
    size_t parents = (size_t)grid_at(graph, m->to)->count, place;
    int32_t *room =
        first_use(graph, &program->nodes, 2 * (size_t)map + 1, parents + 1, sizeof *room, &place);
    for (long k = 0; room && k < grid_at(graph, list)->count; k++) room[m->nodes[k] + 1]++;
    for (size_t k = 0; room && k < parents; k++) room[k + 1] += room[k];
    return place;
}

static long append_nodes(Graph *graph, Pool *nodes, Access access) {
    const Grid *grid = grid_at(graph, access.grid);
    const Rule *rules = graph->domain->rules;
    Grid box = *grid;
    Position corner = {{0}};
    for (size_t a = 0; a < grid->rank; a++) {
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
        pool_append(graph, nodes, &found, 1, sizeof found);
    }
    return (long)(nodes->count - first);
}

Access listed_access(Graph *graph, Program *program, Access access, size_t padding) {
    for (size_t k = 0; k < program->accesses.count; k++) {
        const Access *old = (const Access *)program->accesses.items + k;
        if (old->grid == access.grid && old->ghost_depth == access.ghost_depth &&
            old->rule == access.rule && old->map == access.map &&
            !memcmp(&old->offset, &access.offset, sizeof access.offset))
            return *old;
    }
    access.place = program->nodes.count;
    access.count = append_nodes(graph, &program->nodes, access);
    for (size_t k = (size_t)access.count; k % padding; k++)
        pool_append(graph, &program->nodes, &(int32_t){NO_NODE}, 1, sizeof(int32_t));
    pool_append(graph, &program->accesses, &access, 1, sizeof access);
    return access;
}
