/* Keeps compiled plugins between runs. */
#ifndef MSS_EQUATIONS_CACHE_CACHE_H
#define MSS_EQUATIONS_CACHE_CACHE_H

#include "base/control.h"
#include "base/isa.h"

/* The path (for free()) of the cached plugin for this source, compiled now if it is absent. */
mss_status equations_build(const char *source, Isa isa, const Control *control, char **path,
                           Error *error);

/* ---- compiler.c */

/* The flags for an instruction set, separated by blanks. */
const char *compiler_flags(Isa isa);

/* Compiles the file `source` to the shared object `object`. All other files go to `folder`. */
mss_status compiler_run(const char *folder, const char *source, const char *object, Isa isa,
                        const Control *control, Error *error);

#endif
