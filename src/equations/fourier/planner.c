#include "equations/fourier/planner.h"

#include <dlfcn.h>
#include <fftw3.h>
#include <stdlib.h>

/* These are in FFTW's libraries for threads, which only a host program would link. */
int fftw_planner_nthreads(void) __attribute__((weak));
void fftw_plan_with_nthreads(int count) __attribute__((weak));

static int swap_with(int (*get)(void), void (*set)(int), int count) {
    int before = get && set ? get() : count;
    if (before != count) set(count);
    return before;
}

/* Sets the planner's count of threads, and returns the one that it had. A host such as Python
 * loads its libraries where the linker does not look. */
static int swap_planner_threads(int count) {
    static const char *const NAMES[] = {"libfftw3_threads.so.3", "libfftw3_omp.so.3"};
    int before = swap_with(fftw_planner_nthreads, fftw_plan_with_nthreads, count);
    for (size_t k = 0; before == count && k < sizeof NAMES / sizeof NAMES[0]; k++) {
        void *library = dlopen(NAMES[k], RTLD_LAZY | RTLD_NOLOAD);
        if (!library) continue;
        bool same_fftw = dlsym(library, "fftw_forget_wisdom") == (void *)fftw_forget_wisdom;
        if (same_fftw)
            before = swap_with((int (*)(void))dlsym(library, "fftw_planner_nthreads"),
                               (void (*)(int))dlsym(library, "fftw_plan_with_nthreads"), count);
        dlclose(library);
    }
    return before;
}

bool plan_in_isolation(bool (*plan)(void *context), void *context) {
    char *wisdom = fftw_export_wisdom_to_string();
    if (!wisdom) return false;
    fftw_forget_wisdom();
    int threads = swap_planner_threads(1);
    bool planned = plan(context);
    if (threads != 1) swap_planner_threads(threads);
    fftw_forget_wisdom();
    fftw_import_wisdom_from_string(wisdom);
    free(wisdom);
    return planned;
}
