/* No call's status is looked at, since MPI's own handler ends every rank on an error. */
#include "mpi/transport.h"

#include <mpi.h>

#include "base/memory.h"

enum { LARGEST_MESSAGE = 1 << 30 };

static int rank_total, *counts; /* (2, ranks) for MPI_Allgatherv */
static Meetings meetings;

static void least(size_t count, double *values) {
    MPI_Allreduce(MPI_IN_PLACE, values, (int)count, MPI_DOUBLE, MPI_MIN, MPI_COMM_WORLD);
}

static void share(const size_t *cuts, size_t item_size, void *items) {
    int *starts = counts + rank_total;
    for (int rank = 0; rank < rank_total; rank++) {
        starts[rank] = (int)cuts[rank];
        counts[rank] = (int)(cuts[rank + 1] - cuts[rank]);
    }
    MPI_Datatype item;
    MPI_Type_contiguous((int)item_size, MPI_BYTE, &item);
    MPI_Type_commit(&item);
    MPI_Allgatherv(MPI_IN_PLACE, 0, MPI_DATATYPE_NULL, items, counts, starts, item, MPI_COMM_WORLD);
    MPI_Type_free(&item);
}

static int next_message(size_t size, size_t done) {
    return (int)size_min(size - size_min(done, size), LARGEST_MESSAGE);
}

static void broadcast(size_t root, size_t size, void *bytes) {
    for (size_t done = 0; done < size; done += LARGEST_MESSAGE)
        MPI_Bcast((char *)bytes + done, next_message(size, done), MPI_BYTE, (int)root,
                  MPI_COMM_WORLD);
}

static void swap(size_t to, size_t sent_size, const void *sent, size_t from, size_t received_size,
                 void *received) {
    for (size_t done = 0; done < size_max(sent_size, received_size); done += LARGEST_MESSAGE) {
        int out = next_message(sent_size, done), in = next_message(received_size, done);
        MPI_Sendrecv(out ? (const char *)sent + done : NULL, out, MPI_BYTE,
                     out ? (int)to : MPI_PROC_NULL, 0, in ? (char *)received + done : NULL, in,
                     MPI_BYTE, in ? (int)from : MPI_PROC_NULL, 0, MPI_COMM_WORLD,
                     MPI_STATUS_IGNORE);
    }
}

bool world_open(Ranks *ranks) {
    static const Transport TRANSPORT = {least, share, broadcast, swap};
    int own, neighbours;
    MPI_Comm machine;
    MPI_Comm_rank(MPI_COMM_WORLD, &own);
    MPI_Comm_size(MPI_COMM_WORLD, &rank_total);
    MPI_Comm_split_type(MPI_COMM_WORLD, MPI_COMM_TYPE_SHARED, 0, MPI_INFO_NULL, &machine);
    MPI_Comm_size(machine, &neighbours);
    MPI_Comm_free(&machine);
    counts = new_array(2 * (size_t)rank_total, sizeof *counts);
    meetings = (Meetings){.transport = &TRANSPORT,
                          .cuts = new_array(2 * (size_t)rank_total + 1, sizeof(size_t)),
                          .neighbours = (size_t)neighbours};
    *ranks = (Ranks){(size_t)own, (size_t)rank_total - 1, &meetings};
    return counts && meetings.cuts;
}

void world_close(void) {
    free(counts);
    free(meetings.cuts);
}
