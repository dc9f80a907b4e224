#include "base/system/files.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

int rename_unless_taken(const char *from, const char *to) {
#ifdef RENAME_NOREPLACE
    if (renameat2(AT_FDCWD, from, AT_FDCWD, to, RENAME_NOREPLACE) == 0) return 0;
    if (errno == EEXIST) return EEXIST;
#endif
    /* Network file systems have only the plain rename. */
    struct stat status;
    if (lstat(to, &status) == 0) return EEXIST;
    return rename(from, to) == 0 ? 0 : errno;
}

unsigned long long process_start_time(long pid) {
    enum { STATE_FIELD = 3, START_FIELD = 22 };
    char text[1024];
    snprintf(text, sizeof text, "/proc/%ld/stat", pid);
    int file = open(text, O_RDONLY | O_CLOEXEC);
    if (file < 0) return 0;
    ssize_t size = read(file, text, sizeof text - 1);
    close(file);
    text[size > 0 ? size : 0] = '\0';
    const char *field = strrchr(text, ')');
    if (!field || !field[1] || field[2] == 'Z') return 0;
    for (int i = STATE_FIELD; field && i <= START_FIELD; i++) field = strchr(field + 1, ' ');
    return field ? strtoull(field, NULL, 10) : 0;
}

static void read_link(const char *link, char *target, size_t capacity) {
    ssize_t length = readlink(link, target, capacity - 1);
    target[length > 0 ? length : 0] = '\0';
}

void process_namespace(char *name, size_t capacity) {
    read_link("/proc/self/ns/pid", name, capacity);
}

bool own_program_folder(char *folder, size_t capacity) {
    read_link("/proc/self/exe", folder, capacity);
    char *slash = strrchr(folder, '/');
    if (slash) *slash = '\0';
    return slash;
}

bool names_open_file(const char *path) {
    return strncmp(path, "/dev/fd/", strlen("/dev/fd/")) == 0 ||
           strncmp(path, "/proc/", strlen("/proc/")) == 0;
}
