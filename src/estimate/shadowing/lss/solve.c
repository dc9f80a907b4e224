/* The constraints A x = b on the unknowns x = (v, xi), and their Schur complement.
 *
 * Row m of A is v_{m+1} - Phi_m v_m - xi_m f_m, where xi_m is the integral of eta over interval m.
 * What is minimised is x . D^-1 x with a diagonal D, so x = D A^T w, and
 *
 *     (A D A^T + gamma H) w = b,
 *
 * where H holds each interval's share of a segment. That matrix is block tridiagonal. */
#include "base/linalg.h"
#include "estimate/shadowing/lss/lss.h"

/* An x is (K M + 1, N + 1), with xi_m after v_m. The last xi is zero. A w is (K M, N). */
static inline size_t unknown_count(const Intervals *grid) {
    return size_product(grid->count + 1, grid->segments->n + 1);
}

static inline size_t constraint_count(const Intervals *grid) {
    return size_product(grid->count, grid->segments->n);
}

typedef struct {
    const Intervals *grid;
    double alpha, gamma;
    Recurrence matrix;
} Schur;

/* v's part along the flow dies away in the time alpha / |f|. That must be short, or the ends of the
 * trajectory and gamma take over from eta. Tying it to the segment keeps alpha free of units. */
#define DILATION_TIME 0.125 /* in segments */

double dilation_weight(const Intervals *grid) {
    double squares = 0;
    for (size_t m = 0; m < grid->count; m++) {
        const double *flow = interval_at(grid, m).flow;
        squares += dot_in_order(grid->segments->n, flow, flow);
    }
    return DILATION_TIME * grid->segments->propagator.duration *
           sqrt(squares / (double)grid->count);
}

/* In segments. */
static double length_of(const Intervals *grid, size_t m) {
    return grid->lengths[m % grid->per_segment] / grid->segments->propagator.duration;
}

/* The entries of D for v_m, by the trapezoidal rule, and for xi_m. */
static double freedom_of_v(const Intervals *grid, size_t m) {
    return 2 / ((m ? length_of(grid, m - 1) : 0) + (m < grid->count ? length_of(grid, m) : 0));
}

static double freedom_of_xi(const Schur *schur, size_t m) {
    if (schur->alpha == 0) return 0;
    double ratio = schur->grid->segments->propagator.duration / schur->alpha;
    return length_of(schur->grid, m) * ratio * ratio;
}

/* Entry m of gamma H. */
static double slack_at(const Schur *schur, size_t m) {
    return schur->gamma * length_of(schur->grid, m);
}

/* *singular says whether rounding has made the matrix indefinite. */
static mss_status schur_factor(const Schur *schur, Meter meter, bool *singular, Error *error) {
    const Intervals *grid = schur->grid;
    size_t n = grid->segments->n;
    for (size_t m = 0; m < grid->count; m++) {
        if (control_stopped(grid->segments->propagator.control)) return PAUSED(error);
        const double *flow = interval_at(grid, m).flow;
        double *block = schur->matrix.factors + m * n * n;
        for (size_t k = 0; k < n; k++) {
            add_scaled(n, freedom_of_xi(schur, m) * flow[k], flow, block + k * n);
            block[k * n + k] += freedom_of_v(grid, m + 1) + slack_at(schur, m);
        }
        *singular = !recurrence_factor(&schur->matrix, m);
        if (*singular) return FAIL(error, MSS_FAILED, SINGULAR_SYSTEM, schur->gamma);
        meter_count(meter, m + 1, grid->count);
    }
    return MSS_OK;
}

/* w = A x */
static void apply_constraints(const Intervals *grid, const double *x, double *w) {
    size_t n = grid->segments->n;
    for (size_t m = 0; m < grid->count; m++, x += n + 1, w += n) {
        Interval at = interval_at(grid, m);
        copy_doubles(w, x + n + 1, n);
        multiply(A_BT, 1, n, n, -1, x, at.phi, 1, w);
        add_scaled(n, -x[n], at.flow, w);
    }
}

/* x = A^T w */
static void apply_constraints_transposed(const Intervals *grid, const double *w, double *x) {
    size_t n = grid->segments->n;
    zero_doubles(x, n);
    for (size_t m = 0; m < grid->count; m++, x += n + 1, w += n) {
        Interval at = interval_at(grid, m);
        multiply(A_B, 1, n, n, -1, w, at.phi, 1, x);
        x[n] = -dot_in_order(n, at.flow, w);
        copy_doubles(x + n + 1, w, n);
    }
    x[n] = 0;
}

/* x = D x */
static void apply_freedoms(const Schur *schur, double *x) {
    size_t n = schur->grid->segments->n;
    for (size_t m = 0; m <= schur->grid->count; m++, x += n + 1) {
        scale_by(n, freedom_of_v(schur->grid, m), x);
        x[n] *= freedom_of_xi(schur, m);
    }
}

/* ---- T times a sensitivity is g . x + g0. With x = D A^T w, the tangent form solves for the b of
 * each parameter. The adjoint form has A D g on the right, once for each objective, and then takes
 * the product of w and b. */

typedef struct {
    Schur schur;
    double *gradients; /* (J) of x: g */
    double *offsets;   /* (J, P, K) g0 */
    double *solutions; /* (R) of w */
    double *unknowns;  /* (R) of x */
} SchurSolve;

static void schur_solve_free(SchurSolve *solve) {
    free(solve->schur.matrix.factors);
    free(solve->gradients);
    free(solve->offsets);
    free(solve->solutions);
    free(solve->unknowns);
}

/* The objective's own integral, and eta (J - mean). */
static void read_intervals(const Intervals *grid, size_t j, double *g, double *offsets) {
    const Segments *segments = grid->segments;
    size_t n = segments->n, parameters = grid->selection->parameter_count;
    double mean = objective_mean(segments, grid->selection->objectives[j]);
    for (size_t m = 0; m < grid->count; m++, g += n + 1) {
        Interval at = interval_at(grid, m);
        copy_doubles(g, at.gradients + j * n, n);
        g[n] = has_flow_direction(&segments->motion.neutrals) ? at.ends[j] - mean : 0;
        for (size_t p = 0; p < parameters; p++)
            offsets[p * segments->count + m / grid->per_segment] += at.offsets[j * parameters + p];
    }
}

/* The dilation of what the end of each segment removes. */
static void read_jumps(const Intervals *grid, size_t j, double *g, double *offsets) {
    const Segments *segments = grid->segments;
    const Neutrals *neutrals = &segments->motion.neutrals;
    size_t n = segments->n, count = segments->count;
    for (size_t symmetry = 0; symmetry < neutrals->symmetry_count; symmetry++) {
        const double *weights = jump_weights(&grid->dilations, segments, j, symmetry);
        for (size_t i = 0; i < count; i++) {
            size_t last = (i + 1) * grid->per_segment - 1;
            const double *jump = jump_at(grid, i, symmetry);
            double weight = weights[i];
            if (neutrals->symmetries[symmetry].kind == SYMMETRY_FLOW)
                weight -= interval_at(grid, last).ends[j];
            add_scaled(n, weight, jump, g + last * (n + 1));
            for (size_t p = 0; p < grid->selection->parameter_count; p++)
                offsets[p * count + i] += weight * jump[n + p];
        }
    }
}

/* x is scratch. */
static void make_right_side(const SchurSolve *solve, size_t r, double *right, double *x) {
    const Intervals *grid = solve->schur.grid;
    size_t n = grid->segments->n;
    if (grid->selection->adjoint_form) {
        copy_doubles(x, solve->gradients + r * unknown_count(grid), unknown_count(grid));
        apply_freedoms(&solve->schur, x);
        apply_constraints(grid, x, right);
    } else {
        for (size_t m = 0; m < grid->count; m++)
            copy_doubles(right + m * n, interval_at(grid, m).drives + r * n, n);
    }
}

/* rest = b - A x - gamma H w, where it comes in as b. left is scratch for a w. */
static void subtract_solution(const SchurSolve *solve, size_t r, double *rest, double *left) {
    const Intervals *grid = solve->schur.grid;
    size_t n = grid->segments->n, rows = constraint_count(grid);
    const double *w = solve->solutions + r * rows;
    apply_constraints(grid, solve->unknowns + r * unknown_count(grid), left);
    add_scaled(rows, -1, left, rest);
    for (size_t m = 0; m < grid->count; m++)
        add_scaled(n, -slack_at(&solve->schur, m), w + m * n, rest + m * n);
}

/* The Schur complement squares the condition number of A. A second round, on what the first has
 * left of the right side, wins those digits back. */
static mss_status solve_one(void *context, size_t r, Error *error) {
    const SchurSolve *solve = context;
    const Intervals *grid = solve->schur.grid;
    size_t size = unknown_count(grid), rows = constraint_count(grid);
    if (control_stopped(grid->segments->propagator.control)) return PAUSED(error);
    SCOPED double *x = new_doubles(2, size);
    if (!x) return OUT_OF_MEMORY(error);
    double *w = x + size;
    for (size_t round = 0; round < 2; round++) {
        make_right_side(solve, r, w, x);
        if (round) subtract_solution(solve, r, w, x);
        recurrence_solve(&solve->schur.matrix, w, x);
        apply_constraints_transposed(grid, w, x);
        apply_freedoms(&solve->schur, x);
        add_scaled(rows, 1, w, solve->solutions + r * rows);
        add_scaled(size, 1, x, solve->unknowns + r * size);
    }
    return MSS_OK;
}

/* schur_solve_free is safe after a failure. */
static mss_status solve_at(const Intervals *grid, double gamma, Meter meter, SchurSolve *solve,
                           bool *singular, Error *error) {
    const Selection *selection = grid->selection;
    size_t n = grid->segments->n, size = unknown_count(grid), sides = right_side_count(selection),
           shares = size_product(selection->parameter_count, grid->segments->count);
    *singular = false;
    double *factors = new_zeros(grid->count + 1, n * n + 1);
    *solve =
        (SchurSolve){{grid, dilation_weight(grid), gamma,
                      .matrix = {n, grid->count, grid->numbers, grid->width, .factors = factors}},
                     new_zeros(selection->objective_count, size),
                     new_zeros(selection->objective_count, shares),
                     new_zeros(sides, constraint_count(grid)),
                     new_zeros(sides, size)};
    if (!factors || !solve->gradients || !solve->offsets || !solve->solutions || !solve->unknowns)
        return OUT_OF_MEMORY(error);
    double *weights = factors + (grid->count + 1) * n * n;
    for (size_t m = 0; m < grid->count; m++) weights[m] = freedom_of_v(grid, m);
    solve->schur.matrix.weights = weights;
    for (size_t j = 0; j < selection->objective_count; j++) {
        double *g = solve->gradients + j * size, *offsets = solve->offsets + j * shares;
        read_intervals(grid, j, g, offsets);
        read_jumps(grid, j, g, offsets);
    }
    TRY(schur_factor(&solve->schur, meter, singular, error));
    return parallel_if_large(grid->segments->propagator.control, 8 * sides * size * n, sides,
                             solve_one, solve, error);
}

/* Segment i's part of g . x, or of w . b. */
static double segment_product(const SchurSolve *solve, size_t j, size_t p, size_t i) {
    const Intervals *grid = solve->schur.grid;
    size_t n = grid->segments->n, first = i * grid->per_segment, size = unknown_count(grid);
    if (!grid->selection->adjoint_form)
        return dot_in_order(grid->per_segment * (n + 1),
                            solve->gradients + j * size + first * (n + 1),
                            solve->unknowns + p * size + first * (n + 1));
    double sum = 0;
    for (size_t m = first; m < first + grid->per_segment; m++)
        sum += dot_in_order(n, solve->solutions + j * constraint_count(grid) + m * n,
                            interval_at(grid, m).drives + p * n);
    return sum;
}

mss_status lss_shares(const Intervals *grid, double gamma, Meter meter, double *shares,
                      bool *singular, Error *error) {
    size_t count = grid->segments->count, parameters = grid->selection->parameter_count,
           pairs = grid->selection->objective_count * parameters;
    SCOPED_BY(schur_solve_free) SchurSolve solve = {0};
    TRY(solve_at(grid, gamma, meter, &solve, singular, error));
    for (size_t pair = 0; pair < pairs; pair++)
        for (size_t i = 0; i < count; i++)
            shares[pair * count + i] =
                (segment_product(&solve, pair / parameters, pair % parameters, i) +
                 solve.offsets[pair * count + i]) /
                grid->segments->propagator.duration;
    return MSS_OK;
}

/* The residual afresh, and the slack. scratch is two x. It is left with what is minimised: x
 * itself, or in the adjoint form the defect D (g - A^T w). */
static void judge(const SchurSolve *solve, size_t r, double *scratch, Solution *solution) {
    const Intervals *grid = solve->schur.grid;
    size_t n = grid->segments->n, size = unknown_count(grid), rows = constraint_count(grid);
    const double *w = solve->solutions + r * rows;
    double *other = scratch + size, penalty = 0;
    make_right_side(solve, r, other, scratch);
    double squares = dot_in_order(rows, other, other);
    subtract_solution(solve, r, other, scratch);
    solution->residuals[r] = squares > 0 ? sqrt(dot_in_order(rows, other, other) / squares) : 0;
    apply_constraints_transposed(grid, w, other);
    if (grid->selection->adjoint_form) {
        scale_by(size, -1, other);
        add_scaled(size, 1, solve->gradients + r * size, other);
    }
    copy_doubles(scratch, other, size);
    apply_freedoms(&solve->schur, scratch);
    for (size_t m = 0; m < grid->count; m++)
        penalty += slack_at(&solve->schur, m) * dot_in_order(n, w + m * n, w + m * n);
    if (penalty > 0)
        solution->slack =
            fmax(solution->slack, penalty / (penalty + dot_in_order(size, scratch, other)));
}

static void keep_junctions(const SchurSolve *solve, size_t r, const double *x, double *multipliers,
                           Solution *solution) {
    const Intervals *grid = solve->schur.grid;
    size_t n = grid->segments->n, count = grid->segments->count, parts = grid->per_segment;
    const double *w = solve->solutions + r * constraint_count(grid);
    double *directions = solution->directions + r * (count + 1) * n;
    bool adjoint = grid->selection->adjoint_form;
    multipliers += r * count * n;
    for (size_t i = 0; i <= count; i++)
        copy_doubles(directions + i * n, x + i * parts * (n + 1), n);
    for (size_t i = 0; i < count; i++)
        copy_doubles(multipliers + i * n, w + ((i + 1) * parts - 1) * n, n);
    for (size_t i = 0; i < count + !adjoint; i++)
        solution->lengths[r * (count + 1) + i] =
            norm(n, (adjoint ? multipliers : directions) + i * n);
}

mss_status lss_solution(const Intervals *grid, double gamma, Solution *solution, Error *error) {
    static const double SPOILED = 1e-4;
    size_t sides = right_side_count(grid->selection), count = grid->segments->count,
           n = grid->segments->n;
    solution->directions = new_doubles(sides, (2 * count + 1) * n);
    if (!solution->directions) return OUT_OF_MEMORY(error);
    double *multipliers = solution->directions + sides * (count + 1) * n;
    solution->multipliers = multipliers;
    SCOPED double *scratch = new_doubles(2, unknown_count(grid));
    if (!scratch) return OUT_OF_MEMORY(error);
    Meter meter = meter_of(grid->segments->propagator.control, ANSWER_PROGRESS);
    SCOPED_BY(schur_solve_free) SchurSolve solve = {0};
    TRY(solve_at(grid, gamma, meter, &solve, &(bool){false}, error));
    for (size_t r = 0; r < sides; r++) {
        judge(&solve, r, scratch, solution);
        keep_junctions(&solve, r, scratch, multipliers, solution);
        if (!(solution->residuals[r] <= SPOILED))
            return FAIL(error, MSS_FAILED, SPOILED_SOLUTION, solution->residuals[r]);
    }
    return MSS_OK;
}
