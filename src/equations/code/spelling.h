/* How constants, and the values that a loop reads, are written in generated C.
 *
 * The place along a grid's last axis is i, and along the others i0 and i1. A line is the nodes that
 * differ only in i. */
#ifndef MSS_EQUATIONS_CODE_SPELLING_H
#define MSS_EQUATIONS_CODE_SPELLING_H

#include "equations/code/writer.h"

/* For a leaf, a gather or a scatter. */
void spell_leaf(const Writer *writer, NodeId id);

/* Defines where the line starts that it reads, as spell_leaf needs on a plane or in a box. */
void spell_line(const Writer *writer, NodeId id);

/* The current node's number. */
static inline const char *own_node(const Writer *writer) {
    return grid_at(writer->graph, writer->grid)->rank > 1 ? "line + i" : "i";
}

/* The arguments that stand before i. */
static inline const char *outer_places(const Grid *grid) {
    return grid->rank == 3 ? "i0, i1, " : grid->rank == 2 ? "i0, " : "";
}

#endif
