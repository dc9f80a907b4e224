/* Non-intrusive least squares shadowing (Ni and Wang), and its adjoint form (Ni and Talnikar).
 *
 * Only the directions that grow need correcting. So on segment k the shadowing direction is
 *
 *     v = v* + W a_k,
 *
 * where v* is one tangent that the parameter drives, and W holds M homogeneous ones. After each
 * segment W is made orthonormal again and v* orthogonal to it, which makes continuity a small
 * recurrence,
 *
 *     a_{k+1} = T_k a_k + b_k.
 *
 * No vector of an earlier segment is kept. The adjoint form is the same, backwards, with the
 * objectives in place of the parameters. */
#include "base/linalg.h"
#include "base/memory.h"
#include "estimate/shadowing/nilss/nilss.h"

/* The states count twice, since the job keeps a copy. */
static mss_status require_modes(const MethodRequest *request, size_t segment_count, size_t modes,
                                Error *error) {
    enum { COPIES = 5, STATES_IN_A_GROUP = 8 };
    const Propagator *p = request->propagator;
    const Selection *selection = request->selection;
    double count = (double)segment_count, size = (double)modes,
           rights = (double)right_side_count(selection);
    double outputs = (double)(selection->adjoint_form ? selection->parameter_count
                                                      : selection->objective_count + 1);
    double vectors =
        2 * (count + 1) + COPIES * (size + rights) + STATES_IN_A_GROUP * (double)p->group_size;
    double numbers = 3 * (size + rights) * (size + outputs) + MOST_GAMMAS * rights * size +
                     (double)request->ladder.count * rights * outputs * 2;
    double needed = 8 * (vectors * (double)p->n + count * numbers);
    if (needed <= request->resources.memory) return MSS_OK;
    return FAIL(error, MSS_FAILED,
                "with %zu modes this problem needs about %.0f MB of memory, and %s leaves %.0f MB; "
                "use a shorter time.horizon, longer segments or more memory",
                modes, ceil(needed / 1e6), request->resources.memory_from,
                request->resources.memory / 1e6);
}

static mss_status plan_nilss(const MethodRequest *request, size_t segment_count, MethodPlan *plan,
                             Error *error) {
    const Propagator *p = request->propagator;
    size_t modes = size_max(first_modes(request), request->modes);
    double calls = (double)segment_count * (double)(modes + right_side_count(request->selection));
    *plan = (MethodPlan){{.cost = {calls, calls}}, "nilss"};
    if (!request->modes && modes + !p->discrete < p->n) {
        plan->plan.modes = modes;
        plan->plan.calls_of_mode =
            (double)(segment_count + size_min(segment_count, LONGEST_MODE_SEARCH));
    }
    if (request->selection->adjoint_form && !p->can.own_adjoint)
        return BLAME(request->config, "sensitivity.form", error,
                     "the adjoint form of nilss needs the model's adjoint; use tangent or auto");
    return require_modes(request, segment_count, modes, error);
}

static mss_status open_nilss(Method *method, Error *error) {
    Nilss *s = (Nilss *)method;
    Segments *segments = method->segments;
    const Propagator *p = &segments->propagator;
    double interior = p->type->cost(p, KEEP_INTERIORS).held_bytes;
    bool keeps = interior < fmin(LARGEST_KEPT_INTERIORS, method->request.resources.memory / 8);
    segments->groups_with_interiors = keeps ? segments->group_count : 0;
    s->gradient_lengths = new_zeros(method->request.selection->objective_count, 1);
    if (!s->gradient_lengths) return OUT_OF_MEMORY(error);
    return dilations_init(&s->dilations, segments, method->request.selection, error);
}

static void close_nilss(Method *method) {
    Nilss *s = (Nilss *)method;
    dilations_free(&s->dilations);
    mode_search_free(&s->search);
    march_free(&s->march);
    free(s->gradient_lengths);
}

/* ---- 1. Find M (modes.c). */

/* A march that is also the search tells its cost once its modes have served for a spell. */
static mss_status begin_march(Nilss *s, size_t modes, Error *error) {
    TRY(require_modes(&s->base.request, s->base.segments->count, modes, error));
    TRY(march_init(s, modes, error));
    if (!march_is_search(s)) announce_march(s);
    return MSS_OK;
}

static mss_status choose_modes(Nilss *s, Error *error) {
    MethodRequest request = s->base.request;
    announce_stage(&s->base, MODE_SEARCH_PROGRESS, METHOD_BEGINS, LINEARISATION_BEGINS);
    if (march_is_search(s)) request.modes = first_modes(&request);
    TRY(search_modes(&request, s->base.segments, &s->search, &s->base, error));
    TRY(probe_gradients(s, error));
    size_t modes = s->search.modes;
    s->search_length = size_max(s->search.crossed, 1);
    mode_search_free(&s->search);
    return begin_march(s, modes, error);
}

/* ---- 2. March (march.c), and do so again if the last mode turns out not to decay. */

static mss_status linearise(Nilss *s, Error *error) {
    announce_stage(&s->base, LINEARISATION_PROGRESS, LINEARISATION_BEGINS, SOLVE_BEGINS);
    TRY(march_on(s, error));
    for (size_t modes; (modes = modes_needed(s)) > s->march.modes;) {
        if (s->march.done > SMALLEST_GROUP && saves_calls(s)) s->fewest_modes = modes;
        TRY(begin_march(s, modes, error));
        TRY(march_on(s, error));
    }
    s->base.linearised = true;
    return MSS_OK;
}

/* ---- 3. Find the smallest a. gamma damps near-tangencies, as in multiple shooting.
 *
 * The Schur complement has the blocks T_k T_k^T + (1 + gamma) I on its diagonal. Factorising it is
 * cheap, so no solution is stored. */

/* T_k^T, and then the b_k of each right side. */
static const double *transfer_of(const March *m, size_t k) {
    return m->transfers + k * (m->modes + m->rights) * m->modes;
}

/* a_k = w_{k-1} - T_k^T w_k. Returns the relative residual. */
static double recover(const March *m, size_t r, double gamma, const double *w, double *a,
                      double *scratch) {
    size_t size = m->modes;
    double missed = 0, wanted = 0;
    zero_doubles(a, size);
    copy_doubles(a + size, w, m->done * size);
    for (size_t k = 0; k < m->done; k++)
        multiply(A_BT, 1, size, size, -1, w + k * size, transfer_of(m, k), 1, a + k * size);
    for (size_t k = 0; k < m->done; k++) {
        const double *b = transfer_of(m, k) + (size + r) * size;
        for (size_t j = 0; j < size; j++)
            scratch[j] = a[(k + 1) * size + j] + gamma * w[k * size + j] - b[j];
        multiply(A_B, 1, size, size, -1, a + k * size, transfer_of(m, k), 1, scratch);
        missed += dot(size, scratch, scratch), wanted += dot(size, b, b);
    }
    return wanted > 0 ? sqrt(missed / wanted) : 0;
}

typedef struct {
    double *coefficients, *residuals; /* (R, K + 1, M) and (R), in one allocation */
    double slack;
    bool singular;
} Coefficients;

static void coefficients_free(Coefficients *a) {
    free(a->coefficients);
}

/* The caller frees the coefficients, also after a failure. */
static mss_status find_coefficients(const March *m, double gamma, Coefficients *out, Error *error) {
    size_t size = m->modes, length = (m->done + 1) * size;
    *out = (Coefficients){.coefficients = new_doubles(m->rights, length + 1)};
    SCOPED double *factors = new_zeros(length, size), *w = new_doubles(length, 1);
    if (!out->coefficients || !factors || !w) return OUT_OF_MEMORY(error);
    double *scratch = w + m->done * size;
    Recurrence schur = {size, m->done, m->transfers, (size + m->rights) * size,
                        true, NULL,    factors};
    out->residuals = out->coefficients + m->rights * length;
    for (size_t k = 0; k < m->done; k++) {
        for (size_t j = 0; j < size; j++) factors[(k * size + j) * size + j] = 1 + gamma;
        out->singular = !recurrence_factor(&schur, k);
        if (out->singular) return FAIL(error, MSS_FAILED, SINGULAR_SYSTEM, gamma);
    }
    for (size_t r = 0; r < m->rights; r++) {
        double *a = out->coefficients + r * length;
        for (size_t k = 0; k < m->done; k++)
            copy_doubles(w + k * size, transfer_of(m, k) + (size + r) * size, size);
        recurrence_solve(&schur, w, scratch);
        out->residuals[r] = recover(m, r, gamma, w, a, scratch);
        double penalty = gamma * dot(length - size, w, w);
        out->slack = fmax(out->slack, penalty / (penalty + dot(length, a, a)));
    }
    return MSS_OK;
}

/* ---- 4. The sensitivity is linear in a. shares is (J, P, K), and out is scratch (outputs). */

static void shares_of(const Nilss *s, const double *coefficients, double *out, double *shares) {
    const Selection *selection = s->base.request.selection;
    const Segments *segments = s->base.segments;
    const March *m = &s->march;
    size_t parameters = selection->parameter_count, objectives = selection->objective_count;
    for (size_t r = 0; r < m->rights; r++)
        for (size_t k = 0; k < m->done; k++) {
            const double *readouts = m->readouts + k * (m->modes + m->rights) * m->outputs;
            size_t i = segment_of_stride(s, k);
            copy_doubles(out, readouts + (m->modes + r) * m->outputs, m->outputs);
            multiply(A_B, 1, m->outputs, m->modes, 1,
                     coefficients + (r * (m->done + 1) + k) * m->modes, readouts, 1, out);
            for (size_t o = 0; o < (goes_backwards(s) ? parameters : objectives); o++) {
                double share = out[o];
                for (size_t d = 0; !goes_backwards(s) && d < s->dilations.symmetry_count; d++)
                    share += jump_weights(&s->dilations, segments, o, d)[i] * out[objectives + d];
                shares[(goes_backwards(s) ? r * parameters + o : o * parameters + r) * m->done +
                       i] = share / segments->propagator.duration;
            }
        }
}

static mss_status solve_at(const Nilss *s, double gamma, double *shares, bool *singular,
                           Error *error) {
    SCOPED_BY(coefficients_free) Coefficients a = {0};
    SCOPED double *out = new_doubles(s->march.outputs, 1);
    mss_status status = out ? find_coefficients(&s->march, gamma, &a, error) : OUT_OF_MEMORY(error);
    if (status == MSS_OK) shares_of(s, a.coefficients, out, shares);
    *singular = a.singular;
    return status;
}

static mss_status shares_at(Method *method, double gamma, double *shares, Error *error) {
    return solve_at((const Nilss *)method, gamma, shares, &(bool){false}, error);
}

/* The rungs that are left. */
typedef struct {
    Nilss *s;
    Tally rungs;
    bool singular[MOST_GAMMAS];
} RungBatch;

static mss_status solve_rung(void *context, size_t k, Error *error) {
    RungBatch *batch = context;
    const Method *method = &batch->s->base;
    size_t rung = method->solved + k;
    mss_status status = solve_at(batch->s, method->request.ladder.gammas[rung],
                                 rung_shares(method, rung), &batch->singular[rung], error);
    tally_done(&batch->rungs, k);
    return batch->singular[rung] ? MSS_OK : status;
}

/* Rungs go side by side while their factors are small. */
static mss_status solve_rungs(Nilss *s, Error *error) {
    Method *method = &s->base;
    const Ladder *ladder = &method->request.ladder;
    const Control *control = method->segments->propagator.control;
    size_t first = method->solved, count = ladder->count - first,
           entries = s->march.done * s->march.modes * s->march.modes;
    announce_stage(method, SOLVE_PROGRESS, SOLVE_BEGINS, METHOD_ENDS);
    method->solving = true;
    Meter meter = meter_part(meter_of(control, SOLVE_PROGRESS), (double)first,
                             (double)ladder->count, (double)ladder->count);
    RungBatch batch = {s, .rungs = {meter, .count = count}};
    bool small = 8.0 * (double)(count * entries) < method->request.resources.memory / 16;
    TRY(parallel_if_large(control, small ? count * entries * s->march.modes : 0, count, solve_rung,
                          &batch, error));
    while (method->solved < ladder->count && !batch.singular[method->solved]) method->solved++;
    if (method->solved < ladder->count)
        method->outcome =
            FAIL(error, RUNG_SINGULAR, SINGULAR_SYSTEM, ladder->gammas[method->solved]);
    return MSS_OK;
}

static mss_status find_solution(Method *method, size_t rung, Solution *solution, Error *error) {
    const Nilss *s = (const Nilss *)method;
    const March *m = &s->march;
    SCOPED_BY(coefficients_free) Coefficients found = {0};
    TRY(find_coefficients(m, method->request.ladder.gammas[rung], &found, error));
    solution->slack = found.slack;
    solution->growth = mode_growth(s, 0);
    copy_doubles(solution->residuals, found.residuals, m->rights);
    for (size_t r = 0; r < m->rights; r++)
        for (size_t k = 0; k < m->done + !goes_backwards(s); k++) {
            const double *a = found.coefficients + (r * (m->done + 1) + k) * m->modes;
            solution->lengths[r * (m->done + 1) + segment_of_stride(s, k)] =
                hypot(norm(m->modes, a), k ? m->remainders[(k - 1) * m->rights + r] : 0);
        }
    double worst = max_abs(m->rights, solution->residuals);
    if (!(worst <= 1e-4)) return FAIL(error, MSS_FAILED, SPOILED_SOLUTION, worst);
    return examine_march(s, &solution->warnings, error);
}

/* ---- The steps in their order. */

static mss_status advance(Method *method, Error *error) {
    Nilss *s = (Nilss *)method;
    return (!s->march.modes       ? choose_modes
            : !method->linearised ? linearise
                                  : solve_rungs)(s, error);
}

static mss_status declare(Method *method, const Work *outer) {
    Nilss *s = (Nilss *)method;
    if (work_outdated(outer, AFFECTS_SELECTION | AFFECTS_PRECONDITIONER)) return MSS_OK;
    TRY(mode_search_declare(&s->search, method->segments, outer));
    TRY(march_declare(s, outer));
    if (s->march.done < method->segments->count || !has_solve(method, outer, "nilss/exponents"))
        return MSS_OK;
    TRY(declare_ladder(method, "nilss", outer));
    if (outer->resumed) return MSS_OK;
    Work work = work_group(outer, "nilss/");
    double *exponents = work_numbers(&work, "exponents", SHAPE(s->march.modes));
    for (size_t j = 0; exponents && j < s->march.modes; j++)
        exponents[j] = mode_growth(s, j) / method->segments->propagator.duration;
    return work.status;
}

static const char *const KEYS[] = {"solver.gamma", "solver.modes", NULL};

const MethodType nilss_method = {.size = sizeof(Nilss),
                                 .keys = KEYS,
                                 .plan = plan_nilss,
                                 .open = open_nilss,
                                 .close = close_nilss,
                                 .advance = advance,
                                 .estimate = find_solution,
                                 .shares_at = shares_at,
                                 .declare = declare};
