/* Text files as editors save them, whatever their encoding and line ends. */
#ifndef MSS_CONFIG_TEXT_FILE_H
#define MSS_CONFIG_TEXT_FILE_H

#include "base/error.h"
#include "base/text.h"

/* Appends the file's bytes. Free bytes->data also after a failure. */
mss_status file_read(const char *path, Text *bytes, Error *error);

/* Refuses archives and other programs' own formats. `what` is what the file should hold. */
mss_status refuse_other_formats(const char *bytes, size_t count, const char *what, Error *error);

/* The bytes as UTF-8 with '\n' line ends, for free(). Bytes of a legacy code page are kept as they
 * are, since they do no harm in a comment. */
mss_status text_decode(const char *name, const char *bytes, size_t count, char **text,
                       Error *error);

/* Cuts the next line out of *rest in place. NULL after the last. */
char *next_line(char **rest);

#endif
