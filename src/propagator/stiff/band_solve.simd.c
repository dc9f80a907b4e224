#include "propagator/stiff/band_factor.h"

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
    const BandFactor *numbers = factor->numbers;
    if (lanes == 1 && !transposed && numbers->chunks.ready) {
        ISA_SYMBOL(solve_in_chunks)(numbers, in, out, work);
        return;
    }
    if (lanes == 1) solve_one(numbers, transposed, in, out);
    for (size_t part = 0; lanes > 1 && part < PARTS; part++)
        solve_part(numbers, transposed, (const Vector *)in + part, (Vector *)out + part);
}
