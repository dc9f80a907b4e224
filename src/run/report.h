/* What a run has found, as the entries that users read. */
#ifndef MSS_RUN_REPORT_H
#define MSS_RUN_REPORT_H

#include "run/run.h"

size_t run_iterations(const Run *run);
size_t run_applications(const Run *run);

/* For a run with its answer. */
void run_warnings(const Run *run, bool in_ensemble, TextList *warnings);

/* Adds /result, /solution and /solver/residuals, as far as the run has got. It borrows. */
void run_report(const Run *run, Record *record);

/* Adds /timing, which is never stored, so that equal runs give equal files. */
void run_timing(const Run *run, double write_seconds, Record *record);

/* Adds the values and the errors of some estimates as two entries. */
void record_estimates(Record *record, const char *value_path, const char *error_path, Shape shape,
                      const Estimate *estimates);

#endif
