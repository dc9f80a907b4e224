/* What Linux alone offers to the writer of a file. Elsewhere each has a weaker stand-in. */
#ifndef MSS_BASE_SYSTEM_FILES_H
#define MSS_BASE_SYSTEM_FILES_H

/* Renames unless `to` exists, which gives EEXIST. Returns 0 or an errno. */
int rename_unless_taken(const char *from, const char *to);

/* Tells the process that a lock file names from a later one with the same number. 0 if it has
 * ended, or if the system does not say. */
unsigned long long process_start_time(long pid);

#endif
