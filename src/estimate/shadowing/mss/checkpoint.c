/* The method's stages as entries of a record, and back. */
#include "attractor/thresholds.h"
#include "estimate/shadowing/mss/shooting.h"

/* Vectors (count, K, N) of this space. */
static void save_vectors(const char *path, size_t count, SegmentSpace space, const double *vectors,
                         Record *record) {
    record_view(record, path, ENTRY_REALS, SHAPE(count, space.count, space.n), vectors);
    record_spread(record, path, space.count, space.n);
}

static mss_status load_vectors(const SegmentReuse *r, const char *path, Shape shape,
                               SegmentSpace space, double *vectors) {
    const Entry *entry;
    size_t size = space_size(space), count = shape_count(shape) / size;
    TRY(record_get_entry(r->record, path, shape, &entry, r->error));
    for (size_t k = 0; k < count; k++)
        TRY(reuse_own(r, entry, k * size, space, space.count, vectors + k * size));
    return space_finite(space, count, vectors) ? MSS_OK : DAMAGED(r->error, path);
}

/* One matrix for each segment. */
static void save_matrices(Stack stack, const Matrix *matrices, Record *record) {
    stack_save(stack, matrices, record);
    record_spread(record, stack.values, stack.count,
                  most_rows(matrices, stack.count) * stack.columns);
}

/* ---- The forced integrations. */

static void save_forcing(const Forcing *forcing, const Segments *segments, Record *record) {
    size_t read = forcing->selection->objective_count + forcing->dilations.symmetry_count;
    size_t all = segments->propagator.dynamics.model->parameter_count;
    save_vectors("/forcing/b", forcing->driven_count, forcing->space, forcing->drives, record);
    save_vectors("/forcing/g", read, forcing->space, forcing->gradients, record);
    save_vectors("/forcing/g0", read, space_of_length(forcing->space, all), forcing->offsets,
                 record);
    record_view(record, "/forcing/done", ENTRY_INTEGERS,
                SHAPE(forcing->driven_count + read, segments->group_count), forcing->done);
    dilations_save(&forcing->dilations, segments, "/forcing/readings", record);
}

/* In the order of the record's own selection. */
typedef struct {
    const TextList *parameters, *objectives;
    size_t driven;
    const Entry *drives, *gradients, *offsets;
    const double *done;
} StoredForcing;

static mss_status open_forcing(const SegmentReuse *r, const mss_model *model, size_t symmetries,
                               StoredForcing *old) {
    size_t n = model->state_size;
    TRY(record_get_texts(r->record, "/result/parameters", &old->parameters, r->error));
    const char *names = reuse_has(r, SOLVED_OBJECTIVES) ? SOLVED_OBJECTIVES : "/result/objectives";
    TRY(record_get_texts(r->record, names, &old->objectives, r->error));
    size_t read = old->objectives->count + symmetries;
    old->driven = record_extent(r->record, "/forcing/b", 0) ? old->parameters->count : 0;
    TRY(record_get_entry(r->record, "/forcing/b", SHAPE(old->driven, r->old_count, n), &old->drives,
                         r->error));
    TRY(record_get_entry(r->record, "/forcing/g", SHAPE(read, r->old_count, n), &old->gradients,
                         r->error));
    TRY(record_get_entry(r->record, "/forcing/g0",
                         SHAPE(read, r->old_count, model->parameter_count), &old->offsets,
                         r->error));
    return reuse_view(r, "/forcing/done", SHAPE(old->driven + read, r->old_groups), &old->done);
}

static mss_status load_forcing(Forcing *forcing, const Segments *segments, const SegmentReuse *r) {
    const Selection *selection = forcing->selection;
    const mss_model *model = segments->propagator.dynamics.model;
    size_t n = segments->n, all = model->parameter_count, count = segments->count;
    StoredForcing old;
    TRY(open_forcing(r, model, forcing->dilations.symmetry_count, &old));
    for (size_t p = 0; p < forcing->driven_count; p++) {
        size_t from = find_name(model->parameter_names[selection->parameters[p]],
                                (const char *const *)old.parameters->items, old.driven);
        if (from == old.driven) continue;
        TRY(reuse_own(r, old.drives, from * r->old_count * n, forcing->space, r->kept,
                      forcing->drives + p * count * n));
        copy_doubles(forcing->done + p * segments->group_count, old.done + from * r->old_groups,
                     r->kept_groups);
    }
    for (size_t j = 0; j < selection->objective_count + forcing->dilations.symmetry_count; j++) {
        size_t from = old.objectives->count + j - selection->objective_count; /* a dilation's */
        if (j < selection->objective_count) {
            from = find_name(model->objective_names[selection->objectives[j]],
                             (const char *const *)old.objectives->items, old.objectives->count);
            if (from == old.objectives->count) continue;
        }
        TRY(reuse_own(r, old.gradients, from * r->old_count * n, forcing->space, r->kept,
                      forcing->gradients + j * count * n));
        TRY(reuse_own(r, old.offsets, from * r->old_count * all,
                      space_of_length(forcing->space, all), r->kept,
                      forcing->offsets + j * count * all));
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
        save_matrices(factor_stack("/operator/B", op->space.count, op->space.n), op->images,
                      record);
    if (op->type->reduced)
        save_matrices(factor_stack("/operator/Q", op->space.count, op->space.n), op->ranges,
                      record);
}

/* Work is done a unit at a time, so the segments of one have all their matrices or none. */
static bool whole_units(const Matrix *matrices, size_t count, size_t width) {
    for (size_t i = 0; i < count; i++)
        if (!matrices[i].rows != !matrices[i - i % width].rows) return false;
    return true;
}

static mss_status load_operator(Operator *op, SegmentReuse *r) {
    size_t n = op->space.n, group_size = op->segments->propagator.group_size, built = 0;
    const TextList *name;
    TRY(record_get_texts(r->record, "/operator/type", &name, r->error));
    const OperatorType *type = name->count == 1 ? operator_named(name->items[0]) : NULL;
    if (!type) return DAMAGED(r->error, "/operator/type");
    operator_choose(op, type);
    if (!type->stored || !record_has_group(r->record, "/operator/rank")) return MSS_OK;
    TRY(stack_load_own(r, factor_stack("/operator/B", r->old_count, n), op->space.split, r->kept, n,
                       op->images));
    if (type->reduced)
        TRY(stack_load_own(r, factor_stack("/operator/Q", r->old_count, n), op->space.split,
                           r->kept, n, op->ranges));
    if (!whole_units(op->images, r->kept, group_size)) return DAMAGED(r->error, "/operator/rank");
    for (size_t i = 0; i < r->kept; i++) {
        if (!type->reduced && op->images[i].rows % n) return DAMAGED(r->error, "/operator/rank");
        op->built[i / group_size] = op->images[i].rows > 0;
        built += op->images[i].rows > 0;
    }
    if (built) list_add(&r->reused, "the %s operator of %zu segments", type->name, built);
    return MSS_OK;
}

/* Each stored number comes from one variable of one integration. */
static bool cheaper_to_compute(const Operator *op, const Request *request) {
    const Propagator *p = &op->segments->propagator;
    double work = p->type->cost(p, RECOMPUTE_INTERIORS).work / (double)p->n * request->effort;
    return work < CHEAP_OPERATOR_STEPS &&
           most_rows(op->images, op->space.count) > SMALL_OPERATOR_RANK;
}

void shooting_forget(const Method *method, Record *record) {
    const Operator *op = &((const Shooting *)method)->linearisation.op;
    int keep = method->request.config->settings.output.keep_operator;
    if (keep == OPERATOR_AUTO ? !cheaper_to_compute(op, &method->request) : keep == OPERATOR_KEPT)
        return;
    record_remove(record, "/operator/rank");
    record_remove(record, "/operator/B");
    record_remove(record, "/operator/Q");
}

static Stack vector_stack(const Preconditioner *pc, size_t count) {
    return (Stack){"/preconditioner/modes", "/preconditioner/U", 3, count, pc->block_size};
}

static Stack value_stack(size_t count) {
    return (Stack){"/preconditioner/modes", "/preconditioner/sigma", 2, count, 1};
}

static void save_preconditioner(const Preconditioner *pc, Record *record) {
    if (!pc->block_count) return;
    save_matrices(vector_stack(pc, pc->block_count), pc->left_vectors, record);
    save_matrices(value_stack(pc->block_count), pc->singular_values, record);
    record_include(record, "/preconditioner/work/", &pc->work, "/", false);
}

static mss_status load_preconditioner(Preconditioner *pc, SegmentReuse *r, bool *taken) {
    bool global = pc->plan.source == MODES_OF_A;
    *taken = !pc->block_count || (reuse_has(r, "/preconditioner/modes") &&
                                  (!global || r->old_count == pc->op->space.count));
    if (!*taken || !pc->block_count) return MSS_OK;
    size_t count = global ? 1 : r->old_count, kept = global ? 1 : r->kept;
    TRY(stack_load_own(r, vector_stack(pc, count), pc->op->space.split, kept, pc->block_size,
                       pc->left_vectors));
    TRY(stack_load_own(r, value_stack(count), pc->op->space.split, kept, pc->block_size,
                       pc->singular_values));
    if (!whole_units(pc->singular_values, kept, pc->op->unit_size))
        return DAMAGED(r->error, "/preconditioner/modes");
    for (size_t i = 0; i < kept; i++) pc->built[i] = pc->singular_values[i].rows > 0;
    list_add(&r->reused, "the preconditioner");
    if (global) record_include(&pc->work, "/", r->record, "/preconditioner/work/", true);
    return pc->work.failed ? OUT_OF_MEMORY(r->error) : MSS_OK;
}

/* ---- The solve. */

static Stack history_stack(const Solve *solve) {
    return (Stack){"/solver/history_lengths", "/solver/histories", 2, system_count(solve), 1};
}

static void save_iterations(const Solve *solve, Record *record) {
    size_t width = solve->plan.width;
    save_vectors("/solver/cg/residual", width, solve->space, solve->residual, record);
    save_vectors("/solver/cg/direction", width, solve->space, solve->direction, record);
    record_copy(record, "/solver/cg/product", SHAPE(width), solve->products);
    if (solve->basis.rows)
        save_vectors("/solver/cg/basis", solve->basis.rows, solve->space, solve->basis.values,
                     record);
}

/* The right sides of the tangent form are /forcing/b. */
static void save_solve(const Shooting *s, Record *record) {
    const Solve *solve = &s->solve;
    record_text(record, "/solver/method", solve->plan.type->name);
    record_copy(record, "/solver/gammas", SHAPE(solve->plan.ladder.count),
                solve->plan.ladder.gammas);
    record_integer(record, "/solver/solved", solve->solved);
    if (s->base.request.selection->adjoint_form)
        save_vectors("/solver/rights", solve->right_side_count, solve->space, solve->right_sides,
                     record);
    save_vectors("/solver/solutions", system_count(solve), solve->space, solve->solutions, record);
    stack_save(history_stack(solve), solve->residuals, record);
    if (solve->solved < system_count(solve) && solve->plan.width) save_iterations(solve, record);
}

/* Release 1.0 iterated on one system at a time, and stored its vectors flat. */
static mss_status load_iterations(Solve *solve, const SegmentReuse *r) {
    SegmentSpace space = solve->space;
    bool flat = !record_extent(r->record, "/solver/cg/product", 0);
    size_t width = solve->plan.width, place = flat ? solve->solved % width : 0;
    size_t entries = solve->residuals[solve->solved].rows, size = solve->size;
    Shape shape = flat ? SHAPE(size) : SHAPE(width, space.count, space.n);
    for (size_t system = flat ? solve->solved + 1 : iterating_end(solve);
         system < system_count(solve); system++)
        if (solve->residuals[system].rows) return DAMAGED(r->error, "/solver/history_lengths");
    TRY(load_vectors(r, "/solver/cg/residual", shape, space, solve->residual + place * size));
    TRY(load_vectors(r, "/solver/cg/direction", shape, space, solve->direction + place * size));
    TRY(reuse_all(r, "/solver/cg/product", flat ? SCALAR : SHAPE(width), solve->products + place));
    if (!entries || !solve->plan.reorthogonalize) return MSS_OK;
    TRY(matrix_resize(&solve->basis, entries, size, r->error));
    return load_vectors(r, "/solver/cg/basis",
                        flat ? SHAPE(entries, size) : SHAPE(entries, space.count, space.n), space,
                        solve->basis.values);
}

static mss_status load_solve(Shooting *s, SegmentReuse *r) {
    Solve *solve = &s->solve;
    Ladder *ladder = &s->base.request.ladder;
    ladder->count = size_min(size_max(record_extent(r->record, "/solver/gammas", 0), ladder->count),
                             ladder->limit);
    TRY(shooting_open_solve(s, r->error));
    SegmentSpace space = solve->space;
    size_t systems = system_count(solve), sides = solve->right_side_count;
    TRY(record_get_integer(r->record, "/solver/solved", systems, &solve->solved, r->error));
    TRY(load_vectors(r, s->base.request.selection->adjoint_form ? "/solver/rights" : "/forcing/b",
                     SHAPE(sides, space.count, space.n), space, solve->right_sides));
    TRY(load_vectors(r, "/solver/solutions", SHAPE(systems, space.count, space.n), space,
                     solve->solutions));
    TRY(stack_load(r, history_stack(solve), systems, SIZE_MAX, solve->residuals));
    if (solve->plan.type->whole_ladder && solve->solved % sides)
        return DAMAGED(r->error, "/solver/solved");
    if (solve->solved == systems || !solve->plan.type->whole_ladder)
        s->base.rungs_solved = solve->solved / sides;
    list_add(&r->reused, reuse_has(r, "/result/sensitivity") ? "the solution" : "the solve so far");
    return solve->solved == systems || !solve->plan.width ? MSS_OK : load_iterations(solve, r);
}

/* The other groups add to the first group's arrays, so that stage saves them all. The forced
 * integrations outlive a change of the operator. */
void shooting_save(const Method *method, MethodStage stage, Record *record) {
    const Shooting *s = (const Shooting *)method;
    const Operator *op = &s->linearisation.op;
    if (stage == METHOD_PILOT) save_forcing(&s->linearisation.forcing, method->segments, record);
    if (stage == METHOD_PILOT && op->chosen) save_operator(op, record);
    if (stage == METHOD_PRECONDITIONER) save_preconditioner(&s->preconditioner, record);
    if (stage == METHOD_SOLVE) save_solve(s, record);
}

mss_status shooting_load(Method *method, MethodStage stage, SegmentReuse *reuse, bool *taken) {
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
