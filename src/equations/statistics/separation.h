/* What the steps that take averages out of the objectives share: see equations/averages.h. */
#ifndef MSS_EQUATIONS_STATISTICS_SEPARATION_H
#define MSS_EQUATIONS_STATISTICS_SEPARATION_H

#include "equations/graph/moves.h"
#include "equations/meaning/system.h"

/* Each average costs a compiled gradient, and most an adjoint over the whole trajectory. */
enum { MOST_NODES = 256, MOST_CENTRES = 1024 };

typedef enum { NO_FAULT, IN_THE_PAST, TOO_MANY_NODES, TOO_MANY_CENTRES } Fault;

/* Whether an influence function allows for the jumps of its summand. */
typedef enum { SMOOTH, WITH_JUMPS, VERSIONS } Version;

typedef struct {
    NodeId summand; /* what is averaged, with centres for the averages inside it */
    NodeId influence[VERSIONS];
    size_t level;
} Centre;

typedef struct {
    Graph *graph;
    long first_slot; /* of the centres among the parameters */
    Centre *centres; /* (MOST_CENTRES) the inner ones first */
    size_t count;
    size_t written; /* so many are the user's, and the rest come from derivatives */
    Fault fault;
} Separation;

typedef struct {
    NodeId versions[VERSIONS];
    Terms couplings; /* a centre's leaf, and the derivative by it */
} Statistic;

/* ---- centres.c */

/* NULL if the node is not one. */
Centre *centre_at(const Separation *s, NodeId id);

/* The time average of an expression, in terms of centres. */
NodeId average_of(Separation *s, NodeId rest);

/* An objective with centres in place of its averages. */
NodeId with_centres(Separation *s, NodeId root);

/* ---- influence.c */

void find_influence(Separation *s, Centre *centre, bool own_jumps);
void find_statistic(Separation *s, NodeId root, Statistic *statistic);

/* ---- hidden.c */

/* Gives the system its hidden parameters and objectives. */
mss_status extend_system(const Separation *s, const Statistic *statistics, System *system,
                         Error *error);

#endif
