/* A field or an array of data, at the indices between its brackets. */
#ifndef MSS_EQUATIONS_MEANING_ELEMENTS_H
#define MSS_EQUATIONS_MEANING_ELEMENTS_H

#include "equations/meaning/scope.h"

typedef struct {
    NodeId value;
    const char *at; /* in the text */
    long range;     /* if it is just the name of an index, that index's size; otherwise 0 */
} Subscript;

typedef struct {
    const SourceLine *line;
    const IndexFrame *frame;
    Token name;
    size_t count;
    bool at_wall; /* the index of a mean stands at a wall, so indices may lie beyond the grid */
    Subscript subscripts[MOST_DATA_INDICES];
} Element;

/* `field` is an expression on the span's grid. */
mss_status field_element(const Scope *scope, const Element *element, AxisSpan span, NodeId field,
                         NodeId *value);
mss_status data_element(const Scope *scope, const Element *element, const DataArray *data,
                        NodeId *value);

/* The node of an element whose indices are all constants. */
mss_status fixed_node(const Scope *scope, const Element *element, AxisSpan span, long *node);

#endif
