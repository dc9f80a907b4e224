#include "propagator/propagator.h"

#include "base/linalg.h"

mss_status discretise(const Propagator *p, const Scheme *scheme, size_t steps,
                      const double *reference, Propagator *result, Error *error) {
    *result = *p;
    result->scheme = scheme;
    result->steps = steps;
    result->modal_steps = 0;
    result->reference = result->prepared = NULL;
    if (scheme->implicit) {
        result->reference = new_doubles(p->n, 1);
        if (!result->reference) return OUT_OF_MEMORY(error);
        copy_doubles(result->reference, reference, p->n);
    }
    mss_status status = p->type->prepare(result, error);
    if (status != MSS_OK) propagator_free(result);
    return status;
}

void propagator_free(Propagator *p) {
    if (p->type && p->type->release) p->type->release(p);
    free(p->reference);
    *p = (Propagator){0};
}

mss_status advance_with_tangents(const Propagator *p, size_t count, double *states,
                                 size_t vector_count, double *vectors, Error *error) {
    Linearised *group;
    TRY(p->type->linearise(p, count, states, RECOMPUTE_INTERIORS, NULL, &group, error));
    mss_status status = p->type->tangent(group, vector_count, vectors, NULL, error);
    copy_doubles(states, group->ends, count * p->n);
    linearised_drop(group);
    return status;
}

void integrator_close(Integrator *integrator) {
    if (integrator) integrator->type->close_integrator(integrator);
}

void linearised_drop(Linearised *group) {
    if (group) group->propagator.type->drop(group);
}

bool is_bounded(size_t n, const double *u) {
    static const double LARGEST_STATE = 1e100; /* its square nears overflow */
    return dot(n, u, u) < LARGEST_STATE * LARGEST_STATE;
}

mss_status blow_up(size_t n, const double *u, Error *error) {
    return FAIL(error, MSS_FAILED,
                "the trajectory blows up or leaves the domain of f (largest entry %.3g); check the "
                "equations and the parameters, or give time.initial near the attractor",
                max_abs(n, u));
}

/* Rounding grows with a variable's offset from zero, so a share of the offset counts as its size if
 * that is over its scale. */
double tangent_step(Dynamics dynamics, double share, const double *u, const double *vector,
                    size_t parameter) {
    static const double OFFSET_SHARE = 0.01;
    size_t n = dynamics.model->state_size;
    double longest = 0;
    for (size_t i = 0; dynamics.units.scaled && i < n; i++) {
        double size = OFFSET_SHARE * fabs(u[i]) / dynamics.units.scales[i],
               part = fabs(vector[i]) / (size > 1 ? size : 1);
        if (part > longest) longest = part;
    }
    if (!dynamics.units.scaled) {
        double size = max_abs(n, u);
        longest = max_abs(n, vector) / (size > 1e-100 ? size : 1);
    }
    if (parameter != UNFORCED) {
        double value = fabs(dynamics.parameters[parameter]);
        longest = fmax(longest, 1 / (value > 0 ? value : 1));
    }
    return longest > 1e-200 ? share / longest : 1;
}

void move_along(Dynamics dynamics, double step, const double *vector, size_t parameter, double *u,
                double *parameters) {
    size_t n = dynamics.model->state_size;
    for (size_t i = 0; dynamics.units.scaled && i < n; i++)
        u[i] += step * vector[i] * dynamics.units.scales[i];
    if (!dynamics.units.scaled) add_scaled(n, step, vector, u);
    if (parameter != UNFORCED) move_parameter(dynamics.ties, parameter, step, parameters);
}
