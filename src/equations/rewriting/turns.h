/* After how much of a variable the periodic functions of it repeat. */
#ifndef MSS_EQUATIONS_REWRITING_TURNS_H
#define MSS_EQUATIONS_REWRITING_TURNS_H

#include <math.h>
#include <stddef.h>

#include "base/error.h"

/* Of some periodic functions together. Starts zeroed, for none. */
typedef struct {
    double common; /* NaN if they have no common period */
    double shortest, longest;
} Periods;

Periods joined_periods(Periods a, Periods b);

/* The common period of a counter: a variable that no equation and no objective reads. */
#define ANY_TURN INFINITY

/* Those of each variable that is not in a field. Starts zeroed; release it with free(items). */
typedef struct {
    size_t first; /* variable */
    Periods *items;
} Turns;

static inline Periods turns_of(Turns turns, size_t variable) {
    return turns.items && variable >= turns.first ? turns.items[variable - turns.first]
                                                  : (Periods){0};
}

struct System;

/* Counts the functions whose argument has a term that is a number times the variable. */
mss_status find_turns(struct System *system, Turns *turns, Error *error);

#endif
