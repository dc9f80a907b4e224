/* The functions of a PropagatorType whose scheme is a SchemeCode: fixed steps on blocks of eight,
 * at the cost that tape_cost gives. */
#ifndef MSS_PROPAGATOR_BLOCKS_BLOCKS_H
#define MSS_PROPAGATOR_BLOCKS_BLOCKS_H

#include "propagator/blocks/tape.h"

Propagator blocks_propagator(const PropagatorType *type, Dynamics dynamics, double duration,
                             const Control *control);

mss_status blocks_advance(const Propagator *p, size_t count, const double *const *parameters,
                          double *states, double *integrals, Error *error);
mss_status blocks_linearise(const Propagator *p, size_t count, const double *starts,
                            Interiors interiors, double *integrals, Linearised **result,
                            Error *error);
void blocks_drop(Linearised *linearised);
mss_status blocks_tangent(const Linearised *group, size_t count, double *vectors,
                          const size_t *parameters, Error *error);
mss_status blocks_adjoint(const Linearised *group, size_t count, double *vectors,
                          AdjointSources sources, Error *error);
mss_status blocks_tangent_in(Linearised *group, size_t segment, size_t count, double *vectors,
                             const size_t *parameters, double *integrals, Error *error);
mss_status blocks_adjoint_in(Linearised *group, size_t segment, size_t count, double *vectors,
                             AdjointSources sources, Error *error);
mss_status blocks_flow_directions(const Linearised *group, const FlowDirections *out, Error *error);

#endif
