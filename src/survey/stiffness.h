/* Whether the spin-up should take implicit steps. */
#ifndef MSS_SURVEY_STIFFNESS_H
#define MSS_SURVEY_STIFFNESS_H

#include "survey/survey.h"

/* Sets `stiff` by short trials from the survey's state, once its scales are measured. */
mss_status scout_stiffness(Survey *survey, Error *error);

#endif
