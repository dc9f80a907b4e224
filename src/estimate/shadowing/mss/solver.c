#include "estimate/shadowing/mss/solver.h"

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
    double *solutions = space_zeros(solve->space, systems);
    Matrix *residuals = new_array(systems, sizeof(Matrix));
    bool allocated = solutions && residuals;
    if (allocated) {
        space_copy(solve->space, before, solutions, solve->solutions);
        memcpy(residuals, solve->residuals, before * sizeof(Matrix));
    }
    free(allocated ? solve->solutions : solutions);
    free(allocated ? solve->residuals : residuals);
    if (!allocated) return OUT_OF_MEMORY(error);
    solve->solutions = solutions;
    solve->residuals = residuals;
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
    return add_regularisation(pc, gamma, w, out, error);
}
