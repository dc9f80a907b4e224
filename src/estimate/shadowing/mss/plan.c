/* From the config's keys to each step's plan, with every `auto` that needs no computing. */
#include <limits.h>
#include <math.h>

#include "estimate/shadowing/mss/shooting.h"
#include "estimate/shadowing/segments/load.h"

/* These two are NULL for `auto`. */
static const OperatorType *asked_operator(const Settings *s) {
    return operator_named(config_word("solver.operator", s->solver.operator_kind));
}

static const SolverType *asked_solver(const Settings *s) {
    return solver_named(config_word("solver.method", s->solver.method));
}

static mss_status require_fitting_keys(const MethodRequest *request, Error *error) {
    const Config *config = request->config;
    const Settings *s = &config->settings;
    const OperatorType *type = asked_operator(s);
    const SolverType *solver = asked_solver(s);
    bool after = s->solver.regularize == REGULARIZE_AFTER;
    if (type && type->needs_adjoint && !request->propagator->can.fast_adjoint)
        return BLAME(config, "solver.operator", error,
                     "this operator needs the model's tangent and adjoint; use auto or dense");
    if (solver && solver->needs_factors && type && !type->stored)
        return BLAME(config, "solver.method", error,
                     "%s needs a stored operator; use pcg, or another solver.operator",
                     solver->name);
    if (solver && solver->needs_factors && after &&
        s->solver.preconditioner == PRECONDITIONER_GLOBAL)
        return BLAME(config, "solver.method", error,
                     "%s cannot regularize after the global preconditioner; use pcg", solver->name);
    size_t most_modes =
        request->propagator->n - (!request->propagator->discrete && s->solver.projection);
    if (after && s->solver.preconditioner == PRECONDITIONER_BLOCK && s->solver.modes > most_modes)
        return BLAME(
            config, "solver.modes", error,
            "regularize = after inverts each mode, and a segment has only %zu that are not "
            "zero; use fewer, or auto",
            most_modes);
    return MSS_OK;
}

Ranks shooting_ranks(const MethodRequest *request) {
    bool global = request->config->settings.solver.preconditioner == PRECONDITIONER_GLOBAL;
    return global ? ALONE : request->propagator->control->ranks;
}

/* Of all the ranks together. */
static double whole_memory(const MethodRequest *request) {
    return request->resources.memory * (double)rank_count(shooting_ranks(request));
}

/* The bytes that every operator needs. The results count twice, since the job keeps a copy, and
 * each further rank has the states too. */
static double lean_bytes(const MethodRequest *request, int threads, size_t segment_count) {
    enum { WORK_VECTORS = 8, VECTORS_PER_THREAD = 64, INTERIOR_STATES = 8 };
    const Propagator *p = request->propagator;
    const Selection *selection = request->selection;
    double n = (double)p->n, rungs = (double)request->ladder.count;
    double objectives = (double)selection->objective_count;
    size_t modes = request->config->settings.solver.modes;
    double vectors = 2 + objectives + (double)driven_count(selection) +
                     (double)right_side_count(selection) * (rungs + 3) +
                     fmin(modes ? (double)modes : USUAL_MODES, n);
    double numbers =
        (objectives + 1) * (double)p->dynamics.model->parameter_count +
        rungs * objectives * (double)(selection->parameter_count + selection->family_count);
    double others = (double)shooting_ranks(request).last;
    double per_segment =
        (2 * vectors + WORK_VECTORS + INTERIOR_STATES + others) * n + 2 * numbers + 64;
    double busy = fmin(threads, (double)segment_count) * (double)p->group_size;
    return 8 * ((double)(segment_count + 1) * per_segment + busy * VECTORS_PER_THREAD * n);
}

bool may_be_matrix_free(const MethodRequest *request) {
    const Settings *s = &request->config->settings;
    const SolverType *solver = asked_solver(s);
    return !asked_operator(s) && request->propagator->can.fast_adjoint &&
           !(solver && solver->needs_factors);
}

LinearisationPlan plan_linearisation(const MethodRequest *request, size_t segment_count) {
    const Settings *s = &request->config->settings;
    const OperatorType *asked = request->matrix_free && may_be_matrix_free(request)
                                    ? &matrix_free_operator
                                    : asked_operator(s);
    /* The choice of operator must not depend on the threads, so it counts those of one. */
    return (LinearisationPlan){.automatic = !asked && request->propagator->can.fast_adjoint,
                               .type = asked ? asked : &dense_operator,
                               .rank_tolerance = s->solver.rank_tolerance,
                               .memory =
                                   whole_memory(request) - lean_bytes(request, 1, segment_count)};
}

/* The counts are rough, and an iteration's the roughest. So they decide only where they are far
 * apart. */
size_t worthwhile_rank(const Method *method) {
    static const double FAR_APART = 4;
    const MethodRequest *request = &method->request;
    const Segments *segments = method->segments;
    size_t rank = segments->n;
    if (!may_be_matrix_free(request)) return rank;
    double most = fmax(FAR_APART * load_seconds(method, matrix_free_load(request, segments, rank)),
                       NOTABLE_SECONDS / (double)segments->count);
    while (rank && load_seconds(method, stored_load(request, segments, rank)) > most)
        rank = rank * 15 / 16;
    return rank;
}

static mss_status require_memory(const MethodRequest *request, size_t segment_count, Error *error) {
    const Resources *resources = &request->resources;
    size_t n = request->propagator->n;
    LinearisationPlan plan = plan_linearisation(request, segment_count);
    bool dense = !plan.automatic && plan.type->stored && !plan.type->reduced;
    double needed = lean_bytes(request, resources->threads, segment_count) +
                    (dense ? operator_bytes(plan.type, n, segment_count, n) : 0);
    if (needed > whole_memory(request))
        return FAIL(error, MSS_FAILED,
                    "this problem needs about %.0f MB of memory, and %s leaves %.0f MB; use %sa "
                    "shorter time.horizon%s or more memory",
                    ceil(needed / 1e6), resources->memory_from, whole_memory(request) / 1e6,
                    dense && request->propagator->can.fast_adjoint ? "another solver.operator, "
                                                                   : "",
                    request->propagator->dynamics.model->grid_fields ? ", a smaller model.n" : "");
    if (size_product(segment_count + 1, n) > INT_MAX)
        return BLAME(
            request->config, "time.horizon", error,
            "the variables times the segments exceed 2^31, the limit of BLAS; use a shorter one");
    return MSS_OK;
}

mss_status plan_shooting(const MethodRequest *request, size_t segment_count, MethodPlan *plan,
                         Error *error) {
    const Selection *selection = request->selection;
    const Propagator *p = request->propagator;
    double calls =
        (double)segment_count * ((double)(p->n + selection->parameter_count) +
                                 (double)(selection->objective_count + 1) * adjoint_calls(p));
    *plan = (MethodPlan){{.cost = {calls, calls}},
                         shooting_ranks(request).last ? NULL : "the global preconditioner"};
    TRY(require_fitting_keys(request, error));
    return require_memory(request, segment_count, error);
}

PreconditionerPlan plan_preconditioner(const MethodRequest *request, size_t segment_count) {
    const Settings *s = &request->config->settings;
    static const ModeSource sources[] = {[PRECONDITIONER_BLOCK] = MODES_OF_SEGMENTS,
                                         [PRECONDITIONER_GLOBAL] = MODES_OF_A,
                                         [PRECONDITIONER_NONE] = MODES_NONE};
    return (PreconditionerPlan){
        sources[s->solver.preconditioner], s->solver.regularize == REGULARIZE_AFTER,
        s->solver.modes, s->solver.rounds,
        most_iterated_modes(request->propagator->n, segment_count, whole_memory(request))};
}

mss_status shooting_open_solve(Shooting *shooting, Error *error) {
    const MethodRequest *request = &shooting->base.request;
    const Settings *s = &request->config->settings;
    const Operator *op = &shooting->linearisation.op;
    /* Keys that only matter to an iteration show that one is wanted. */
    bool iterative = s->solver.preconditioner != PRECONDITIONER_BLOCK || s->solver.reorthogonalize;
    const SolverType *type = asked_solver(s);
    if (!type) type = op->type->stored && !iterative ? &direct_solver : &pcg_solver;
    if (type->needs_factors && !op->type->stored)
        return FAIL(error, MSS_FAILED,
                    "solver.method = %s needs a stored operator, and none fits in memory; use pcg, "
                    "or raise resources.memory",
                    type->name);
    SolvePlan plan = {type,
                      request->ladder,
                      s->solver.tolerance,
                      s->solver.max_iterations,
                      s->solver.reorthogonalize,
                      type->whole_ladder ? 0 : 1};
    /* An integration takes a whole group, so a matrix-free iteration is the one that lacks tasks.
     */
    if (plan.width && !op->type->stored && !plan.reorthogonalize)
        plan.width = right_side_count(request->selection);
    solve_free(&shooting->solve);
    TRY(solve_init(&shooting->solve, &plan, right_side_count(request->selection), op->space,
                   error));
    shooting->base.histories = shooting->solve.residuals;
    return MSS_OK;
}

/* Each stored number comes from one variable of one integration. */
bool keeps_factors(const Shooting *s) {
    const Operator *op = &s->linearisation.op;
    const Propagator *p = &op->segments->propagator;
    int keep = s->base.request.config->settings.output.keep_operator;
    size_t rank = most_rows(op->images, op->space.count);
    if (!s->base.answered || !rank || keep == OPERATOR_KEPT) return rank > 0;
    double work =
        p->type->cost(p, RECOMPUTE_INTERIORS).work / (double)p->n * s->base.request.effort;
    return keep == OPERATOR_AUTO && (work >= CHEAP_OPERATOR_STEPS || rank <= SMALL_OPERATOR_RANK);
}
