#include "propagator/map/map.h"

#include "base/linalg.h"
#include "propagator/blocks/blocks.h"
#include "propagator/lost_bits.h"

/* A number that had many bits and is down to few is losing them, which rounding does once in ten
 * million times. So is a shorter one, such as a start, that falls by a bit or two. */
static void keep_bits(size_t count, const double *before, double *after) {
    enum { FEW_BITS = 29, SHORTEST_START = 20, USUAL_LOSS = 4 };
    static const uint64_t LAST_BITS = ((uint64_t)1 << (DBL_MANT_DIG - FEW_BITS)) - 1;
    for (size_t k = 0; k < count; k++) {
        if (bits_of(after[k]) & LAST_BITS) continue;
        int had = significant_bits(before[k]), loss = had - significant_bits(after[k]);
        if (had > FEW_BITS || (had > SHORTEST_START && loss > 0 && loss <= USUAL_LOSS))
            after[k] = refill_bits(after[k]);
    }
}

/* ---- One iteration on a block, with its tangent and adjoint, as a scheme with a step of 1. */

static const double WEIGHTS[] = {1};

/* The first work block stays zero, and the second takes a result. */
static size_t block_size(const Stepping *s) {
    return s->evaluator.n * LANES;
}

static void advance(Stepping *s, double *stages) {
    evaluate_rhs(&s->evaluator, stages, s->work, 1, stages + block_size(s));
    keep_bits(block_size(s), stages, stages + block_size(s));
}

static void tangent(Stepping *s, const double *stages, size_t parameter, double *v) {
    double *next = s->work + block_size(s);
    evaluate_tangent(&s->evaluator, stages, v, s->work, 1, next);
    if (parameter != UNFORCED) add_parameter_tangent(&s->evaluator, stages, parameter, 1, next);
    copy_doubles(v, next, block_size(s));
}

static void adjoint(Stepping *s, const double *stages, AdjointTerms terms, double *w) {
    double *previous = s->work + block_size(s);
    evaluate_adjoint(&s->evaluator, stages, w, s->work, 1, previous);
    add_adjoint_terms(s, terms, stages, w, 1, 1, 1, previous);
    copy_doubles(w, previous, block_size(s));
}

static const SchemeCode iteration_scheme = {
    .traits = {.name = "map", .order = 1, .stable_step = INFINITY, .accuracy = 2e-4, .cost = 0.5},
    .stage_count = 1,
    .work_blocks = 2,
    .weights = WEIGHTS,
    .advance = advance,
    .tangent = tangent,
    .adjoint = adjoint};

static const Scheme *scheme(const char *name) {
    (void)name;
    return &iteration_scheme.traits;
}

static mss_status prepare(Propagator *p, Error *error) {
    (void)error;
    p->steps = (size_t)p->duration;
    return MSS_OK;
}

/* Nothing happens faster than an iteration. */
static mss_status fastest_rate(const Propagator *p, size_t count, const double *states,
                               double *rate, Error *error) {
    (void)p, (void)count, (void)states, (void)error;
    *rate = 1;
    return MSS_OK;
}

/* ---- One trajectory. */

typedef struct {
    Integrator base;
    mss_call call;
    const Control *control;
    double *next; /* (N) */
} MapIterator;

static void close_integrator(Integrator *integrator) {
    MapIterator *iterator = (MapIterator *)integrator;
    free(iterator->call.work);
    free(iterator->next);
    free(iterator);
}

static mss_status open_integrator(const Propagator *p, const char *name, Integrator **integrator,
                                  Error *error) {
    (void)name;
    const mss_model *model = p->dynamics.model;
    MapIterator *iterator = malloc(sizeof *iterator);
    *integrator = NULL;
    if (!iterator) return OUT_OF_MEMORY(error);
    *iterator = (MapIterator){{.type = p->type},
                              {model, p->dynamics.parameters, new_doubles(model->work_size, 1)},
                              p->control,
                              new_doubles(p->n, 1)};
    if (iterator->call.work && iterator->next) {
        *integrator = &iterator->base;
        return MSS_OK;
    }
    close_integrator(&iterator->base);
    return OUT_OF_MEMORY(error);
}

static mss_status iterate(Integrator *integrator, Stretch *stretch, double *u, Error *error) {
    MapIterator *iterator = (MapIterator *)integrator;
    const mss_model *model = iterator->call.model;
    size_t n = model->state_size;
    stretch->step = 1;
    stretch->elapsed = 0;
    for (size_t done = 0; stretch->elapsed < stretch->duration; stretch->elapsed = (double)++done) {
        if (stretch->max_steps && done == stretch->max_steps) break;
        if (control_stopped(iterator->control)) return PAUSED(error);
        model->rhs(&iterator->call, u, iterator->next);
        if (!is_bounded(n, iterator->next)) return blow_up(n, u, error);
        keep_bits(n, u, iterator->next);
        copy_doubles(u, iterator->next, n);
    }
    return MSS_OK;
}

static void velocity(Integrator *integrator, const double *u, double *rate) {
    const mss_call *call = &((MapIterator *)integrator)->call;
    call->model->rhs(call, u, rate);
    add_scaled(call->model->state_size, -1, u, rate);
}

static const PropagatorType map_type = {.scheme = scheme,
                                        .prepare = prepare,
                                        .fastest_rate = fastest_rate,
                                        .open_integrator = open_integrator,
                                        .integrate = iterate,
                                        .velocity = velocity,
                                        .close_integrator = close_integrator,
                                        IN_BLOCKS};

Propagator map_propagator(Dynamics dynamics, double duration, const Control *control) {
    Propagator p = blocks_propagator(&map_type, dynamics, duration, control);
    p.tick = 1;
    p.discrete = true;
    return p;
}
