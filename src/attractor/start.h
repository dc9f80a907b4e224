/* From time.initial to the state at which a trajectory starts. */
#ifndef MSS_ATTRACTOR_START_H
#define MSS_ATTRACTOR_START_H

#include "config/config.h"
#include "model/dynamics.h"
#include "propagator/propagator.h"

typedef enum { START_AT_RANDOM, START_BY_FORMULAS, START_FROM_VALUES } StartKind;

/* Starts zeroed. Release it with free(values). */
typedef struct {
    StartKind kind;
    double *values; /* the user's variables and then the clocks, without any history */
    bool chaotic;   /* the motion from it is taken to be so, without a look or a search */
} Start;

/* Replaces a file in the config by its numbers, so that the stored config needs no other file. */
mss_status start_read(Start *start, Dynamics dynamics, Config *config, Error *error);

/* The same from a whole state in memory, which stays out of the config. */
mss_status start_copy(Start *start, const mss_model *model, const double *state, Error *error);

/* state (N) of one member of an ensemble. A given start is the same for all, but for its noise. */
mss_status start_state(const Start *start, Dynamics dynamics, size_t seed, size_t member,
                       double *state, Error *error);

/* Whether the formulas of the start read this parameter, or one that follows it. */
bool moves_start(const Start *start, Dynamics dynamics, size_t parameter);

/* A map throws a start outside its basin far away at once, so a random one is drawn towards zero
 * until it stays. */
mss_status tame_start(const Start *start, const Propagator *p, double *state, Error *error);

/* After a failure: if a rate is not finite at the start itself, the error names that instead. */
void blame_start(Dynamics dynamics, const double *state, Error *error);

/* The size of time.initial, for a program whose model.n is not given. */
mss_status start_size(const Config *config, size_t *size, Error *error);

/* Gives `count` states each their own noise, if the model has its clock. */
void renew_noise(Dynamics dynamics, size_t seed, size_t stream, size_t count, double *states);

#endif
