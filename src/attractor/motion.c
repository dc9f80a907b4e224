#include "attractor/motion.h"

#include "attractor/neutral/candidates.h"
#include "attractor/neutral/covariance.h"
#include "attractor/neutral/walk.h"
#include "attractor/secular.h"
#include "base/linalg.h"
#include "base/memory.h"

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
    double *moved = new_doubles(3, p->n);
    if (!moved) return OUT_OF_MEMORY(error);
    double *rates[2] = {moved + p->n, moved + 2 * p->n};
    Integrator *integrator;
    mss_status status = p->type->open_integrator(p, rough_integrator(false), &integrator, error);
    *lacks = status == MSS_OK;
    if (*lacks) p->type->velocity(integrator, u, rates[0]);
    for (size_t i = 0; *lacks && i < p->n; i += part_at(p->dynamics, i).count) {
        copy_doubles(moved, u, p->n);
        moved[i] *= 1.1;
        p->type->velocity(integrator, moved, rates[1]);
        *lacks = fabs(rates[1][i] - rates[0][i]) <= 1e-10 * max_abs(p->n, rates[0]);
    }
    integrator_close(integrator);
    free(moved);
    return status;
}

static bool may_hide_energy(const Attractor *attractor) {
    const Propagator *p = &attractor->propagator;
    return p->n > LARGEST_SEARCHED_CHAOS && p->can.evaluate_rhs && !p->discrete &&
           !clock_count(p->dynamics) && !p->dynamics.model->conserved_count &&
           attractor->conserved.count == attractor->conserved.linear_count;
}

/* A clock that runs free lets its frequency change, but is one more neutral direction. Where that
 * is not known, as in chaos, the clocks are held. */
static mss_status classify(const Attractor *attractor, const Propagator *p, const double *samples,
                           Motion *motion, Error *error) {
    Neutrals *neutrals = &motion->neutrals;
    Stability stability = {0};
    size_t loose_clocks;
    TRY(find_neutrals(attractor, p, samples, FREE_CLOCKS, neutrals, &loose_clocks, error));
    TRY(find_stability(neutrals, p, samples, &stability, error));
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

mss_status find_motion(const Attractor *attractor, const Propagator *p, size_t count,
                       const double *states, Motion *motion, Error *error) {
    *motion = (Motion){0};
    if (!p->can.evaluate_rhs) return classify(attractor, p, states, motion, error);
    Testbed bed;
    mss_status status = testbed_init(&bed, &motion->neutrals, p, count, states, error);
    if (status == MSS_OK) status = classify(attractor, p, bed.states, motion, error);
    testbed_free(&bed);
    return status;
}

#define LEAVE_OUT "; leave it out of sensitivity.parameters"

static mss_status require_conserved(Testbed *bed, ConservedQuantity held, const size_t *chosen,
                                    size_t chosen_count, double *changes, Error *error) {
    double defect;
    TRY(test_conserved(bed, held, &defect, changes, error));
    for (size_t k = 0; k < chosen_count; k++) {
        const char *name = bed->p->dynamics.model->parameter_names[chosen[k]];
        if (held.kind == CONSERVED_CLOCK && changes[chosen[k]] > 1e-7)
            return FAIL(error, MSS_INVALID,
                        "%s changes a frequency of the forcing. That derivative needs a smooth "
                        "forcing, and then either one frequency, or a response that is neither "
                        "chaotic nor resonant" LEAVE_OUT,
                        name);
        if (held.kind != CONSERVED_CLOCK && changes[chosen[k]] > DESTROYING_SHARE)
            return FAIL(error, MSS_INVALID,
                        "the motion conserves a quantity that any change of %s would make it lose, "
                        "so the long-time means have no derivative by it" LEAVE_OUT,
                        name);
    }
    return MSS_OK;
}

mss_status require_derivatives(const Motion *motion, const Propagator *p, size_t count,
                               const double *states, const size_t *chosen, size_t chosen_count,
                               Error *error) {
    const Neutrals *neutrals = &motion->neutrals;
    const mss_model *model = p->dynamics.model;
    if (!p->can.evaluate_rhs) return MSS_OK;
    for (size_t k = 0; model->timed && k < chosen_count; k++) {
        bool secular;
        TRY(grows_with_time(p->dynamics, states, p->duration, chosen[k], &secular, error));
        if (secular)
            return FAIL(error, MSS_INVALID,
                        "%s multiplies the time inside an oscillation, so its effect grows without "
                        "bound. Write the phase as a variable with its own equation, as in p' = w, "
                        "or leave it out of sensitivity.parameters",
                        model->parameter_names[chosen[k]]);
    }
    double *changes = new_doubles(model->parameter_count, 1);
    if (!changes) return OUT_OF_MEMORY(error);
    Testbed bed;
    mss_status status = testbed_init(&bed, neutrals, p, count, states, error);
    if (status == MSS_OK) status = testbed_visit(&bed, SINCE_THE_START, error);
    for (size_t k = 0; status == MSS_OK && k < neutrals->conserved_count; k++)
        status =
            require_conserved(&bed, neutrals->conserved[k], chosen, chosen_count, changes, error);
    testbed_free(&bed);
    free(changes);
    return status;
}

bool needs_no_gamma(const Motion *motion) {
    bool plain_cycle = motion->kind == MOTION_CYCLE && has_flow_direction(&motion->neutrals) &&
                       !motion->neutrals.conserved_count;
    return motion->kind == MOTION_STEADY || (motion->attracts && !plain_cycle);
}
