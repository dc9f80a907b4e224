/* What is watched of the variables, to see whether they have settled, and what a glance at a few
 * states tells of it. */
#ifndef MSS_ESTIMATE_DIFFERENCES_WATCH_H
#define MSS_ESTIMATE_DIFFERENCES_WATCH_H

#include "propagator/propagator.h"

/* Of the motion, as when a replica blows up, and not of the run. */
static inline bool is_failure(mss_status status, const Error *error) {
    return status == MSS_FAILED && !is_out_of_memory(error);
}

/* Between states (count, N), in the variables' units and without the clocks. */
double squared_gap(const Propagator *p, size_t count, const double *a, const double *b);

enum { MOST_WATCHED_PARTS = 64 };

/* A scalar, or the mean or the spread over a field. Very many scalars are taken in runs. */
typedef struct {
    size_t first, count; /* its variables */
    bool spread;
} Watched;

/* Clocks and histories are left out. */
typedef struct {
    size_t count;
    Watched all[2 * MOST_WATCHED_PARTS];
} Watch;

void watch_variables(const Propagator *p, Watch *watch);

/* sums (count, watched) += weight * the values at states (count, n). */
void add_watched(const Watch *watch, size_t n, size_t count, const double *states, double weight,
                 double *sums);

void name_watched(const mss_model *model, Watched watched, size_t size, char *name);

/* One step from each of up to SMALLEST_GROUP states. */
typedef struct {
    Propagator step;
    double steps; /* in a segment */
    size_t count;
    const double *states;
    double *ends, *objectives; /* (count, N) and (count, all objectives) */
} Glance;

/* p has fixed steps. The glance is released with free(ends), also after a failure. */
mss_status take_glance(const Propagator *p, size_t count, const double *states, Glance *glance,
                       Error *error);

/* How far it would move in a segment at its present speed, and the size of its variables. */
double watched_move(const Glance *glance, Watched watched);
double watched_size(const Glance *glance, Watched watched);

/* That move, if the states agree in it; or else 0. */
double common_move(const Glance *glance, Watched watched);

double objective_spread(const Glance *glance, size_t objective);

/* Whether f and the objectives feel no more of a long way of these parts, all moved alike, than
 * they do of `way`. Such a part is a phase, or has no effect, and need never settle.
 * `inwardly` says whether their effect on their own rates counts. */
mss_status is_harmless(const Glance *glance, size_t count, const Watched *parts, double way,
                       bool inwardly, bool *harmless, Error *error);

#endif
