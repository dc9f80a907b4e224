/* The model's directions, and the ranges under [indices]. */
#ifndef MSS_EQUATIONS_INDICES_AXES_H
#define MSS_EQUATIONS_INDICES_AXES_H

#include "equations/meaning/scope.h"

/* Comes before the scope has any symbols. */
mss_status read_axes(Scope *scope, const EquationText *text);

/* The value of a name such as dx, ny or length. False if it is none of them. *value is NaN if the
 * directions differ in it. */
bool find_grid_constant(const Scope *scope, Token name, double *value);

/* The position along a direction, from the place along it. */
NodeId position_along(const Scope *scope, size_t direction, NodeId place);

#endif
