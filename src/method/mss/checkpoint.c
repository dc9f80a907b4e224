/* The method's stages as entries of a record, and back. */
#include "method/mss/shooting.h"

/* ---- The forced integrations. */

static void save_forcing(const Forcing *forcing, const Segments *segments, Record *record) {
    size_t n = segments->n, count = segments->count,
           read = forcing->selection->objective_count + forcing->dilations.slip_count;
    size_t all = segments->propagator.dynamics.model->parameter_count;
    record_view(record, "/forcing/b", ENTRY_REALS, SHAPE(forcing->driven_count, count, n),
                forcing->drives);
    record_view(record, "/forcing/g", ENTRY_REALS, SHAPE(read, count, n), forcing->gradients);
    record_view(record, "/forcing/g0", ENTRY_REALS, SHAPE(read, count, all), forcing->offsets);
    record_view(record, "/forcing/done", ENTRY_INTEGERS,
                SHAPE(forcing->driven_count + read, segments->group_count), forcing->done);
    dilations_save(&forcing->dilations, segments, "/forcing/readings", record);
}

/* In the order of the record's own selection. */
typedef struct {
    const TextList *parameters, *objectives;
    size_t driven;
    const double *drives, *gradients, *offsets, *done;
} StoredForcing;

static mss_status open_forcing(const Reuse *r, const mss_model *model, size_t slips,
                               StoredForcing *old) {
    size_t n = model->state_size;
    TRY(record_get_texts(r->record, "/result/parameters", &old->parameters, r->error));
    const char *names = reuse_has(r, SOLVED_OBJECTIVES) ? SOLVED_OBJECTIVES : "/result/objectives";
    TRY(record_get_texts(r->record, names, &old->objectives, r->error));
    size_t read = old->objectives->count + slips;
    old->driven = record_extent(r->record, "/forcing/b", 0) ? old->parameters->count : 0;
    TRY(record_get(r->record, "/forcing/b", SHAPE(old->driven, r->old_count, n), &old->drives,
                   r->error));
    TRY(record_get(r->record, "/forcing/g", SHAPE(read, r->old_count, n), &old->gradients,
                   r->error));
    TRY(record_get(r->record, "/forcing/g0", SHAPE(read, r->old_count, model->parameter_count),
                   &old->offsets, r->error));
    return reuse_view(r, "/forcing/done", SHAPE(old->driven + read, r->old_groups), &old->done);
}

static mss_status load_forcing(Forcing *forcing, const Segments *segments, const Reuse *r) {
    const Selection *selection = forcing->selection;
    const mss_model *model = segments->propagator.dynamics.model;
    size_t n = segments->n, all = model->parameter_count, count = segments->count;
    StoredForcing old;
    TRY(open_forcing(r, model, forcing->dilations.slip_count, &old));
    for (size_t p = 0; p < forcing->driven_count; p++) {
        size_t from = find_name(model->parameter_names[selection->parameters[p]],
                                (const char *const *)old.parameters->items, old.driven);
        if (from == old.driven) continue;
        copy_doubles(forcing->drives + p * count * n, old.drives + from * r->old_count * n,
                     r->kept * n);
        copy_doubles(forcing->done + p * segments->group_count, old.done + from * r->old_groups,
                     r->kept_groups);
    }
    for (size_t j = 0; j < selection->objective_count + forcing->dilations.slip_count; j++) {
        size_t from = old.objectives->count + j - selection->objective_count; /* a dilation's */
        if (j < selection->objective_count) {
            from = find_name(model->objective_names[selection->objectives[j]],
                             (const char *const *)old.objectives->items, old.objectives->count);
            if (from == old.objectives->count) continue;
        }
        copy_doubles(forcing->gradients + j * count * n, old.gradients + from * r->old_count * n,
                     r->kept * n);
        copy_doubles(forcing->offsets + j * count * all, old.offsets + from * r->old_count * all,
                     r->kept * all);
        copy_doubles(forcing->done + (forcing->driven_count + j) * segments->group_count,
                     old.done + (old.driven + from) * r->old_groups, r->kept_groups);
    }
    return dilations_load(&forcing->dilations, segments, "/forcing/readings", r);
}

/* ---- The operator and the preconditioner. In a file, what is not built has no rows. */

static Stack factor_stack(const char *path, size_t count, size_t n) {
    return (Stack){"/operator/rank", path, 3, count, n};
}

static void save_operator(const Operator *op, Record *record) {
    record_text(record, "/operator/type", op->type->name);
    if (op->type->stored)
        stack_save(factor_stack("/operator/B", op->space.count, op->space.n), op->images, record);
    if (op->type->reduced)
        stack_save(factor_stack("/operator/Q", op->space.count, op->space.n), op->ranges, record);
}

/* Work is done a unit at a time, so the segments of one have all their matrices or none. */
static bool whole_units(const Matrix *matrices, size_t count, size_t width) {
    for (size_t i = 0; i < count; i++)
        if (!matrices[i].rows != !matrices[i - i % width].rows) return false;
    return true;
}

static mss_status load_operator(Operator *op, Reuse *r) {
    size_t n = op->space.n, group_size = op->segments->propagator.group_size, built = 0;
    const TextList *name;
    TRY(record_get_texts(r->record, "/operator/type", &name, r->error));
    const OperatorType *type = name->count == 1 ? operator_named(name->items[0]) : NULL;
    if (!type) return DAMAGED(r->error, "/operator/type");
    operator_choose(op, type);
    if (!type->stored) return MSS_OK;
    TRY(stack_load(r, factor_stack("/operator/B", r->old_count, n), r->kept, n, op->images));
    if (type->reduced)
        TRY(stack_load(r, factor_stack("/operator/Q", r->old_count, n), r->kept, n, op->ranges));
    if (!whole_units(op->images, r->kept, group_size)) return DAMAGED(r->error, "/operator/rank");
    for (size_t i = 0; i < r->kept; i++) {
        if (!type->reduced && op->images[i].rows % n) return DAMAGED(r->error, "/operator/rank");
        op->built[i / group_size] = op->images[i].rows > 0;
        built += op->images[i].rows > 0;
    }
    if (built) list_add(&r->reused, "the %s operator of %zu segments", type->name, built);
    return MSS_OK;
}

static Stack vector_stack(const Preconditioner *pc, size_t count) {
    return (Stack){"/preconditioner/modes", "/preconditioner/U", 3, count, pc->block_size};
}

static Stack value_stack(size_t count) {
    return (Stack){"/preconditioner/modes", "/preconditioner/sigma", 2, count, 1};
}

static void save_preconditioner(const Preconditioner *pc, Record *record) {
    if (!pc->block_count) return;
    stack_save(vector_stack(pc, pc->block_count), pc->left_vectors, record);
    stack_save(value_stack(pc->block_count), pc->singular_values, record);
}

static mss_status load_preconditioner(Preconditioner *pc, Reuse *r, bool *taken) {
    bool global = pc->plan.source == MODES_OF_A;
    *taken = !pc->block_count || (reuse_has(r, "/preconditioner/modes") &&
                                  (!global || r->old_count == pc->op->space.count));
    if (!*taken || !pc->block_count) return MSS_OK;
    size_t count = global ? 1 : r->old_count, kept = global ? 1 : r->kept;
    TRY(stack_load(r, vector_stack(pc, count), kept, pc->block_size, pc->left_vectors));
    TRY(stack_load(r, value_stack(count), kept, pc->block_size, pc->singular_values));
    if (!whole_units(pc->singular_values, kept, pc->op->unit_size))
        return DAMAGED(r->error, "/preconditioner/modes");
    for (size_t i = 0; i < kept; i++) pc->built[i] = pc->singular_values[i].rows > 0;
    list_add(&r->reused, "the preconditioner");
    return MSS_OK;
}

/* ---- The solve. */

static Stack history_stack(const Solve *solve) {
    return (Stack){"/solver/history_lengths", "/solver/histories", 2, system_count(solve), 1};
}

static void save_solve(const Solve *solve, SegmentSpace space, Record *record) {
    size_t systems = system_count(solve);
    record_text(record, "/solver/method", solve->plan.type->name);
    record_copy(record, "/solver/gammas", SHAPE(solve->plan.ladder.count),
                solve->plan.ladder.gammas);
    record_integer(record, "/solver/solved", solve->solved);
    record_view(record, "/solver/rights", ENTRY_REALS,
                SHAPE(solve->right_side_count, space.count, space.n), solve->right_sides);
    record_view(record, "/solver/solutions", ENTRY_REALS, SHAPE(systems, space.count, space.n),
                solve->solutions);
    stack_save(history_stack(solve), solve->residuals, record);
    if (solve->solved == systems) return;
    record_view(record, "/solver/cg/residual", ENTRY_REALS, SHAPE(solve->size), solve->residual);
    record_view(record, "/solver/cg/direction", ENTRY_REALS, SHAPE(solve->size), solve->direction);
    record_real(record, "/solver/cg/product", solve->product);
    if (solve->basis.rows)
        record_view(record, "/solver/cg/basis", ENTRY_REALS, SHAPE(solve->basis.rows, solve->size),
                    solve->basis.values);
}

static mss_status load_iteration(Solve *solve, const Reuse *r) {
    size_t size = solve->size, entries = solve->residuals[solve->solved].rows;
    solve->iterating = entries > 0;
    TRY(reuse_all(r, "/solver/cg/residual", SHAPE(size), solve->residual));
    TRY(reuse_all(r, "/solver/cg/direction", SHAPE(size), solve->direction));
    TRY(reuse_all(r, "/solver/cg/product", SCALAR, &solve->product));
    if (!solve->iterating || !solve->plan.reorthogonalize) return MSS_OK;
    TRY(matrix_resize(&solve->basis, entries, size, r->error));
    return reuse_all(r, "/solver/cg/basis", SHAPE(entries, size), solve->basis.values);
}

static mss_status load_solve(Shooting *s, Reuse *r) {
    Solve *solve = &s->solve;
    Ladder *ladder = &s->base.request.ladder;
    ladder->count = size_min(size_max(record_extent(r->record, "/solver/gammas", 0), ladder->count),
                             ladder->limit);
    TRY(shooting_open_solve(s, r->error));
    size_t systems = system_count(solve), n = s->base.segments->n;
    TRY(record_get_integer(r->record, "/solver/solved", systems, &solve->solved, r->error));
    TRY(reuse_all(r, "/solver/rights", SHAPE(solve->right_side_count, r->old_count, n),
                  solve->right_sides));
    TRY(reuse_all(r, "/solver/solutions", SHAPE(systems, r->old_count, n), solve->solutions));
    TRY(stack_load(r, history_stack(solve), systems, SIZE_MAX, solve->residuals));
    s->base.rungs_solved = solve->solved / solve->right_side_count;
    list_add(&r->reused, reuse_has(r, "/result/sensitivity") ? "the solution" : "the solve so far");
    return solve->solved == systems ? MSS_OK : load_iteration(solve, r);
}

/* The other groups add to the pilot group's arrays, so that stage saves them all. The forced
 * integrations outlive a change of the operator. */
void shooting_save(const Method *method, MethodStage stage, Record *record) {
    const Shooting *s = (const Shooting *)method;
    const Operator *op = &s->linearisation.op;
    if (stage == METHOD_PILOT) save_forcing(&s->linearisation.forcing, method->segments, record);
    if (stage == METHOD_PILOT && op->chosen) save_operator(op, record);
    if (stage == METHOD_PRECONDITIONER) save_preconditioner(&s->preconditioner, record);
    if (stage == METHOD_SOLVE) save_solve(&s->solve, op->space, record);
}

mss_status shooting_load(Method *method, MethodStage stage, Reuse *reuse, bool *taken) {
    Shooting *s = (Shooting *)method;
    switch (stage) {
    case METHOD_PILOT:
        *taken = reuse_has(reuse, "/forcing/done");
        return *taken ? load_forcing(&s->linearisation.forcing, method->segments, reuse) : MSS_OK;
    case METHOD_LINEARISATION:
        *taken = reuse_has(reuse, "/operator/type");
        return *taken ? load_operator(&s->linearisation.op, reuse) : MSS_OK;
    case METHOD_PRECONDITIONER:
        return load_preconditioner(&s->preconditioner, reuse, taken);
    default:
        *taken = reuse_has(reuse, "/solver/solved") && reuse->old_count == method->segments->count;
        return *taken ? load_solve(s, reuse) : MSS_OK;
    }
}
