#include "estimate/shadowing/mss/solver.h"

#include <math.h>

#include "base/linalg.h"

const SolverType *solver_named(const char *name) {
    const SolverType *types[] = {&pcg_solver, &direct_solver};
    for (size_t i = 0; i < sizeof types / sizeof types[0]; i++)
        if (strcmp(name, types[i]->name) == 0) return types[i];
    return NULL;
}

mss_status solve_init(Solve *solve, const SolvePlan *plan, size_t right_side_count,
                      SegmentSpace space, Error *error) {
    size_t systems = plan->ladder.count * right_side_count;
    *solve = (Solve){.plan = *plan,
                     .space = space,
                     .right_side_count = right_side_count,
                     .size = space_size(space),
                     .right_sides = new_doubles(right_side_count, space_size(space)),
                     .solutions = space_zeros(space, systems),
                     .residuals = new_array(systems, sizeof(Matrix)),
                     .residual = space_zeros(space, plan->width),
                     .direction = space_zeros(space, plan->width),
                     .products = new_zeros(plan->width, 1)};
    if (solve->right_sides && solve->solutions && solve->residuals && solve->residual &&
        solve->direction && solve->products)
        return MSS_OK;
    return OUT_OF_MEMORY(error);
}

mss_status solve_lengthen(Solve *solve, size_t rungs, Error *error) {
    size_t before = system_count(solve), systems = rungs * solve->right_side_count;
    if (systems <= before) return MSS_OK;
    Matrix *residuals = realloc(solve->residuals, systems * sizeof *residuals);
    if (!residuals) return OUT_OF_MEMORY(error);
    solve->residuals = residuals;
    memset(residuals + before, 0, (systems - before) * sizeof *residuals);
    double *solutions = space_zeros(solve->space, systems);
    if (!solutions) return OUT_OF_MEMORY(error);
    space_copy(solve->space, before, solutions, solve->solutions);
    free(solve->solutions);
    solve->solutions = solutions;
    solve->plan.ladder.count = rungs;
    return MSS_OK;
}

void solve_free(Solve *solve) {
    free(solve->right_sides);
    free(solve->solutions);
    matrices_free(solve->residuals, system_count(solve));
    free(solve->residual);
    free(solve->direction);
    free(solve->products);
    free(solve->basis.values);
    *solve = (Solve){0};
}

mss_status apply_regularised(const Preconditioner *pc, double gamma, const double *w, double *v,
                             double *out, Error *error) {
    TRY(apply_s(pc->op, w, v, out, error));
    return add_regularisation(pc, pc->op->space, gamma, w, out, error);
}

/* ---- Preconditioned conjugate gradients. Each gamma starts from the solution for the one before.
 * Systems that iterate side by side share their visits to the segments, and no number. */

typedef struct {
    Solve *solve;
    const Preconditioner *pc;
    SegmentSpace space;
    double gamma, right_norm;
    const double *right;
    double *w, *residual, *direction, *product;
    Matrix *history;
    double *image, *v; /* scratch, (K N) and (K N + N) */
} SystemIteration;

static mss_status append(Matrix *matrix, size_t columns, double **row, Error *error) {
    double *values = realloc(matrix->values, size_product((matrix->rows + 1) * 8, columns));
    if (!values) return OUT_OF_MEMORY(error);
    matrix->values = values;
    *row = values + matrix->rows++ * columns;
    return MSS_OK;
}

typedef struct {
    const SystemIteration *it;
    double length; /* along the direction; 0 to stay */
} Move;

/* Leaves M r in the image, and sums r . M r and r . r. */
static mss_status move_part(const void *context, SegmentSpace part, double *sums, Error *error) {
    const Move *move = context;
    const SystemIteration *it = move->it;
    if (move->length != 0) {
        space_combine(part, move->length, it->direction, 1, it->w);
        space_combine(part, -move->length, it->image, 1, it->residual);
    }
    TRY(precondition(it->pc, part, it->gamma, 1, it->residual, it->image, error));
    sums[0] = own_dot(part, it->residual, it->image);
    sums[1] = own_dot(part, it->residual, it->residual);
    return MSS_OK;
}

static mss_status move_by(const SystemIteration *it, double length, double sums[2], Error *error) {
    Move move = {it, length};
    return space_pass(it->space, pass_with(it->pc, (SpacePass){move_part, &move, .count = 2}), sums,
                      error);
}

/* The basis holds the earlier residuals, orthonormal in the inner product of M. */
static mss_status reorthogonalize(const SystemIteration *it, double sums[2], Error *error) {
    Solve *solve = it->solve;
    double *row, product;
    for (size_t j = 0; j < solve->basis.rows; j++) {
        const double *earlier = solve->basis.values + j * solve->size;
        TRY(space_dot(it->space, earlier, it->image, &product, error));
        space_combine(it->space, -product, earlier, 1, it->residual);
    }
    TRY(move_by(it, 0, sums, error));
    TRY(append(&solve->basis, solve->size, &row, error));
    space_combine(it->space, sums[0] > 0 ? 1 / sqrt(sums[0]) : 1, it->residual, 0, row);
    return MSS_OK;
}

/* To a new residual, and from that the next direction and the entry in the history. */
static mss_status turn(const SystemIteration *it, double length, Error *error) {
    double *entry, sums[2];
    TRY(move_by(it, length, sums, error));
    if (it->solve->plan.reorthogonalize) TRY(reorthogonalize(it, sums, error));
    space_combine(it->space, 1, it->image, it->history->rows ? sums[0] / *it->product : 0,
                  it->direction);
    *it->product = sums[0];
    TRY(append(it->history, 1, &entry, error));
    *entry = sums[1] == 0 ? 0 : sqrt(sums[1]) / it->right_norm;
    return MSS_OK;
}

static mss_status begin(const SystemIteration *it, Error *error) {
    Solve *solve = it->solve;
    matrices_clear(&solve->basis, 1);
    space_copy(it->space, 1, it->residual, it->right);
    if (solve->solved >= solve->right_side_count) {
        space_copy(it->space, 1, it->w, it->w - solve->right_side_count * solve->size);
        TRY(apply_regularised(it->pc, it->gamma, it->w, it->v, it->image, error));
        space_combine(it->space, -1, it->image, 1, it->residual);
    }
    return turn(it, 0, error);
}

static mss_status curve_part(const void *context, SegmentSpace part, double *sum, Error *error) {
    const SystemIteration *it = context;
    TRY(add_regularisation(it->pc, part, it->gamma, it->direction, it->image, error));
    *sum = own_dot(part, it->direction, it->image);
    return MSS_OK;
}

/* The image is S times the direction. Only that product can be stopped, and nothing has changed
 * before it. */
static mss_status step(const SystemIteration *it, Error *error) {
    double curvature;
    TRY(space_pass(it->space, pass_with(it->pc, (SpacePass){curve_part, it, .count = 1}),
                   &curvature, error));
    double length = *it->product / curvature;
    if (!(length > 0 && isfinite(length)))
        return FAIL(error, MSS_FAILED,
                    "conjugate gradients broke down; " ILL_CONDITIONED
                    ", and test the model's adjoint with `mss check`");
    return turn(it, length, error);
}

static double last_residual(const SystemIteration *it) {
    return it->history->values[it->history->rows - 1];
}

/* Keeps those that have not converged, in their order, and counts them. */
static size_t keep_unconverged(size_t count, SystemIteration *all) {
    size_t kept = 0;
    for (size_t k = 0; k < count; k++)
        if (!(last_residual(&all[k]) <= all[k].solve->plan.tolerance)) all[kept++] = all[k];
    return kept;
}

static RungOutcome judge(const SystemIteration *it, Error *error) {
    size_t iterations = it->history->rows - 1;
    if (iterations < it->solve->plan.max_iterations) return RUNG_SOLVED;
    return FAIL(error, RUNG_OUT_OF_ITERATIONS,
                "the solve did not converge: the residual is %.2g after %zu iterations at "
                "gamma = %g; raise solver.max_iterations or solver.gamma%s",
                last_residual(it), iterations, it->gamma,
                it->pc->block_count && it->pc->plan.modes ? ", or solver.modes" : "");
}

/* The share of its digits that the slowest system has won, which rises about evenly. */
static double digits_won(size_t count, const SystemIteration *all) {
    double worst = 0;
    for (size_t k = 0; k < count; k++) worst = fmax(worst, last_residual(&all[k]));
    return log(worst) / log(all->solve->plan.tolerance);
}

static mss_status iterate(size_t count, SystemIteration *all, Visit *visits, RungOutcome *outcome,
                          Error *error) {
    Solve *solve = all->solve;
    const Control *control = solve->space.control;
    Meter meter = meter_part(meter_of(control, SOLVE_PROGRESS), (double)solve->solved,
                             (double)iterating_end(solve), (double)system_count(solve));
    double won = 0;
    for (bool stepped = false; (count = keep_unconverged(count, all)); stepped = true) {
        for (size_t k = 0; k < count; k++) {
            *outcome = judge(&all[k], error);
            if (*outcome != RUNG_SOLVED) return MSS_OK;
            visits[k] = (Visit){all[k].direction, all[k].v, all[k].image};
        }
        won = fmax(won, digits_won(count, all));
        meter_show(meter, won);
        if (stepped && control_paused(control)) return PAUSED(error);
        TRY(visit_segments(all->pc->op, count, visits, error));
        for (size_t k = 0; k < count; k++) TRY(step(&all[k], error));
    }
    meter_show(meter, 1);
    solve->solved = iterating_end(solve);
    matrices_clear(&solve->basis, 1);
    return MSS_OK;
}

/* scratch is (width, 2 K N + N). */
static mss_status take_up(Solve *solve, const Preconditioner *pc, size_t system, double *scratch,
                          SystemIteration *it, Error *error) {
    size_t size = solve->size, place = system % solve->plan.width;
    *it = (SystemIteration){.solve = solve,
                            .pc = pc,
                            .space = solve->space,
                            .gamma = solve->plan.ladder.gammas[system / solve->right_side_count],
                            .right = solve->right_sides + system % solve->right_side_count * size,
                            .w = solve->solutions + system * size,
                            .residual = solve->residual + place * size,
                            .direction = solve->direction + place * size,
                            .product = solve->products + place,
                            .history = &solve->residuals[system],
                            .image = scratch + place * (2 * size + solve->space.n)};
    it->v = it->image + size;
    TRY(space_dot(it->space, it->right, it->right, &it->right_norm, error));
    it->right_norm = sqrt(it->right_norm);
    return it->history->rows ? MSS_OK : begin(it, error);
}

static mss_status run_pcg(Solve *solve, const Preconditioner *pc, RungOutcome *outcome,
                          Error *error) {
    *outcome = RUNG_SOLVED;
    size_t width = solve->plan.width;
    SCOPED SystemIteration *all = new_array(width, sizeof *all);
    SCOPED Visit *visits = new_array(width, sizeof *visits);
    SCOPED double *scratch = new_doubles(width, 2 * solve->size + solve->space.n);
    if (!all || !visits || !scratch) return OUT_OF_MEMORY(error);
    size_t end = (solve->solved / solve->right_side_count + 1) * solve->right_side_count;
    while (*outcome == RUNG_SOLVED && solve->solved < end) {
        size_t count = iterating_end(solve) - solve->solved;
        for (size_t k = 0; k < count; k++)
            TRY(take_up(solve, pc, solve->solved + k, scratch, &all[k], error));
        TRY(iterate(count, all, visits, outcome, error));
    }
    return MSS_OK;
}

const SolverType pcg_solver = {.name = "pcg", .run = run_pcg};

/* ---- The state. */

static void declare_vectors(SegmentWork *part, const char *name, size_t count, size_t n,
                            double *vectors) {
    declare_segment_array(part, (SegmentArray){name, SHAPE(count, EACH_SEGMENT, n),
                                               .numbers = vectors, .spread = true});
}

static mss_status declare_iterations(Solve *solve, SegmentWork *part) {
    size_t width = solve->plan.width, n = solve->space.n,
           rows = solve->residuals[solve->solved].rows;
    declare_vectors(part, "cg/residual", width, n, solve->residual);
    declare_vectors(part, "cg/direction", width, n, solve->direction);
    work_array(&part->work, "cg/product", SHAPE(width), solve->products);
    if (!solve->plan.reorthogonalize || part->work.status != MSS_OK) return part->work.status;
    if (part->work.resumed) TRY(matrix_resize(&solve->basis, rows, solve->size, part->work.error));
    declare_vectors(part, "cg/basis", rows, n, solve->basis.values);
    return part->work.status;
}

mss_status solve_declare(Solve *solve, SegmentLayout layout, bool with_right_sides,
                         const Work *outer) {
    size_t systems = system_count(solve), sides = solve->right_side_count, n = solve->space.n;
    SegmentWork histories = block_work(outer, "solver/", systems);
    work_count(&histories.work, "solved", &solve->solved, systems);
    declare_stack(&histories,
                  (MatrixStack){"history_lengths", "histories", SIZE_MAX, 0, solve->residuals});
    TRY(histories.work.status);
    bool iterating = solve->plan.width && solve->solved < systems &&
                     most_rows(solve->residuals + solve->solved, systems - solve->solved);
    size_t begun = iterating ? iterating_end(solve) : solve->solved;
    if (most_rows(solve->residuals + begun, systems - begun) ||
        (solve->plan.type->whole_ladder && solve->solved % sides))
        return work_damaged(&histories.work, "solved");
    SegmentWork part = segment_work(outer, "solver/", layout, NULL, NULL);
    size_t stored = size_min(declared_rows(&part.work, "solutions", begun), systems);
    if (with_right_sides) declare_vectors(&part, "rights", sides, n, solve->right_sides);
    declare_vectors(&part, "solutions", size_max(stored, begun), n, solve->solutions);
    return iterating ? declare_iterations(solve, &part) : part.work.status;
}
