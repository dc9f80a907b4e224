/* Objectives that are functions of time averages, called statistics.
 *
 * Each average has a hidden parameter, its centre, in which a run puts the value that it measures.
 * A statistic G is compiled as its influence function at the centres c: for plain averages of h,
 *
 *     J(u) = G(c) + sum_k dG/dc_k (h_k(u) - c_k).
 *
 * The mean of J is G, and the mean of J has G's derivatives and G's sampling error. So J is an
 * objective like any other. With centres that are slightly off, all this holds to first order. */
#ifndef MSS_EQUATIONS_REWRITING_AVERAGES_H
#define MSS_EQUATIONS_REWRITING_AVERAGES_H

#include <stdbool.h>
#include <stddef.h>

#include "base/error.h"
#include "base/text.h"

/* The hidden objective dJ/dc. Its sensitivity says how that of a statistic follows a centre. */
typedef struct {
    size_t statistic, centre;
} Coupling;

/* Starts zeroed, and stays so for a model without statistics.
 *
 * After the user's parameters come a switch and the centres. Every J is 0 while the switch is.
 * After the user's objectives come one for each centre, whose mean it is, and the couplings. */
typedef struct {
    size_t count, coupling_count;
    size_t user_parameters, user_objectives;
    size_t *levels; /* (count) from 1 on; an average rests only on those of lower levels */
    size_t depth;   /* the highest level */
    Coupling *couplings;
    /* (user_objectives) the objective that has each one's sampling error. It differs from J only if
     * that jumps as a centre moves, which no derivative shows. */
    size_t *sampled;

    /* The centre that stands for the period of the cycle, or `count`. Its own objective is 1. */
    size_t period;
    bool *periodic; /* (user_objectives) whether each rests on it */
} Averages;

void averages_free(Averages *averages);

/* Of a model that has `all`, the first so many are the user's. */
static inline size_t user_parameter_count(const Averages *averages, size_t all) {
    return averages->count ? averages->user_parameters : all;
}

static inline size_t user_objective_count(const Averages *averages, size_t all) {
    return averages->count ? averages->user_objectives : all;
}

static inline size_t centre_parameter(const Averages *averages, size_t centre) {
    return averages->user_parameters + 1 + centre;
}

static inline size_t centre_objective(const Averages *averages, size_t centre) {
    return averages->user_objectives + centre;
}

static inline size_t coupling_objective(const Averages *averages, size_t coupling) {
    return averages->user_objectives + averages->count + coupling;
}

static inline size_t sampled_objective(const Averages *averages, size_t objective) {
    return averages->count ? averages->sampled[objective] : objective;
}

static inline bool needs_period(const Averages *averages, size_t objective) {
    return averages->count && averages->periodic[objective];
}

struct System;

/* Leaves no OP_AVERAGE in the objectives. `lines` has one for each of them, or none at all. */
mss_status separate_averages(struct System *system, const SourceSection *lines, Averages *averages,
                             Error *error);

#endif
