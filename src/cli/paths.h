/* Where the input is found, and what the output is called. Each result is for free(), or NULL if
 * memory is short. */
#ifndef MSS_CLI_PATHS_H
#define MSS_CLI_PATHS_H

#include "cli/options.h"

/* A bare name that is not in this folder is looked up among the shipped configs. */
char *find_input(const char *name);

char *output_path(const Options *options, const char *input);

bool is_hdf5(const char *path);
bool is_same_file(const char *a, const char *b);

#endif
