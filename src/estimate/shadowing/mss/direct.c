/* Solves the reduced system of direct.h directly, in parallel over the segments.
 *
 * They are taken in parts of eight. Each part eliminates all its blocks but the last, which leaves
 * a front between that one and the last of the part before. Cyclic reduction solves for these
 * borders, and each part then solves for its inside. That takes 2.7 times the arithmetic of one
 * Cholesky factorisation from end to end, and has the same bits however the parts are shared out.
 */
#include "estimate/shadowing/mss/direct.h"
#include "base/linalg.h"
#include "estimate/shadowing/mss/solver.h"

/* Some values of gamma at once. */
typedef struct {
    ReducedSystem system;
    SegmentSpace space;
    size_t count;
    const double *gammas;
    double *solutions; /* (count, sides, K N) */
    Reduction reduction;
    double **kept;   /* (parts) for each gamma and block: its factor's triangle, and then c */
    double *carried; /* (parts + 1, count, sides, N) B^T y of each part's first segment */
    Tally condensed, solved; /* parts on the way to their fronts, and tasks on the way back */
} DirectSolve;

typedef struct {
    DirectSolve *direct;
    size_t index, first, end;
    size_t inner_end; /* the last part has no border after it */
    ReducedBlock *blocks;
} DirectPart;

static DirectPart own_part(DirectSolve *direct, size_t own_index) {
    SegmentSpace space = direct->space;
    size_t first = space.first + own_index * space.split.unit;
    size_t end = size_min(first + space.split.unit, space.count);
    return (DirectPart){direct, first / space.split.unit,  first,
                        end,    end - (end < space.count), NULL};
}

static size_t rank_of(const DirectSolve *direct, size_t i) {
    return i < direct->space.count ? direct->system.op->images[i].rows : 0;
}

static size_t triangle_size(size_t rank) {
    return rank * (rank + 1) / 2;
}

/* Of the blocks from the part's first up to `end`, for one gamma. */
static size_t kept_size(const DirectPart *part, size_t end) {
    size_t size = 0;
    for (size_t i = part->first; i < end; i++)
        size += triangle_size(rank_of(part->direct, i)) +
                part->direct->system.sides * rank_of(part->direct, i);
    return size;
}

static double *kept_at(const DirectPart *part, size_t rung, size_t i) {
    return part->direct->kept[part->index] + rung * kept_size(part, part->inner_end) +
           kept_size(part, i);
}

static double *carried_at(const DirectSolve *direct, size_t part, size_t rung) {
    return direct->carried + (part * direct->count + rung) * direct->system.sides * direct->space.n;
}

/* ---- From the blocks of a part to its front. */

/* The front of block i, or an empty one after the last block. Keeps c. */
static void next_front(const DirectPart *part, size_t rung, size_t i, double *front) {
    const DirectSolve *direct = part->direct;
    size_t sides = direct->system.sides, rank = rank_of(direct, i),
           left = i ? rank_of(direct, i - 1) : 0;
    size_t order = left + rank + sides;
    if (i == direct->space.count) {
        zero_doubles(front, order * order);
        return;
    }
    block_front(&part->blocks[i - part->first], sides, direct->gammas[rung], front);
    for (size_t k = 0; i == part->first && k < left; k++) /* only a first front is read up here */
        for (size_t j = left; j < left + rank; j++) front[k * order + j] = front[j * order + k];
    if (i == part->inner_end) return;
    double *c = kept_at(part, rung, i) + triangle_size(rank);
    for (size_t side = 0; side < sides; side++)
        copy_doubles(c + side * rank, front + (left + rank + side) * order + left, rank);
}

static mss_status eliminate_inside(void *context, size_t rung, Error *error) {
    const DirectPart *part = context;
    Reduction *r = &part->direct->reduction;
    size_t order = 2 * r->widest + r->sides;
    SCRATCH(front, 3 * order + 2 * r->widest, order);
    if (!front) return OUT_OF_MEMORY(error);
    double *joined = front + order * order, *next = joined + order * order,
           *pivot = next + order * order;
    next_front(part, rung, part->first, front);
    for (size_t i = part->first; i < part->inner_end && !r->singular[rung]; i++) {
        Joint joint = {r->widths[part->index], rank_of(part->direct, i),
                       rank_of(part->direct, i + 1), r->sides};
        next_front(part, rung, i + 1, next);
        if (!join_fronts(joint, front, next, pivot, joined)) r->singular[rung] = true;
        double *triangle = kept_at(part, rung, i), *spare = front;
        for (size_t j = 0; j < joint.middle; j++)
            for (size_t k = 0; k <= j; k++) *triangle++ = pivot[j * joint.middle + k];
        front = joined, joined = spare;
    }
    size_t size = front_size(r, part->index, part->index + 1);
    copy_doubles(r->fronts[part->index] + rung * size, front, size);
    return MSS_OK;
}

static mss_status prepare_block(void *context, size_t k, Error *error) {
    const DirectPart *part = context;
    return reduce_block(&part->direct->system, part->first + k, &part->blocks[k], error);
}

static mss_status condense_part(void *context, size_t index, Error *error) {
    DirectSolve *direct = context;
    const Control *control = direct->space.control;
    DirectPart part = own_part(direct, index);
    size_t width = part.end - part.first, rank = direct->reduction.widest;
    if (control_stopped(control)) return PAUSED(error);
    part.blocks = new_array(width, sizeof *part.blocks);
    direct->kept[part.index] = new_doubles(direct->count, kept_size(&part, part.inner_end));
    mss_status status = part.blocks && direct->kept[part.index] ? MSS_OK : OUT_OF_MEMORY(error);
    if (status == MSS_OK)
        status = parallel_if_large(control, rank * rank * direct->space.n, width, prepare_block,
                                   &part, error);
    if (status == MSS_OK)
        status = parallel_if_large(control, rank * rank * rank, direct->count, eliminate_inside,
                                   &part, error);
    for (size_t k = 0; part.blocks && k < width; k++) free(part.blocks[k].gram);
    free(part.blocks);
    tally_done(&direct->condensed, index);
    return status;
}

/* ---- From the borders of a part to its inside. */

typedef struct {
    double *factor;     /* (widest, widest) */
    double *y, *change; /* (sides, widest) */
    double *vectors;    /* (sides, N) */
} BlockScratch;

/* x (sides, rank) = H_i^-1 x, where H_i is what the elimination left of D_i. */
static void divide(const DirectPart *part, const double *triangle, size_t rank, BlockScratch room,
                   double *x) {
    for (size_t j = 0; j < rank; j++)
        for (size_t k = 0; k <= j; k++) room.factor[j * rank + k] = *triangle++;
    cholesky_solve(rank, room.factor, part->direct->system.sides, x);
}

/* u_i = H_i^-1 (c_i + E_i u_{i-1}), in the place of c_i. */
static void go_forwards(const DirectPart *part, size_t rung, BlockScratch room) {
    const ReducedSystem *system = &part->direct->system;
    const double *before = border_solution(&part->direct->reduction, part->index, rung);
    for (size_t i = part->first; i < part->inner_end; i++) {
        size_t rank = rank_of(part->direct, i);
        double *triangle = kept_at(part, rung, i), *u = triangle + triangle_size(rank);
        if (i > 0) {
            from_basis(system, i - 1, before, room.vectors);
            multiply(A_BT, system->sides, rank, system->op->space.n, 1, room.vectors,
                     system->op->images[i].values, 1, u);
        }
        divide(part, triangle, rank, room, u);
        before = u;
    }
}

/* y_i = u_i + H_i^-1 E_{i+1}^T y_{i+1} */
static void go_backwards(const DirectPart *part, size_t rung, BlockScratch room) {
    const DirectSolve *direct = part->direct;
    const ReducedSystem *system = &direct->system;
    size_t length = system->sides * direct->space.n;
    double *carried = carried_at(direct, part->index, rung);
    double *solutions = direct->solutions + rung * system->sides * space_size(direct->space);
    if (part->inner_end < part->end)
        carry_back(system, part->inner_end,
                   border_solution(&direct->reduction, part->index + 1, rung), carried);
    else
        zero_doubles(carried, length);
    for (size_t i = part->inner_end; i-- > part->first;) {
        size_t rank = rank_of(direct, i);
        const double *triangle = kept_at(part, rung, i);
        to_basis(system, i, system->sides, carried, room.y);
        divide(part, triangle, rank, room, room.y);
        add_scaled(system->sides * rank, 1, triangle + triangle_size(rank), room.y);
        copy_doubles(room.vectors, carried, length);
        carry_back(system, i, room.y, carried);
        expand_block(system, i, direct->gammas[rung], room.y, room.vectors, room.change, solutions);
    }
}

static mss_status solve_inside(void *context, size_t index, Error *error) {
    DirectSolve *direct = context;
    size_t rung = index % direct->count, widest = direct->reduction.widest,
           sides = direct->system.sides;
    if (direct->reduction.singular[rung]) return MSS_OK;
    DirectPart part = own_part(direct, index / direct->count);
    SCRATCH(factor, widest * (widest + 2 * sides) + sides * direct->space.n, 1);
    if (!factor) return OUT_OF_MEMORY(error);
    zero_doubles(factor, widest * widest);
    double *y = factor + widest * widest;
    BlockScratch room = {factor, y, y + sides * widest, y + 2 * sides * widest};
    go_forwards(&part, rung, room);
    go_backwards(&part, rung, room);
    tally_done(&direct->solved, index);
    return MSS_OK;
}

static mss_status expand_border(void *context, size_t index, Error *error) {
    (void)error;
    DirectSolve *direct = context;
    size_t rung = index % direct->count;
    DirectPart part = own_part(direct, index / direct->count);
    if (direct->reduction.singular[rung] || part.inner_end == part.end) return MSS_OK;
    SCRATCH(room, direct->system.sides, direct->reduction.widest);
    if (!room) return OUT_OF_MEMORY(error);
    expand_block(&direct->system, part.inner_end, direct->gammas[rung],
                 border_solution(&direct->reduction, part.index + 1, rung),
                 carried_at(direct, part.index + 1, rung), room,
                 direct->solutions + rung * direct->system.sides * space_size(direct->space));
    return MSS_OK;
}

/* ---- The whole. */

static mss_status solve_parts(DirectSolve *direct, Meter meter, Error *error) {
    SegmentSpace space = direct->space;
    Split parts = direct->reduction.split;
    size_t own = split_end(parts) - split_first(parts), tasks = own * direct->count;
    size_t each = direct->system.sides * direct->reduction.widest * space.n;
    size_t passed = direct->count * direct->system.sides * space.n;
    /* The way back only substitutes, and takes about a quarter of the time. */
    direct->condensed = (Tally){meter_part(meter, 0, 3, 4), .count = own};
    direct->solved = (Tally){meter_part(meter, 3, 4, 4), .count = tasks};
    TRY(parallel_if_large(space.control, 64 * tasks * each, own, condense_part, direct, error));
    TRY(reduction_solve(&direct->reduction, error));
    TRY(parallel_if_large(space.control, 32 * tasks * each, tasks, solve_inside, direct, error));
    TRY(ranks_swap(parts.ranks,
                   parcel_before(space, passed, carried_at(direct, split_first(parts), 0)),
                   parcel_after(space, passed, carried_at(direct, split_end(parts), 0)), error));
    return parallel_if_large(space.control, tasks * each, tasks, expand_border, direct, error);
}

/* *regular counts the gammas before the first at which the system is singular. */
static mss_status solve_gammas(const ReducedSystem *system, size_t count, const double *gammas,
                               Meter meter, double *solutions, size_t *regular, Error *error) {
    SegmentSpace space = system->op->space;
    size_t parts = ceil_div(space.count, space.split.unit);
    DirectSolve direct = {
        *system,
        space,
        count,
        gammas,
        solutions,
        .kept = new_array(parts, sizeof(double *)),
        .carried = new_doubles((parts + 1) * count, size_product(system->sides, space.n))};
    mss_status status = reduction_init(&direct.reduction, space.control, space.split,
                                       system->op->images, count, system->sides, error);
    if (status == MSS_OK)
        status = direct.kept && direct.carried ? solve_parts(&direct, meter, error)
                                               : OUT_OF_MEMORY(error);
    for (*regular = 0;
         status == MSS_OK && *regular < count && !direct.reduction.singular[*regular];)
        ++*regular;
    for (size_t part = 0; direct.kept && part < parts; part++) free(direct.kept[part]);
    free(direct.kept);
    free(direct.carried);
    reduction_free(&direct.reduction);
    return status;
}

static void close_system(ReducedSystem *system) {
    free(system->fetched);
}

static mss_status open_system(ReducedSystem *system, const Preconditioner *pc, size_t sides,
                              const double *right_sides, Error *error) {
    const Operator *op = pc->op;
    SegmentSpace space = op->space;
    const Matrix *last = &op->ranges[space.end - 1];
    size_t n = space.n, rank = space.first ? op->ranges[space.first - 1].rows : 0;
    *system = (ReducedSystem){pc, op, sides, right_sides, new_doubles(sides + rank, n)};
    if (!system->fetched) return OUT_OF_MEMORY(error);
    for (size_t side = 0; side < sides; side++) {
        double *b = (double *)right_sides + (side * space.count + space.end - 1) * n;
        TRY(ranks_swap(space.split.ranks, parcel_after(space, n, b),
                       parcel_before(space, n, system->fetched + side * n), error));
    }
    return ranks_swap(space.split.ranks, parcel_after(space, last->rows * n, last->values),
                      parcel_before(space, rank * n, system->fetched + sides * n), error);
}

mss_status solve_directly(const Preconditioner *pc, double gamma, size_t count,
                          const double *right_sides, double *solutions, Error *error) {
    SCOPED_BY(close_system) ReducedSystem system = {0};
    size_t regular;
    TRY(open_system(&system, pc, count, right_sides, error));
    TRY(solve_gammas(&system, 1, &gamma, silent_meter(), solutions, &regular, error));
    return regular ? MSS_OK : FAIL(error, MSS_FAILED, SINGULAR_SYSTEM, gamma);
}

/* Each gamma keeps about rank^2 numbers for each segment. Those at once may take as much as the
 * operator does, or as is little in any case. The run can pause between them. */
static size_t gammas_at_once(const Operator *op) {
    static const double LITTLE = 16e6;
    double rank = (double)most_rows(op->images, op->space.count), count = (double)op->space.count;
    double factors = (op->type->reduced ? 2 : 1) * count * rank * (double)op->space.n;
    return (size_t)fmin(fmax(factors, LITTLE) / (count * rank * rank), MOST_GAMMAS);
}

static mss_status solve_ladder(Solve *solve, const Preconditioner *pc, RungOutcome *outcome,
                               Error *error) {
    const Ladder *ladder = &solve->plan.ladder;
    const Control *control = solve->space.control;
    SCOPED_BY(close_system) ReducedSystem system = {0};
    *outcome = RUNG_SOLVED;
    TRY(open_system(&system, pc, solve->right_side_count, solve->right_sides, error));
    for (size_t first, regular; (first = solve->solved / system.sides) < ladder->count;) {
        size_t count = size_min(gammas_at_once(pc->op), ladder->count - first);
        Meter meter = meter_part(meter_of(control, SOLVE_PROGRESS), (double)first,
                                 (double)(first + count), (double)ladder->count);
        mss_status status =
            solve_gammas(&system, count, ladder->gammas + first, meter,
                         solve->solutions + solve->solved * solve->size, &regular, error);
        TRY(ranks_settle(solve->space.split.ranks, IN_PASS, status, error));
        solve->solved += regular * system.sides;
        if (regular < count) {
            *outcome = RUNG_SINGULAR;
            return FAIL(error, MSS_OK, SINGULAR_SYSTEM, ladder->gammas[first + regular]);
        }
        if (first + count < ladder->count && control_paused(control)) return PAUSED(error);
    }
    return MSS_OK;
}

const SolverType direct_solver = {
    .name = "direct", .needs_factors = true, .whole_ladder = true, .run = solve_ladder};
