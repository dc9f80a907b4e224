/* The [initial] section. */
#ifndef MSS_EQUATIONS_MEANING_INITIAL_H
#define MSS_EQUATIONS_MEANING_INITIAL_H

#include "equations/meaning/scope.h"
#include "equations/meaning/system.h"

mss_status read_initial(System *system, const Scope *scope, const SourceSection *section);

/* If the system has such formulas, takes them and its graph, after which it can only be freed.
 * The section must outlive them. */
mss_status initial_take(System *system, const SourceSection *section, Initial **initial,
                        Error *error);

#endif
