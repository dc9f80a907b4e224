/* What Linux alone offers about files and processes. Elsewhere each has a weaker stand-in. */
#ifndef MSS_BASE_SYSTEM_FILES_H
#define MSS_BASE_SYSTEM_FILES_H

#include <stdbool.h>
#include <stddef.h>

/* Renames unless `to` exists, which gives EEXIST. Returns 0 or an errno. */
int rename_unless_taken(const char *from, const char *to);

/* Tells the process that a lock file names from a later one with the same number. 0 if it has
 * ended, or if the system does not say. */
unsigned long long process_start_time(long pid);

/* Writes what tells this container's process numbers from another's, or "" if that is unknown. */
void process_namespace(char *name, size_t capacity);

/* Writes the folder of this process's own program. False if the system does not say. */
bool own_program_folder(char *folder, size_t capacity);

/* Whether the path may stand for a file that some process has open, as /dev/fd/3 does. */
bool names_open_file(const char *path);

#endif
