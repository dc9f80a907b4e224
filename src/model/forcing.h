/* The time scales of a periodic forcing, as the equations give them. */
#ifndef MSS_MODEL_FORCING_H
#define MSS_MODEL_FORCING_H

#include "model/dynamics.h"

/* Of all its phases, in time; zeros if there are none. A map's need not be whole numbers. */
mss_status forcing_periods(Dynamics dynamics, Periods *periods, Error *error);

#endif
