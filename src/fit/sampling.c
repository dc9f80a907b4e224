/* Brute force for a search: short runs of replicas, at points that the trust region sets. */
#include "base/linalg.h"
#include "base/random.h"
#include "estimate/centres.h"
#include "fit/site.h"

enum {
    LEAST_SETTLING = 16, /* segments, in which chaos parts the replicas from their samples */
    PIECES = 8,          /* of a replica's time; statistics get new centres after each */
    MOST_BATCHES = 64,   /* beyond one for each point */
    MOST_DOUBLINGS = 2   /* of the steps in time, after a blow-up */
};

static size_t replica_count(const Propagator *p) {
    return size_max(march_width(p, DOUBLE_PRECISION), BATCH_SIZE);
}

double most_length(const Site *site, size_t count) {
    static const double SECONDS = 1, COSTLY_SEGMENTS = 512;
    const Propagator *p = &site->replicas.propagator;
    double segments = p->costly_calls
                          ? COSTLY_SEGMENTS
                          : SECONDS / march_seconds(p, DOUBLE_PRECISION, &site->problem.model);
    return fmax(floor(site->problem.settings->fit.effort * segments / (double)count), LEAST_LENGTH);
}

/* ---- Means. */

typedef struct {
    Site *site;
    const double *points;
    size_t copies;          /* the batches at each point */
    size_t settling, piece; /* in segments */
    size_t finer;           /* the factor on the steps in time */
    Split split;            /* of the batches */
    double *groups; /* (batches, DEVIATIONS, J): the means of each half of the time, by replica */
} SamplingRound;

typedef struct {
    Propagator p;
    size_t width, all;    /* replicas, and objectives */
    double *parameters;   /* (all of them) */
    double *states;       /* (width, N) */
    double *sums, *early; /* (width, all): so far, and after the first half */
} Flock;

static mss_status march_piece(const SamplingRound *s, Flock *f, size_t segments, size_t counted,
                              Error *error) {
    const Averages *averages = s->site->problem.selection.averages;
    if (control_stopped(f->p.control)) return PAUSED(error);
    for (size_t i = 0; i < f->width; i += march_width(&f->p, DOUBLE_PRECISION))
        TRY(march(&f->p, DOUBLE_PRECISION, segments, f->states + i * f->p.n, f->sums + i * f->all,
                  error));
    if (!all_finite(f->width * f->p.n, f->states)) return FAIL(error, MSS_FAILED, REPLICA_BLOWS_UP);
    set_centres(averages, averages->depth,
                (Integrals){f->sums, f->width, f->all, (double)counted * f->p.duration},
                f->parameters);
    return MSS_OK;
}

/* Each level of nesting among the statistics needs a pass, which settling provides. */
static mss_status march_flock(const SamplingRound *s, Flock *f, size_t stream, Error *error) {
    const Averages *averages = s->site->problem.selection.averages;
    size_t groups = f->width / BATCH_SIZE, passes = size_max(averages->depth, 1),
           pass = ceil_div(s->settling, passes);
    for (size_t k = 0; k < groups; k++)
        TRY(replicas_start(&s->site->replicas, f->parameters, stream * groups + k,
                           f->states + k * BATCH_SIZE * f->p.n, error));
    if (averages->count) clear_centres(averages, f->parameters);
    for (size_t k = 0; k < passes + PIECES; k++) {
        if (k <= passes) zero_doubles(f->sums, f->width * f->all);
        if (k == passes + PIECES / 2) copy_doubles(f->early, f->sums, f->width * f->all);
        TRY(k < passes ? march_piece(s, f, pass, pass, error)
                       : march_piece(s, f, s->piece, (k + 1 - passes) * s->piece, error));
    }
    return MSS_OK;
}

static void gather_groups(const SamplingRound *s, const Flock *f, double *groups) {
    const Selection *selection = &s->site->problem.selection;
    size_t count = selection->objective_count;
    double time = (double)(PIECES * s->piece * f->width) / DEVIATIONS * f->p.duration;
    for (size_t i = 0; i < f->width; i++)
        for (size_t j = 0; j < count; j++) {
            size_t objective = selection->objectives[j];
            size_t at = i * f->all + sampled_objective(selection->averages, objective);
            double unknown = needs_period(selection->averages, objective) ? NAN : 0;
            groups[i % BATCH_SIZE * count + j] += f->early[at] / time + unknown;
            groups[(BATCH_SIZE + i % BATCH_SIZE) * count + j] +=
                (f->sums[at] - f->early[at]) / time;
        }
}

/* The site's steps in time may be unstable at the moved parameters. */
static mss_status march_stably(const SamplingRound *s, Flock *f, size_t stream, Error *error) {
    Propagator *p = &f->p;
    double rate = 0;
    if (p->tick == 0 && !p->scheme->implicit)
        TRY(p->type->fastest_rate(p, BATCH_SIZE, s->site->replicas.samples, &rate, error));
    double stable = ceil(p->duration * rate / p->scheme->stable_step);
    if (stable > (double)p->steps) p->steps = (size_t)fmin(stable, 8 * (double)p->steps);
    p->steps *= s->finer;
    for (size_t doublings = 0;; doublings++, p->steps *= 2) {
        mss_status status = march_flock(s, f, stream, error);
        if (status != MSS_FAILED || p->tick > 0 || doublings == MOST_DOUBLINGS) return status;
    }
}

/* Both sides of a difference start alike, which helps where there is no chaos. */
static mss_status sample_batch(void *context, size_t task, Error *error) {
    const SamplingRound *s = context;
    const Site *site = s->site;
    const Selection *selection = &site->problem.selection;
    size_t batch = split_first(s->split) + task, point = batch / s->copies;
    Flock f = {.p = site->replicas.propagator};
    const mss_model *model = f.p.dynamics.model;
    f.width = replica_count(&f.p), f.all = model->objective_count;
    SCOPED double *memory = new_portions(4, (Portion[]){{&f.states, f.width * f.p.n},
                                                        {&f.parameters, model->parameter_count},
                                                        {&f.sums, f.width * f.all},
                                                        {&f.early, f.width * f.all}});
    if (!memory) return OUT_OF_MEMORY(error);
    copy_doubles(f.parameters, site->point.parameters, model->parameter_count);
    const double *values = s->points + point * selection->parameter_count;
    for (size_t p = 0; p < selection->parameter_count; p++)
        move_parameter(site->point.ties, selection->parameters[p],
                       values[p] - site->request.values[p], f.parameters);
    f.p.dynamics.parameters = f.parameters;
    size_t size = DEVIATIONS * selection->objective_count;
    mss_status status = march_stably(s, &f, point / 2 * s->copies + batch % s->copies, error);
    if (status == MSS_OK) gather_groups(s, &f, s->groups + batch * size);
    if (status == MSS_OK && !batch && values == site->request.values)
        copy_doubles(site->states, f.states, BATCH_SIZE * f.p.n);
    if (status != MSS_FAILED || is_out_of_memory(error)) return status;
    for (size_t k = 0; k < size; k++) s->groups[batch * size + k] = NAN;
    return MSS_OK;
}

/* groups (DEVIATIONS) become the layers of one mean. If its halves differ, it is still drifting,
 * and is in doubt by as much. Says whether that is so. */
static bool layer_groups(const double *groups, size_t layer_size, double *mean) {
    static const double DRIFT_ERRORS = 5, RESOLUTION = 1e-9, NOTICEABLE = 1e-4;
    Estimate early = independent_mean(BATCH_SIZE, 1, groups),
             late = independent_mean(BATCH_SIZE, 1, groups + BATCH_SIZE);
    bool drifts = fabs(late.value - early.value) > DRIFT_ERRORS * hypot(early.error, late.error);
    double factor = drifts ? 2 / sqrt(DEVIATIONS) : 1 / sqrt(DEVIATIONS * (DEVIATIONS - 1));
    *mean = (early.value + late.value) / 2;
    for (size_t k = 0; k < DEVIATIONS; k++)
        mean[(k + 1) * layer_size] = factor * (groups[k] - *mean) + RESOLUTION * *mean;
    return drifts && fabs(late.value - early.value) > NOTICEABLE * fabs(*mean);
}

/* Fills one objective's means at all points, and counts those that drift. */
static size_t layer_points(const SamplingRound *s, size_t count, size_t j, double *means) {
    size_t objectives = s->site->request.goal->objectives, each = s->copies * DEVIATIONS,
           drifting = 0;
    for (size_t point = 0; point < count; point++) {
        double groups[DEVIATIONS] = {0};
        for (size_t k = 0; k < each; k++)
            groups[k % DEVIATIONS] +=
                s->groups[(point * each + k) * objectives + j] / (double)s->copies;
        drifting += layer_groups(groups, objectives, means + point * LAYERS * objectives + j);
    }
    return drifting;
}

static mss_status sample_batches(SamplingRound *s, Error *error) {
    const Control *control = s->site->request.control;
    Split split = s->split;
    mss_status status =
        parallel_for(control, split_end(split) - split_first(split), sample_batch, s, error);
    TRY(ranks_settle(control->ranks, IN_STAGE, status, error));
    TRY(split_share(split, 1, DEVIATIONS * s->site->request.goal->objectives, s->groups, error));
    return ranks_broadcast(control->ranks, 0,
                           BATCH_SIZE * s->site->replicas.propagator.n * sizeof(double),
                           s->site->states, error);
}

/* A point gets several batches only if each then counts ten times as long as it settles. The
 * shortest runs only choose the length of a step, and need not settle as well. */
mss_status sample_means(Site *site, size_t count, const double *points, double length,
                        double *means, Error *error) {
    const Propagator *p = &site->replicas.propagator;
    size_t objectives = site->request.goal->objectives, size = DEVIATIONS * objectives;
    size_t copies =
        size_max(size_min((size_t)length / 10 / LEAST_SETTLING, MOST_BATCHES / count), 1);
    /* The error of the usual steps in time would show beside so little noise. */
    bool is_precise =
        points == site->request.values && length > fmax(most_length(site, 8), LEAST_LENGTH * 8);
    size_t piece = ceil_div((size_t)length, copies * PIECES);
    size_t settling = length < LEAST_LENGTH ? LEAST_SETTLING / 4 : size_max(piece, LEAST_SETTLING);
    SCOPED double *groups = new_zeros(count * copies, size);
    if (!groups) return OUT_OF_MEMORY(error);
    SamplingRound s = {site, points, copies, settling, piece, .groups = groups};
    s.finer = p->tick == 0 && is_precise ? 2 : 1;
    s.split = (Split){site->request.control->ranks, count * copies, 1};
    TRY(sample_batches(&s, error));
    for (size_t j = 0; j < objectives; j++)
        site->drifts |= layer_points(&s, count, j, means) > size_max(count / 4, 1) &&
                        length >= 4 * LEAST_LENGTH;
    site->model_time +=
        (double)(count * copies * replica_count(p) * (s.settling + PIECES * piece)) * p->duration;
    return MSS_OK;
}

/* ---- Slopes. A row of signs is taken backwards and forwards. All parameters move at once, by the
 * rows of a Hadamard matrix. For a curvature they move alone and in pairs, and a last point is the
 * middle. */

static size_t row_count(const Goal *goal) {
    size_t n = goal->parameters, rows = 1;
    while (rows < n) rows *= 2;
    return has_curvature(goal) ? n * (n + 1) / 2 : rows;
}

size_t probe_count(const Goal *goal) {
    return 2 * row_count(goal) + has_curvature(goal);
}

/* Of the row that moves a and b, where b <= a. */
static size_t pair_row(size_t a, size_t b) {
    return a * (a + 1) / 2 + b;
}

typedef struct {
    const Goal *goal;
    double *middle, *steps; /* (P) */
    double *signs;          /* (rows, P) */
    double *points, *means; /* (probes, P) and (probes, LAYERS, J) */
} ProbeLayout;

/* Beside a bound the whole stencil moves inwards. Signs at random on the columns keep a row from
 * being a regular pattern along a grid. */
static void lay_out_stencil(const ProbeLayout *s, const Surface *surface, double width,
                            size_t seed) {
    const Goal *goal = s->goal;
    size_t n = goal->parameters, rows = row_count(goal);
    random_fill(RANDOM_NORMAL, seed, 0, n, s->points);
    for (size_t p = 0; p < n; p++) {
        s->steps[p] = fmin(width * surface->scales[p], (goal->high[p] - goal->low[p]) / 2);
        s->middle[p] =
            fmin(fmax(surface->centre[p], goal->low[p] + s->steps[p]), goal->high[p] - s->steps[p]);
        for (size_t b = 0; has_curvature(goal) && b <= p; b++)
            s->signs[pair_row(p, b) * n + p] = s->signs[pair_row(p, b) * n + b] = 1;
        for (size_t row = 0; !has_curvature(goal) && row < rows; row++)
            s->signs[row * n + p] = (s->points[p] > 0) == __builtin_parityll(row & p) ? -1 : 1;
    }
    for (size_t k = 0; k < probe_count(goal); k++)
        for (size_t p = 0; p < n; p++) {
            double sign = k / 2 == rows ? 0 : (k % 2 ? 1 : -1) * s->signs[k / 2 * n + p];
            s->points[k * n + p] =
                fmin(fmax(s->middle[p] + sign * s->steps[p], goal->low[p]), goal->high[p]);
        }
}

/* `at` is the place of an objective within the layers of a point. */
static double first_difference(const ProbeLayout *s, size_t row, size_t at) {
    size_t size = LAYERS * s->goal->objectives;
    return (s->means[(2 * row + 1) * size + at] - s->means[2 * row * size + at]) / 2;
}

static double second_difference(const ProbeLayout *s, size_t row, size_t at, const double *middle) {
    size_t size = LAYERS * s->goal->objectives;
    return s->means[(2 * row + 1) * size + at] + s->means[2 * row * size + at] - 2 * middle[at];
}

static void fill_slopes(const ProbeLayout *s, double *slopes) {
    const Goal *goal = s->goal;
    size_t n = goal->parameters, rows = row_count(goal);
    zero_doubles(slopes, LAYERS * goal->objectives * n);
    for (size_t at = 0; at < LAYERS * goal->objectives; at++, slopes += n) {
        for (size_t row = 0; !has_curvature(goal) && row < rows; row++)
            add_scaled(n, first_difference(s, row, at) / (double)rows, s->signs + row * n, slopes);
        for (size_t p = 0; p < n; p++)
            slopes[p] =
                (has_curvature(goal) ? first_difference(s, pair_row(p, p), at) : slopes[p]) /
                s->steps[p];
    }
}

/* It also carries the optimised slope from the middle back to the centre. */
static void fill_curvature(const ProbeLayout *s, Surface *surface) {
    const Goal *goal = s->goal;
    size_t n = goal->parameters;
    const double *middle = s->means + 2 * row_count(goal) * LAYERS * goal->objectives;
    for (size_t k = 0; k < LAYERS * n * n; k++) {
        size_t a = k / n % n, b = k % n, at = k / n / n * goal->objectives + *goal->targeted;
        double second = second_difference(s, pair_row(size_max(a, b), size_min(a, b)), at, middle);
        if (a != b)
            second = (second - second_difference(s, pair_row(a, a), at, middle) -
                      second_difference(s, pair_row(b, b), at, middle)) /
                     2;
        surface->curvature[k] = second / (s->steps[a] * s->steps[b]);
        surface->slopes[at * n + a] += surface->curvature[k] * (surface->centre[b] - s->middle[b]);
    }
}

/* Over the targets: what is clearly not linear in the move, beside what is. */
static double find_bend(const ProbeLayout *s, const Surface *surface) {
    const Goal *goal = s->goal;
    size_t n = goal->parameters, rows = row_count(goal);
    double linear = 0, bent = 0;
    for (size_t t = 0; t < goal->count; t++) {
        size_t j = goal->targeted[t];
        double seconds[LAYERS] = {0}, weight = 1 / (double)rows;
        double error = 1 / weight_of(goal, surface, t);
        for (size_t row = 0; row < rows; row++) {
            linear += weight * pow(first_difference(s, row, j) / error, 2);
            for (size_t k = 0; k < LAYERS; k++)
                seconds[k] += weight *
                              second_difference(s, row, k * goal->objectives + j, surface->means) /
                              2;
        }
        for (size_t p = 0; p < n; p++)
            *seconds -= surface->slopes[j * n + p] * (s->middle[p] - surface->centre[p]);
        bent += pow(*seconds / error, 2) - 4 * pow(layered_error(seconds, 1) / error, 2);
    }
    return linear > 0 ? sqrt(fmax(bent, 0) / linear) : 0;
}

mss_status sample_slopes(Site *site, double width, double length, Surface *surface, Error *error) {
    const Goal *goal = site->request.goal;
    size_t n = goal->parameters, count = probe_count(goal);
    ProbeLayout s = {.goal = goal};
    SCOPED double *memory =
        new_portions(5, (Portion[]){{&s.middle, n},
                                    {&s.steps, n},
                                    {&s.signs, row_count(goal) * n},
                                    {&s.points, count * n},
                                    {&s.means, count * LAYERS * goal->objectives}});
    if (!memory) return OUT_OF_MEMORY(error);
    lay_out_stencil(&s, surface, width, site->request.seed);
    TRY(sample_means(site, count, s.points, length, s.means, error));
    for (size_t k = 0; k < count; k++)
        for (size_t t = 0; t < goal->count; t++)
            if (!isfinite(s.means[k * LAYERS * goal->objectives + goal->targeted[t]]))
                return FAIL(error, MSS_FAILED, "%s has no mean at parameters close by",
                            target_name(goal, t));
    fill_slopes(&s, surface->slopes);
    if (has_curvature(goal)) fill_curvature(&s, surface);
    surface->bend = goal->sense == 0 ? find_bend(&s, surface) : 0;
    return MSS_OK;
}
