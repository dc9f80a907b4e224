/* Gives the variables and the intermediates their values, each after those that it uses. */
#ifndef MSS_EQUATIONS_MEANING_DEFINITIONS_H
#define MSS_EQUATIONS_MEANING_DEFINITIONS_H

#include "equations/meaning/walls.h"

mss_status read_definitions(Scope *scope, const Walls *walls);

#endif
