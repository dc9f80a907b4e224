/* The [objectives] section. */
#ifndef MSS_EQUATIONS_MEANING_OBJECTIVES_H
#define MSS_EQUATIONS_MEANING_OBJECTIVES_H

#include "equations/meaning/scope.h"
#include "equations/meaning/system.h"

/* Without any lines, each scalar and each field's mean is an objective. */
mss_status read_objectives(System *system, const Scope *scope, const SourceSection *section);

#endif
