#include "base/system/limits.h"

#include <limits.h>
#include <math.h>
#include <sched.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

#define ROOT "/sys/fs/cgroup"

/* The first or second number on the first line of one of the kernel's files, or infinity. */
static double number_in(const char *path, int index) {
    char line[128];
    FILE *file = fopen(path, "re");
    if (!file) return INFINITY;
    char *start = fgets(line, sizeof line, file), *end = NULL;
    fclose(file);
    if (start && index) start = strchr(start, ' ');
    double value = start ? strtod(start, &end) : 0;
    return end == start ? INFINITY : value;
}

static double setting(const char *folder, const char *name, int index) {
    char path[PATH_MAX];
    bool fits = snprintf(path, sizeof path, "%s/%s", folder, name) < (int)sizeof path;
    return fits ? number_in(path, index) : INFINITY;
}

typedef enum { VERSION_1, VERSION_2 } GroupVersion;
typedef double GroupLimit(const char *folder, GroupVersion version);

static double bytes_in(const char *folder, GroupVersion version) {
    return setting(folder, version == VERSION_2 ? "memory.max" : "memory.limit_in_bytes", 0);
}

/* No quota is written as "max" or as -1. */
static double cpus_in(const char *folder, GroupVersion version) {
    double quota = setting(folder, version == VERSION_2 ? "cpu.max" : "cpu.cfs_quota_us", 0);
    if (!(quota > 0 && isfinite(quota))) return INFINITY;
    double period = version == VERSION_2 ? setting(folder, "cpu.max", 1)
                                         : setting(folder, "cpu.cfs_period_us", 0);
    return period > 0 && isfinite(period) ? quota / period : INFINITY;
}

/* A container may see its own group at the mount point, so this goes all the way up. */
static double least_above(const char *mount, const char *group, GroupLimit *limit,
                          GroupVersion version) {
    char folder[PATH_MAX];
    double least = INFINITY;
    int length =
        snprintf(folder, sizeof folder, ROOT "/%s%s", mount, strcmp(group, "/") ? group : "");
    if (length < 0 || length >= (int)sizeof folder) return least;
    char *below = folder + strlen(ROOT "/") + strlen(mount);
    for (char *end = folder + length; end; end = strrchr(below, '/')) {
        *end = '\0';
        least = fmin(least, limit(folder, version));
    }
    return least;
}

static bool lists(const char *controllers, const char *name) {
    for (const char *next = controllers; *next; next += *next == ',') {
        size_t length = strcspn(next, ",");
        if (length == strlen(name) && strncmp(next, name, length) == 0) return true;
        next += length;
    }
    return false;
}

/* Each line is NUMBER:CONTROLLERS:GROUP, and that of version 2 names no controllers. */
static double least_limit(const char *controller, GroupLimit *limit) {
    char line[PATH_MAX];
    double least = INFINITY;
    FILE *file = fopen("/proc/self/cgroup", "re");
    if (!file) return least;
    while (fgets(line, sizeof line, file)) {
        line[strcspn(line, "\n")] = '\0';
        char *controllers = strchr(line, ':');
        char *group = controllers ? strchr(++controllers, ':') : NULL;
        if (!group) continue;
        *group++ = '\0';
        if (!*controllers) least = fmin(least, least_above("", group, limit, VERSION_2));
        if (!lists(controllers, controller)) continue;
        /* Controllers that share a mount give it a joint name, and often a link for each. */
        least = fmin(least, least_above(controller, group, limit, VERSION_1));
        if (strcmp(controllers, controller) != 0)
            least = fmin(least, least_above(controllers, group, limit, VERSION_1));
    }
    fclose(file);
    return least;
}

double control_group_bytes(void) {
    return least_limit("memory", bytes_in);
}

double control_group_cpus(void) {
    return least_limit("cpu", cpus_in);
}

static double soft_limit(int resource) {
    struct rlimit limit;
    bool limited = getrlimit(resource, &limit) == 0 && limit.rlim_cur != RLIM_INFINITY;
    return limited ? (double)limit.rlim_cur : INFINITY;
}

double address_limit(void) {
    double space = soft_limit(RLIMIT_AS), data = soft_limit(RLIMIT_DATA);
    return space < data ? space : data;
}

double free_addresses(void) {
    double pages = number_in("/proc/self/statm", 0);
    double mapped = isfinite(pages) ? pages * (double)sysconf(_SC_PAGESIZE) : 0;
    return fmin(soft_limit(RLIMIT_AS) - mapped, soft_limit(RLIMIT_DATA));
}

AllowedCpus allowed_cpus(pid_t process) {
    enum { SETS = 8 }; /* of 1024 processors each */
    cpu_set_t sets[SETS];
    if (sched_getaffinity(process, sizeof sets, sets) != 0) return (AllowedCpus){0};
    AllowedCpus cpus = {0, CPU_COUNT_S(sizeof sets, sets)};
    while (cpus.count && !CPU_ISSET_S(cpus.first, sizeof sets, sets)) cpus.first++;
    return cpus;
}
