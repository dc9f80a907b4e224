#include "base/system/pages.h"

#include <stdint.h>
#include <sys/mman.h>

bool ask_for_huge_pages(void *start, size_t bytes) {
    size_t skipped = -(uintptr_t)start % HUGE_PAGE;
    return bytes >= skipped &&
           madvise((char *)start + skipped, (bytes - skipped) / HUGE_PAGE * HUGE_PAGE,
                   MADV_HUGEPAGE) == 0;
}
