/* Gives the variables and the intermediates their values, each after those that it uses. */
#ifndef MSS_EQUATIONS_MEANING_DEFINITIONS_H
#define MSS_EQUATIONS_MEANING_DEFINITIONS_H

#include "equations/meaning/walls.h"

/* `boundaries` is the section that the walls come from. */
mss_status read_definitions(Scope *scope, const SourceSection *boundaries, const Walls *walls);

#endif
