/* How bytes get from one process to another. mpi/ has the only variant. A transport that fails ends
 * the program, since nothing can then be agreed on. */
#ifndef MSS_BASE_RANKS_TRANSPORT_H
#define MSS_BASE_RANKS_TRANSPORT_H

#include <stddef.h>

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

#endif
