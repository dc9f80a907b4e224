#include "estimate/shadowing/operator/operator.h"

#include <stdio.h>

#include "estimate/shadowing/segments/sharing.h"

const OperatorType *operator_named(const char *name) {
    const OperatorType *types[] = {&matrix_free_operator, &dense_operator, &low_rank_operator};
    for (size_t i = 0; i < sizeof types / sizeof types[0]; i++)
        if (strcmp(name, types[i]->name) == 0) return types[i];
    return NULL;
}

mss_status operator_init(Operator *op, Segments *segments, double rank_tolerance, Error *error) {
    *op = (Operator){.segments = segments,
                     .space =
                         segment_space(segments->split, segments->n, segments->propagator.control),
                     .rank_tolerance = rank_tolerance,
                     .built = new_array(segments->group_count, sizeof(bool)),
                     .ranges = new_array(segments->count, sizeof(Matrix)),
                     .images = new_array(segments->count, sizeof(Matrix))};
    return op->built && op->ranges && op->images ? MSS_OK : OUT_OF_MEMORY(error);
}

void operator_choose(Operator *op, const OperatorType *type) {
    op->type = type;
    op->unit_size = type->by_group ? op->segments->propagator.group_size : 1;
    op->chosen = true;
}

void operator_free(Operator *op) {
    free(op->built);
    matrices_free(op->ranges, op->space.count);
    matrices_free(op->images, op->space.count);
    *op = (Operator){0};
}

mss_status operator_share(Operator *op, Error *error) {
    char name[16] = "";
    if (!op->space.split.ranks.last) return MSS_OK;
    if (op->chosen) snprintf(name, sizeof name, "%s", op->type->name);
    TRY(ranks_broadcast(op->space.split.ranks, 0, sizeof name, name, error));
    if (!*name) return MSS_OK;
    operator_choose(op, operator_named(name));
    if (op->type->reduced) TRY(share_heights(op->space.split, op->ranges, error));
    return share_heights(op->space.split, op->images, error);
}

/* The factors, the preconditioner, and what the direct solver keeps for a few values of gamma. */
double operator_bytes(const OperatorType *type, size_t n, size_t segment_count, size_t rank) {
    double r = (double)rank;
    return 8 * (double)segment_count *
           ((type->reduced ? 2.7 : 1.7) * r * (double)n + 2 * r * r +
            (type->reduced ? 2 : 1) * r * fmin((double)n, 4 * r));
}
