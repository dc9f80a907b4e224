/* The order of the short trials that come before the spin-up. */
#include "survey/black_box.h"
#include "survey/segment_length.h"
#include "survey/stiffness.h"

mss_status scout(Survey *survey, Error *error) {
    if (survey->propagator.black_box) return scout_black_box(survey, error);
    TRY(measure_scales(survey, error));
    if (stepper_is_automatic(survey) && survey->propagator.can.implicit_steps) {
        TRY(scout_stiffness(survey, error));
        if (survey->stiff) TRY(measure_scales(survey, error)); /* explicit steps saw too little */
    }
    return isnan(survey->propagator.duration) ? scout_segment(survey, error) : MSS_OK;
}
