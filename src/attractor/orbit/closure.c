#include "attractor/orbit/closure.h"

#include <float.h>

#include "base/linalg.h"
#include "model/parts.h"
#include "model/shifts.h"

/* ---- The gap. */

static mss_status period_propagator(const OrbitEquations *e, OrbitGuess guess, Propagator *fixed,
                                    Error *error) {
    Propagator p = e->p.discrete ? e->p : adaptive_propagator(&e->p, guess.tolerance);
    p.duration = guess.period, p.dynamics.parameters = guess.parameters;
    return discretise(&p, p.type->scheme("rk4"), MIN_STEPS, NULL, fixed, error);
}

static void close_period(const OrbitEquations *e, OrbitGuess guess, const double *end, double *gap,
                         double *means) {
    for (size_t i = 0; i < e->size; i++)
        gap[i] = wrapped(end[i] - guess.state[i], e->turns[i]) / e->scales[i];
    scale_by(objective_count(e), 1 / guess.period, means);
}

static mss_status steady_gap(const OrbitEquations *e, OrbitGuess guess, double *gap, double *means,
                             Error *error) {
    const mss_model *model = e->regime->smooth.model;
    SCOPED Regime *regime = regime_copy(e->regime, guess.parameters);
    SCOPED double *work = new_doubles(model->work_size, 1),
                  *objectives = new_doubles(model->objective_count, 1);
    if (!regime || !work || !objectives) return OUT_OF_MEMORY(error);
    mss_call call = {regime->smooth.model, regime->smooth.parameters, work};
    model->rhs(&call, guess.state, gap);
    model->objectives(&call, guess.state, objectives);
    copy_doubles(means, objectives, objective_count(e));
    for (size_t i = 0; i < e->size; i++)
        gap[i] = e->turns[i] == ANY_TURN ? 0 : gap[i] / e->scales[i];
    return MSS_OK;
}

mss_status find_gap(const OrbitEquations *e, OrbitGuess guess, double *gap, double *means,
                    Error *error) {
    if (e->regime) return steady_gap(e, guess, gap, means, error);
    SCOPED double *end = new_doubles(e->p.n, 1);
    SCOPED_BY(propagator_free) Propagator fixed = {0};
    if (!end) return OUT_OF_MEMORY(error);
    copy_doubles(end, guess.state, e->p.n);
    TRY(period_propagator(e, guess, &fixed, error));
    TRY(fixed.type->advance(&fixed, 1, &guess.parameters, end, means, error));
    close_period(e, guess, end, gap, means);
    return MSS_OK;
}

/* ---- A and its transpose. */

/* To whole vectors in the units of the propagator, or back; an adjoint takes the inverse scales. */
static void convert(const Closure *c, bool to_whole, bool adjoint, size_t count, double *vectors,
                    double *whole) {
    const OrbitEquations *e = c->equations;
    for (size_t k = 0; k < count; k++, vectors += e->size, whole += e->p.n) {
        if (to_whole) zero_doubles(whole + e->size, e->p.n - e->size);
        for (size_t i = 0; i < e->size; i++) {
            double ratio = e->scales[i] / (e->regime ? 1 : unit_of(e->p.dynamics.units, i));
            if (to_whole)
                whole[i] = c->frozen[i] != 0 ? 0
                           : adjoint         ? vectors[i] / ratio
                                             : vectors[i] * ratio;
            else if (c->frozen[i] != 0)
                vectors[i] *= -c->decay;
            else
                vectors[i] =
                    (adjoint ? whole[i] * ratio : whole[i] / ratio) - (e->regime ? 0 : vectors[i]);
        }
    }
}

/* sums has room for the objectives, or the parameters, of the smooth system. */
static void steady_forward(Closure *c, size_t count, double *whole, const size_t *parameters,
                           double *integrals, double *sums) {
    size_t n = c->equations->p.n, all = objective_count(c->equations),
           more = c->regime->smooth.model->objective_count;
    if (integrals) add_objective_slopes(&c->jacobian, count, whole, parameters, 1, sums);
    jacobian_apply(&c->jacobian, false, count, whole, whole);
    for (size_t k = 0; k < count; k++) {
        if (integrals) copy_doubles(integrals + k * all, sums + k * more, all);
        if (parameters && parameters[k] != UNFORCED)
            add_parameter_column(&c->jacobian, parameters[k], 1, whole + k * n);
    }
}

static void steady_backward(Closure *c, size_t count, double *whole, AdjointSources sources,
                            double *sums) {
    const Dynamics *plain = &c->regime->plain;
    size_t n = c->equations->p.n, width = plain->model->parameter_count,
           more = c->regime->smooth.model->parameter_count;
    if (sources.parameter_sums) add_parameter_rows(&c->jacobian, count, whole, sums);
    jacobian_apply(&c->jacobian, true, count, whole, whole);
    for (size_t k = 0; k < count; k++) {
        if (sources.objectives && sources.objectives[k] != UNFORCED)
            add_gradient(&c->jacobian, sources.objectives[k], 1, whole + k * n, sums + k * more);
        if (sources.parameter_sums)
            add_total_derivatives(plain->ties, width, sums + k * more,
                                  sources.parameter_sums + k * width);
    }
}

static mss_status carry(Closure *c, bool backwards, size_t count, double *vectors,
                        const size_t *forced, double *sums, Error *error) {
    const OrbitEquations *e = c->equations;
    const mss_model *smooth = e->regime ? c->regime->smooth.model : NULL;
    size_t more = !smooth || !(forced || sums) ? 0
                  : backwards                  ? smooth->parameter_count
                                               : smooth->objective_count;
    SCOPED double *whole = new_zeros(count, e->p.n + more);
    if (!whole) return OUT_OF_MEMORY(error);
    AdjointSources sources = {forced, sums};
    mss_status status = MSS_OK;
    convert(c, true, backwards, count, vectors, whole);
    if (smooth && backwards)
        steady_backward(c, count, whole, sources, whole + count * e->p.n);
    else if (smooth)
        steady_forward(c, count, whole, forced, sums, whole + count * e->p.n);
    else
        status = backwards
                     ? c->fixed.type->adjoint_in(c->group, 0, count, whole, sources, error)
                     : c->fixed.type->tangent_in(c->group, 0, count, whole, forced, sums, error);
    convert(c, false, backwards, count, vectors, whole);
    return status;
}

mss_status closure_forward(Closure *c, size_t count, double *vectors, const size_t *parameters,
                           double *integrals, Error *error) {
    return carry(c, false, count, vectors, parameters, integrals, error);
}

mss_status closure_backward(Closure *c, size_t count, double *vectors, AdjointSources sources,
                            Error *error) {
    return carry(c, true, count, vectors, sources.objectives, sources.parameter_sums, error);
}

/* ---- K. */

mss_status closure_product(const Closure *c, Closure *source, bool transposed, size_t count,
                           double *vectors, Error *error) {
    size_t size = c->equations->size, borders = c->border_count;
    SCOPED double *before = new_doubles(count, size + borders);
    if (!before) return OUT_OF_MEMORY(error);
    double *parts = before + count * size;
    copy_doubles(before, vectors, count * size);
    if (source->matrix)
        multiply(transposed ? A_B : A_BT, count, size, size, 1, before, source->matrix, 0, vectors);
    else
        TRY(carry(source, transposed, count, vectors, NULL, NULL, error));
    add_scaled(count * size, -c->shift, before, vectors);
    multiply(A_BT, count, borders, size, 1, before, transposed ? c->columns : c->rows, 0, parts);
    multiply(A_B, count, size, borders, -1, parts, transposed ? c->rows : c->columns, 1, vectors);
    return MSS_OK;
}

void closure_shift(Closure *c, double shift) {
    size_t size = c->equations->size;
    c->shift = shift;
    copy_doubles(c->factor, c->matrix, size * size);
    for (size_t i = 0; i < size; i++) c->factor[i * size + i] -= shift;
    multiply(AT_B, size, size, c->border_count, -1, c->columns, c->rows, 1, c->factor);
    c->solvable = lu_factor(size, c->factor, c->pivots);
}

/* All entries grow, since a slow mode among fast exchanges feels that most. */
void round_diagonal_up(Closure *c) {
    size_t size = c->equations->size;
    for (size_t i = 0; i < size; i++) c->matrix[i * size + i] *= 1 + 2 * DBL_EPSILON;
    closure_shift(c, c->shift);
}

mss_status prepare_preconditioner(Closure *c, double time, Error *error) {
    stiff_factor_free(&c->preconditioner);
    TRY(stiff_part_allow(&c->stiff_part, time, error));
    const StiffMatrix *matrix = stiff_matrix_for(&c->stiff_part, time);
    free(c->scratch);
    c->scratch = new_doubles(matrix->work_size, 1);
    return c->scratch ? stiff_factor_compute(&c->preconditioner, matrix, time, error)
                      : OUT_OF_MEMORY(error);
}

void closure_precondition(const Closure *c, bool transposed, size_t count, double *vectors) {
    const OrbitEquations *e = c->equations;
    for (double *x = vectors; c->preconditioner.matrix && x < vectors + count * e->size;
         x += e->size) {
        for (size_t i = 0; i < e->size; i++)
            x[i] = transposed ? x[i] / e->scales[i] : x[i] * e->scales[i];
        c->preconditioner.matrix->solve(&c->preconditioner, 1, transposed, x, x, c->scratch);
        for (size_t i = 0; i < e->size; i++)
            x[i] = transposed ? x[i] * e->scales[i] : x[i] / e->scales[i];
    }
}

typedef struct {
    Closure *closure;
    bool transposed;
} ClosureSide;

static mss_status preconditioned_product(void *context, size_t count, double *vectors,
                                         Error *error) {
    const ClosureSide *side = context;
    TRY(closure_product(side->closure, side->closure, side->transposed, count, vectors, error));
    closure_precondition(side->closure, side->transposed, count, vectors);
    return MSS_OK;
}

static mss_status solve_to(Closure *c, double tolerance, bool transposed, size_t count,
                           double *vectors, Error *error) {
    size_t size = c->equations->size;
    if (c->solvable && c->matrix) {
        lu_solve(size, c->factor, c->pivots, transposed, count, vectors);
    } else if (c->solvable) {
        closure_precondition(c, transposed, count, vectors);
        TRY(krylov_solve(&c->spaces[transposed],
                         (MatrixProduct){preconditioned_product, &(ClosureSide){c, transposed}},
                         tolerance, count, vectors, &c->solvable, error));
    }
    c->solvable &= all_finite(count * size, vectors);
    return MSS_OK;
}

mss_status closure_solve(Closure *c, bool transposed, size_t count, double *vectors, Error *error) {
    return solve_to(c, c->guess.tolerance, transposed, count, vectors, error);
}

/* The gap of a cycle is itself known only to the tolerance. */
mss_status find_correction(Closure *c, OrbitGuess guess, double *gap, Error *error) {
    const OrbitEquations *e = c->equations;
    scale_by(e->size, -1, gap);
    for (size_t k = 0; k < e->totals.count; k++) {
        double excess =
            dot_in_order(e->p.n, e->totals.weights + k * e->p.n, guess.state) - guess.totals[k];
        add_scaled(e->size, excess * c->row_scales[k], c->columns + k * e->size, gap);
    }
    double known = e->regime ? 0 : fmin(c->guess.tolerance / max_abs(e->size, gap) / 10, 0.01);
    return solve_to(c, fmax(c->guess.tolerance, known), false, 1, gap, error);
}

void apply_correction(const Closure *c, const double *correction, OrbitGuess *guess) {
    const OrbitEquations *e = c->equations;
    double stretch = stretch_of(c, correction);
    for (size_t i = 0; i < e->size; i++)
        guess->state[i] += (correction[i] + stretch * c->flow[i]) * e->scales[i];
    guess->period *= 1 + stretch;
}

mss_status improve_guess(Closure *c, OrbitGuess *guess, double *gap, double *means, Error *error) {
    const OrbitEquations *e = c->equations;
    TRY(find_gap(e, *guess, gap, means, error));
    if (!all_finite(e->size, gap)) return blow_up(e->p.n, guess->state, error);
    bool solvable = c->solvable;
    TRY(find_correction(c, *guess, gap, error));
    bool solved = c->solvable && fabs(stretch_of(c, gap)) < 0.5;
    c->solvable = solvable;
    if (!solved) return blow_up(e->p.n, guess->state, error);
    apply_correction(c, gap, guess);
    return MSS_OK;
}

/* ---- The borders. */

/* A total takes the place of the fastest equation in it, which has the most rounding. The columns
 * serve as scratch for an elimination, so that each total takes another one. */
static void choose_equations(Closure *c) {
    size_t size = c->equations->size, count = c->equations->totals.count;
    copy_doubles(c->columns, c->rows, count * size);
    for (double *row = c->columns; row < c->columns + count * size; row += size) {
        size_t best = 0;
        double most = -1, least = 1e-6 * max_abs(size, row);
        for (size_t i = 0; i < size; i++) {
            double weight = fabs(row[i]) * max_abs(size, c->matrix + i * size);
            if (fabs(row[i]) >= least && weight > most) most = weight, best = i;
        }
        for (double *later = row + size; later < c->columns + count * size; later += size)
            add_scaled(size, -later[best] / row[best], row, later);
        zero_doubles(row, size);
        row[best] = 1;
    }
}

/* Mixes the columns, so that each row finds `decay` in its own and 0 in the others. */
static mss_status mix_columns(Closure *c, Error *error) {
    size_t size = c->equations->size, count = c->equations->totals.count;
    SCOPED double *overlaps = new_doubles(count, count), *mixtures = new_zeros(count, count),
                  *before = new_doubles(count, size);
    SCOPED int *pivots = new_array(count, sizeof *pivots);
    if (!overlaps || !mixtures || !before || !pivots) return OUT_OF_MEMORY(error);
    multiply(A_BT, count, count, size, 1, c->rows, c->columns, 0, overlaps);
    for (size_t k = 0; k < count; k++) mixtures[k * count + k] = c->decay;
    lu_factor(count, overlaps, pivots);
    lu_solve(count, overlaps, pivots, false, count, mixtures);
    copy_doubles(before, c->columns, count * size);
    multiply(A_B, count, size, count, 1, mixtures, before, 0, c->columns);
    return MSS_OK;
}

/* A pattern that is even along a direction has no border for it. */
static void add_shift_borders(Closure *c) {
    static const double EVEN = 1e-6;
    const OrbitEquations *e = c->equations;
    for (size_t direction = 0; direction < MSS_DIRECTIONS; direction++) {
        if (!(e->shifts >> direction & 1)) continue;
        double *row = c->rows + c->border_count * e->size;
        zero_doubles(row, e->size);
        add_shift_direction(e->p.dynamics.model, direction, c->guess.state, row);
        for (size_t i = 0; i < e->size; i++) row[i] /= e->scales[i];
        if (max_abs(e->size, row) < EVEN) continue;
        scale_by(e->size, 1 / norm(e->size, row), row);
        add_scaled(e->size, c->decay, row, c->columns + c->border_count++ * e->size);
    }
}

static mss_status set_borders(Closure *c, Error *error) {
    const OrbitEquations *e = c->equations;
    size_t size = e->size, count = e->totals.count;
    for (size_t k = 0; k < count; k++) {
        double *row = c->rows + k * size;
        for (size_t i = 0; i < size; i++) row[i] = e->totals.weights[k * e->p.n + i] * e->scales[i];
        c->row_scales[k] = 1 / norm(size, row);
        scale_by(size, c->row_scales[k], row);
    }
    if (e->section != FIXED_PERIOD) {
        c->rows[count * size + e->section] = 1 / c->flow[e->section];
        copy_doubles(c->columns + count * size, c->flow, size);
    }
    if (!count) return MSS_OK;
    if (c->matrix)
        choose_equations(c);
    else
        copy_doubles(c->columns, c->rows, count * size);
    return mix_columns(c, error);
}

/* ---- Linearising. */

static mss_status linearise_steady_state(Closure *c, Error *error) {
    TRY(steady_gap(c->equations, c->guess, c->gap, c->means, error));
    c->regime = regime_copy(c->equations->regime, c->guess.parameters);
    if (!c->regime) return OUT_OF_MEMORY(error);
    TRY(jacobian_init(&c->jacobian, c->regime->smooth, error));
    jacobian_move(&c->jacobian, c->guess.state);
    return MSS_OK;
}

/* whole (N + 1) is scratch. */
static mss_status linearise_period(Closure *c, double *whole, Error *error) {
    const OrbitEquations *e = c->equations;
    TRY(period_propagator(e, c->guess, &c->fixed, error));
    TRY(c->fixed.type->linearise(&c->fixed, 1, c->guess.state, KEEP_INTERIORS, c->means, &c->group,
                                 error));
    close_period(e, c->guess, c->group->ends, c->gap, c->means);
    if (e->p.discrete) return MSS_OK;
    TRY(c->fixed.type->flow_directions(
        c->group, &(FlowDirections){whole, whole + e->p.n, c->flow + e->size}, error));
    for (size_t i = 0; i < e->size; i++)
        c->flow[i] = c->guess.period * whole[e->p.n] * whole[i] * unit_of(e->p.dynamics.units, i) /
                     e->scales[i];
    return MSS_OK;
}

/* A root of an absent species has an infinite slope, which nothing ever multiplies. */
static mss_status freeze_cusps(Closure *c, double *probe, Error *error) {
    const OrbitEquations *e = c->equations;
    SCOPED_BY(jacobian_free) Jacobian jacobian = {0};
    for (Part part = {0}; (part.first += part.count) < e->size;) {
        part = part_at(e->p.dynamics, part.first);
        if (max_abs(part.count, c->guess.state + part.first) > 0 ||
            max_abs(part.count, c->gap + part.first) > 0)
            continue;
        if (!jacobian.state) TRY(jacobian_init(&jacobian, e->p.dynamics, error));
        jacobian_move(&jacobian, c->guess.state);
        for (size_t i = 0; i < e->p.n; i++) probe[i] = i - part.first < part.count;
        jacobian_apply(&jacobian, false, 1, probe, probe);
        bool infinite = !all_finite(e->p.n, probe);
        for (size_t i = 0; i < part.count; i++) c->frozen[part.first + i] = infinite;
    }
    return MSS_OK;
}

static mss_status write_out(Closure *c, Error *error) {
    size_t size = c->equations->size;
    double *matrix = new_zeros(2 * size, size);
    c->pivots = new_array(size, sizeof *c->pivots);
    if (!matrix) return OUT_OF_MEMORY(error);
    c->factor = matrix + size * size;
    for (size_t i = 0; i < size; i++) c->factor[i * size + i] = 1;
    c->decay = 0;
    mss_status status =
        c->pivots ? closure_forward(c, size, c->factor, NULL, NULL, error) : OUT_OF_MEMORY(error);
    c->matrix = matrix;
    for (size_t k = 0; k < size * size; k++) matrix[k] = c->factor[k % size * size + k / size];
    for (size_t i = 0; i < size; i++) c->decay = fmax(c->decay, fabs(matrix[i * size + i]));
    if (!c->equations->regime || c->decay == 0) c->decay = 1;
    for (size_t i = 0; i < size; i++) matrix[i * size + i] -= c->decay * c->frozen[i];
    return status;
}

/* The preconditioner stands for the inverse of A over a time in which all that is resolved decays.
 * It magnifies the rounding along a total by that time. */
static mss_status prepare_large(Closure *c, Error *error) {
    const OrbitEquations *e = c->equations;
    if (!e->regime) return MSS_OK;
    double rate;
    TRY(e->p.type->fastest_rate(&e->p, 1, c->guess.state, &rate, error));
    c->decay = rate > 0 && isfinite(rate) ? rate : 1;
    if (!stiff_part_possible(c->regime->smooth.model)) return MSS_OK;
    mss_status status = stiff_part_init(&c->stiff_part, c->regime->smooth, c->guess.state, error);
    if (status != MSS_OK) return is_out_of_memory(error) ? status : MSS_OK;
    c->decay *= e->totals.count || e->shifts ? 1e-7 : 1e-11;
    return prepare_preconditioner(c, 1 / c->decay, error);
}

mss_status closure_init(Closure *c, const OrbitEquations *e, OrbitGuess guess, Error *error) {
    size_t n = e->p.n, size = e->size, all = objective_count(e),
           borders = e->totals.count + (e->section != FIXED_PERIOD);
    *c = (Closure){e,
                   guess,
                   .border_count = borders,
                   .decay = 1,
                   .solvable = true,
                   .spaces = {{.n = size}, {.n = size}},
                   .preconditioner.use = FOR_ONE_VECTOR};
    if (e->shifts) borders += MSS_DIRECTIONS;
    c->guess.state = new_zeros(2 * n + 1 + 3 * size + 2 * all + borders * (2 * size + 1), 1);
    if (!c->guess.state) return OUT_OF_MEMORY(error);
    double *whole = c->guess.state + n;
    c->gap = whole + n + 1, c->means = c->gap + size, c->flow = c->means + all,
    c->frozen = c->flow + size + all;
    c->rows = c->frozen + size, c->columns = c->rows + borders * size,
    c->row_scales = c->columns + borders * size;
    copy_doubles(c->guess.state, guess.state, n);
    TRY(e->regime ? linearise_steady_state(c, error) : linearise_period(c, whole, error));
    if (!all_finite(size, c->gap)) return blow_up(n, guess.state, error);
    TRY(freeze_cusps(c, whole, error));
    for (size_t i = 0; i < size; i++)
        if (e->turns[i] == ANY_TURN) c->frozen[i] = 1, c->flow[i] = 0;
    TRY(size <= (e->regime ? DENSE_STEADY : DENSE_CYCLE) ? write_out(c, error)
                                                         : prepare_large(c, error));
    TRY(set_borders(c, error));
    add_shift_borders(c);
    if (c->matrix) closure_shift(c, 0);
    return MSS_OK;
}

void closure_free(Closure *c) {
    linearised_drop(c->group);
    propagator_free(&c->fixed);
    jacobian_free(&c->jacobian);
    stiff_factor_free(&c->preconditioner);
    stiff_part_free(&c->stiff_part);
    subspace_free(&c->spaces[0]);
    subspace_free(&c->spaces[1]);
    free(c->regime);
    free(c->guess.state);
    free(c->matrix);
    free(c->pivots);
    free(c->scratch);
    *c = (Closure){0};
}
