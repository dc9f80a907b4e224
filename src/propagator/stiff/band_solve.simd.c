#include "propagator/stiff/band.h"

#define TYPE Vector
#define STRIDE PARTS
#define NAME solve_part
#include "propagator/stiff/band_solve.h"

#define TYPE double
#define STRIDE 1
#define NAME solve_one
#include "propagator/stiff/band_solve.h"

void ISA_SYMBOL(band_solve)(const StiffFactor *factor, size_t lanes, bool transposed,
                            const double *in, double *out, double *work) {
    (void)work;
    if (lanes == 1) solve_one(factor->numbers, transposed, in, out);
    for (size_t part = 0; lanes > 1 && part < PARTS; part++)
        solve_part(factor->numbers, transposed, (const Vector *)in + part, (Vector *)out + part);
}
