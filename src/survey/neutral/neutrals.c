#include "survey/neutral/neutrals.h"

#include "base/linalg.h"
#include "base/memory.h"
#include "survey/neutral/shifts.h"

mss_status gauge_open(Gauge *gauge, const Neutrals *neutrals, Error *error) {
    const Propagator *p = &neutrals->survey->propagator;
    const mss_model *model = p->dynamics.model;
    *gauge =
        (Gauge){neutrals, .call = {model, p->dynamics.parameters, new_doubles(model->work_size, 1)},
                .scratch = new_doubles(p->n + 2 * model->parameter_count, 1)};
    if (!gauge->call.work || !gauge->scratch) return OUT_OF_MEMORY(error);
    return p->type->open_tracer(p, rough_stepper(false), &gauge->tracer, error);
}

void gauge_close(Gauge *gauge) {
    tracer_close(gauge->tracer);
    free(gauge->call.work);
    free(gauge->scratch);
    *gauge = (Gauge){0};
}

void slip_at(const Gauge *gauge, Slip slip, const double *u, double *direction) {
    const Neutrals *neutrals = gauge->neutrals;
    const Propagator *p = &neutrals->survey->propagator;
    zero_doubles(direction, p->n);
    if (slip.kind == SLIP_SHIFT)
        add_shift_direction(gauge->call.model, slip.index, u, direction);
    else if (slip.kind == SLIP_DECLARED)
        gauge->call.model->symmetry(&gauge->call, u, slip.index, direction);
    else if (slip.kind == SLIP_PHASE)
        copy_doubles(direction, neutrals->phases + slip.index * p->n, p->n);
    else
        p->type->velocity(gauge->tracer, u, direction);
    for (size_t k = 0; slip.kind == SLIP_UNFORCED_FLOW && k < neutrals->held_count; k++)
        if (neutrals->held[k].kind == HELD_CLOCK) direction[neutrals->held[k].index] = 0;
    for (size_t i = 0; i < p->n; i++) direction[i] /= unit_of(p->dynamics.units, i);
}

static void conserved_gradient(const Gauge *gauge, Held held, const double *u, double *by_state,
                               double *by_parameter) {
    const mss_model *model = gauge->call.model;
    zero_doubles(by_state, model->state_size);
    zero_doubles(by_parameter, model->parameter_count);
    if (held.kind == HELD_CLOCK) {
        by_state[held.index] = 1;
    } else if (held.kind == HELD_DECLARED) {
        model->conserved_gradient(&gauge->call, u, held.index, by_state, by_parameter);
    } else {
        add_conserved_gradient(&gauge->neutrals->survey->conserved, held.index, u, by_state);
        add_conserved_slopes(&gauge->neutrals->survey->conserved, held.index, u, by_parameter);
    }
}

/* The perturbed trajectory has C(u + v ds, s + ds) = C(initial, s + ds). */
void held_at(const Gauge *gauge, Held held, const double *u, double *gradient, double *levels) {
    const Survey *survey = gauge->neutrals->survey;
    const Dynamics *dynamics = &survey->propagator.dynamics;
    size_t n = survey->propagator.n, count = dynamics->model->parameter_count;
    double *at_start = gauge->scratch + n, *here = at_start + count;
    conserved_gradient(gauge, held, survey->initial, gauge->scratch, at_start);
    conserved_gradient(gauge, held, u, gradient, here);
    add_scaled(count, -1, here, at_start);
    zero_doubles(levels, count);
    add_total_derivatives(dynamics->ties, count, at_start, levels);
    for (size_t i = 0; i < n; i++) gradient[i] *= unit_of(dynamics->units, i);
}

double difference_step(const Survey *survey, const double *u, const double *direction) {
    static const double SHARE = 1e-5;
    const Propagator *p = &survey->propagator;
    Units units = p->dynamics.units;
    double size = fmax(max_abs(p->n, u), max_abs(p->n, survey->initial)), longest = 0;
    for (size_t i = 0; i < p->n; i++) {
        /* A phase that f does not feel has a huge scale, but an objective may feel it. */
        double measure = !units.scaled            ? (size > 0 ? size : 1)
                         : survey->spreads[i] > 0 ? fmin(survey->spreads[i] / units.scales[i], 1)
                                                  : 1;
        longest = fmax(longest, fabs(direction[i]) / measure);
    }
    return longest > 0 ? SHARE / longest : 1;
}
