/* Writes a system as the C text of a plugin. */
#ifndef MSS_EQUATIONS_PLUGIN_H
#define MSS_EQUATIONS_PLUGIN_H

#include "equations/meaning/system.h"

/* The source and the constants are for free(), also after a failure. */
mss_status plugin_write(System *system, char **source, Constants *constants, Error *error);

#endif
