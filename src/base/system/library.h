/* The static memory of a loaded library. */
#ifndef MSS_BASE_SYSTEM_LIBRARY_H
#define MSS_BASE_SYSTEM_LIBRARY_H

#include <stdint.h>

/* Of all that is writable in the library of this handle from dlopen. It sees neither the heap nor
 * other libraries. */
uint64_t hash_static_memory(void *library);

/* Loads the library again, with static memory of its own. For dlclose; NULL on failure. */
void *load_library_copy(const char *path);

#endif
