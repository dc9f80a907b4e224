/* The definitions that precede a plugin's kernels. */
#ifndef MSS_EQUATIONS_CODE_PRELUDE_H
#define MSS_EQUATIONS_CODE_PRELUDE_H

#include "equations/code/program.h"

void write_prelude(const Domain *domain, const Program *program, Text *out);

#endif
