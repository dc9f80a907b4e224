#include "attractor/neutrals.h"

#include "base/linalg.h"
#include "model/shifts.h"

mss_status neutral_evaluator_open(NeutralEvaluator *evaluator, const Neutrals *neutrals,
                                  Error *error) {
    const Propagator *p = &neutrals->attractor->propagator;
    const mss_model *model = p->dynamics.model;
    *evaluator = (NeutralEvaluator){
        neutrals, .call = {model, p->dynamics.parameters, new_doubles(model->work_size, 1)},
        .scratch = new_doubles(p->n + 2 * model->parameter_count, 1)};
    if (!evaluator->call.work || !evaluator->scratch) return OUT_OF_MEMORY(error);
    return p->type->open_integrator(p, ROUGH_INTEGRATOR, &evaluator->integrator, error);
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

static void conserved_gradient(const NeutralEvaluator *evaluator, ConservedQuantity quantity,
                               const double *u, double *by_state, double *by_parameter) {
    const mss_model *model = evaluator->call.model;
    zero_doubles(by_state, model->state_size);
    zero_doubles(by_parameter, model->parameter_count);
    if (quantity.kind == CONSERVED_CLOCK) {
        by_state[quantity.index] = 1;
    } else if (quantity.kind == CONSERVED_DECLARED) {
        model->conserved_gradient(&evaluator->call, u, quantity.index, by_state, by_parameter);
    } else {
        add_conserved_gradient(&evaluator->neutrals->attractor->conserved, quantity.index, u,
                               by_state);
        add_conserved_slopes(&evaluator->neutrals->attractor->conserved, quantity.index, u,
                             by_parameter);
    }
}

/* The perturbed trajectory has C(u + v ds, s + ds) = C(initial, s + ds). */
void conserved_at(const NeutralEvaluator *evaluator, ConservedQuantity quantity, const double *u,
                  double *gradient, double *levels) {
    const Attractor *attractor = evaluator->neutrals->attractor;
    const Dynamics *dynamics = &attractor->propagator.dynamics;
    size_t n = attractor->propagator.n, count = dynamics->model->parameter_count;
    double *at_start = evaluator->scratch + n, *here = at_start + count;
    conserved_gradient(evaluator, quantity, attractor->initial, evaluator->scratch, at_start);
    conserved_gradient(evaluator, quantity, u, gradient, here);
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

/* ---- Frames. */

void frames_free(Frames *frames) {
    free(frames->at);
    free(frames->flow.directions);
    *frames = (Frames){0};
}

static mss_status allocate_frames(const Neutrals *neutrals, size_t count, Frames *frames,
                                  Error *error) {
    const Propagator *p = &neutrals->attractor->propagator;
    size_t n = p->n, conserved = neutrals->conserved_count, symmetries = neutrals->symmetry_count;
    size_t parameters = p->dynamics.model->parameter_count,
           objectives = p->dynamics.model->objective_count;
    size_t length = conserved * (n + parameters) + symmetries * (2 * n + 1);
    double *memory = new_zeros(count, n + 1 + objectives + length);
    *frames = (Frames){new_array(count, sizeof(Frame)), {.directions = memory}};
    if (!memory || !frames->at) return OUT_OF_MEMORY(error);
    frames->flow = (FlowDirections){memory, memory + count * n, memory + count * (n + 1)};
    for (size_t i = 0; i < count; i++) {
        double *basis = memory + count * (n + 1 + objectives) + i * length,
               *duals = basis + (conserved + symmetries) * n;
        frames->at[i] = (Frame){n,          conserved,
                                symmetries, parameters,
                                basis,      duals + symmetries * (n + 1),
                                duals,      duals + symmetries * n};
    }
    return MSS_OK;
}

/* Gram-Schmidt on row k, whose level goes along if it is a conserved quantity. Returns what was
 * left of its length, or infinity for nothing. */
static double add_to_basis(Frame *f, size_t k) {
    static const double ROUNDING = 1e-7;
    size_t n = f->n, width = k < f->conserved_count ? f->parameter_count : 0;
    double *own = f->basis + k * n, *levels = f->levels + k * width,
           whole = sqrt(dot_in_order(n, own, own));
    for (size_t j = 0; j < k; j++) {
        double along = dot_in_order(n, f->basis + j * n, own);
        add_scaled(n, -along, f->basis + j * n, own);
        add_scaled(width, -along, f->levels + j * width, levels);
    }
    double left = sqrt(dot_in_order(n, own, own));
    if (left <= ROUNDING * whole) left = INFINITY;
    scale_by(n, 1 / left, own);
    scale_by(width, 1 / left, levels);
    return left;
}

/* Replaces the symmetries, which are in f->duals, by their duals. */
static void find_duals(Frame *f) {
    size_t n = f->n, count = f->symmetry_count;
    const double *basis = f->basis + f->conserved_count * n;
    double overlaps[MOST_NEUTRAL][MOST_NEUTRAL];
    for (size_t k = 0; k < count; k++)
        for (size_t later = k + 1; later < count; later++)
            overlaps[k][later] = dot_in_order(n, basis + k * n, f->duals + later * n);
    for (size_t k = count; k-- > 0;) {
        copy_doubles(f->duals + k * n, basis + k * n, n);
        for (size_t later = k + 1; later < count; later++)
            add_scaled(n, -overlaps[k][later] / f->lengths[later], f->duals + later * n,
                       f->duals + k * n);
    }
}

/* The first `known` symmetries are in f->duals already. */
static void fill_frame(const NeutralEvaluator *evaluator, const double *u, size_t known,
                       const double *torus, Frame *f) {
    const Neutrals *neutrals = evaluator->neutrals;
    size_t n = f->n, plain = f->symmetry_count - neutrals->torus_count;
    for (size_t k = 0; k < f->conserved_count; k++) {
        conserved_at(evaluator, neutrals->conserved[k], u, f->basis + k * n,
                     f->levels + k * f->parameter_count);
        add_to_basis(f, k);
    }
    for (size_t k = known; k < plain; k++)
        symmetry_at(evaluator, neutrals->symmetries[k], u, f->duals + k * n);
    if (torus) copy_doubles(f->duals + plain * n, torus, neutrals->torus_count * n);
    copy_doubles(f->basis + f->conserved_count * n, f->duals, f->symmetry_count * n);
    for (size_t k = 0; k < f->symmetry_count; k++)
        f->lengths[k] = add_to_basis(f, f->conserved_count + k);
    find_duals(f);
}

static mss_status fill_frames(const Neutrals *neutrals, size_t count, const double *states,
                              size_t known, const double *torus, Frames *frames, Error *error) {
    size_t n = neutrals->attractor->propagator.n, width = neutrals->torus_count * n;
    SCOPED_BY(neutral_evaluator_close) NeutralEvaluator evaluator = {0};
    TRY(neutral_evaluator_open(&evaluator, neutrals, error));
    for (size_t i = 0; i < count; i++)
        fill_frame(&evaluator, states + i * n, known, torus ? torus + i * width : NULL,
                   &frames->at[i]);
    return MSS_OK;
}

mss_status frames_at(const Neutrals *neutrals, size_t count, const double *states,
                     const double *torus, Frames *frames, Error *error) {
    TRY(allocate_frames(neutrals, count, frames, error));
    return fill_frames(neutrals, count, states, 0, torus, frames, error);
}

mss_status frames_at_ends(const Neutrals *neutrals, const Linearised *group, const double *torus,
                          Frames *frames, Error *error) {
    size_t n = group->propagator.n, flows = has_flow_direction(neutrals);
    bool alone = neutrals->symmetry_count == flows && !neutrals->conserved_count;
    TRY(allocate_frames(neutrals, group->count, frames, error));
    if (flows) TRY(group->propagator.type->flow_directions(group, &frames->flow, error));
    for (size_t i = 0; flows && i < group->count; i++) {
        Frame *f = &frames->at[i];
        f->lengths[0] = frames->flow.speeds[i];
        copy_doubles(f->duals, frames->flow.directions + i * n, n);
        if (alone)
            copy_doubles(f->basis, f->duals, n);
        else
            scale_by(n, f->lengths[0], f->duals);
    }
    return alone ? MSS_OK
                 : fill_frames(neutrals, group->count, group->ends, flows, torus, frames, error);
}

void frame_project(const Frame *frame, size_t count, double *vectors) {
    for (size_t k = 0; k < frame->conserved_count + frame->symmetry_count; k++)
        remove_direction(frame->n, frame->basis + k * frame->n, count, vectors);
}

mss_status project_at_ends(const Neutrals *neutrals, const Linearised *group, size_t count,
                           double *vectors, Error *error) {
    SCOPED_BY(frames_free) Frames frames = {0};
    TRY(frames_at_ends(neutrals, group, NULL, &frames, error));
    for (size_t i = 0; i < group->count; i++)
        frame_project(&frames.at[i], count, vectors + i * count * group->propagator.n);
    return MSS_OK;
}

/* ---- Readings. */

/* For central differences: each state, moved a little against its direction and along it. */
typedef struct {
    size_t count;
    const double **parameters; /* (2 count) */
    double *states;            /* (2, count, N) behind and ahead */
    double *integrals, *steps; /* (2, count, all objectives) and (count) */
} TwinStates;

/* A segment may well hold a whole number of periods, and its ends would then always see the same
 * phase. So it is read in legs, whose count few harmonics share. */
static mss_status follow_twins(const Propagator *p, TwinStates twins, Reading *readings,
                               Error *error) {
    enum { LEGS = 13 };
    size_t legs = p->costly_calls ? 1 : p->discrete ? (size_t)p->duration : LEGS;
    size_t objectives = p->dynamics.model->objective_count, size = twins.count * objectives;
    Propagator leg = *p;
    leg.duration /= (double)legs;
    leg.steps = ceil_div(p->steps, legs);
    for (size_t k = 0; k < size; k++) readings[k] = (Reading){0, 0, 0};
    for (size_t done = 0; done < legs; done++) {
        TRY(p->type->advance(&leg, 2 * twins.count, twins.parameters, twins.states, twins.integrals,
                             error));
        for (size_t k = 0; k < size; k++) {
            double change = (twins.integrals[size + k] - twins.integrals[k]) /
                            (2 * twins.steps[k / objectives]);
            readings[k].mean += (readings[k].whole + change / 2) / (double)legs;
            readings[k].whole += change;
        }
    }
    return MSS_OK;
}

mss_status read_along(const Attractor *attractor, const Propagator *p, size_t count,
                      const double *states, const double *directions, Reading *readings,
                      Error *error) {
    size_t n = p->n, objectives = p->dynamics.model->objective_count;
    SCOPED const double **parameters = new_array(2 * count, sizeof(double *));
    SCOPED double *moved = new_doubles(2 * count, n),
                  *integrals = new_doubles(2 * count, objectives), *steps = new_doubles(count, 1);
    if (!parameters || !moved || !integrals || !steps) return OUT_OF_MEMORY(error);
    TwinStates twins = {count, parameters, moved, integrals, steps};
    for (size_t i = 0; i < count; i++) {
        twins.parameters[i] = twins.parameters[count + i] = p->dynamics.parameters;
        twins.steps[i] = difference_step(attractor, states + i * n, directions + i * n);
    }
    for (size_t k = 0; k < count * n; k++) {
        double move = twins.steps[k / n] * directions[k] * unit_of(p->dynamics.units, k % n);
        twins.states[k] = states[k] - move, twins.states[count * n + k] = states[k] + move;
    }
    TRY(follow_twins(p, twins, readings, error));
    for (size_t k = 0; k < count * objectives; k++)
        readings[k].length = norm(n, directions + k / objectives * n);
    return MSS_OK;
}
