/* Changes that make the kernels cheaper. Those that take roots attach to each what it becomes. */
#ifndef MSS_EQUATIONS_REWRITING_SPEED_H
#define MSS_EQUATIONS_REWRITING_SPEED_H

#include "equations/graph/graph.h"
#include "equations/meaning/system.h"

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

/* ---- modal.c */

/* The grid that holds all fields, if it is periodic and the equations use its modes; or NO_GRID. */
GridId spectral_grid(System *system);

/* The amplitudes of one field follow those of the other. Release it with free(rates). */
typedef struct {
    GridId modes; /* only the dealiased ones, if nothing drives the others */
    /* (fields + objectives) The rates without their linear part, and after them the objectives. */
    Formula *rates;
    /* (2 fields) That part is a factor for each amplitude, and then one for its other part. */
    Formula *linear;
} ModalSystem;

/* False unless the system is a flow whose variables are all fields on a spectral grid. */
bool modal_system(System *system, ModalSystem *modal);

#endif
