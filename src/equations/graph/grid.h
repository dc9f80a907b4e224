/* Axes, the grids that they span, and what a field holds beyond the ends of its grid. */
#ifndef MSS_EQUATIONS_GRAPH_GRID_H
#define MSS_EQUATIONS_GRAPH_GRID_H

#include "equations/equations.h"

enum { GRID_AXES = MSS_DIRECTIONS, LOW = 0, HIGH = 1 };

/* The range of an index. A wall lies a spacing beyond the last node, or at a face only half. */
typedef struct {
    size_t id; /* the model's directions come first; LIST_AXIS for a list */
    long n;
    double length; /* 0 if the spacing is 1 */
    bool periodic, at_face[2];
} Axis;
#define LIST_AXIS SIZE_MAX

/* The distance from a wall to the nearest node, in spacings. A ring starts at its first node. */
static inline double axis_margin(const Axis *axis, int side) {
    return axis->periodic ? side : axis->at_face[side] ? 0.5 : 1;
}

static inline double axis_intervals(const Axis *axis) {
    return (double)(axis->n - 1) + axis_margin(axis, LOW) + axis_margin(axis, HIGH);
}

/* Whether the trapezoid rule gives the wall a weight. Half a spacing away, the last node has it. */
static inline bool wall_counts(const Axis *axis, int side) {
    return !axis->periodic && !axis->at_face[side];
}

typedef uint32_t GridId, RuleId, MapId;
enum { NO_GRID, NO_RULE = 0, SAME_NODE = 0 }; /* the last is the map that changes nothing */

typedef struct {
    size_t rank;
    Axis axes[GRID_AXES];
    long count;
    RuleId repeating, open; /* beyond a wall: the last node again, and nothing */

    /* A list holds the terms of a sum: each one's node of the grid that the sum is taken at, and
     * its value of the summed index. The nodes ascend. */
    MapId to_parent;
    size_t summed; /* a table */
} Grid;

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
} End;

typedef struct {
    GridId grid;
    End ends[GRID_AXES][2];
} Rule;

/* A node of a grid, or the way from one to another. It is 0 along the axes that the grid lacks. */
typedef struct {
    long along[GRID_AXES];
} Position;

Position position_of(const Grid *grid, long node);

enum { NO_NODE = -1, OWN_WEIGHT = 2, WEIGHT_KINDS = 3 };

/* The value at a place along one axis is weights[OWN_WEIGHT] times that at `node`, plus the values
 * of the two walls with their weights. */
typedef struct {
    long node; /* or NO_NODE */
    int weights[WEIGHT_KINDS];
} Image;

Image image_of(const End ends[2], long n, long place);

/* The node whose value is found at a position, or NO_NODE. */
long source_node(const Grid *grid, const Rule *rule, Position position);

static inline long wrap_around(long i, long period) {
    return (i % period + period) % period;
}

#endif
