#include "equations/graph/grid.h"

#include "base/memory.h"
#include "base/text.h"

Position position_of(const Grid *grid, long node) {
    Position position = {{0}};
    for (size_t a = grid->axis_count; a-- > 0; node /= grid->axes[a].n)
        position.along[a] = node % grid->axes[a].n;
    return position;
}

/* An image may lie beyond the other end, and so be mirrored again. */
MirrorImage image_of(const EndKind ends[2], long n, long place) {
    MirrorImage image = {place, {[OWN_WEIGHT] = 1}};
    int *sign = &image.weights[OWN_WEIGHT];
    while (image.node < 0 || image.node >= n) {
        int side = image.node < 0 ? LOW : HIGH;
        long beyond = side == LOW ? -image.node : image.node - n + 1, within = beyond - 1;
        EndKind end = ends[side];
        if (end == END_PERIODIC) return (MirrorImage){wrap_around(place, n), {[OWN_WEIGHT] = 1}};
        if (end == END_HELD || (end == END_CLAMPED && beyond == 1)) {
            image.weights[side] += *sign;
            *sign = 0;
            image.node = NO_NODE;
            break;
        }
        if (end == END_CLAMPED) within--;
        if (end == END_REPEAT) within = 0;
        if (end == END_ODD) {
            image.weights[side] += 2 * *sign;
            *sign = -*sign;
        }
        image.node = side == LOW ? within : n - 1 - within;
    }
    return image;
}

long source_node(const Grid *grid, const EndRule *rule, Position position) {
    long node = 0;
    for (size_t a = 0; a < grid->axis_count; a++) {
        long along = image_of(rule->ends[a], grid->axes[a].n, position.along[a]).node;
        if (along == NO_NODE) return NO_NODE;
        node = node * grid->axes[a].n + along;
    }
    return node;
}

/* Arrays double whenever their count is a power of two. NULL after a failure. */
static void *with_room(Domain *domain, void *items, size_t count, size_t size) {
    if (count == MOST_PATTERNS) domain->state = GRAPH_TOO_MANY_PATTERNS;
    if (domain->state != GRAPH_FINE) return NULL;
    void *grown = count & (count - 1) ? items : realloc(items, (count ? 2 * count : 1) * size);
    if (!grown) domain->state = GRAPH_NO_MEMORY;
    return grown;
}

Domain *domain_new(void) {
    Domain *domain = malloc(sizeof *domain);
    if (!domain) return NULL;
    *domain = (Domain){new_array(1, sizeof(Grid)),
                       new_array(1, sizeof(EndRule)),
                       new_array(1, sizeof(NodeMap)),
                       new_array(1, sizeof(NodeTable)),
                       1,
                       1,
                       1,
                       1,
                       0,
                       GRAPH_FINE};
    if (domain->grids && domain->rules && domain->maps && domain->tables) {
        domain->grids[NO_GRID].count = 1;
        return domain;
    }
    domain_free(domain);
    return NULL;
}

void domain_free(Domain *domain) {
    if (!domain) return;
    for (size_t k = 1; k < domain->map_count; k++) free(domain->maps[k].nodes);
    for (size_t k = 1; k < domain->table_count; k++) free(domain->tables[k].values);
    for (size_t k = 1; k < domain->grid_count; k++) fourier_close(domain->grids[k].fourier);
    free(domain->grids);
    free(domain->rules);
    free(domain->maps);
    free(domain->tables);
    free(domain);
}

RuleId domain_rule(Domain *domain, EndRule rule) {
    for (RuleId k = 0; k < domain->rule_count; k++)
        if (domain->rules[k].grid == rule.grid &&
            !memcmp(domain->rules[k].ends, rule.ends, sizeof rule.ends))
            return k;
    EndRule *rules = with_room(domain, domain->rules, domain->rule_count, sizeof rule);
    if (!rules) return NO_RULE;
    domain->rules = rules;
    rules[domain->rule_count] = rule;
    return (RuleId)domain->rule_count++;
}

static RuleId uniform_rule(Domain *domain, GridId id, EndKind at_walls) {
    const Grid *grid = &domain->grids[id];
    EndRule rule = {.grid = id};
    for (size_t a = 0; a < grid->axis_count; a++)
        if (!grid->axes[a].periodic) rule.ends[a][LOW] = rule.ends[a][HIGH] = at_walls;
    return domain_rule(domain, rule);
}

static GridId add_grid(Domain *domain, size_t axis_count, const Axis *axes) {
    Grid *grids = with_room(domain, domain->grids, domain->grid_count, sizeof *grids);
    if (!grids) return NO_GRID;
    domain->grids = grids;
    GridId id = (GridId)domain->grid_count++;
    Grid *grid = &grids[id];
    *grid = (Grid){.axis_count = axis_count, .count = 1};
    for (size_t a = 0; a < axis_count; a++) grid->axes[a] = axes[a], grid->count *= axes[a].n;
    grid->repeating = uniform_rule(domain, id, END_REPEAT);
    grid->open = uniform_rule(domain, id, END_HELD);
    return id;
}

GridId domain_grid(Domain *domain, size_t axis_count, const Axis *axes) {
    for (GridId k = 0; k < domain->grid_count; k++) {
        bool same = domain->grids[k].axis_count == axis_count;
        for (size_t a = 0; same && a < axis_count; a++)
            same = domain->grids[k].axes[a].id == axes[a].id;
        if (same) return k;
    }
    return add_grid(domain, axis_count, axes);
}

GridId domain_row(Domain *domain, long count) {
    return domain_grid(domain, 1, &(Axis){LIST_AXIS - (size_t)count, count, .periodic = true});
}

GridId domain_modes(Domain *domain, GridId grid, bool dealiased) {
    for (GridId k = 1; k < domain->grid_count; k++)
        if (domain->grids[k].nodes == grid && domain->grids[k].fourier &&
            domain->grids[k].fourier->dealiased == dealiased)
            return k;
    if (!grid || domain->state != GRAPH_FINE) return NO_GRID;
    size_t shape[GRID_AXES];
    for (size_t a = 0; a < GRID_AXES; a++) shape[a] = (size_t)domain->grids[grid].axes[a].n;
    const Fourier *fourier = fourier_open(shape, dealiased);
    if (!fourier) domain->state = GRAPH_NO_MEMORY;
    Axis axes[] = {{MODE_AXIS, 2, .periodic = true},
                   {MODE_AXIS, fourier ? (long)fourier->mode_count : 0, .periodic = true}};
    GridId id = add_grid(domain, 2, axes);
    if (id)
        domain->grids[id].fourier = fourier, domain->grids[id].nodes = grid;
    else
        fourier_close(fourier);
    return id;
}

static bool admit(Domain *domain, const void *array, size_t count) {
    if (!array && domain->state == GRAPH_FINE) domain->state = GRAPH_NO_MEMORY;
    if (domain->constants + count > MOST_CONSTANTS) domain->state = GRAPH_TOO_MANY_CONSTANTS;
    return array && domain->state == GRAPH_FINE;
}

/* The array's number among the maps or the tables, which it joins if it is new. */
static size_t intern(Domain *domain, NodeArray **arrays, size_t *known, NodeArray array,
                     size_t item_size) {
    size_t count = (size_t)domain->grids[array.from].count, bytes = count * item_size, id = 0;
    if (admit(domain, array.items, count)) {
        array.hash = hash_bytes(HASH_START, array.items, bytes);
        for (size_t k = 1; !id && k < *known; k++) {
            const NodeArray *old = &(*arrays)[k];
            if (old->hash == array.hash && old->from == array.from && old->to == array.to &&
                !memcmp(old->items, array.items, bytes))
                id = k;
        }
        NodeArray *grown = id ? NULL : with_room(domain, *arrays, *known, sizeof array);
        if (grown) {
            *arrays = grown, domain->constants += count;
            grown[*known] = array;
            return (*known)++;
        }
    }
    free(array.items);
    return id;
}

MapId domain_map(Domain *domain, GridId from, GridId to, int32_t *nodes) {
    NodeMap map = {.from = from, .to = to, .items = nodes};
    return (MapId)intern(domain, &domain->maps, &domain->map_count, map, sizeof *nodes);
}

size_t domain_table(Domain *domain, GridId grid, double *values) {
    NodeTable table = {.from = grid, .items = values};
    return intern(domain, &domain->tables, &domain->table_count, table, sizeof *values);
}

static GridId find_list(const Domain *domain, GridId parent, long count, const int32_t *parents,
                        const double *summed) {
    for (GridId k = 1; k < domain->grid_count; k++) {
        const Grid *grid = &domain->grids[k];
        const NodeMap *map = &domain->maps[grid->to_parent];
        if (is_list(grid) && grid->count == count && map->to == parent &&
            !memcmp(map->nodes, parents, (size_t)count * sizeof *parents) &&
            !memcmp(domain->tables[grid->summed].values, summed, (size_t)count * sizeof *summed))
            return k;
    }
    return NO_GRID;
}

GridId domain_list(Domain *domain, GridId parent, long count, int32_t *parents, double *summed) {
    bool usable = admit(domain, parents, 0) && admit(domain, summed, 0);
    GridId id = usable ? find_list(domain, parent, count, parents, summed) : NO_GRID;
    if (id || !usable) {
        free(parents);
        free(summed);
        return id;
    }
    id = add_grid(domain, 1, &(Axis){LIST_AXIS, count, .periodic = true});
    MapId to_parent = domain_map(domain, id, parent, parents);
    size_t table = domain_table(domain, id, summed);
    if (domain->state != GRAPH_FINE) return NO_GRID;
    domain->grids[id].to_parent = to_parent, domain->grids[id].summed = table;
    return id;
}

MapId domain_moved_map(Domain *domain, RuleId rule, Position offset, MapId map) {
    if (!position_reach(offset)) return map;
    GridId from = domain->rules[rule].grid;
    const Grid *grid = &domain->grids[from];
    int32_t *nodes = new_array((size_t)grid->count, sizeof *nodes);
    for (long k = 0; nodes && k < grid->count; k++) {
        long moved =
            source_node(grid, &domain->rules[rule], position_plus(position_of(grid, k), offset));
        nodes[k] = map == SAME_NODE ? (int32_t)moved : domain->maps[map].nodes[moved];
    }
    return domain_map(domain, from, map == SAME_NODE ? from : domain->maps[map].to, nodes);
}

size_t sort_without_repeats(void *items, size_t count, size_t size,
                            int (*compare)(const void *, const void *)) {
    char *bytes = items;
    size_t kept = 0;
    if (count) qsort(items, count, size, compare);
    for (size_t k = 0; k < count; k++)
        if (!kept || compare(bytes + (kept - 1) * size, bytes + k * size))
            memmove(bytes + kept++ * size, bytes + k * size, size);
    return kept;
}
