#include "propagator/ode/ode.h"

#include "base/random.h"
#include "propagator/blocks/blocks.h"
#include "propagator/ode/integrator.h"

const Scheme *ode_scheme(const char *name) {
    Isa isa = isa_best();
    const SchemeCode *schemes[] = {ISA_SELECT(rk4_scheme, isa), ISA_SELECT(imex_scheme, isa)};
    for (size_t i = 0; i < sizeof schemes / sizeof schemes[0]; i++)
        if (strcmp(name, schemes[i]->traits.name) == 0) return &schemes[i]->traits;
    return NULL;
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

static double power_iteration(Evaluator *e, const double *states, const double *zero, double *x,
                              double *y) {
    enum { ITERATIONS = 24, AVERAGED = 8 }; /* the growth under a complex pair oscillates */
    double logarithms[LANES] = {0}, squares[LANES], radius = 0;
    for (size_t iteration = 0; iteration < ITERATIONS; iteration++) {
        rescale_blocks(e->units, e->n, 1, false, x);
        evaluate_tangent(e, states, x, zero, 1, y);
        rescale_blocks(e->units, e->n, 1, true, y);
        dot_lanes(e->n, y, y, squares);
        for (size_t lane = 0; lane < LANES; lane++) {
            if (iteration >= ITERATIONS - AVERAGED) logarithms[lane] += log(squares[lane]) / 2;
            squares[lane] = squares[lane] > 0 ? 1 / sqrt(squares[lane]) : 0;
        }
        zero_doubles(x, e->n * LANES);
        add_scaled_lanes(e->n, squares, y, x);
    }
    for (size_t lane = 0; lane < e->active; lane++)
        radius = fmax(radius, exp(logarithms[lane] / AVERAGED));
    return radius;
}

static mss_status fastest_rate(const Propagator *p, size_t count, const double *states,
                               double *rate, Error *error) {
    size_t n = p->n, size = n * LANES;
    SCOPED_BY(evaluator_free) Evaluator e = {0};
    TRY(evaluator_init(&e, p->dynamics, count, error));
    SCOPED double *blocks = new_blocks(4, n);
    if (!blocks) return OUT_OF_MEMORY(error);
    random_probes(0, size, blocks + 2 * size);
    set_lanes(n, blocks, count, states);
    *rate = power_iteration(&e, blocks, blocks + size, blocks + 2 * size, blocks + 3 * size);
    return MSS_OK;
}

const PropagatorType ode_type = {.scheme = ode_scheme,
                                 .prepare = prepare,
                                 .release = release,
                                 .fastest_rate = fastest_rate,
                                 .open_integrator = ode_integrator_open,
                                 .integrate = ode_integrate,
                                 .velocity = ode_velocity,
                                 .close_integrator = ode_integrator_close,
                                 IN_BLOCKS,
                                 .flow_directions = blocks_flow_directions};

Propagator ode_propagator(Dynamics dynamics, double duration, const Control *control) {
    Propagator p = blocks_propagator(&ode_type, dynamics, duration, control);
    p.can.implicit_steps = stiff_part_possible(dynamics.model);
    p.can.costly_solves = !band_type.suits(dynamics.model);
    return p;
}
