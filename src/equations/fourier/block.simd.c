/* The transform of in_lanes.h in double precision. */
#define REAL double
#define PART Vector
#define ROOTS roots
#include "equations/fourier/in_lanes.h"

void ISA_SYMBOL(transform_block)(const void *fourier, int back, const void *in, void *out,
                                 void *work) {
    transform_box(fourier, back, (PART *)in, out, work);
}
