/* A lock file that excludes other runs, and that a killed run does not leave in force.
 *
 * The kernel's lock decides where there is one. Cluster file systems may have none, or one that
 * holds on one node only, so the file also names its holder, who touches it every second. */
#ifndef MSS_STORE_LOCK_H
#define MSS_STORE_LOCK_H

#include <stdbool.h>

#include "base/error.h"

#define LOCK_SUFFIX ".mss-lock"

/* A run that calls a program has a folder OUTPUT.calls-XXXXXX, and holds this lock in it. */
#define CALLS_INFIX ".calls-"
#define CALLS_LOCK "/run" LOCK_SUFFIX

typedef struct Lock Lock;

/* May wait some seconds, to see whether a holder on another host still lives. */
mss_status lock_acquire(const char *path, Lock **lock, Error *error);

/* Fails if another run took this one for dead, as it may after a long suspension. */
mss_status lock_confirm(const Lock *lock, Error *error);

/* Removes the file. Accepts NULL. */
void lock_release(Lock *lock);

#endif
