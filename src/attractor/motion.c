#include "attractor/motion.h"

#include "attractor/steps.h"
#include "base/linalg.h"

void motion_free(Motion *motion) {
    free(motion->neutrals.phases);
    *motion = (Motion){0};
}

static MotionKind kind_of(const Neutrals *neutrals, Stability stability) {
    const Attractor *attractor = neutrals->attractor;
    if (attractor->steady) return MOTION_STEADY;
    if (stability.grows) return MOTION_CHAOTIC;
    if (stability.left_over) return MOTION_NEUTRAL;
    if (attractor->propagator.driven) return MOTION_DRIVEN;
    return neutrals->symmetry_count > !attractor->propagator.discrete ? MOTION_TORUS : MOTION_CYCLE;
}

/* Mechanical systems have no damping, which shows as zeros on the diagonal of df/du. */
static mss_status lacks_damping(const Neutrals *neutrals, const double *u, bool *lacks,
                                Error *error) {
    const Propagator *p = &neutrals->attractor->propagator;
    SCOPED double *moved = new_doubles(3, p->n);
    if (!moved) return OUT_OF_MEMORY(error);
    double *rates[2] = {moved + p->n, moved + 2 * p->n};
    SCOPED_BY(integrator_release) Integrator *integrator = NULL;
    TRY(p->type->open_integrator(p, ROUGH_INTEGRATOR, &integrator, error));
    *lacks = true;
    p->type->velocity(integrator, u, rates[0]);
    for (size_t i = 0; *lacks && i < p->n; i += part_at(p->dynamics, i).count) {
        copy_doubles(moved, u, p->n);
        moved[i] *= 1.1;
        p->type->velocity(integrator, moved, rates[1]);
        *lacks = fabs(rates[1][i] - rates[0][i]) <= 1e-10 * max_abs(p->n, rates[0]);
    }
    return MSS_OK;
}

/* Whether a flow may conserve an energy that was neither declared nor found. */
static bool may_hide_energy(const Attractor *attractor) {
    const Propagator *p = &attractor->propagator;
    return p->n > LARGEST_SEARCHED_CHAOS && p->can.evaluate_rhs && !p->discrete &&
           !clock_count(p->dynamics) && !p->dynamics.model->conserved_count &&
           attractor->conserved.count == attractor->conserved.linear_count;
}

/* A clock that runs free lets its frequency change, but is one more neutral direction. Where that
 * direction cannot be found, as in chaos, the clocks are held. */
static mss_status classify(const Attractor *attractor, const Propagator *p, const double *samples,
                           Motion *motion, Error *error) {
    Neutrals *neutrals = &motion->neutrals;
    Stability stability = {.grows = attractor->start->chaotic && !attractor->steady};
    size_t loose_clocks;
    TRY(find_neutrals(attractor, p, samples, FREE_CLOCKS, neutrals, &loose_clocks, error));
    if (!stability.grows) TRY(find_stability(neutrals, p, samples, &stability, error));
    if (loose_clocks > stability.torus_count) {
        motion_free(motion);
        TRY(find_neutrals(attractor, p, samples, HOLD_CLOCKS, neutrals, &loose_clocks, error));
        if (!stability.grows) TRY(find_stability(neutrals, p, samples, &stability, error));
    }
    while (neutrals->torus_count < stability.torus_count && neutrals->symmetry_count < MOST_NEUTRAL)
        neutrals->symmetries[neutrals->symmetry_count++] =
            (Symmetry){SYMMETRY_TORUS, neutrals->torus_count++};
    motion->kind = kind_of(neutrals, stability);
    motion->attracts = stability.attracts;
    motion->unstable = attractor->steady && stability.grows;
    motion->left_over = stability.left_over;
    return stability.grows && may_hide_energy(attractor)
               ? lacks_damping(neutrals, samples, &motion->keeps_volume, error)
               : MSS_OK;
}

/* Noise gives the time, so all clocks are held. Of a stepper's tangents nothing is asked. */
static mss_status classify_noisy(const Attractor *attractor, const Propagator *p,
                                 const double *samples, Motion *motion, Error *error) {
    Neutrals *neutrals = &motion->neutrals;
    Stability stability = {0};
    *neutrals = (Neutrals){.attractor = attractor};
    for (size_t k = unclocked_size(p); k < p->n && neutrals->conserved_count < MOST_NEUTRAL; k++)
        neutrals->conserved[neutrals->conserved_count++] = (ConservedQuantity){CONSERVED_CLOCK, k};
    if (!p->costly_calls) TRY(find_stability(neutrals, p, samples, &stability, error));
    motion->kind = MOTION_NOISY;
    motion->attracts = stability.attracts;
    return MSS_OK;
}

/* TrialSizes.states of these `count` states, which repeat if they are fewer. NULL if memory is
 * short. */
static double *trial_states(const Propagator *p, size_t count, const double *states) {
    size_t needed = trial_sizes(p).states;
    double *copies = new_doubles(needed, p->n);
    for (size_t i = 0; copies && i < needed; i++)
        copy_doubles(copies + i * p->n, states + i % count * p->n, p->n);
    return copies;
}

mss_status find_motion(const Attractor *attractor, const Propagator *p, size_t count,
                       const double *states, Motion *motion, Error *error) {
    *motion = (Motion){0};
    SCOPED double *samples = trial_states(p, count, states);
    if (!samples) return OUT_OF_MEMORY(error);
    return (is_noisy(p->dynamics) ? classify_noisy : classify)(attractor, p, samples, motion,
                                                               error);
}

/* ---- Parameters by which the means have no derivative. */

#define LEAVE_OUT "leave it out of sensitivity.parameters"

enum { TIMES = 16 };

/* largest (2, N + all objectives): the largest of f and of the objectives at some times up to
 * `latest`, and then of their changes between the two calls. values is scratch of that size. */
static void find_largest(const mss_call calls[2], double latest, double *u, double *values,
                         double *largest) {
    const mss_model *model = calls->model;
    size_t n = model->state_size, length = n + model->objective_count;
    for (size_t k = 1; k <= TIMES; k++) {
        double time = latest * golden_fraction(k);
        u[n - 1] = model->discrete ? round(time) : time;
        for (size_t side = 0; side < 2; side++) {
            model->rhs(&calls[side], u, values + side * length);
            model->objectives(&calls[side], u, values + side * length + n);
        }
        for (size_t i = 0; i < length; i++) {
            largest[i] = fmax(largest[i], fabs(values[i]));
            largest[length + i] = fmax(largest[length + i], fabs(values[length + i] - values[i]));
        }
    }
}

/* Refuses a parameter such as w in cos(w*t*t), whose effect grows with the time while f stays
 * bounded. One that f feels only late, behind a switch, changes it as little as any other does. */
static mss_status require_bounded_effect(const Propagator *p, const double *state, size_t parameter,
                                         Error *error) {
    static const double SHARE = 1e-11; /* small enough for a late phase to move but little */
    static const double LATER = 1e4, GROWN_EFFECT = 300, BOUNDED = 30;
    const mss_model *model = p->dynamics.model;
    size_t length = p->n + model->objective_count;
    SCOPED double *work = new_zeros(model->work_size + 7 * length + model->parameter_count, 1);
    if (!work) return OUT_OF_MEMORY(error);
    double *u = work + model->work_size, *values = u + length, *early = values + 2 * length,
           *late = early + 2 * length, *moved = late + 2 * length;
    double value = p->dynamics.parameters[parameter];
    mss_call calls[] = {{model, p->dynamics.parameters, work}, {model, moved, work}};
    copy_doubles(u, state, p->n);
    copy_doubles(moved, p->dynamics.parameters, model->parameter_count);
    move_parameter(p->dynamics.ties, parameter, SHARE * (value != 0 ? fabs(value) : 1), moved);
    find_largest(calls, TIMES * p->duration, u, values, early);
    find_largest(calls, LATER * (TIMES * p->duration), u, values, late);
    bool grows = false;
    for (size_t i = 0; i < length; i++)
        grows |= late[i] < BOUNDED * early[i] &&
                 late[length + i] > GROWN_EFFECT * fmax(early[length + i], SHARE * late[i]);

    if (!grows) return MSS_OK;
    return FAIL(error, MSS_INVALID,
                "%s multiplies the time inside an oscillation, so its effect grows without "
                "bound. Write the phase as a variable with its own equation, as in p' = w, "
                "or " LEAVE_OUT,
                model->parameter_names[parameter]);
}

/* `change` is from measure_conservation, for the parameter of this name. */
static mss_status require_conserved(ConservedQuantity quantity, const char *name, double change,
                                    Error *error) {
    if (quantity.kind == CONSERVED_CLOCK && change > 1e-7)
        return FAIL(error, MSS_INVALID,
                    "%s changes a frequency of the forcing. That derivative needs a smooth "
                    "forcing, and then either one frequency, or a response that is neither "
                    "chaotic nor resonant; " LEAVE_OUT,
                    name);
    if (quantity.kind != CONSERVED_CLOCK && change > DESTROYING_SHARE)
        return FAIL(error, MSS_INVALID,
                    "the motion conserves a quantity that any change of %s would make it lose, "
                    "so the long-time means have no derivative by it; " LEAVE_OUT,
                    name);
    return MSS_OK;
}

mss_status require_derivatives(const Motion *motion, const Propagator *p, size_t count,
                               const double *states, const size_t *chosen, size_t chosen_count,
                               Error *error) {
    const Neutrals *neutrals = &motion->neutrals;
    const mss_model *model = p->dynamics.model;
    if (!p->can.evaluate_rhs) return MSS_OK;
    for (size_t k = 0; model->timed && k < chosen_count; k++)
        TRY(require_bounded_effect(p, states, chosen[k], error));
    if (!neutrals->conserved_count) return MSS_OK;
    SCOPED double *samples = trial_states(p, count, states),
                  *changes = new_doubles(neutrals->conserved_count, model->parameter_count);
    if (!samples || !changes) return OUT_OF_MEMORY(error);
    TRY(measure_conservation(neutrals, p, samples, changes, error));
    for (size_t j = 0; j < neutrals->conserved_count; j++)
        for (size_t k = 0; k < chosen_count; k++)
            TRY(require_conserved(neutrals->conserved[j], model->parameter_names[chosen[k]],
                                  changes[j * model->parameter_count + chosen[k]], error));
    return MSS_OK;
}
