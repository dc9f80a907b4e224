/* Huge pages, which can be forty times cheaper to fault in than their small ones. */
#ifndef MSS_BASE_SYSTEM_PAGES_H
#define MSS_BASE_SYSTEM_PAGES_H

#include <stdbool.h>
#include <stddef.h>

enum { HUGE_PAGE = 2 << 20 };

/* For the whole ones in this range. It is only a hint; false if the system does not take it. */
bool ask_for_huge_pages(void *start, size_t bytes);

/* Has malloc keep freed memory for reuse, in such pages. This changes the whole process, so the
 * library never calls it. */
void keep_heaps_in_huge_pages(int threads);

#endif
