#include "propagator/stepper/perturbations.h"

#include "base/linalg.h"
#include "base/memory.h"
#include "propagator/stepper/calls.h"

/* `count` vectors on each of `width` segments from `first` on. */
typedef struct {
    const SteppedGroup *group;
    size_t first, width, count;
    double *vectors;
    const size_t *forced; /* (count) the parameter or the objective of each, or NULL */
    double *sums; /* of each vector: a tangent's integrals, an adjoint's parameter sums, or NULL */
} Passage;

static size_t forced_at(const Passage *passage, size_t k) {
    return passage->forced ? passage->forced[k % passage->count] : UNFORCED;
}

static size_t segment_at(const Passage *passage, size_t k) {
    return passage->first + k / passage->count;
}

static void rescale(const Propagator *p, bool divide, double *vector) {
    Units units = p->dynamics.units;
    for (size_t i = 0; units.scaled && i < p->n; i++)
        vector[i] = divide ? vector[i] / units.scales[i] : vector[i] * units.scales[i];
}

/* An entry that has never moved is part of the problem, and no perturbation may change it. */
static void hold_fixed_entries(const Passage *passage) {
    const SteppedGroup *group = passage->group;
    const StepperLog *log = group->base.propagator.dynamics.log;
    size_t n = group->base.propagator.n;
    for (size_t k = 0; log->fixed_count && k < passage->width * passage->count; k++) {
        size_t first = segment_at(passage, k) * n;
        for (size_t i = 0; i < n; i++)
            if (group->starts[first + i] == log->fixed[i] &&
                group->base.ends[first + i] == log->fixed[i])
                passage->vectors[k * n + i] = 0;
    }
}

/* Each vector becomes a moved state, and then the difference of its end from the segment's own. */
static mss_status run_differences(const Passage *passage, double *memory, Error *error) {
    const SteppedGroup *group = passage->group;
    const Propagator *p = &group->base.propagator;
    size_t n = p->n, total = passage->width * passage->count,
           width = p->dynamics.model->parameter_count, all = p->dynamics.model->objective_count;
    double *steps = memory + total * width, *sums = steps + total;
    for (size_t k = 0; k < total; k++) {
        const double *start = group->starts + segment_at(passage, k) * n;
        double *v = passage->vectors + k * n;
        double step = steps[k] =
            tangent_step(p->dynamics, p->dynamics.log->difference, start, v, forced_at(passage, k));
        rescale(p, false, v);
        for (size_t i = 0; i < n; i++) v[i] = start[i] + step * v[i];
        copy_doubles(memory + k * width, p->dynamics.parameters, width);
        if (forced_at(passage, k) != UNFORCED)
            move_parameter(p->dynamics.ties, forced_at(passage, k), step, memory + k * width);
    }
    TRY(make_calls(p,
                   (Calls){total, tick_count(p, p->duration), memory, passage->vectors, sums, NULL},
                   error));
    for (size_t k = 0; k < total; k++) {
        const double *end = group->base.ends + segment_at(passage, k) * n,
                     *own = group->sums + segment_at(passage, k) * all;
        double *v = passage->vectors + k * n, inverse = 1 / steps[k];
        for (size_t i = 0; i < n; i++) v[i] = (v[i] - end[i]) * inverse;
        rescale(p, true, v);
        for (size_t j = 0; passage->sums && j < all; j++)
            passage->sums[k * all + j] = (sums[k * all + j] - own[j]) * inverse * p->tick;
    }
    return MSS_OK;
}

/* The user's own callback on vector k, forwards or backwards. */
static mss_status call_own(const Passage *passage, size_t k, bool backwards, Error *error) {
    const Propagator *p = &passage->group->base.propagator;
    const mss_model *model = p->dynamics.model;
    size_t width = model->parameter_count, all = model->objective_count,
           steps = tick_count(p, p->duration), forced = forced_at(passage, k);
    double *by_parameter = new_zeros(width + all, 1), *v = passage->vectors + k * p->n;
    const double *start = passage->group->starts + segment_at(passage, k) * p->n;
    mss_call call = {model, p->dynamics.parameters, new_doubles(model->work_size, 1)};
    mss_status status = by_parameter && call.work ? begin_call(p, error) : OUT_OF_MEMORY(error);
    if (status == MSS_OK) {
        double *by_objective = by_parameter + width;
        if (forced != UNFORCED && backwards) by_objective[forced] = p->tick;
        if (forced != UNFORCED && !backwards)
            move_parameter(p->dynamics.ties, forced, 1, by_parameter);
        rescale(p, backwards, v);
        status = finish_call(
            p, 1, steps,
            backwards ? model->step_adjoint(&call, steps, start, by_objective, v, by_parameter)
                      : model->step_tangent(&call, steps, start, by_parameter, v, by_objective),
            error);
        rescale(p, !backwards, v);
        if (passage->sums && backwards)
            add_total_derivatives(p->dynamics.ties, width, by_parameter, passage->sums + k * width);
        for (size_t j = 0; passage->sums && !backwards && j < all; j++)
            passage->sums[k * all + j] = p->tick * by_objective[j];
    }
    free(by_parameter);
    free(call.work);
    return status;
}

static mss_status own_tangent(void *context, size_t k, Error *error) {
    return call_own(context, k, false, error);
}

static mss_status own_adjoint(void *context, size_t k, Error *error) {
    return call_own(context, k, true, error);
}

static mss_status carry_forwards(Passage passage, Error *error) {
    const Propagator *p = &passage.group->base.propagator;
    const mss_model *model = p->dynamics.model;
    size_t total = passage.width * passage.count;
    hold_fixed_entries(&passage);
    if (model->step_tangent) return parallel_for(p->control, total, own_tangent, &passage, error);
    double *memory = new_doubles(total, model->parameter_count + 1 + model->objective_count);
    mss_status status = memory ? run_differences(&passage, memory, error) : OUT_OF_MEMORY(error);
    free(memory);
    return status;
}

/* From the tangents of every unit vector and every parameter. columns is (N + P, N + objectives).
 */
static mss_status transpose_tangents(const Passage *passage, size_t segment, size_t *forced,
                                     double *columns, Error *error) {
    const Propagator *p = &passage->group->base.propagator;
    size_t n = p->n, width = p->dynamics.model->parameter_count,
           all = p->dynamics.model->objective_count;
    size_t count = n + (passage->sums ? width : 0);
    double *integrals = columns + count * n, *products = integrals + count * all;
    zero_doubles(columns, count * n);
    for (size_t c = 0; c < count; c++) forced[c] = c < n ? UNFORCED : c - n;
    for (size_t c = 0; c < n; c++) columns[c * n + c] = 1;
    TRY(carry_forwards(
        (Passage){passage->group, passage->first + segment, 1, count, columns, forced, integrals},
        error));
    for (size_t k = segment * passage->count; k < (segment + 1) * passage->count; k++) {
        multiply(A_BT, 1, count, n, 1, passage->vectors + k * n, columns, 0, products);
        for (size_t c = 0; forced_at(passage, k) != UNFORCED && c < count; c++)
            products[c] += integrals[c * all + forced_at(passage, k)];
        copy_doubles(passage->vectors + k * n, products, n);
        if (passage->sums) add_scaled(width, 1, products + n, passage->sums + k * width);
    }
    return MSS_OK;
}

static mss_status carry_backwards(Passage passage, Error *error) {
    const Propagator *p = &passage.group->base.propagator;
    const mss_model *model = p->dynamics.model;
    if (model->step_adjoint) {
        TRY(parallel_for(p->control, passage.width * passage.count, own_adjoint, &passage, error));
        hold_fixed_entries(&passage);
        return MSS_OK;
    }
    size_t count = p->n + model->parameter_count, *forced = new_array(count, sizeof *forced);
    double *columns = new_doubles(count, p->n + model->objective_count + 1);
    mss_status status = forced && columns ? MSS_OK : OUT_OF_MEMORY(error);
    for (size_t i = 0; status == MSS_OK && i < passage.width; i++)
        status = transpose_tangents(&passage, i, forced, columns, error);
    free(forced);
    free(columns);
    return status;
}

mss_status stepper_tangent(const Linearised *group, size_t count, double *vectors,
                           const size_t *parameters, Error *error) {
    return carry_forwards(
        (Passage){(const SteppedGroup *)group, 0, group->count, count, vectors, parameters, NULL},
        error);
}

mss_status stepper_adjoint(const Linearised *group, size_t count, double *vectors,
                           AdjointSources sources, Error *error) {
    return carry_backwards((Passage){(const SteppedGroup *)group, 0, group->count, count, vectors,
                                     sources.objectives, sources.parameter_sums},
                           error);
}

mss_status stepper_tangent_in(Linearised *group, size_t segment, size_t count, double *vectors,
                              const size_t *parameters, double *integrals, Error *error) {
    return carry_forwards(
        (Passage){(SteppedGroup *)group, segment, 1, count, vectors, parameters, integrals}, error);
}

mss_status stepper_adjoint_in(Linearised *group, size_t segment, size_t count, double *vectors,
                              AdjointSources sources, Error *error) {
    return carry_backwards((Passage){(SteppedGroup *)group, segment, 1, count, vectors,
                                     sources.objectives, sources.parameter_sums},
                           error);
}
