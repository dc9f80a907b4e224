#include "estimate/shadowing/mss/direct.h"

#include "base/linalg.h"
#include "base/memory.h"

/* ---- One block. */

/* Loops, since a call of memcpy would take longer than a small block's whole row. */
static inline void put(size_t count, const double *restrict from, double *restrict to) {
    for (size_t k = 0; k < count; k++) to[k] = from[k];
}

static inline void put_sum(size_t count, const double *a, const double *b, double *restrict to) {
    for (size_t k = 0; k < count; k++) to[k] = a[k] + b[k];
}

/* Sorts the rows of both fronts into their middle columns and the others. */
static void assemble(Joint joint, const double *a, const double *b, double *pivot, double *joined) {
    size_t l = joint.left, m = joint.middle, r = joint.right, order = joined_order(joint);
    size_t a_order = l + m + joint.sides, b_order = m + r + joint.sides;
    double *below = pivot + m * m;
    zero_doubles(joined, order * order);
    for (size_t k = 0; k < l; k++, a += a_order, below += m, joined += order) {
        put(l, a, joined);
        put(m, a + l, below);
    }
    for (size_t k = 0; k < m; k++, a += a_order, b += b_order) put_sum(m, a + l, b, pivot + k * m);
    for (size_t k = 0; k < r; k++, b += b_order, below += m, joined += order) {
        put(m, b, below);
        put(r, b + m, joined + l);
    }
    for (size_t k = 0; k < joint.sides;
         k++, a += a_order, b += b_order, below += m, joined += order) {
        put(l, a, joined);
        put_sum(m, a + l, b, below);
        put(r, b + m, joined + l);
    }
}

bool join_fronts(Joint joint, const double *first, const double *second, double *pivot,
                 double *joined) {
    size_t m = joint.middle, order = joined_order(joint);
    assemble(joint, first, second, pivot, joined);
    if (!cholesky(m, pivot)) return false;
    triangular_solve(m, pivot, false, order, pivot + m * m);
    gram_product(order, m, -1, pivot + m * m, 1, joined);
    return true;
}

/* The solution in the middle block from that in the other two. Each is (sides, its size). */
static void solve_middle(Joint joint, const double *pivot, const double *left, const double *right,
                         double *middle) {
    size_t m = joint.middle, sides = joint.sides;
    const double *of_left = pivot + m * m, *of_right = of_left + joint.left * m;
    copy_doubles(middle, of_right + joint.right * m, sides * m);
    multiply(A_B, sides, m, joint.left, -1, left, of_left, 1, middle);
    multiply(A_B, sides, m, joint.right, -1, right, of_right, 1, middle);
    triangular_solve(m, pivot, true, sides, middle);
}

/* ---- The tree. */

mss_status reduction_init(Reduction *r, const Control *control, Split blocks, const Matrix *sizes,
                          size_t systems, size_t sides, Error *error) {
    size_t count = ceil_div(blocks.count, blocks.unit), widest = most_rows(sizes, blocks.count);
    *r = (Reduction){control,
                     {blocks.ranks, count, 1},
                     systems,
                     sides,
                     new_array(count + 1, sizeof(size_t)),
                     widest,
                     new_array(count, sizeof(double *)),
                     new_array(count, sizeof(double *)),
                     new_doubles(size_product(count + 1, systems), size_product(sides, widest)),
                     new_array(systems, sizeof(atomic_bool))};
    if (!r->widths || !r->fronts || !r->pivots || !r->solutions || !r->singular)
        return OUT_OF_MEMORY(error);
    for (size_t j = 1; j < count; j++) r->widths[j] = sizes[j * blocks.unit - 1].rows;
    for (size_t j = split_first(r->split); j < split_end(r->split); j++) {
        r->fronts[j] = new_doubles(systems, front_size(r, j, j + 1));
        if (!r->fronts[j]) return OUT_OF_MEMORY(error);
    }
    return MSS_OK;
}

void reduction_free(Reduction *r) {
    for (size_t j = 0; r->fronts && r->pivots && j < r->split.count; j++) {
        free(r->fronts[j]);
        free(r->pivots[j]);
    }
    free(r->widths);
    free(r->fronts);
    free(r->pivots);
    free(r->solutions);
    free(r->singular);
}

/* One level of the tree. Pair p joins the fronts that start at borders 2 p span and (2 p + 1)
 * span, and falls to the rank that had the first of them. */
typedef struct {
    Reduction *r;
    size_t span, first, count; /* this rank's pairs */
} TreeLevel;

typedef struct {
    size_t left, middle, right;
} Borders;

static Borders borders_of(const TreeLevel *level, size_t pair) {
    size_t left = 2 * pair * level->span;
    return (Borders){left, left + level->span,
                     size_min(left + 2 * level->span, level->r->split.count)};
}

static Joint joint_at(const Reduction *r, Borders at) {
    return (Joint){r->widths[at.left], r->widths[at.middle], r->widths[at.right], r->sides};
}

static TreeLevel level_of(Reduction *r, size_t span) {
    size_t first = ceil_div(split_first(r->split), 2 * span);
    size_t end = ceil_div(size_min(split_end(r->split), r->split.count - span), 2 * span);
    return (TreeLevel){r, span, first, end - size_min(first, end)};
}

/* Whether this rank's last pair has its second front on another rank. */
static bool reaches_out(const TreeLevel *level, Borders *at) {
    if (!level->count) return false;
    *at = borders_of(level, level->first + level->count - 1);
    return !split_holds(level->r->split, at->middle);
}

/* Whether another rank's pair has its second front on this one. */
static bool is_reached(const TreeLevel *level, Borders *at) {
    Split split = level->r->split;
    if (!level->first) return false;
    *at = borders_of(level, level->first - 1);
    return at->middle >= split_first(split) && at->middle < split_end(split);
}

static mss_status pass_fronts(const TreeLevel *level, Error *error) {
    Reduction *r = level->r;
    Parcel sent = {0}, received = {0};
    Borders at;
    if (is_reached(level, &at))
        sent = (Parcel){split_owner(r->split, at.left),
                        r->systems * front_size(r, at.middle, at.right), r->fronts[at.middle]};
    if (reaches_out(level, &at)) {
        size_t size = r->systems * front_size(r, at.middle, at.right);
        r->fronts[at.middle] = new_doubles(size, 1);
        if (!r->fronts[at.middle]) return OUT_OF_MEMORY(error);
        received = (Parcel){split_owner(r->split, at.middle), size, r->fronts[at.middle]};
    }
    return ranks_swap(r->split.ranks, sent, received, error);
}

typedef struct {
    Reduction *r;
    Borders at;
    double *joined;
} FrontPair;

static mss_status join_system(void *context, size_t system, Error *error) {
    (void)error;
    const FrontPair *pair = context;
    Reduction *r = pair->r;
    Borders at = pair->at;
    Joint joint = joint_at(r, at);
    if (!r->singular[system] &&
        !join_fronts(joint, r->fronts[at.left] + system * front_size(r, at.left, at.middle),
                     r->fronts[at.middle] + system * front_size(r, at.middle, at.right),
                     r->pivots[at.middle] + system * pivot_size(joint),
                     pair->joined + system * front_size(r, at.left, at.right)))
        r->singular[system] = true;
    return MSS_OK;
}

static size_t join_operations(const Reduction *r) {
    return r->systems * r->widest * r->widest * r->widest;
}

static mss_status join_pair(void *context, size_t index, Error *error) {
    const TreeLevel *level = context;
    Reduction *r = level->r;
    Borders at = borders_of(level, level->first + index);
    FrontPair pair = {r, at, new_doubles(r->systems, front_size(r, at.left, at.right))};
    r->pivots[at.middle] = new_doubles(r->systems, pivot_size(joint_at(r, at)));
    mss_status status = pair.joined && r->pivots[at.middle]
                            ? parallel_if_large(r->control, join_operations(r), r->systems,
                                                join_system, &pair, error)
                            : OUT_OF_MEMORY(error);
    free(r->fronts[at.left]);
    free(r->fronts[at.middle]);
    r->fronts[at.left] = pair.joined;
    r->fronts[at.middle] = NULL;
    return status;
}

/* Another rank's front may have been singular, and so may hold anything. */
static mss_status share_singular(Reduction *r, Error *error) {
    SCRATCH(regular, r->systems, 1);
    if (!regular) return OUT_OF_MEMORY(error);
    for (size_t system = 0; system < r->systems; system++) regular[system] = !r->singular[system];
    TRY(ranks_least(r->split.ranks, r->systems, regular, error));
    for (size_t system = 0; system < r->systems; system++)
        r->singular[system] = regular[system] == 0;
    return MSS_OK;
}

static mss_status solve_pair(void *context, size_t index, Error *error) {
    (void)error;
    const TreeLevel *level = context;
    const Reduction *r = level->r;
    size_t system = index % r->systems;
    Borders at = borders_of(level, level->first + index / r->systems);
    Joint joint = joint_at(r, at);
    if (!r->singular[system])
        solve_middle(joint, r->pivots[at.middle] + system * pivot_size(joint),
                     border_solution(r, at.left, system), border_solution(r, at.right, system),
                     border_solution(r, at.middle, system));
    return MSS_OK;
}

/* The rank that had the second front of a pair needs the solution on both of its borders. */
static mss_status pass_solutions(const TreeLevel *level, bool right, Error *error) {
    const Reduction *r = level->r;
    size_t size = r->systems * r->sides * r->widest;
    Parcel sent = {0}, received = {0};
    Borders at;
    if (reaches_out(level, &at))
        sent = (Parcel){split_owner(r->split, at.middle), size,
                        border_solution(r, right ? at.right : at.middle, 0)};
    if (is_reached(level, &at))
        received = (Parcel){split_owner(r->split, at.left), size,
                            border_solution(r, right ? at.right : at.middle, 0)};
    return ranks_swap(r->split.ranks, sent, received, error);
}

mss_status reduction_solve(Reduction *r, Error *error) {
    size_t span = 1;
    for (; span < r->split.count; span *= 2) {
        TreeLevel level = level_of(r, span);
        TRY(pass_fronts(&level, error));
        TRY(parallel_if_large(r->control, level.count * join_operations(r), level.count, join_pair,
                              &level, error));
    }
    TRY(share_singular(r, error));
    while (span /= 2) {
        TreeLevel level = level_of(r, span);
        size_t count = level.count * r->systems;
        TRY(parallel_if_large(r->control, count * r->sides * r->widest * r->widest, count,
                              solve_pair, &level, error));
        TRY(pass_solutions(&level, false, error));
        TRY(pass_solutions(&level, true, error));
    }
    return MSS_OK;
}
