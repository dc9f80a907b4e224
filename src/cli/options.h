/* The command line. */
#ifndef MSS_CLI_OPTIONS_H
#define MSS_CLI_OPTIONS_H

#include <stdbool.h>

#include "mss.h"

typedef struct {
    mss_command command;
    bool merge, help, version, json, quiet, timing;
    mss_existing existing;
    const char *output, *csv;
    size_t shard_index, shard_count; /* the count is 0 without --shard */
    char **arguments;                /* the input, then overrides; or the files to merge */
    size_t argument_count;
} Options;

/* Says what is wrong on standard error. */
mss_status parse_options(int argc, char **argv, Options *options);

void print_help(mss_job *job);

/* Prints "mss: <message>" on standard error, and returns the status. */
mss_status complain(mss_status status, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

#endif
