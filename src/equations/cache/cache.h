/* Keeps compiled plugins between runs. */
#ifndef MSS_EQUATIONS_CACHE_CACHE_H
#define MSS_EQUATIONS_CACHE_CACHE_H

#include "base/control.h"
#include "base/isa.h"

/* The path (for free()) of the cached plugin for this source, compiled now if it is absent. */
mss_status equations_build(const char *source, Isa isa, const Control *control, char **path,
                           Error *error);

#endif
