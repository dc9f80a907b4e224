/* Cuts an array into pieces that span whole trailing axes, so that each is one run of its items. */
#ifndef MSS_STORE_CHUNKING_H
#define MSS_STORE_CHUNKING_H

#include "base/memory.h"
#include "base/record.h"
#include "store/hdf5_support.h"

typedef struct {
    Shape shape; /* without an empty axis */
    size_t axis; /* the one that is cut; along earlier ones, a chunk has the extent 1 */
    size_t rows; /* a whole chunk's extent along it */
} Chunking;

typedef struct {
    size_t first, count; /* of its items; the last chunk along the axis may have fewer */
    hsize_t corner[MAX_RANK], extent[MAX_RANK];
} Chunk;

/* The chunk that holds the item. That of item 0 is whole. */
static inline Chunk chunk_around(const Chunking *chunking, size_t item) {
    Chunk chunk = {.count = 1};
    for (size_t axis = chunking->shape.rank, stride = 1; axis--;) {
        size_t length = chunking->shape.extent[axis], index = item / stride % length;
        size_t step = axis > chunking->axis ? length : axis < chunking->axis ? 1 : chunking->rows;
        size_t corner = index - index % step, extent = size_min(step, length - corner);
        chunk.corner[axis] = corner, chunk.extent[axis] = extent;
        chunk.first += corner * stride, chunk.count *= extent;
        stride *= length;
    }
    return chunk;
}

#endif
