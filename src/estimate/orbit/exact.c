#include "estimate/orbit/exact.h"

#include <float.h>

#include "attractor/history.h"
#include "base/linalg.h"
#include "estimate/centres.h"
#include "estimate/orbit/slopes.h"

#define ORBIT_OUTPUTS                                                                              \
    (OUTPUT_RANGE(OUTPUT_MEAN, OUTPUT_STATUS) | OUTPUT_RANGE(OUTPUT_MOTION, OUTPUT_PERIOD) |       \
     OUTPUT_BIT(OUTPUT_ON_CYCLE) | OUTPUT_BIT(OUTPUT_OUTCOME))

typedef struct {
    Estimator base;
    Table row;
    Record samples; /* of the orbit, for the file */
} Exact;

static bool wants_period(const Question *question) {
    for (size_t j = 0; j < question->selection->objective_count; j++)
        if (needs_period(question->selection->averages, question->selection->objectives[j]))
            return true;
    return false;
}

static bool is_brute_force(const Question *question) {
    return !strcmp(config_word("solver.method", question->config->settings.solver.method),
                   "differences");
}

static void close_exact(Estimator *estimator) {
    Exact *e = (Exact *)estimator;
    table_free(&e->row);
    record_free(&e->samples);
    free(e);
}

static mss_status open_exact(const Question *question, Estimator **estimator, Error *error) {
    if (wants_period(question) && is_brute_force(question))
        return BLAME(question->config, "solver.method", error,
                     "differences cannot find a period; set this to auto, or leave the objectives "
                     "that use `period` out of sensitivity.objectives");
    if (wants_period(question) && is_noisy(question->attractor->propagator.dynamics))
        return BLAME(question->config, "sensitivity.objectives", error,
                     "a system with noise has no cycle, and so no `period`; leave out the "
                     "objectives that use it");
    Exact *e = new_array(1, sizeof *e);
    if (!e) return OUT_OF_MEMORY(error);
    e->base = (Estimator){&orbit_estimator, .question = question};
    e->row = (Table){ORBIT_OUTPUTS, SCALAR, .objectives = question->selection->objective_count,
                     .parameters = question->selection->parameter_count};
    mss_status status = table_allocate(&e->row, error);
    if (status == MSS_OK)
        *estimator = &e->base;
    else
        close_exact(&e->base);
    return status;
}

static mss_status plan_exact(const Estimator *estimator, Plan *plan, Error *error) {
    (void)error;
    const Question *question = estimator->question;
    *plan = (Plan){.applies = question->attractor->propagator.can.evaluate_rhs &&
                              !is_brute_force(question) &&
                              !is_noisy(question->attractor->propagator.dynamics),
                   .asked = wants_period(question)};
    return MSS_OK;
}

/* ---- The answer. */

/* A statistic is built so that its centres have no effect of the first order. That does not hold
 * for the period, or for a centre that moves a jump, so these are followed by the chain rule. */
typedef struct {
    const Question *question;
    const Averages *averages;
    size_t all;         /* objectives */
    size_t followed;    /* centres, which are the last rows and columns of the request */
    size_t *centres;    /* (followed) by their levels */
    double *parameters; /* (all of them) */
    SlopeRequest request;
    OrbitSlopes found;
} OrbitAnswer;

static void list_request(OrbitAnswer *a, size_t *objectives, size_t *varied) {
    const Selection *selection = a->question->selection;
    const Averages *averages = a->averages;
    bool switches = a->question->attractor->propagator.dynamics.switches.count;
    memcpy(objectives, selection->objectives, selection->objective_count * sizeof *objectives);
    memcpy(varied, selection->parameters, selection->parameter_count * sizeof *varied);
    for (size_t level = 1; level <= averages->depth; level++)
        for (size_t k = 0; k < averages->count; k++) {
            if (averages->levels[k] != level || !(switches || k == averages->period)) continue;
            objectives[selection->objective_count + a->followed] =
                k == averages->period ? a->all : centre_objective(averages, k);
            varied[selection->parameter_count + a->followed] = centre_parameter(averages, k);
            a->centres[a->followed++] = k;
        }
    a->request = (SlopeRequest){a->question->attractor,
                                a->question->attractor->propagator.dynamics.parameters,
                                selection->objective_count + a->followed,
                                selection->parameter_count + a->followed,
                                objectives,
                                varied,
                                selection->parameter_count};
}

static mss_status find_means(OrbitAnswer *a, Error *error) {
    const Attractor *attractor = a->question->attractor;
    const Averages *averages = a->averages;
    double *means = a->found.means[FINE];
    if (averages->count) {
        copy_doubles(a->parameters, a->request.parameters,
                     attractor->propagator.dynamics.model->parameter_count);
        clear_centres(averages, a->parameters);
        a->request.parameters = a->parameters;
    }
    for (size_t level = 0; averages->count && level <= averages->depth; level++) {
        if (level) TRY(orbit_means(attractor, FINE, a->parameters, means, error));
        set_centres(averages, level, (Integrals){means, 1, a->all, 1}, a->parameters);
        if (averages->period < averages->count)
            a->parameters[centre_parameter(averages, averages->period)] =
                attractor->orbit->guess.period;
    }
    for (OrbitLevel level = 0; level < ORBIT_LEVELS; level++)
        TRY(orbit_means(attractor, level, a->request.parameters, a->found.means[level], error));
    return MSS_OK;
}

/* A centre comes after those that it rests on, and the objectives after them all. */
static void follow_centres(const OrbitAnswer *a, OrbitLevel level) {
    const SlopeRequest *r = &a->request;
    size_t shown = r->rows - a->followed;
    double *slopes = a->found.slopes[level];
    for (size_t turn = 0; turn < r->rows; turn++) {
        size_t row = (shown + turn) % r->rows;
        for (size_t k = 0; k < size_min(turn, a->followed); k++) {
            double effect = slopes[row * r->columns + r->checked + k];
            if (effect != 0)
                add_scaled(r->checked, effect, slopes + (shown + k) * r->columns,
                           slopes + row * r->columns);
            if (level == FINE || row >= shown || r->objectives[shown + k] != a->all) continue;
            double *means = a->found.means[COARSE];
            means[r->objectives[row]] += effect * (means[a->all] - a->found.means[FINE][a->all]);
        }
    }
}

/* The two levels may agree by chance, so this share of a number is left open too. They do so in the
 * differences that stand for the derivatives of a slide, or of a model that has none, and can in
 * an iterative solve. */
static double least_share(const Orbit *orbit, bool of_slope) {
    static const double OF_APPROXIMATIONS = 1e-9;
    const OrbitEquations *e = &orbit->equations;
    if (!e->regime && !e->p.discrete) return 100 * orbit->guess.tolerance;
    const mss_model *model = (e->regime ? e->regime->smooth : e->p.dynamics).model;
    bool exact = has_tangent(model) &&
                 (model->parameter_tangent || model->parameter_tangent_block) &&
                 (model->objective_gradient || model->objective_gradient_block);
    return of_slope && !(exact && orbit->closures[FINE].matrix) ? OF_APPROXIMATIONS
                                                                : 16 * DBL_EPSILON;
}

static double error_of(double share, double fine, double coarse, double size) {
    return fabs(fine - coarse) + share * (fabs(fine) + size);
}

static void fill_row(const OrbitAnswer *a, Row row) {
    const SlopeRequest *r = &a->request;
    const Orbit *orbit = r->attractor->orbit;
    const OrbitSlopes *found = &a->found;
    for (size_t j = 0; j < row.table->objectives; j++) {
        size_t k = r->objectives[j];
        if (needs_period(a->averages, k) && orbit->kind == MOTION_STEADY) continue;
        row_at(row, OUTPUT_MEAN)[j] = found->means[FINE][k];
        row_at(row, OUTPUT_MEAN_ERROR)[j] =
            error_of(least_share(orbit, false), found->means[FINE][k], found->means[COARSE][k], 0);
    }
    for (size_t p = 0; p < r->checked; p++) {
        double size = parameter_size(r, found, p);
        for (size_t j = 0; j < row.table->objectives; j++) {
            size_t pair = j * r->checked + p, own = j * r->columns + p;
            double mean = row_at(row, OUTPUT_MEAN)[j];
            if (isnan(mean)) continue;
            row_at(row, OUTPUT_SENSITIVITY)[pair] = found->slopes[FINE][own];
            row_at(row, OUTPUT_STANDARD_ERROR)[pair] =
                error_of(least_share(orbit, true), found->slopes[FINE][own],
                         found->slopes[COARSE][own], size > 0 ? fabs(mean) / size : 0);
            row_at(row, OUTPUT_OUTCOME)[pair] = EXACT;
        }
    }
    *row_at(row, OUTPUT_MOTION) = orbit->kind;
    *row_at(row, OUTPUT_PERIOD) = orbit->kind == MOTION_STEADY ? NAN : orbit->guess.period;
    *row_at(row, OUTPUT_ON_CYCLE) = 1, *row_at(row, OUTPUT_GAMMA) = 0;
}

static mss_status work_out(OrbitAnswer *a, Row row, Error *error) {
    const SlopeRequest *r = &a->request;
    size_t size = a->all + 1 + r->rows * r->columns;
    double *memory = new_zeros(ORBIT_LEVELS, size);
    if (!memory) return OUT_OF_MEMORY(error);
    for (OrbitLevel level = 0; level < ORBIT_LEVELS; level++)
        a->found.means[level] = memory + level * size,
        a->found.slopes[level] = memory + level * size + a->all + 1;
    mss_status status = find_means(a, error);
    if (status == MSS_OK) status = orbit_slopes(r, &a->found, error);
    for (OrbitLevel level = 0; status == MSS_OK && level < ORBIT_LEVELS; level++)
        follow_centres(a, level);
    for (size_t j = 0; j < row.table->objectives; j++)
        for (OrbitLevel level = 0; level < ORBIT_LEVELS; level++)
            a->found.verified &= isfinite(a->found.means[level][r->objectives[j]]) &&
                                 all_finite(r->checked, a->found.slopes[level] + j * r->columns);
    if (status == MSS_OK && a->found.verified) fill_row(a, row);
    free(memory);
    return status == MSS_FAILED && !is_out_of_memory(error) ? MSS_OK : status;
}

static mss_status find_answer(const Question *question, Row row, Error *error) {
    const Selection *selection = question->selection;
    const mss_model *model = question->attractor->propagator.dynamics.model;
    size_t centres = selection->averages->count;
    OrbitAnswer a = {
        question, selection->averages, model->objective_count,
        .centres = new_array(3 * centres + selection->objective_count + selection->parameter_count,
                             sizeof(size_t)),
        .parameters = new_doubles(model->parameter_count, 1)};
    mss_status status = a.centres && a.parameters ? MSS_OK : OUT_OF_MEMORY(error);
    if (status == MSS_OK)
        list_request(&a, a.centres + centres, a.centres + 2 * centres + selection->objective_count);
    if (status == MSS_OK) status = work_out(&a, row, error);
    free(a.centres);
    free(a.parameters);
    return status;
}

/* ---- Beside the answer. */

static mss_status mark_period_objectives(const Question *question, Row row, Error *error) {
    const Selection *selection = question->selection;
    const char *first = NULL;
    for (size_t j = selection->objective_count; j-- > 0;) {
        if (!needs_period(selection->averages, selection->objectives[j])) continue;
        first = question->model->definition.objective_names[selection->objectives[j]];
        for (size_t p = 0; p < selection->parameter_count; p++)
            row_at(row, OUTPUT_OUTCOME)[j * selection->parameter_count + p] = OF_PERIOD;
    }
    if (!first || isfinite(*row_at(row, OUTPUT_PERIOD))) return MSS_OK;
    MotionKind kind = question->attractor->orbit->kind;
    return row_report(row, error, "%s has no value, since it needs the period of a cycle, and %s",
                      first,
                      kind == MOTION_STEADY    ? "the motion is steady"
                      : kind == MOTION_CHAOTIC ? "nearby trajectories part"
                      : kind == MOTION_UNKNOWN ? "none was found"
                                               : "the cycle has no derivative by these parameters");
}

/* The error of a history is of the order of what it loses. */
static mss_status allow_for_histories(const Attractor *attractor, Row row, Error *error) {
    static const double MARGIN = 10;
    Additions additions = attractor->propagator.dynamics.additions;
    double losses[MOST_DELAYS];
    if (!additions.history_count) return MSS_OK;
    TRY(orbit_losses(attractor, losses, error));
    double share = MARGIN * max_abs(additions.history_count, losses);
    for (OutputId output = OUTPUT_MEAN; output <= OUTPUT_SENSITIVITY; output += 2)
        for (size_t k = 0; k < table_width(row.table, output); k++)
            row_at(row, output + 1)[k] += share * fabs(row_at(row, output)[k]);
    TextList warnings = {0};
    describe_history_loss(additions, losses, &warnings);
    mss_status status = warnings.failed  ? OUT_OF_MEMORY(error)
                        : warnings.count ? row_say(row, warnings.items[0], error)
                                         : MSS_OK;
    list_free(&warnings);
    return status;
}

static bool means_differ(const Orbit *a, const Orbit *b, size_t objective) {
    static const double CLEARLY = 1e-3, NOTHING = 1e-9;
    const double *fine = a->closures[FINE].means, *other = b->closures[FINE].means;
    double noise = fabs(fine[objective] - a->closures[COARSE].means[objective]) +
                   fabs(other[objective] - b->closures[COARSE].means[objective]);
    return fabs(fine[objective] - other[objective]) >
           CLEARLY * fabs(fine[objective]) + noise / CLEARLY +
               NOTHING * max_abs(a->equations.size, a->limits);
}

/* Whether the means on the orbit from another random start are clearly not those on the run's own.
 */
static mss_status ends_elsewhere(const Question *question, size_t member, double *start,
                                 bool *differs, Error *error) {
    const Attractor *attractor = question->attractor;
    const Selection *selection = question->selection;
    const Orbit *own = attractor->orbit;
    const Propagator *p = &own->equations.p;
    TRY(start_state(attractor->start, p->dynamics, attractor->config->settings.time.seed, member,
                    start, error));
    Orbit other;
    mss_status status = find_orbit(p, start, false, own->equations.totals, &other, error);
    for (size_t j = 0;
         is_found(&other) && j < selection->objective_count + selection->averages->count; j++)
        *differs |= means_differ(
            own, &other,
            j < selection->objective_count
                ? selection->objectives[j]
                : centre_objective(selection->averages, j - selection->objective_count));
    orbit_free(&other);
    return status;
}

/* Chance chose the basin, so a small system tries a few more starts. */
static mss_status warn_of_basins(const Question *question, Row row, Error *error) {
    enum { STARTS = 3, SMALL = 16, CHEAP = 300000 };
    const Attractor *attractor = question->attractor;
    if (!attractor->orbit->attraction.attracts)
        return row_say(row,
                       "the steady state is unstable, and the trajectory stays there only because "
                       "nothing disturbs it; give another time.initial",
                       error);
    if (question->in_ensemble || attractor->start->kind != START_AT_RANDOM ||
        attractor->orbit->neutral || conserves(attractor) || attractor->propagator.n > SMALL)
        return MSS_OK;
    double start[SMALL];
    bool differs = false;
    for (size_t member = 1; member <= (attractor->orbit->work < CHEAP ? STARTS : 1) && !differs;
         member++)
        TRY(ends_elsewhere(question, member, start, &differs, error));
    return differs ? row_say(row,
                             "random starts end on different attractors, and this is the answer "
                             "for one of them; choose one with time.initial",
                             error)
                   : MSS_OK;
}

/* The solver's steps, shortened where they are long, and thinned if they are too many. */
static mss_status sample_period(const Orbit *orbit, Solver *s, size_t room, double *states,
                                double *times, size_t *count, Error *error) {
    size_t n = s->p.n, stride = 1;
    double period = orbit->guess.period, time = 0;
    for (size_t steps = 1; time < period; steps++) {
        double left = period - time;
        TRY(solver_step(s, fmin(left, 4 * period / (double)room), error));
        time = s->taken < left ? time + s->taken : period;
        if (steps % stride && time < period) continue;
        if (*count == room) {
            for (*count = 1; *count < room / 2; ++*count) {
                copy_doubles(states + *count * n, states + 2 * *count * n, n);
                times[*count] = times[2 * *count];
            }
            stride *= 2;
        }
        copy_doubles(states + *count * n, s->u, n);
        times[(*count)++] = time;
    }
    return MSS_OK;
}

/* Goes on to where the period of a forcing begins. */
static mss_status reach_phase_zero(const Orbit *orbit, Solver *s, double *state, Error *error) {
    double left = orbit->phase > 0 && !orbit->neutral ? orbit->guess.period - orbit->phase : 0;
    if (left > 0) TRY(solver_advance(s, left, error));
    copy_doubles(state, s->u, s->p.n);
    return MSS_OK;
}

static mss_status sample_orbit(const Attractor *attractor, Record *record, Error *error) {
    enum { MOST_ROWS = 1000, FEWEST_ROWS = 32, MOST_NUMBERS = 100000 };
    const Orbit *orbit = attractor->orbit;
    const Propagator *p = &orbit->equations.p;
    size_t room = size_min(size_max(MOST_NUMBERS / p->n, FEWEST_ROWS), MOST_ROWS), count = 1;
    double *times = new_zeros(room, p->n + 1);
    if (!times) return OUT_OF_MEMORY(error);
    double *states = times + room;
    Solver s = {0};
    mss_status status = MSS_OK;
    copy_doubles(states, orbit->guess.state, p->n);
    if (orbit->kind != MOTION_STEADY) status = solver_init(&s, p, LOOSEST_LINEARISED, false, error);
    if (status == MSS_OK && s.u) status = solver_start(&s, states, 0, error);
    if (status == MSS_OK && s.u) status = reach_phase_zero(orbit, &s, states, error);
    if (status == MSS_OK && s.u)
        status = sample_period(orbit, &s, room, states, times, &count, error);
    record_copy(record, fact_path(FACT_ORBIT_STATES), SHAPE(count, p->n), states);
    record_copy(record, fact_path(FACT_ORBIT_TIMES), SHAPE(count), times);
    solver_free(&s);
    free(times);
    return status == MSS_OK && record->failed ? OUT_OF_MEMORY(error) : status;
}

static mss_status advance_exact(Estimator *estimator, Error *error) {
    Exact *e = (Exact *)estimator;
    const Question *question = estimator->question;
    Row row = {&e->row, 0};
    stage_begin(question->clock, ORBIT_PROGRESS, 0, 0);
    row_clear(row);
    TRY(attractor_search(question->attractor, error));
    if (is_found(question->attractor->orbit)) TRY(find_answer(question, row, error));
    if (question->attractor->orbit->drowned)
        return FAIL(error, MSS_FAILED,
                    "the slowest motion is lost in the rounding of f, since the rates span some 15 "
                    "orders of magnitude; replace the fastest exchange by its equilibrium");
    TRY(mark_period_objectives(question, row, error));
    if (*row_at(row, OUTPUT_MOTION) != MOTION_UNKNOWN) {
        if (question->keeps_arrays && *row_at(row, OUTPUT_MOTION) == MOTION_STEADY)
            control_report(question->attractor->propagator.control, MSS_NOTE,
                           "the motion is steady: it ends on a fixed point, whose values and "
                           "slopes are given");
        TRY(allow_for_histories(question->attractor, row, error));
        TRY(warn_of_basins(question, row, error));
        if (question->keeps_arrays) TRY(sample_orbit(question->attractor, &e->samples, error));
    }
    *row_at(row, OUTPUT_STATUS) = RUN_DONE;
    estimator->done = true;
    return MSS_OK;
}

static mss_status estimate_exact(const Estimator *estimator, Row row, Error *error) {
    return estimator->done ? row_copy(row, (Row){&((const Exact *)estimator)->row, 0}, error)
                           : MSS_OK;
}

static Slope exact_slope(Row row, size_t j, size_t p) {
    size_t pair = j * row.table->parameters + p;
    return (Slope){(Outcome)row_at(row, OUTPUT_OUTCOME)[pair],
                   row_at(row, OUTPUT_SENSITIVITY)[pair], row_at(row, OUTPUT_STANDARD_ERROR)[pair],
                   0, NAN};
}

/* The study keeps the row, and nothing else is worth taking up again. */
static mss_status declare_exact(Estimator *estimator, Work *work) {
    Record *samples = &((Exact *)estimator)->samples;
    for (FactId fact = FACT_ORBIT_STATES; fact <= FACT_ORBIT_TIMES; fact++)
        work_entries(work, fact_path(fact) + 1, samples);
    if (work->resumed && work->reuse && samples->count) list_add(&work->reuse->reused, "the orbit");
    return work->status;
}

const EstimatorType orbit_estimator = {.scope = EACH_MEMBER,
                                       .group = GROUP_ORBIT,
                                       .outputs = ORBIT_OUTPUTS,
                                       .stale_after = RESULT_CHANGES,
                                       .open = open_exact,
                                       .close = close_exact,
                                       .plan = plan_exact,
                                       .advance = advance_exact,
                                       .estimate = estimate_exact,
                                       .slope = exact_slope,
                                       .declare = declare_exact};
