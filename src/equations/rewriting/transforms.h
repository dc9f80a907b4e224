/* Changes that make the kernels cheaper. Each attaches to the roots what they become. */
#ifndef MSS_EQUATIONS_REWRITING_TRANSFORMS_H
#define MSS_EQUATIONS_REWRITING_TRANSFORMS_H

#include "equations/graph/graph.h"

/* ---- transforms.c */

/* Attaches to each root a form with few transforms. One that undoes another is dropped, and a sum
 * of transforms becomes the transform of a sum, unless its terms are needed anyway. Known
 * factors of the modes become tables. */
void merge_transforms(Graph *graph, NodeList *roots);

/* An expression on a grid of modes as amplitudes, each with its factor attached, for free(items).
 */
NodeList mode_terms(Graph *graph, NodeId root);

/* ---- speed.c */

/* Makes the graph anew from these roots alone, in the same order.
 * Arithmetic takes its cheapest form, unless it is known beforehand or a jump can see it. */
void regroup(Graph *graph, NodeList *roots);

/* Functions of position and data alone, such as sin(x), become tables. Long equations share their
 * products. */
void tabulate_and_share(Graph *graph, NodeList *roots);

#endif
