/* The files that a user names: their paths, the options after a path, and their text. */
#ifndef MSS_CONFIG_INPUT_FILE_H
#define MSS_CONFIG_INPUT_FILE_H

#include "base/error.h"
#include "base/text.h"
#include <stdbool.h>

/* Paths are held absolute, so that a stored config runs from anywhere. This takes `path` from the
 * folder of the file `origin`, or from the current folder if that is NULL. *absolute is for
 * free(). */
mss_status path_resolve(const char *path, const char *origin, char **absolute, Error *error);

/* Appends the file's bytes. Free bytes->data also after a failure. */
mss_status file_read(const char *path, Text *bytes, Error *error);

/* The bytes as UTF-8 with '\n' line ends, for free(). Bytes of a legacy code page are kept as they
 * are, since they do no harm in a comment. */
mss_status text_decode(const char *bytes, size_t count, char **text, Error *error);

/* Cuts the next line out of *rest in place. NULL after the last. */
char *next_line(char **rest);

/* Prefixes the error with "file:line", or with the file alone if the line is 0. */
void blame_file(const char *file, size_t line, Error *error);

typedef enum {
    OPTION_INDICES,
    OPTION_SYMMETRIC,
    OPTION_HEADER,
    OPTION_ROW_NAMES,
    OPTION_DECIMAL,
    OPTION_KINDS
} OptionKind;

typedef enum {
    UNSTATED,
    STATED_NO,
    STATED_YES,
    FROM_0,
    FROM_1,
    DECIMAL_POINT,
    DECIMAL_COMMA
} OptionValue;

/* A file of numbers, and what the user states of it because the file does not show it. */
typedef struct {
    char *path;
    OptionValue options[OPTION_KINDS];
} InputFile;

/* Splits "edges.txt, indices from 0, symmetric". Free the file also after a failure. */
mss_status input_file_parse(const char *value, InputFile *file, Error *error);
void input_file_free(InputFile *file);

/* Gives the line this value, which it takes over. NULL means that memory was short. */
mss_status line_respell(SourceLine *line, char *value, Error *error);

/* Checks the name of a [data] line, and respells its value with an absolute path. */
mss_status data_line_resolve(SourceLine *line, Error *error);

/* Whether a resolved line asks for what a stored one did, though its config may have moved. */
bool data_line_matches(const SourceLine *line, const SourceLine *stored);

/* ---- npy.c: numpy's .npy files, versions 1 to 3. */

enum { NPY_MOST_AXES = 64 }; /* as in numpy */

typedef struct {
    char kind; /* f, i, u or b */
    size_t item_size, count, axes, shape[NPY_MOST_AXES];
    bool big_endian, fortran_order;
    const char *items; /* borrowed */
} Npy;

bool is_npy(const char *bytes, size_t count);

mss_status npy_open(const char *bytes, size_t count, Npy *npy, Error *error);

/* Value number `place`, counted in C order, which must be finite. */
mss_status npy_value(const Npy *npy, size_t place, double *value, Error *error);

#endif
