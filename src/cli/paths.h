/* Where the input is found, and what the output is called. Each result is for free(), or NULL if
 * memory is short. */
#ifndef MSS_CLI_PATHS_H
#define MSS_CLI_PATHS_H

#include "cli/options.h"

/* A bare name that is not in this folder is looked up among the shipped configs. */
char *find_input(const char *name);

char *output_path(const Options *options, const char *input);

bool is_open_as(const char *path, int descriptor);

/* A pipe, a device or a file that the caller has opened, which is added to and never replaced. */
bool is_stream(const char *path);

#endif
