#include "run/stages.h"

#include "run/stages/analyses.h"
#include "run/stages/centres.h"
#include "run/stages/checks.h"
#include "run/stages/method.h"
#include "run/stages/sample.h"
#include "run/stages/spinup.h"
#include "run/stages/step.h"
#include "run/stages/survey.h"

#define FUNCTIONS_OF(name) .compute = name##_compute, .save = name##_save, .load = name##_load

const StageType STAGES[STAGE_COUNT] = {
    [STAGE_SURVEY] = {"survey", STAGE_SURVEY, AFFECTS_PHYSICS, FUNCTIONS_OF(survey)},
    [STAGE_SPINUP] = {SPINUP_PROGRESS, STAGE_SURVEY, AFFECTS_NOTHING, .saves_part = true,
                      .begin = spinup_begin, FUNCTIONS_OF(spinup)},
    [STAGE_STEP] = {"time step", STAGE_SPINUP, AFFECTS_STEP | AFFECTS_SCHEME, FUNCTIONS_OF(step)},
    [STAGE_CENTRES] = {"averages", STAGE_STEP, AFFECTS_NOTHING, FUNCTIONS_OF(centres)},
    [STAGE_PILOT] = {PILOT_PROGRESS, STAGE_CENTRES, AFFECTS_NOTHING, .saves_part = true,
                     FUNCTIONS_OF(pilot)},
    [STAGE_LINEARISATION] = {LINEARISATION_PROGRESS, STAGE_PILOT, AFFECTS_OPERATOR,
                             .saves_part = true, FUNCTIONS_OF(linearisation)},
    [STAGE_PRECONDITIONER] = {PRECONDITIONER_PROGRESS, STAGE_LINEARISATION, AFFECTS_PRECONDITIONER,
                              .saves_part = true, FUNCTIONS_OF(preconditioner)},
    [STAGE_SOLVE] = {SOLVE_PROGRESS, STAGE_PRECONDITIONER, AFFECTS_SELECTION | AFFECTS_SOLVE,
                     .saves_part = true, .begin = solve_begin, FUNCTIONS_OF(solve)},
    [STAGE_ANSWER] = {ANSWER_PROGRESS, STAGE_SOLVE, AFFECTS_NOTHING,
                      .compute = answer_stage_compute},
    [STAGE_SAMPLE] = {SAMPLE_PROGRESS, STAGE_LINEARISATION, AFFECTS_NOTHING, .saves_part = true,
                      .begin = sample_begin, FUNCTIONS_OF(sample)},
    [STAGE_QUICK] = {CHECK_PROGRESS, STAGE_SPINUP,
                     AFFECTS_HORIZON | AFFECTS_STEP | AFFECTS_SCHEME | AFFECTS_SELECTION |
                         AFFECTS_QUICK_CHECK,
                     .compute = quick_compute, .load = quick_load},
    [STAGE_VERIFY] = {CHECK_PROGRESS, STAGE_SPINUP, RESULT_CHANGES | AFFECTS_STUDY,
                      .compute = verify_compute, .findings = VERIFY_GROUP},
    [STAGE_SPECTRUM] = {SPECTRUM_PROGRESS, STAGE_ANSWER, RESULT_CHANGES | AFFECTS_STUDY,
                        .compute = spectrum_compute, .findings = SPECTRUM_GROUP},
    [STAGE_LYAPUNOV] = {EXPONENTS_PROGRESS, STAGE_SPINUP, AFFECTS_PHYSICS,
                        .compute = lyapunov_compute, .findings = LYAPUNOV_GROUP}};
