/* The processes that share a run, as under MPI. All of them run the same code.
 *
 * Every function here that takes an Error is a meeting: all ranks call it, in the same order, and
 * outside any parallel loop. A rank that fails or pauses does not. It returns its status as usual,
 * up to the next ranks_settle. The others learn of that in their next meeting, which then does
 * nothing but return that status, and so they come to the same ranks_settle. */
#ifndef MSS_BASE_RANKS_H
#define MSS_BASE_RANKS_H

#include <stdbool.h>

#include "base/error.h"
#include "base/text.h"

/* How bytes get from one process to another. mpi/ has the only variant. A transport that fails ends
 * the program, since nothing can then be agreed on. */
typedef struct {
    /* Each value becomes the least that any rank has in its place. */
    void (*least)(size_t count, double *values);
    /* Rank r has the items from cuts[r] up to cuts[r + 1], and gets all the others. The last cut
     * and the item's size fit in an int. */
    void (*share)(const size_t *cuts, size_t item_size, void *items);
    void (*broadcast)(size_t root, size_t size, void *bytes);
    /* Sends and receives at once. A size of 0 leaves that half out. */
    void (*swap)(size_t to, size_t sent_size, const void *sent, size_t from, size_t received_size,
                 void *received);
} Transport;

/* How deep a call of ranks_settle lies. It ends all the work that is inside it. Where several calls
 * at one depth follow each other, the status of each is returned, or a meeting begins the next. */
typedef enum {
    IN_PROGRAM,
    IN_JOB,
    IN_COMMAND,
    IN_TURN, /* from one checkpoint to the next */
    IN_STAGE,
    IN_METHOD,
    IN_PASS,
    IN_MEETING
} Depth;

/* What a process knows of its meetings. */
typedef struct {
    const Transport *transport;
    size_t *cuts;         /* (2 ranks + 1) scratch */
    size_t neighbours;    /* the ranks on this machine, with this one */
    mss_status left_with; /* the status of a rank that has left the work; MSS_OK if none has */
    Depth left_at;        /* where that rank waits */
    Error reason;
} Meetings;

/* Zeroed, this is a process on its own. */
typedef struct {
    size_t own, last; /* this rank, and the highest */
    Meetings *meetings;
} Ranks;

#define ALONE ((Ranks){0})

static inline size_t rank_count(Ranks ranks) {
    return ranks.last + 1;
}

/* Rank 0 writes the file and talks to the user. */
static inline bool leads(Ranks ranks) {
    return ranks.own == 0;
}

/* Gives every rank the status and the message of the lowest that failed, or else that paused. */
mss_status ranks_settle(Ranks ranks, Depth depth, mss_status status, Error *error);

/* Only waits for the others. */
mss_status ranks_meet(Ranks ranks, Error *error);

mss_status ranks_least(Ranks ranks, size_t count, double *values, Error *error);
mss_status ranks_total(Ranks ranks, size_t *count, Error *error);
mss_status ranks_broadcast(Ranks ranks, size_t root, size_t size, void *bytes, Error *error);

/* Replaces each rank's bytes by those of all ranks, in their order. */
mss_status ranks_join(Ranks ranks, Text *bytes, Error *error);

/* Numbers for another rank, or from one. A count of 0 means that there are none. */
typedef struct {
    size_t rank, count;
    double *numbers;
} Parcel;

mss_status ranks_swap(Ranks ranks, Parcel sent, Parcel received, Error *error);

/* Items dealt out in order, in whole units. If the ranks outnumber the units, the last get none. */
typedef struct {
    Ranks ranks;
    size_t count, unit;
} Split;

/* The first item of a rank, which may be one past the last. */
size_t split_cut(Split split, size_t rank);
size_t split_owner(Split split, size_t item);

static inline size_t split_first(Split split) {
    return split_cut(split, split.ranks.own);
}

static inline size_t split_end(Split split) {
    return split_cut(split, split.ranks.own + 1);
}

static inline bool split_holds(Split split, size_t item) {
    return split_owner(split, item) == split.ranks.own;
}

/* Gives every rank the others' items in each table of (tables, count, width). */
mss_status split_share(Split split, size_t tables, size_t width, double *items, Error *error);

#endif
