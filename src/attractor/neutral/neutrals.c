#include "attractor/neutral/neutrals.h"

#include "attractor/neutral/shifts.h"
#include "base/linalg.h"
#include "base/memory.h"

mss_status neutral_evaluator_open(NeutralEvaluator *evaluator, const Neutrals *neutrals,
                                  Error *error) {
    const Propagator *p = &neutrals->attractor->propagator;
    const mss_model *model = p->dynamics.model;
    *evaluator = (NeutralEvaluator){
        neutrals, .call = {model, p->dynamics.parameters, new_doubles(model->work_size, 1)},
        .scratch = new_doubles(p->n + 2 * model->parameter_count, 1)};
    if (!evaluator->call.work || !evaluator->scratch) return OUT_OF_MEMORY(error);
    return p->type->open_integrator(p, rough_integrator(false), &evaluator->integrator, error);
}

void neutral_evaluator_close(NeutralEvaluator *evaluator) {
    integrator_close(evaluator->integrator);
    free(evaluator->call.work);
    free(evaluator->scratch);
    *evaluator = (NeutralEvaluator){0};
}

void symmetry_at(const NeutralEvaluator *evaluator, Symmetry symmetry, const double *u,
                 double *direction) {
    const Neutrals *neutrals = evaluator->neutrals;
    const Propagator *p = &neutrals->attractor->propagator;
    zero_doubles(direction, p->n);
    if (symmetry.kind == SYMMETRY_SHIFT)
        add_shift_direction(evaluator->call.model, symmetry.index, u, direction);
    else if (symmetry.kind == SYMMETRY_DECLARED)
        evaluator->call.model->symmetry(&evaluator->call, u, symmetry.index, direction);
    else if (symmetry.kind == SYMMETRY_PHASE)
        copy_doubles(direction, neutrals->phases + symmetry.index * p->n, p->n);
    else
        p->type->velocity(evaluator->integrator, u, direction);
    for (size_t k = 0; symmetry.kind == SYMMETRY_UNFORCED_FLOW && k < neutrals->conserved_count;
         k++)
        if (neutrals->conserved[k].kind == CONSERVED_CLOCK)
            direction[neutrals->conserved[k].index] = 0;
    for (size_t i = 0; i < p->n; i++) direction[i] /= unit_of(p->dynamics.units, i);
}

static void conserved_gradient(const NeutralEvaluator *evaluator, ConservedQuantity held,
                               const double *u, double *by_state, double *by_parameter) {
    const mss_model *model = evaluator->call.model;
    zero_doubles(by_state, model->state_size);
    zero_doubles(by_parameter, model->parameter_count);
    if (held.kind == CONSERVED_CLOCK) {
        by_state[held.index] = 1;
    } else if (held.kind == CONSERVED_DECLARED) {
        model->conserved_gradient(&evaluator->call, u, held.index, by_state, by_parameter);
    } else {
        add_conserved_gradient(&evaluator->neutrals->attractor->conserved, held.index, u, by_state);
        add_conserved_slopes(&evaluator->neutrals->attractor->conserved, held.index, u,
                             by_parameter);
    }
}

/* The perturbed trajectory has C(u + v ds, s + ds) = C(initial, s + ds). */
void conserved_at(const NeutralEvaluator *evaluator, ConservedQuantity held, const double *u,
                  double *gradient, double *levels) {
    const Attractor *attractor = evaluator->neutrals->attractor;
    const Dynamics *dynamics = &attractor->propagator.dynamics;
    size_t n = attractor->propagator.n, count = dynamics->model->parameter_count;
    double *at_start = evaluator->scratch + n, *here = at_start + count;
    conserved_gradient(evaluator, held, attractor->initial, evaluator->scratch, at_start);
    conserved_gradient(evaluator, held, u, gradient, here);
    add_scaled(count, -1, here, at_start);
    zero_doubles(levels, count);
    add_total_derivatives(dynamics->ties, count, at_start, levels);
    for (size_t i = 0; i < n; i++) gradient[i] *= unit_of(dynamics->units, i);
}

double difference_step(const Attractor *attractor, const double *u, const double *direction) {
    static const double SHARE = 1e-5;
    const Propagator *p = &attractor->propagator;
    Units units = p->dynamics.units;
    double size = fmax(max_abs(p->n, u), max_abs(p->n, attractor->initial)), longest = 0;
    for (size_t i = 0; i < p->n; i++) {
        /* A phase that f does not feel has a huge scale, but an objective may feel it. */
        double measure = !units.scaled ? (size > 0 ? size : 1)
                         : attractor->spreads[i] > 0
                             ? fmin(attractor->spreads[i] / units.scales[i], 1)
                             : 1;
        longest = fmax(longest, fabs(direction[i]) / measure);
    }
    return longest > 0 ? SHARE / longest : 1;
}
