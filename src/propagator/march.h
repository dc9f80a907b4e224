/* Long stretches of many trajectories side by side, of which only the statistics matter. */
#ifndef MSS_PROPAGATOR_MARCH_H
#define MSS_PROPAGATOR_MARCH_H

#include "base/isa.h"
#include "model/model.h"
#include "propagator/propagator.h"

/* Sets modal_steps to the fewest that agree with p, from SMALLEST_GROUP states on the attractor,
 * and to under 1 only if it may lengthen the steps.
 * It stays 0 if the model has no modes to march on, or if no few steps agree. */
mss_status fit_modal_steps(Propagator *p, const double *samples, bool may_lengthen, Error *error);

/* The states that march together; 0 if p, which has fixed steps, lacks this precision. With an f it
 * is a multiple of SMALLEST_GROUP. */
size_t march_width(const Propagator *p, Precision precision);

/* The segments to `advance` at once. A costly call takes many. */
size_t segments_in_call(const Propagator *p);

/* Moves states (width, N) by so many segments, all with the parameters of p. integrals (width, all
 * objectives) gains the integral of each objective, and may be NULL. It may sample the objectives
 * and not integrate them, but then does so alike in both precisions. Unstable steps leave a state
 * that is not finite. */
mss_status march(const Propagator *p, Precision precision, size_t segments, double *states,
                 double *integrals, Error *error);

/* The seconds of one core for one segment of the states that march together, by a count. */
double march_seconds(const Propagator *p, Precision precision, const Model *model);

/* ---- Its kernels, for each instruction set. */

/* As `march`, for a map or for RK4, with so many blocks that stay in their lanes throughout. */
typedef mss_status LaneMarch(const Propagator *p, bool single, size_t blocks, size_t segments,
                             double *states, double *integrals, Error *error);

ISA_DECLARE(LaneMarch, march_lanes);

/* As `march`, on the Fourier modes of a block, in so many steps of this length. */
typedef mss_status ModalMarch(const Propagator *p, size_t steps, double step, double *states,
                              double *integrals, Error *error);

ISA_DECLARE(ModalMarch, march_modes_double);
ISA_DECLARE(ModalMarch, march_modes_single);

#endif
