/* Changes that make the kernels cheaper. Each attaches to the roots what they become. */
#ifndef MSS_EQUATIONS_REWRITING_SPEED_H
#define MSS_EQUATIONS_REWRITING_SPEED_H

#include "equations/graph/graph.h"

/* Makes the graph anew from these roots alone, in the same order.
 * Arithmetic takes its cheapest form, unless it is known beforehand or a jump can see it. */
void regroup(Graph *graph, NodeList *roots);

/* Functions of position and data alone, such as sin(x), become tables. Long equations share their
 * products. */
void tabulate_and_share(Graph *graph, NodeList *roots);

#endif
