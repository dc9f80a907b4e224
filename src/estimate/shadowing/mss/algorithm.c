/* Preconditioned multiple shooting shadowing (Shawki and Papadakis), from top to bottom.
 *
 * The shadowing direction is the smallest v = (v_0, ..., v_K) that is continuous from segment to
 * segment:
 *
 *     v_{i+1} = Phi_i v_i + b_i,    or    A v = b.
 *
 * The smallest one is v = A^T w, where w solves the Schur complement S w = b with S = A A^T. */
#include <math.h>

#include "base/linalg.h"
#include "estimate/shadowing/mss/shooting.h"

static mss_status open_shooting(Method *method, Error *error) {
    Shooting *s = (Shooting *)method;
    const MethodRequest *request = &method->request;
    method->segments->split.ranks = shooting_ranks(request);
    LinearisationPlan linear = plan_linearisation(request, method->segments->count);
    linear.worthwhile_rank = worthwhile_rank(method);
    PreconditionerPlan modes = plan_preconditioner(request, method->segments->count);
    TRY(linearisation_init(&s->linearisation, &linear, method->segments, request->selection,
                           error));
    return preconditioner_init(&s->preconditioner, &modes, &s->linearisation.op, error);
}

static void close_shooting(Method *method) {
    Shooting *s = (Shooting *)method;
    solve_free(&s->solve);
    preconditioner_free(&s->preconditioner);
    linearisation_free(&s->linearisation);
}

/* ---- 1. Linearise each segment.
 *
 * Phi_i is the tangent over segment i, followed by the projection that removes the flow and any
 * other neutral direction (operator.c). b_i is the same for the response to a parameter, and g_i is
 * how the integral of an objective depends on v_i (forcing.c). The first group shows how Phi_i is
 * best stored. */

static mss_status choose_on_first_group(Shooting *s, Error *error) {
    return linearise_first_group(&s->linearisation, error);
}

static mss_status linearise(Shooting *s, Error *error) {
    TRY(linearise_rest(&s->linearisation, error));
    s->base.linearised = true;
    return MSS_OK;
}

/* ---- 2. Precondition.
 *
 * The large eigenvalues of S come from the directions that a segment stretches. So block i of M
 * shrinks the l leading left singular vectors U_i of Phi_i, and leaves the others:
 *
 *     M_i = U_i Sigma_i^-2 U_i^T + (I - U_i U_i^T). */

static mss_status build_preconditioner(Shooting *s, Error *error) {
    return preconditioner_build(&s->preconditioner, error);
}

/* ---- 3. Regularise, and solve (S + gamma R) w = b.
 *
 * gamma lifts the small eigenvalues, which come from near-tangencies. R = M^-1 is the paper's
 * (gamma I + M S) w = M b, and R = I regularises before preconditioning.
 *
 * The tangent form has one right side b for each parameter. The adjoint form has A g in its place,
 * one for each objective. They give the same sensitivity, since the matrix is symmetric. */

static mss_status make_right_sides(const Linearisation *lin, double *right_sides, Error *error) {
    const Selection *selection = lin->forcing.selection;
    size_t size = space_size(lin->op.space);
    if (!selection->adjoint_form) {
        space_copy(lin->op.space, selection->parameter_count, right_sides, lin->forcing.drives);
        return MSS_OK;
    }
    SCOPED double *g = new_doubles(size + lin->segments->n, 1);
    if (!g) return OUT_OF_MEMORY(error);
    for (size_t j = 0; j < selection->objective_count; j++) {
        forcing_gradient(&lin->forcing, lin->segments, j, g);
        TRY(apply_a(&lin->op, g, right_sides + j * size, error));
    }
    return MSS_OK;
}

/* A solve that is resumed in the adjoint form has its right sides. */
static mss_status begin_solve(Shooting *s, Error *error) {
    if (s->base.solving && s->base.request.selection->adjoint_form) return MSS_OK;
    if (!s->base.solving) TRY(shooting_open_solve(s, error));
    TRY(make_right_sides(&s->linearisation, s->solve.right_sides, error));
    if (space_finite(s->solve.space, s->solve.right_side_count, s->solve.right_sides))
        return MSS_OK;
    return FAIL(error, MSS_FAILED, DERIVATIVE_NOT_FINITE);
}

/* A solve that is resumed may have rungs that only lack their shares. */
static mss_status solve_further(Shooting *s, Error *error) {
    Solve *solve = &s->solve;
    s->base.solving = true;
    TRY(solve_lengthen(solve, s->base.request.ladder.count, error));
    s->base.histories = solve->residuals;
    size_t wanted = solve->plan.type->whole_ladder ? solve->plan.ladder.count : s->base.solved + 1;
    if (solve->solved >= wanted * solve->right_side_count) return MSS_OK;
    return solve->plan.type->run(solve, &s->preconditioner, &s->base.outcome, error);
}

static const double *multipliers_at(const Shooting *s, size_t rung) {
    return s->solve.solutions + rung * s->solve.right_side_count * s->solve.size;
}

/* ---- 4. Recover v = A^T w.
 *
 * It minimises |v|^2 + gamma w . R w. In the adjoint form it is w that shadows, and v is its defect
 * g - A^T w. scratch is (K + 1, N). */

static mss_status find_lengths(const Shooting *s, const double *vector, double *lengths,
                               Error *error) {
    SegmentSpace space = s->solve.space;
    size_t last = split_owner(space.split, space.count - 1);
    bool has_end = !s->base.request.selection->adjoint_form && last == space.split.ranks.own;
    for (size_t i = space.first; i < space.end + has_end; i++)
        lengths[i] = norm(space.n, vector + i * space.n);
    TRY(split_share(space.split, 1, 1, lengths, error));
    return ranks_broadcast(space.split.ranks, last, sizeof *lengths, lengths + space.count, error);
}

static mss_status find_slack(const Shooting *s, double gamma, const double *w, const double *v,
                             double *scratch, double *slack, Error *error) {
    SegmentSpace space = s->solve.space;
    size_t last = split_owner(space.split, space.count - 1), size = s->solve.size;
    double penalty, squares,
        end = last == space.split.ranks.own ? dot(space.n, v + size, v + size) : 0;
    space_combine(space, 0, w, 0, scratch);
    TRY(add_regularisation(&s->preconditioner, space, gamma, w, scratch, error));
    TRY(space_dot(space, w, scratch, &penalty, error));
    TRY(space_dot(space, v, v, &squares, error));
    TRY(ranks_broadcast(space.split.ranks, last, sizeof end, &end, error));
    *slack = fmax(*slack, penalty / (penalty + squares + end));
    return MSS_OK;
}

static mss_status recover(const Shooting *s, double gamma, size_t r, Solution *solution,
                          double *scratch, Error *error) {
    const Linearisation *lin = &s->linearisation;
    SegmentSpace space = s->solve.space;
    size_t size = s->solve.size;
    const double *w = solution->multipliers + r * size, *right = s->solve.right_sides + r * size;
    double *v = solution->directions + r * (size + space.n), missed, wanted;
    TRY(apply_regularised(&s->preconditioner, gamma, w, v, scratch, error));
    space_combine(space, -1, right, 1, scratch);
    TRY(space_dot(space, scratch, scratch, &missed, error));
    TRY(space_dot(space, right, right, &wanted, error));
    solution->residuals[r] = wanted > 0 ? sqrt(missed) / sqrt(wanted) : 0;
    bool adjoint = lin->forcing.selection->adjoint_form;
    if (adjoint) {
        forcing_gradient(&lin->forcing, lin->segments, r, scratch);
        space_combine(space, 1, scratch, -1, v);
        if (split_holds(space.split, space.count - 1)) scale_by(space.n, -1, v + size);
    }
    TRY(find_lengths(s, adjoint ? w : v, solution->lengths + r * (space.count + 1), error));
    TRY(find_slack(s, gamma, w, v, scratch, &solution->slack, error));
    if (solution->residuals[r] <= fmax(100 * s->solve.plan.tolerance, 1e-5)) return MSS_OK;
    return FAIL(error, MSS_FAILED, SPOILED_SOLUTION, solution->residuals[r]);
}

static mss_status find_solution(Method *method, size_t rung, Solution *solution, Error *error) {
    Shooting *s = (Shooting *)method;
    solution->multipliers = multipliers_at(s, rung);
    solution->directions =
        new_doubles(s->solve.right_side_count, s->solve.size + method->segments->n);
    SCOPED double *scratch = new_doubles(s->solve.size + method->segments->n, 1);
    if (!scratch || !solution->directions) return OUT_OF_MEMORY(error);
    for (size_t r = 0; r < s->solve.right_side_count; r++)
        TRY(recover(s, method->request.ladder.gammas[rung], r, solution, scratch, error));
    return shooting_examine(s, solution, error);
}

/* ---- 5. The sensitivity.
 *
 * With its time-dilation term it is linear in v. Segment i has the share
 *
 *     (g_i . v_i + g0_i) / Delta T,    or in the adjoint form    (w_i . b_i + g0_i) / Delta T.
 *
 * These take `count` sets of solutions (count, R, K N), and give shares (count, J, P, K). */

static mss_status tangent_products(const Linearisation *lin, size_t count, const double *solutions,
                                   double *shares, Error *error) {
    size_t n = lin->segments->n, segments = lin->segments->count, length = (segments + 1) * n;
    size_t objectives = lin->forcing.selection->objective_count;
    size_t parameters = lin->forcing.selection->parameter_count;
    SCOPED double *v = new_doubles(length, 1), *g = new_doubles(objectives, length);
    if (!v || !g) return OUT_OF_MEMORY(error);
    for (size_t j = 0; j < objectives; j++)
        forcing_gradient(&lin->forcing, lin->segments, j, g + j * length);
    for (size_t system = 0; system < count * parameters; system++) {
        TRY(apply_a_transposed(&lin->op, solutions + system * segments * n, v, error));
        for (size_t j = 0; j < objectives; j++) {
            size_t row = (system / parameters * objectives + j) * parameters + system % parameters;
            for (size_t i = lin->op.space.first; i < lin->op.space.end; i++)
                shares[row * segments + i] = dot(n, g + j * length + i * n, v + i * n);
        }
    }
    return MSS_OK;
}

static mss_status shares_of(const Linearisation *lin, size_t count, const double *solutions,
                            double *shares, Error *error) {
    const Selection *selection = lin->forcing.selection;
    const Segments *segments = lin->segments;
    size_t objectives = selection->objective_count, parameters = selection->parameter_count;
    TRY(selection->adjoint_form
            ? forcing_drive_products(&lin->forcing, lin->segments, count * objectives, solutions,
                                     shares, error)
            : tangent_products(lin, count, solutions, shares, error));
    size_t rows = count * objectives * parameters;
    for (size_t row = 0; row < rows; row++)
        for (size_t i = lin->op.space.first; i < lin->op.space.end; i++) {
            double *share = shares + row * segments->count + i;
            *share += forcing_offset(&lin->forcing, segments, i, row / parameters % objectives,
                                     row % parameters);
            *share /= segments->propagator.duration;
        }
    return split_share(segments->split, rows, 1, shares, error);
}

static mss_status solve_rungs(Shooting *s, Error *error) {
    TRY(solve_further(s, error));
    size_t first = s->base.solved, end = s->solve.solved / s->solve.right_side_count;
    if (end > first)
        TRY(shares_of(&s->linearisation, end - first, multipliers_at(s, first),
                      rung_shares(&s->base, first), error));
    s->base.solved = end;
    return MSS_OK;
}

static mss_status shares_at(Method *method, double gamma, double *shares, Error *error) {
    const Shooting *s = (const Shooting *)method;
    const Solve *solve = &s->solve;
    if (!direct_possible(&s->preconditioner))
        return FAIL(error, MSS_FAILED, "another gamma needs another iteration");
    SCOPED double *w = new_doubles(solve->right_side_count, solve->size);
    if (!w) return OUT_OF_MEMORY(error);
    TRY(solve_directly(&s->preconditioner, gamma, solve->right_side_count, solve->right_sides, w,
                       error));
    return shares_of(&s->linearisation, 1, w, shares, error);
}

/* ---- The steps in their order. The last is taken again for as long as more rungs are wanted. */

static mss_status advance(Method *method, Error *error) {
    static const double PRECONDITIONER_BEGINS = 0.75;
    const struct {
        mss_status (*compute)(Shooting *s, Error *error);
        const char *label;
        double from, to;
    } stages[] = {
        {choose_on_first_group, "first group", METHOD_BEGINS, LINEARISATION_BEGINS},
        {linearise, LINEARISATION_PROGRESS, LINEARISATION_BEGINS, PRECONDITIONER_BEGINS},
        {build_preconditioner, PRECONDITIONER_PROGRESS, PRECONDITIONER_BEGINS, SOLVE_BEGINS},
        {begin_solve, SOLVE_PROGRESS, SOLVE_BEGINS, METHOD_ENDS},
        {solve_rungs, SOLVE_PROGRESS, SOLVE_BEGINS, METHOD_ENDS}};
    Shooting *s = (Shooting *)method;
    announce_stage(method, stages[s->stage].label, stages[s->stage].from, stages[s->stage].to);
    mss_status status = stages[s->stage].compute(s, error);
    TRY(ranks_settle(method->segments->split.ranks, IN_METHOD, status, error));
    s->stage = size_min(s->stage + 1, sizeof stages / sizeof *stages - 1);
    return MSS_OK;
}

/* The forced integrations outlive a change of the operator. */
static mss_status declare(Method *method, const Work *work) {
    Shooting *s = (Shooting *)method;
    Linearisation *lin = &s->linearisation;
    TRY(forcing_declare(&lin->forcing, lin->segments, work));
    TRY(operator_declare(&lin->op, keeps_factors(s), work));
    TRY(preconditioner_declare(&s->preconditioner, work));
    if (!lin->op.type || !has_solve(method, work, "solver/solved")) return MSS_OK;
    TRY(declare_ladder(method, work->resumed ? NULL : s->solve.plan.type->name, work));
    if (work->resumed) TRY(shooting_open_solve(s, work->error));
    return solve_declare(&s->solve, segments_layout(lin->segments),
                         method->request.selection->adjoint_form, work);
}

static const char *const KEYS[] = {"solver.operator",
                                   "solver.rank_tolerance",
                                   "solver.preconditioner",
                                   "solver.modes",
                                   "solver.sweeps",
                                   "solver.gamma",
                                   "solver.regularize",
                                   "solver.tolerance",
                                   "solver.max_iterations",
                                   "solver.reorthogonalize",
                                   NULL};

const MethodType shooting_method = {.size = sizeof(Shooting),
                                    .keys = KEYS,
                                    .transposes = true,
                                    .plan = plan_shooting,
                                    .open = open_shooting,
                                    .close = close_shooting,
                                    .advance = advance,
                                    .estimate = find_solution,
                                    .shares_at = shares_at,
                                    .declare = declare};
