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

static mss_status check_keys(const Request *request, Error *error) {
    if (!request->selection->adjoint_form || request->propagator->can.own_adjoint) return MSS_OK;
    return BLAME(request->config, "sensitivity.form", error,
                 "the adjoint form of nilss needs the model's adjoint; use tangent or auto");
}

/* The states count twice, since the job keeps a copy. */
static mss_status require_modes(const Request *request, size_t segment_count, size_t modes,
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

static mss_status require_room(const Request *request, size_t segment_count, Error *error) {
    return require_modes(request, segment_count, nilss_first_modes(request), error);
}

static void close_nilss(Method *method) {
    Nilss *s = (Nilss *)method;
    dilations_free(&s->dilations);
    record_free(&s->trial);
    march_free(&s->march);
    free(s->coefficients);
    free(s->residuals);
    free(s->histories);
    free(s->gradient_lengths);
    free(s);
}

static mss_status open_nilss(const Request *request, Segments *segments, Method **method,
                             Error *error) {
    Nilss *s = new_array(1, sizeof *s);
    if (!s) return OUT_OF_MEMORY(error);
    s->base = (Method){&nilss_method, *request, segments, 0};
    const Propagator *p = &segments->propagator;
    double interior = p->type->cost(p, KEEP_INTERIORS).held_bytes;
    bool keeps = interior < fmin(LARGEST_KEPT_INTERIORS, request->resources.memory / 8);
    segments->groups_with_interiors = keeps ? segments->group_count : 0;
    s->histories = new_array(right_side_count(request->selection), sizeof(Matrix));
    s->gradient_lengths = new_zeros(request->selection->objective_count, 1);
    mss_status status = s->histories && s->gradient_lengths
                            ? dilations_init(&s->dilations, segments, request->selection, error)
                            : OUT_OF_MEMORY(error);
    if (status == MSS_OK)
        *method = &s->base;
    else
        close_nilss(&s->base);
    return status;
}

/* ---- 1. Find M (modes.c). */

static mss_status begin_march(Nilss *s, size_t modes, Error *error) {
    const Segments *segments = s->base.segments;
    TRY(require_modes(&s->base.request, segments->count, modes, error));
    if (segments->propagator.costly_calls && modes != nilss_first_modes(&s->base.request))
        control_report(segments->propagator.control, MSS_NOTE,
                       "nilss takes %zu modes, so its perturbations need %zu calls", modes,
                       segments->count * (modes + right_side_count(s->base.request.selection)));
    return march_init(s, modes, error);
}

static mss_status pilot(Method *method, Error *error) {
    Nilss *s = (Nilss *)method;
    size_t modes;
    if (s->march.modes) return MSS_OK;
    TRY(choose_modes(s, &modes, error));
    TRY(evaluate_gradients(s, error));
    record_free(&s->trial);
    return begin_march(s, modes, error);
}

/* ---- 2. March (march.c), and do so again if the last mode turns out not to decay. */

static mss_status linearise(Method *method, Error *error) {
    Nilss *s = (Nilss *)method;
    TRY(march_on(s, error));
    for (size_t modes; (modes = modes_needed(s)) > s->march.modes;) {
        TRY(begin_march(s, modes, error));
        TRY(march_on(s, error));
    }
    return MSS_OK;
}

/* ---- 3. Find the smallest a (reduced.c). gamma damps near-tangencies, as in multiple shooting. */

static size_t coefficient_count(const Nilss *s) {
    return s->march.rights * (s->march.done + 1) * s->march.modes;
}

static mss_status begin_solve(Method *method, Error *error) {
    Nilss *s = (Nilss *)method;
    free(s->coefficients);
    free(s->residuals);
    s->coefficients = new_doubles(method->request.ladder.limit, coefficient_count(s));
    s->residuals = new_doubles(method->request.ladder.limit, s->march.rights);
    return s->coefficients && s->residuals ? MSS_OK : OUT_OF_MEMORY(error);
}

/* The rungs from `first` on. */
typedef struct {
    Nilss *s;
    size_t first;
    Tally rungs;
    bool singular[MOST_GAMMAS];
} Descent;

static mss_status solve_one(void *context, size_t k, Error *error) {
    Descent *d = context;
    Nilss *s = d->s;
    size_t rung = d->first + k;
    Reduced reduced = {s->coefficients + rung * coefficient_count(s),
                       .residuals = s->residuals + rung * s->march.rights};
    TRY(solve_reduced(s, s->base.request.ladder.gammas[rung], &reduced, error));
    s->slacks[rung] = reduced.slack;
    d->singular[rung] = reduced.singular;
    tally_done(&d->rungs, k);
    return MSS_OK;
}

/* Rungs go side by side while their factors are small. */
static mss_status solve_rung(Method *method, RungOutcome *outcome, Error *error) {
    Nilss *s = (Nilss *)method;
    const Ladder *ladder = &method->request.ladder;
    if (!method->rungs_solved) TRY(begin_solve(method, error));
    const Control *control = method->segments->propagator.control;
    size_t first = method->rungs_solved, count = ladder->count - first,
           entries = s->march.done * s->march.modes * s->march.modes;
    Meter meter = meter_part(meter_of(control, SOLVE_PROGRESS), (double)first,
                             (double)ladder->count, (double)ladder->count);
    Descent d = {s, first, .rungs = {meter, .count = count}};
    bool small = 8.0 * (double)(count * entries) < method->request.resources.memory / 16;
    TRY(parallel_if_large(control, small ? count * entries * s->march.modes : 0, count, solve_one,
                          &d, error));
    while (method->rungs_solved < ladder->count && !d.singular[method->rungs_solved])
        method->rungs_solved++;
    *outcome = method->rungs_solved == ladder->count ? RUNG_SOLVED
                                                     : FAIL(error, RUNG_SINGULAR, SINGULAR_SYSTEM,
                                                            ladder->gammas[method->rungs_solved]);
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

static mss_status find_shares(Method *method, size_t first, size_t count, double *shares,
                              Error *error) {
    const Nilss *s = (const Nilss *)method;
    size_t size = method->request.selection->objective_count *
                  method->request.selection->parameter_count * s->march.done;
    double *out = new_doubles(s->march.outputs, 1);
    if (!out) return OUT_OF_MEMORY(error);
    for (size_t k = 0; k < count; k++)
        shares_of(s, s->coefficients + (first + k) * coefficient_count(s), out, shares + k * size);
    free(out);
    return MSS_OK;
}

static mss_status find_shares_aside(Method *method, double gamma, double *shares, Error *error) {
    const Nilss *s = (const Nilss *)method;
    double *memory = new_doubles(coefficient_count(s) + s->march.rights + s->march.outputs, 1);
    if (!memory) return OUT_OF_MEMORY(error);
    Reduced reduced = {memory, .residuals = memory + coefficient_count(s)};
    mss_status status = solve_reduced(s, gamma, &reduced, error);
    if (status == MSS_OK && reduced.singular)
        status = FAIL(error, MSS_FAILED, SINGULAR_SYSTEM, gamma);
    if (status == MSS_OK) shares_of(s, memory, reduced.residuals + s->march.rights, shares);
    free(memory);
    return status;
}

static mss_status find_solution(Method *method, size_t rung, Solution *solution, Error *error) {
    const Nilss *s = (const Nilss *)method;
    const March *m = &s->march;
    solution->slack = s->slacks[rung];
    copy_doubles(solution->residuals, s->residuals + rung * m->rights, m->rights);
    for (size_t r = 0; r < m->rights; r++)
        for (size_t k = 0; k < m->done + !goes_backwards(s); k++) {
            const double *a =
                s->coefficients + rung * coefficient_count(s) + (r * (m->done + 1) + k) * m->modes;
            solution->lengths[r * (m->done + 1) + segment_of_stride(s, k)] =
                hypot(norm(m->modes, a), k ? m->rests[(k - 1) * m->rights + r] : 0);
        }
    if (max_abs(m->rights, solution->residuals) <= 1e-4) return MSS_OK;
    return FAIL(error, MSS_FAILED, SPOILED_SOLUTION, max_abs(m->rights, solution->residuals));
}

static const Matrix *histories(const Method *method, size_t rung) {
    (void)rung;
    return ((const Nilss *)method)->histories;
}

static double growth(const Method *method) {
    return mode_growth((const Nilss *)method, 0);
}

const MethodType nilss_method = {.check_keys = check_keys,
                                 .require_room = require_room,
                                 .open = open_nilss,
                                 .close = close_nilss,
                                 .pilot = pilot,
                                 .linearise = linearise,
                                 .precondition = skip_stage,
                                 .begin_solve = begin_solve,
                                 .solve_rung = solve_rung,
                                 .save = nilss_save,
                                 .load = nilss_load,
                                 .shares = find_shares,
                                 .shares_aside = find_shares_aside,
                                 .solution = find_solution,
                                 .histories = histories,
                                 .growth = growth,
                                 .doubts = nilss_doubts};
