/* A second version of a flow, in which every jump, and every forced kink, is held on one side.
 *
 * A switch has a mode, which is a further parameter, and a guard, which is a further objective.
 * With the modes fixed, the system is smooth. It is the user's for as long as each guard stays
 * within the range that belongs to its mode. */
#ifndef MSS_EQUATIONS_REWRITING_SWITCHES_H
#define MSS_EQUATIONS_REWRITING_SWITCHES_H

#include "base/error.h"

/* Each costs a compiled gradient. The jumps beyond these stay as they are. */
enum { MOST_SWITCHES = 256 };

typedef enum {
    SWITCH_SIDE,  /* the mode is 1 where the guard is positive, and else 0 */
    SWITCH_SIGN,  /* the same, but 1/2 where it is 0 */
    SWITCH_FLOOR, /* the mode is the guard's whole part */
} SwitchKind;

typedef struct {
    SwitchKind kind;
    bool in_rates; /* and not only in the objectives */
    bool timed;    /* its guard depends on no variable but the clocks */
} Switch;

/* Starts zeroed. Release it with free(items). */
typedef struct {
    Switch *items;
    size_t count;
} SwitchList;

struct System;

/* Needs the system as it is compiled, whose last `clocks` variables are its clocks. It stays as it
 * is if there are no switches. */
mss_status hold_switches(struct System *system, size_t clocks, SwitchList *switches, Error *error);

#endif
