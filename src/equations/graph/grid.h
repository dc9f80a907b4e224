/* Grids, and what a field holds beyond their ends.
 *
 * A Domain has all that expressions refer to by number: grids, rules for their ends, maps from the
 * nodes of one grid to those of another, and tables of constants. Equal ones share a number, and 0
 * stands for none. A failure sticks in its `state`, after which results are 0. */
#ifndef MSS_EQUATIONS_GRAPH_GRID_H
#define MSS_EQUATIONS_GRAPH_GRID_H

#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>

#include "equations/fourier/fourier.h"

enum { GRID_AXES = MSS_DIRECTIONS, LOW = 0, HIGH = 1 };

/* The range of an index. A wall lies a spacing beyond the last node, or at a face only half. */
typedef struct {
    size_t id; /* the model's directions come first; LIST_AXIS for a list */
    long n;
    double length; /* 0 if the spacing is 1 */
    bool periodic, at_face[2];
} Axis;
#define LIST_AXIS SIZE_MAX
#define MODE_AXIS (SIZE_MAX / 2)
#define IMAGE_AXIS (SIZE_MAX / 4) /* plus its size, for a ring of mirror images */

/* The distance from a wall to the nearest node, in spacings. A ring starts at its first node. */
static inline double axis_margin(const Axis *axis, int side) {
    return axis->periodic ? side : axis->at_face[side] ? 0.5 : 1;
}

static inline double axis_intervals(const Axis *axis) {
    return (double)(axis->n - 1) + axis_margin(axis, LOW) + axis_margin(axis, HIGH);
}

/* Without a stated length, the spacing is 1. */
static inline double axis_length(const Axis *axis) {
    return axis->length ? axis->length : axis_intervals(axis);
}

static inline double axis_spacing(const Axis *axis) {
    return axis_length(axis) / axis_intervals(axis);
}

/* Whether the trapezoid rule gives the wall a weight. Half a spacing away, the last node has it. */
static inline bool wall_counts(const Axis *axis, int side) {
    return !axis->periodic && !axis->at_face[side];
}

typedef uint32_t GridId, RuleId, MapId;
enum { NO_GRID, NO_RULE = 0, SAME_NODE = 0 }; /* the last is the map that changes nothing */

typedef struct {
    size_t axis_count;
    Axis axes[GRID_AXES];
    long count;
    RuleId repeating, open; /* beyond a wall: the last node again, and nothing */

    /* A list holds the terms of a sum: each one's node of the grid that the sum is taken at, and
     * its value of the summed index. The nodes ascend. */
    MapId to_parent;
    size_t summed;    /* a table */
    size_t in_plugin; /* 1 + the place of each parent's first term among the constants, or 0 */

    /* The modes of a periodic grid are two lines, of their real and their imaginary parts. */
    const Fourier *fourier;
    GridId nodes;
} Grid;

static inline bool has_walls(const Grid *grid) {
    return grid->repeating != grid->open;
}

static inline bool is_list(const Grid *grid) {
    return grid->axes[0].id == LIST_AXIS;
}

typedef enum {
    END_PERIODIC,
    END_HELD,    /* the wall's value, at it and beyond */
    END_CLAMPED, /* zero at the wall, and a mirror image beyond */
    END_MIRROR,  /* about a face */
    END_ODD,     /* a mirror image about a face, upside down about the wall's value */
    END_REPEAT
} EndKind;

typedef struct {
    GridId grid;
    EndKind ends[GRID_AXES][2];
} EndRule;

/* A node of a grid, or the way from one to another. It is 0 along the axes that the grid lacks. */
typedef struct {
    long along[GRID_AXES];
} Position;

/* From the real part of an amplitude to the imaginary one, and back. */
#define OTHER_PART ((Position){{1}})

Position position_of(const Grid *grid, long node);

enum { NO_NODE = -1, OWN_WEIGHT = 2, WEIGHT_KINDS = 3 };

/* The value at a place along one axis is weights[OWN_WEIGHT] times that at `node`, plus the values
 * of the two walls with their weights. */
typedef struct {
    long node; /* or NO_NODE */
    int weights[WEIGHT_KINDS];
} MirrorImage;

MirrorImage image_of(const EndKind ends[2], long n, long place);

/* The node whose value is found at a position, or NO_NODE. */
long source_node(const Grid *grid, const EndRule *rule, Position position);

static inline long wrap_around(long i, long period) {
    return (i % period + period) % period;
}

typedef enum {
    GRAPH_FINE,
    GRAPH_NO_MEMORY,
    GRAPH_TOO_LARGE,
    GRAPH_TOO_MANY_CONSTANTS,
    GRAPH_TOO_MANY_PATTERNS
} GraphState;

enum { MOST_CONSTANTS = 400000000 };

/* Of each kind: grids, rules, maps and tables. Each new one is compared with all the earlier ones.
 */
enum { MOST_PATTERNS = 1 << 16 };

/* An item for each node of the grid `from`. A map has nodes of the grid `to`, and a table values.
 */
typedef struct {
    GridId from, to;
    union {
        void *items;
        int32_t *nodes;
        double *values;
    };
    uint64_t hash;
    size_t in_plugin; /* 1 + its place among the plugin's constants, or 0 */
} NodeArray;
typedef NodeArray NodeMap, NodeTable;

typedef struct {
    Grid *grids;
    EndRule *rules;
    NodeMap *maps;
    NodeTable *tables;
    size_t grid_count, rule_count, map_count, table_count;
    size_t constants; /* entries of maps and tables */
    GraphState state;
} Domain;

/* NULL if memory is short. */
Domain *domain_new(void);
void domain_free(Domain *domain);

/* The caller keeps the product of the axes' sizes within 32 bits. NO_GRID if there is none. */
GridId domain_grid(Domain *domain, size_t axis_count, const Axis *axes);
/* A grid of so many nodes, which only maps relate to others. */
GridId domain_row(Domain *domain, long count);
/* The modes of a periodic grid, or only those of the two-thirds rule. */
GridId domain_modes(Domain *domain, GridId grid, bool dealiased);
RuleId domain_rule(Domain *domain, EndRule rule);

/* These take over their arrays, which are NULL if their allocation failed. */
MapId domain_map(Domain *domain, GridId from, GridId to, int32_t *nodes);
size_t domain_table(Domain *domain, GridId grid, double *values);
GridId domain_list(Domain *domain, GridId parent, long count, int32_t *parents, double *summed);

/* The map that first moves by `offset`, under a rule that always finds a node, and then follows
 * `map`. */
MapId domain_moved_map(Domain *domain, RuleId rule, Position offset, MapId map);

/* Returns how many are left. */
size_t sort_without_repeats(void *items, size_t count, size_t size,
                            int (*compare)(const void *, const void *));

static inline Position position_plus(Position a, Position b) {
    for (size_t k = 0; k < GRID_AXES; k++) a.along[k] += b.along[k];
    return a;
}

static inline Position position_reversed(Position a) {
    for (size_t k = 0; k < GRID_AXES; k++) a.along[k] = -a.along[k];
    return a;
}

static inline long position_reach(Position a) {
    long reach = 0;
    for (size_t k = 0; k < GRID_AXES; k++)
        reach = labs(a.along[k]) > reach ? labs(a.along[k]) : reach;
    return reach;
}

#endif
