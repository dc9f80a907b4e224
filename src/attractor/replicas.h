/* Independent trajectories on the attractor, for brute force and the diagnostics. */
#ifndef MSS_ATTRACTOR_REPLICAS_H
#define MSS_ATTRACTOR_REPLICAS_H

#include "attractor/attractor.h"
#include "base/work.h"

/* Replicas come in numbered batches, with one from each of the attractor's samples. */
enum { BATCH_SIZE = SAMPLE_COUNT };

typedef struct {
    const Attractor *attractor;
    Propagator propagator; /* with fixed steps */
    double *samples;       /* (BATCH_SIZE, N) */
    size_t seed;
    bool along_orbit; /* they start spread along one orbit, instead of beside the samples */
    size_t settling;  /* segments in which a replica forgets its origin */
    double period; /* in segments, of a forcing so slow that the samples are spread over it; or 0 */
    Work work;     /* has the samples, and within it all unfinished work on these replicas */
} Replicas;

/* From a settled attractor. Their work is this group of the record, for the caller to remove
 * at the end. May pause. replicas_free is safe after a failure. */
mss_status replicas_init(Replicas *replicas, const Attractor *attractor, size_t seed,
                         Record *record, const char *group, Error *error);
void replicas_free(Replicas *replicas);

/* Moves states (count, N) at random, by this share of each spread, and gives them new noise. Since
 * that parts them, they then move by the least share, which keeps what is conserved. The edge of a
 * map's attractor may be that of its basin, so there each moves towards the next. */
mss_status nudge_copies(const Replicas *replicas, size_t stream, double share, size_t count,
                        double *states, Error *error);

/* state (N): where a run with these parameters would start. They may be in [initial]. */
mss_status moved_start(const Attractor *attractor, const double *parameters, double *state,
                       Error *error);

/* The first states (BATCH_SIZE, N) of a batch. Along an orbit, and with any parameters but the
 * replicas' own array, they set out from that start, and so keep what it conserves. */
mss_status replicas_start(const Replicas *replicas, const double *parameters, size_t batch,
                          double *states, Error *error);

/* The same at the run's own parameters, after they have settled. *done counts the finished units of
 * that work, up to launch_units. May pause. */
mss_status replicas_launch(const Replicas *replicas, size_t batch, double *states, double *done,
                           Error *error);
size_t launch_units(const Replicas *replicas);

/* A phase of the forcing, or a periodic clock that the user has written as a variable. */
bool is_phase(const Attractor *attractor, size_t variable);

/* Puts the states (BATCH_SIZE, N) of a batch at times that are evenly spread over the periods of
 * the forcing, from a random one on. Their mean is then that over whole periods. */
mss_status spread_over_forcing(const Replicas *replicas, const double *parameters, size_t batch,
                               double *states, Error *error);

/* First states that retrace the run's own time, for a forcing that is not the same at all times.
 * They are spinup_left segments before the end of the spin-up. */
mss_status replicas_rewind(const Replicas *replicas, const double *parameters, size_t batch,
                           double *states, Error *error);
size_t spinup_left(const Attractor *attractor);

/* Advances a batch by some segments, in finer steps wherever the usual ones are unstable. integrals
 * (BATCH_SIZE, all objectives) gains those of the whole time, and may be NULL. It does not pause,
 * and a single segment is done whole or not at all. */
mss_status replicas_advance(const Replicas *replicas, const double *parameters, size_t segments,
                            double *states, double *integrals, Error *error);

#define REPLICA_BLOWS_UP "a trajectory near the attractor blows up"

#endif
