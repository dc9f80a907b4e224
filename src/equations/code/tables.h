/* Functions of position and data alone, such as sin(x), are computed once and not in the kernels.
 */
#ifndef MSS_EQUATIONS_CODE_TABLES_H
#define MSS_EQUATIONS_CODE_TABLES_H

#include "equations/meaning/system.h"

/* Replaces them by tables, in all the formulas that become kernels. */
void tabulate_known_values(System *system);

#endif
