/* The threads and the memory that a run may use. */
#ifndef MSS_RUN_RESOURCES_H
#define MSS_RUN_RESOURCES_H

#include "config/settings.h"

typedef struct {
    int threads;
    double memory;           /* bytes for the computation's own arrays */
    const char *memory_from; /* what sets that limit */
} Resources;

/* offered_threads is OpenMP's own count. */
Resources find_resources(const Settings *settings, int offered_threads);

#endif
