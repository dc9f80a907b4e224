/* What the system allows this process. Each limit is infinite if there is none. */
#ifndef MSS_BASE_SYSTEM_LIMITS_H
#define MSS_BASE_SYSTEM_LIMITS_H

#include <sys/types.h>

/* Containers and batch systems set these, on this process's control group or on one above it. */
double control_group_bytes(void);
double control_group_cpus(void); /* seconds of processor time in each second */

/* The bytes of addresses that ulimit allows in all, and those of them that are not yet mapped. */
double address_limit(void);
double free_addresses(void);

/* The processors that a process may run on. Both are 0 if the system does not say. */
typedef struct {
    int first, count;
} AllowedCpus;
AllowedCpus allowed_cpus(pid_t process);

#endif
