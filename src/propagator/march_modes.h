/* Steps on the Fourier modes of a block, which take the linear part exactly. */
#ifndef MSS_PROPAGATOR_MARCH_MODES_H
#define MSS_PROPAGATOR_MARCH_MODES_H

#include "base/isa.h"
#include "propagator/propagator.h"

/* As `march`, for a model that has modal blocks, in so many steps of this length. */
typedef mss_status ModalMarch(const Propagator *p, size_t steps, double step, double *states,
                              double *integrals, Error *error);

ISA_DECLARE(ModalMarch, march_modes_double);
ISA_DECLARE(ModalMarch, march_modes_single);

#endif
