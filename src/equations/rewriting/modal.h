/* A flow on a periodic grid, with the modes of its fields as the variables. That saves the
 * transforms of the state, and lets a step take the linear part exactly. */
#ifndef MSS_EQUATIONS_REWRITING_MODAL_H
#define MSS_EQUATIONS_REWRITING_MODAL_H

#include "equations/meaning/system.h"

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
