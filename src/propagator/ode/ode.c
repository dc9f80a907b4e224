#include "propagator/ode/ode.h"

#include "propagator/blocks/blocks.h"
#include "propagator/ode/integrator.h"
#include "propagator/ode/schemes.h"
#include "propagator/ode/spectral_radius.h"

static const Scheme *scheme(const char *name) {
    return &scheme_named(name)->traits;
}

static mss_status prepare(Propagator *p, Error *error) {
    if (!p->scheme->implicit) return MSS_OK;
    p->prepared = new_array(1, sizeof(StiffPart));
    if (!p->prepared) return OUT_OF_MEMORY(error);
    TRY(stiff_part_init(p->prepared, p->dynamics, p->reference, error));
    return stiff_part_allow(p->prepared, p->duration / MIN_STEPS, error);
}

static void release(Propagator *p) {
    if (p->prepared) stiff_part_free(p->prepared);
    free(p->prepared);
}

static mss_status fastest_rate(const Propagator *p, size_t count, const double *states,
                               double *rate, Error *error) {
    return spectral_radius(p->dynamics, states, count, rate, error);
}

static const PropagatorType ode_type = {.scheme = scheme,
                                        .prepare = prepare,
                                        .release = release,
                                        .cost = blocks_cost,
                                        .fastest_rate = fastest_rate,
                                        .open_integrator = ode_integrator_open,
                                        .integrate = ode_integrate,
                                        .velocity = ode_velocity,
                                        .close_integrator = ode_integrator_close,
                                        .advance = blocks_advance,
                                        .linearise = blocks_linearise,
                                        .drop = blocks_drop,
                                        .tangent = blocks_tangent,
                                        .adjoint = blocks_adjoint,
                                        .tangent_in = blocks_tangent_in,
                                        .adjoint_in = blocks_adjoint_in,
                                        .flow_directions = blocks_neutral};

Propagator ode_propagator(Dynamics dynamics, double duration, const Control *control) {
    const mss_model *model = dynamics.model;
    return (Propagator){.type = &ode_type,
                        .dynamics = dynamics,
                        .control = control,
                        .n = model->state_size,
                        .group_size = LANES,
                        .can = {true, has_tangent(model), has_tangent(model) && has_adjoint(model),
                                has_tangent(model) && has_adjoint(model),
                                stiff_part_possible(model), !band_type.suits(model)},
                        .duration = duration};
}
