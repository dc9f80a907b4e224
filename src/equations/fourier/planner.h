/* FFTW's planner, of which a process has one. Use it under `omp critical(fftw_planner)`. */
#ifndef MSS_EQUATIONS_FOURIER_PLANNER_H
#define MSS_EQUATIONS_FOURIER_PLANNER_H

#include <stdbool.h>

/* The planner's wisdom and its count of threads would change our plans, and so our digits, so both
 * are put aside while `plan` runs. False if that fails, or if memory is short. */
bool plan_in_isolation(bool (*plan)(void *context), void *context);

#endif
