/* Runs the system's C compiler. */
#ifndef MSS_EQUATIONS_CACHE_COMPILER_H
#define MSS_EQUATIONS_CACHE_COMPILER_H

#include "base/control.h"
#include "base/isa.h"

/* The flags for an instruction set, separated by blanks. */
const char *compiler_flags(Isa isa);

/* Compiles the file `source` to the shared object `object`. All other files go to `folder`. */
mss_status compiler_run(const char *folder, const char *source, const char *object, Isa isa,
                        const Control *control, Error *error);

#endif
