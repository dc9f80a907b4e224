#include "attractor/neutral/frames.h"

#include "base/linalg.h"
#include "base/memory.h"

void frames_free(Frames *frames) {
    free(frames->at);
    free(frames->flow.directions);
    *frames = (Frames){0};
}

static mss_status allocate(const Neutrals *neutrals, size_t count, Frames *frames, Error *error) {
    const Propagator *p = &neutrals->attractor->propagator;
    size_t n = p->n, held = neutrals->conserved_count, symmetries = neutrals->symmetry_count;
    size_t parameters = p->dynamics.model->parameter_count,
           objectives = p->dynamics.model->objective_count;
    size_t length = held * (n + parameters) + symmetries * (2 * n + 1);
    double *memory = new_zeros(count, n + 1 + objectives + length);
    *frames = (Frames){new_array(count, sizeof(Frame)), {.directions = memory}};
    if (!memory || !frames->at) return OUT_OF_MEMORY(error);
    frames->flow = (FlowDirections){memory, memory + count * n, memory + count * (n + 1)};
    for (size_t i = 0; i < count; i++) {
        double *basis = memory + count * (n + 1 + objectives) + i * length,
               *duals = basis + (held + symmetries) * n;
        frames->at[i] = (Frame){n,          held,
                                symmetries, parameters,
                                basis,      duals + symmetries * (n + 1),
                                duals,      duals + symmetries * n};
    }
    return MSS_OK;
}

/* Gram-Schmidt on row k, whose level goes along if it is held. Returns what was left of its length,
 * or infinity for nothing. */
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

/* The duals come in as the symmetries themselves. Each is used up before its own dual is needed. */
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

/* `known` symmetries are in the duals already. */
static void fill(const NeutralEvaluator *evaluator, const double *u, size_t known,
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
    copy_doubles(f->duals + plain * n, torus, neutrals->torus_count * n);
    copy_doubles(f->basis + f->conserved_count * n, f->duals, f->symmetry_count * n);
    for (size_t k = 0; k < f->symmetry_count; k++)
        f->lengths[k] = add_to_basis(f, f->conserved_count + k);
    find_duals(f);
}

static mss_status fill_all(const Neutrals *neutrals, size_t count, const double *states,
                           size_t known, const double *torus, Frames *frames, Error *error) {
    size_t n = neutrals->attractor->propagator.n, width = neutrals->torus_count * n;
    NeutralEvaluator evaluator;
    mss_status status = neutral_evaluator_open(&evaluator, neutrals, error);
    for (size_t i = 0; status == MSS_OK && i < count; i++)
        fill(&evaluator, states + i * n, known, width ? torus + i * width : states, &frames->at[i]);
    neutral_evaluator_close(&evaluator);
    return status;
}

mss_status frames_at(const Neutrals *neutrals, size_t count, const double *states,
                     const double *torus, Frames *frames, Error *error) {
    TRY(allocate(neutrals, count, frames, error));
    return fill_all(neutrals, count, states, 0, torus, frames, error);
}

mss_status frames_at_ends(const Neutrals *neutrals, const Linearised *group, const double *torus,
                          Frames *frames, Error *error) {
    size_t n = group->propagator.n, flows = has_flow_direction(neutrals);
    bool alone = neutrals->symmetry_count == flows && !neutrals->conserved_count;
    TRY(allocate(neutrals, group->count, frames, error));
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
                 : fill_all(neutrals, group->count, group->ends, flows, torus, frames, error);
}

void frame_project(const Frame *frame, size_t count, double *vectors) {
    for (size_t k = 0; k < frame->conserved_count + frame->symmetry_count; k++)
        remove_direction(frame->n, frame->basis + k * frame->n, count, vectors);
}
