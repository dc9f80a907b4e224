/* Objectives that are functions of time averages. */
#ifndef MSS_EQUATIONS_AVERAGES_H
#define MSS_EQUATIONS_AVERAGES_H

#include <stddef.h>

/* Starts zeroed. */
typedef struct {
    size_t count;
} Averages;

void averages_free(Averages *averages);

#endif
