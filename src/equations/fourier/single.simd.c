/* The transform of in_lanes.h in single precision. */
#define REAL float
#define PART SingleVector
#define ROOTS single_roots
#include "equations/fourier/in_lanes.h"

void ISA_SYMBOL(transform_single)(const void *fourier, int back, const void *in, void *out,
                                  void *work) {
    transform_box(fourier, back, (PART *)in, out, work);
}
