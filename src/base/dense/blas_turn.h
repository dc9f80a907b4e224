/* A serial build of OpenBLAS may have no locks, as Debian's has not, and then gives wrong numbers
 * to threads that call it at once. So they take turns. */
#ifndef MSS_BASE_DENSE_BLAS_TURN_H
#define MSS_BASE_DENSE_BLAS_TURN_H

#include <cblas.h>
#include <pthread.h>
#include <stdbool.h>

extern pthread_mutex_t serial_blas_turn;

#define BLAS_CALL(statement)                                                                       \
    do {                                                                                           \
        bool serial_ = openblas_get_parallel() == OPENBLAS_SEQUENTIAL;                             \
        if (serial_) pthread_mutex_lock(&serial_blas_turn);                                        \
        statement;                                                                                 \
        if (serial_) pthread_mutex_unlock(&serial_blas_turn);                                      \
    } while (0)

#endif
