/* The sensitivities as CSV: one row for each point, objective and parameter. */
#ifndef MSS_CLI_CSV_H
#define MSS_CLI_CSV_H

#include "cli/results.h"

/* Finds out before the run, without harm to an older file, whether the CSV can be written.
 * Both say what is wrong on standard error. */
mss_status check_csv(const char *path, const char *input, const char *output);
mss_status export_csv(const Results *r, const char *path);

#endif
