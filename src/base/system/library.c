#include "base/system/library.h"

#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <link.h>
#include <stdbool.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/sendfile.h>
#include <unistd.h>

typedef struct {
    const struct link_map *library;
    uint64_t hash;
} LibraryHash;

/* By words, since Fortran's arrays can be large. A sanitizer would object to the gaps between
 * variables. */
__attribute__((no_sanitize("address"))) static uint64_t
hash_words(uint64_t hash, const uint64_t *words, size_t count) {
    for (size_t i = 0; i < count; i++) {
        hash = (hash ^ words[i]) * UINT64_C(0x9e3779b97f4a7c15);
        hash ^= hash >> 32;
    }
    return hash;
}

static int hash_segments(struct dl_phdr_info *library, size_t size, void *context) {
    (void)size;
    LibraryHash *wanted = context;
    if (library->dlpi_addr != wanted->library->l_addr) return 0;
    for (size_t i = 0; i < library->dlpi_phnum; i++) {
        const ElfW(Phdr) *segment = &library->dlpi_phdr[i];
        if (segment->p_type != PT_LOAD || !(segment->p_flags & PF_W)) continue;
        /* Whole pages are mapped, so rounding out to words stays inside them. */
        uintptr_t start = library->dlpi_addr + segment->p_vaddr, skew = start % sizeof(uint64_t);
        /* NOLINTNEXTLINE(performance-no-int-to-ptr): the loader gives addresses as numbers */
        const uint64_t *words = (const uint64_t *)(start - skew);
        wanted->hash = hash_words(wanted->hash, words,
                                  (segment->p_memsz + skew + sizeof *words - 1) / sizeof *words);
    }
    return 1;
}

uint64_t hash_static_memory(void *library) {
    LibraryHash wanted = {0};
    if (dlinfo(library, RTLD_DI_LINKMAP, &wanted.library) == 0)
        dl_iterate_phdr(hash_segments, &wanted);
    return wanted.hash;
}

static bool copy_file(const char *path, int to) {
    enum { PIECE_BYTES = 1 << 30 };
    int from = open(path, O_RDONLY | O_CLOEXEC);
    if (from < 0) return false;
    ssize_t sent;
    do sent = sendfile(to, from, NULL, PIECE_BYTES);
    while (sent > 0 || (sent < 0 && errno == EINTR));
    close(from);
    return sent == 0;
}

/* The loader shares a library that it knows by name or by inode, so this takes a new file. */
void *load_library_copy(const char *path) {
    int file = memfd_create("mss-plugin", MFD_CLOEXEC);
    if (file < 0) return NULL;
    char name[64];
    snprintf(name, sizeof name, "/proc/self/fd/%d", file);
    bool copied = copy_file(path, file);
    void *earlier = dlopen(name, RTLD_NOW | RTLD_NOLOAD); /* a copy that could not be unloaded */
    void *copy = copied && !earlier ? dlopen(name, RTLD_NOW | RTLD_LOCAL) : NULL;
    if (earlier) dlclose(earlier);
    close(file);
    return copy;
}
