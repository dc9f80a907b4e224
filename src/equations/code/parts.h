/* A plugin as it is being written: its functions so far, and the constants that they look up. */
#ifndef MSS_EQUATIONS_CODE_PARTS_H
#define MSS_EQUATIONS_CODE_PARTS_H

#include "base/text.h"
#include "equations/graph/graph.h"

/* Starts zeroed. */
typedef struct {
    void *items;
    size_t count, capacity;
} GrowingArray;

/* Which node a load or a store finds, from each node of a pass. */
typedef struct {
    GridId grid;
    long ghost_depth; /* unless it is 0, the pass runs over so many places beyond the walls */
    RuleId rule;      /* NO_RULE always finds node 0 */
    Position offset;
    MapId map;
    size_t place; /* of the list */
    long count;
} NodeAccess;

/* Starts zeroed. */
typedef struct {
    Text text, march_text; /* the second ends the file, and may be in single precision */
    size_t work_size, function_count;
    size_t compiled_lines;                    /* of C in the passes so far */
    bool interprets[2], interprets_strips[2]; /* plain vectors, and blocks */
    bool interpreted[OP_COUNT];
    size_t interpreted_passes;
    bool vector_functions[OP_COUNT]; /* that the blocks call */
    long overhang;                   /* how far beyond the ends of a grid the functions look */
    GrowingArray numbers, nodes, transforms;
    GrowingArray accesses; /* whose lists are among the nodes */
} PluginParts;

void plugin_parts_free(PluginParts *plugin);

/* Where these start among the numbers, or among the nodes. A failure sticks in the graph. */
size_t place_of_table(Graph *graph, PluginParts *plugin, size_t table);
size_t place_of_map(Graph *graph, PluginParts *plugin, MapId map);

/* Its place among the transforms. */
size_t place_of_fourier(Graph *graph, PluginParts *plugin, const Fourier *fourier);

/* For each node of a list's parent, its first term, and at last the number of terms. */
size_t place_of_first_terms(Graph *graph, PluginParts *plugin, GridId id);

/* Lists those nodes, unless that is done, and fills in the place and the count. The list is padded
 * with NO_NODE to a multiple of `padding`. */
NodeAccess listed_access(Graph *graph, PluginParts *plugin, NodeAccess access, size_t padding);

/* Appends items of this size, and returns the place of the first. */
size_t array_append(Graph *graph, GrowingArray *array, const void *items, size_t count,
                    size_t size);

#endif
