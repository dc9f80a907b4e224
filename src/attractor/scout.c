/* The order of the short trials that come before the spin-up. */
#include "attractor/black_box.h"
#include "attractor/segment_length.h"
#include "attractor/stiffness.h"

mss_status scout(Attractor *attractor, Error *error) {
    if (!attractor->propagator.can.evaluate_rhs) return scout_black_box(attractor, error);
    TRY(measure_scales(attractor, error));
    if (integrator_is_automatic(attractor) && attractor->propagator.can.implicit_steps) {
        TRY(scout_stiffness(attractor, error));
        if (attractor->stiff)
            TRY(measure_scales(attractor, error)); /* explicit steps saw too little */
    }
    return isnan(attractor->propagator.duration) ? scout_segment(attractor, error) : MSS_OK;
}
