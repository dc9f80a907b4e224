/* Changes to a whole system that make its kernels cheaper. */
#ifndef MSS_EQUATIONS_CODE_REWRITE_H
#define MSS_EQUATIONS_CODE_REWRITE_H

#include "equations/meaning/system.h"

/* Functions of position and data alone, such as sin(x), become tables. Long equations share their
 * products. */
void rewrite_for_speed(Graph *graph, Terms *roots);

#endif
