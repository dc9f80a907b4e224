/* The ranks of MPI_COMM_WORLD. */
#ifndef MSS_MPI_TRANSPORT_H
#define MSS_MPI_TRANSPORT_H

#include "base/ranks/ranks.h"

/* After MPI_Init. False if memory is short. */
bool world_open(Ranks *ranks);
void world_close(void);

#endif
