/* Each operator on a periodic grid is written with a transform to the modes and one back. Most of
 * those can go. */
#ifndef MSS_EQUATIONS_REWRITING_TRANSFORMS_H
#define MSS_EQUATIONS_REWRITING_TRANSFORMS_H

#include "equations/graph/graph.h"

/* Attaches to each root a form with few transforms. One that undoes another is dropped, and a sum
 * of transforms becomes the transform of a sum, unless its terms are needed anyway. Known
 * factors of the modes become tables. */
void merge_transforms(Graph *graph, NodeList *roots);

/* An expression on a grid of modes as amplitudes, each with its factor attached, for free(items).
 */
NodeList mode_terms(Graph *graph, NodeId root);

#endif
