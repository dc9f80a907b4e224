/* The checksum of HDF5's Fletcher32 filter, in a form that compilers vectorise. */
#ifndef MSS_STORE_CHECKSUM_H
#define MSS_STORE_CHECKSUM_H

#include <stddef.h>

enum { CHECKSUM_SIZE = 4 };

/* Writes the checksum of the first `size` bytes, an even number, right after them. */
void checksum_append(unsigned char *bytes, size_t size);

#endif
