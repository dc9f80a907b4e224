#include "estimate/shadowing/mss/direct.h"

#include "base/linalg.h"

static const double *range_of(const ReducedSystem *system, size_t i) {
    return i < system->op->space.first ? system->fetched + system->sides * system->op->space.n
                                       : system->op->ranges[i].values;
}

static const double *right_side(const ReducedSystem *system, size_t side, size_t i) {
    SegmentSpace space = system->op->space;
    return i < space.first ? system->fetched + side * space.n
                           : system->right_sides + (side * space.count + i) * space.n;
}

void to_basis(const ReducedSystem *system, size_t i, size_t count, const double *vectors,
              double *out) {
    const Operator *op = system->op;
    if (op->type->reduced)
        multiply(A_BT, count, op->ranges[i].rows, op->space.n, 1, vectors, range_of(system, i), 0,
                 out);
    else
        copy_doubles(out, vectors, count * op->space.n);
}

void from_basis(const ReducedSystem *system, size_t i, const double *y, double *vectors) {
    const Operator *op = system->op;
    if (op->type->reduced)
        multiply(A_B, system->sides, op->space.n, op->ranges[i].rows, 1, y, range_of(system, i), 0,
                 vectors);
    else
        copy_doubles(vectors, y, system->sides * op->space.n);
}

void carry_back(const ReducedSystem *system, size_t i, const double *y, double *vectors) {
    const Matrix *image = &system->op->images[i];
    multiply(A_B, system->sides, system->op->space.n, image->rows, 1, y, image->values, 0, vectors);
}

static mss_status find_excess(const ReducedSystem *system, size_t i, const ReducedBlock *block,
                              Error *error) {
    const Preconditioner *pc = system->pc;
    size_t modes = pc->left_vectors[i].rows, rank = block->rank;
    SCRATCH(plain, 2 * modes, rank);
    if (!plain) return OUT_OF_MEMORY(error);
    double *weighted = plain + modes * rank;
    to_basis(system, i, modes, pc->left_vectors[i].values, plain);
    copy_doubles(weighted, plain, modes * rank);
    for (size_t j = 0; j < modes; j++)
        scale_by(rank, mode_weight(pc, 0, pc->singular_values[i].values[j]) - 1,
                 weighted + j * rank);
    multiply(AT_B, rank, rank, modes, 1, plain, weighted, 0, block->excess);
    return MSS_OK;
}

/* What the outside of the segment before adds. scratch is (previous_rank). */
static void find_outside(const ReducedSystem *system, size_t i, const ReducedBlock *block,
                         double *scratch) {
    SegmentSpace space = system->op->space;
    size_t rank = block->rank, previous = block->previous_rank;
    copy_doubles(block->outside, block->gram, rank * rank);
    gram_product(rank, previous, -1, block->coupling, 1, block->outside);
    for (size_t side = 0; side < system->sides; side++) {
        const double *b = right_side(system, side, i - 1);
        double *carried = block->carried + side * rank;
        to_basis(system, i - 1, 1, b, scratch);
        multiply(A_BT, 1, rank, space.n, 1, b, system->op->images[i].values, 0, carried);
        multiply(A_BT, 1, rank, previous, -1, scratch, block->coupling, 1, carried);
    }
}

mss_status reduce_block(const ReducedSystem *system, size_t i, ReducedBlock *block, Error *error) {
    const Operator *op = system->op;
    size_t rank = op->images[i].rows, previous = i ? op->images[i - 1].rows : 0,
           sides = system->sides;
    bool has_outside = i > 0 && op->type->reduced, after = system->pc->plan.after;
    double *room =
        new_doubles(rank * ((1 + has_outside + after) * rank + previous + 2 * sides) + previous, 1);
    if (!room) return OUT_OF_MEMORY(error);
    *block = (ReducedBlock){rank, previous, .gram = room, .coupling = room + rank * rank};
    block->inside = block->coupling + rank * previous;
    room = block->inside + sides * rank;
    gram_product(rank, op->space.n, 1, op->images[i].values, 0, block->gram);
    if (i > 0) to_basis(system, i - 1, rank, op->images[i].values, block->coupling);
    for (size_t side = 0; side < sides; side++)
        to_basis(system, i, 1, right_side(system, side, i), block->inside + side * rank);
    if (has_outside) {
        block->outside = room;
        block->carried = room + rank * rank;
        room = block->carried + sides * rank;
        find_outside(system, i, block, room);
    }
    if (!after) return MSS_OK;
    block->excess = room;
    return find_excess(system, i, block, error);
}

void block_front(const ReducedBlock *block, size_t sides, double gamma, double *front) {
    size_t rank = block->rank, left = block->previous_rank, order = left + rank + sides;
    double share = 1 / (1 + gamma);
    zero_doubles(front, order * order);
    for (size_t j = 0; j < rank; j++) {
        double *row = front + (left + j) * order, *own = row + left;
        for (size_t k = 0; k < left; k++) row[k] = -block->coupling[j * left + k];
        for (size_t k = 0; k < rank; k++) own[k] = block->gram[j * rank + k];
        own[j] += 1 + gamma;
        if (block->outside) add_scaled(rank, -share, block->outside + j * rank, own);
        if (block->excess) add_scaled(rank, gamma, block->excess + j * rank, own);
    }
    for (size_t side = 0; side < sides; side++) {
        double *c = front + (left + rank + side) * order + left;
        copy_doubles(c, block->inside + side * rank, rank);
        if (block->carried) add_scaled(rank, share, block->carried + side * rank, c);
    }
}

/* Outside the range, a w_i = b_i + B_{i+1}^T y_{i+1}. */
void expand_block(const ReducedSystem *system, size_t i, double gamma, double *y, double *carried,
                  double *scratch, double *solutions) {
    const Operator *op = system->op;
    size_t n = op->space.n, size = space_size(op->space), rank = op->images[i].rows;
    const double *w = y;
    if (op->type->reduced) {
        for (size_t side = 0; side < system->sides; side++)
            add_scaled(n, 1, right_side(system, side, i), carried + side * n);
        to_basis(system, i, system->sides, carried, scratch);
        add_scaled(system->sides * rank, -1 / (1 + gamma), scratch, y);
        multiply(A_B, system->sides, n, rank, 1, y, op->ranges[i].values, 1 / (1 + gamma), carried);
        w = carried;
    }
    for (size_t side = 0; side < system->sides; side++)
        copy_doubles(solutions + side * size + i * n, w + side * n, n);
}
