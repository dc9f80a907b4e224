#include "base/resources.h"

#include <math.h>
#include <omp.h>
#include <unistd.h>

#include "base/linalg.h"
#include "base/system/limits.h"

/* Address space that a thread takes but hardly touches: OpenBLAS's buffer, a malloc arena and a
 * stack. OpenBLAS hangs or exits if it cannot map its buffer, so this is set aside first. */
static const double THREAD_RESERVE = 210e6, FIRST_THREAD_RESERVE = 140e6;

int usable_cores(void) {
    return (int)fmin(omp_get_num_procs(), ceil(control_group_cpus()));
}

static void lower(Resources *resources, double memory, const char *from) {
    if (!(memory < resources->memory)) return;
    resources->memory = fmax(memory, 0);
    resources->memory_from = from;
}

Resources find_resources(size_t asked_threads, double asked_memory, int offered_threads) {
    static const double USABLE = 0.8;
    /* More threads than cores would only wait for each other. */
    int cores = usable_cores(), asked = (int)asked_threads;
    Resources resources = {asked                     ? asked
                           : offered_threads < cores ? offered_threads
                                                     : cores,
                           INFINITY, "nothing"};
    if (resources.threads > linalg_most_threads()) resources.threads = linalg_most_threads();
    double pages = (double)sysconf(_SC_PHYS_PAGES), space = free_addresses() - FIRST_THREAD_RESERVE;
    if (isfinite(space)) {
        resources.threads = (int)fmin(resources.threads, 1 + fmax(space / 2 / THREAD_RESERVE, 0));
        lower(&resources, USABLE * (space - (resources.threads - 1) * THREAD_RESERVE), "ulimit");
    }
    if (pages > 0)
        lower(&resources, USABLE * pages * (double)sysconf(_SC_PAGESIZE), "this machine");
    lower(&resources, USABLE * control_group_bytes(), "the job's memory limit");
    lower(&resources, asked_memory, "resources.memory");
    return resources;
}
