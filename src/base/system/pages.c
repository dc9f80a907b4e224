#include "base/system/pages.h"

#include <malloc.h>
#include <omp.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/mman.h>

bool ask_for_huge_pages(void *start, size_t bytes) {
    size_t skipped = -(uintptr_t)start % HUGE_PAGE;
    return bytes >= skipped &&
           madvise((char *)start + skipped, (bytes - skipped) / HUGE_PAGE * HUGE_PAGE,
                   MADV_HUGEPAGE) == 0;
}

enum { KILOBYTE = 1 << 10, MEGABYTE = 1 << 20 };

/* What glibc adds to a heap that must grow, without touching it. A thread's ends at 64 MB. */
enum { USUAL_PAD = 128 * KILOBYTE, FIRST_PAD = 224 * MEGABYTE, THREAD_HEAP = 64 * MEGABYTE };

/* Grows the calling thread's heap, asks for huge pages there, and takes up for good what lies
 * before the first. */
static void prepare_thread_heap(size_t size) {
    enum { FORCES_GROWTH = 2 * USUAL_PAD };
    static _Thread_local char *volatile filler;
    filler = malloc(FORCES_GROWTH);
    if (!filler) return;
    size_t skipped = FORCES_GROWTH + -(uintptr_t)(filler + FORCES_GROWTH) % HUGE_PAGE;
    if (!ask_for_huge_pages(filler + skipped, size - HUGE_PAGE)) return;
    char *longer = realloc(filler, skipped);
    if (longer) filler = longer;
}

void keep_heaps_in_huge_pages(int threads) {
    if (!mallopt(M_MMAP_THRESHOLD, 32 * MEGABYTE) || !mallopt(M_TRIM_THRESHOLD, 256 * MEGABYTE) ||
        !mallopt(M_TOP_PAD, FIRST_PAD))
        return;
#pragma omp parallel num_threads(threads)
    prepare_thread_heap(omp_get_thread_num() ? THREAD_HEAP : FIRST_PAD);
    mallopt(M_TOP_PAD, USUAL_PAD);
}
