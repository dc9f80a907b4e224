/* The C with which kernels compute on parts. A part is as many lanes as one register holds.
 * Written so, a loop is vectorised across its lanes; left to itself, gcc often goes across nodes.
 */
#ifndef MSS_EQUATIONS_CODE_VECTORS_H
#define MSS_EQUATIONS_CODE_VECTORS_H

#include "base/text.h"
#include "equations/graph/operations.h"

/* Macros for any precision. They need Real, Part and Bits only where they are used. */
extern const char part_macros[];

/* Whether the C library computes it, and not a few instructions. */
static inline bool is_library_function(Op op) {
    return op == OP_POW || op == OP_ATAN2 || op == OP_HYPOT || op >= OP_CBRT;
}

/* Makes Real, Part, Bits and MSS_LANES those of one precision for the text that follows, and
 * defines VECTOR(name) for each library function that is used (OP_COUNT). */
void write_precision(bool single, const bool *used, Text *out);

#endif
