#include "estimate/shadowing/sizing.h"

#include "base/linalg.h"
#include "base/random.h"
#include "config/keys.h"
#include "estimate/budget.h"
#include "estimate/shadowing/fine_sample.h"
#include "estimate/shadowing/lss/lss.h"
#include "estimate/shadowing/mss/shooting.h"
#include "estimate/shadowing/nilss/nilss.h"
#include "estimate/shadowing/segments/load.h"
#include <math.h>

/* ---- From the config's keys to a method. */

static const struct {
    const char *word; /* of solver.method */
    const MethodType *type;
} METHODS[] = {{"auto", &shooting_method}, {"pcg", &shooting_method}, {"direct", &shooting_method},
               {"nilss", &nilss_method},   {"lss", &lss_method},      {"differences", NULL}};

/* Where calls are costly there are few to spare, and nilss needs the fewest. */
static const char *method_word(const Question *question) {
    int method = question->config->settings.solver.method;
    const char *word = config_word("solver.method", method);
    if (method != CHOICE_AUTO && strcmp(word, "shadowing") != 0) return word;
    const Propagator *p = &question->attractor->propagator;
    return !p->costly_calls ? "auto" : is_noisy(p->dynamics) ? "differences" : "nilss";
}

static const MethodType *method_named(const char *word) {
    size_t k = sizeof METHODS / sizeof *METHODS - 1;
    while (k && strcmp(METHODS[k].word, word) != 0) k--;
    return METHODS[k].type;
}

/* The gamma of regularize = after has a meaning of its own, which a method must know to use it. */
static bool reads_key(const MethodType *type, const Settings *s, const char *key) {
    if (strcmp(key, "solver.gamma") == 0 && s->solver.regularize == REGULARIZE_AFTER)
        key = "solver.regularize";
    for (const char *const *own = type->keys; *own; own++)
        if (strcmp(*own, key) == 0) return true;
    return false;
}

static mss_status select_solved(const Question *question, Selection *solved, Error *error) {
    const Selection *shown = question->selection;
    const Averages *averages = shown->averages;
    *solved = *shown;
    solved->objectives =
        new_array(shown->objective_count + averages->coupling_count, sizeof(size_t));
    if (!solved->objectives) return OUT_OF_MEMORY(error);
    for (size_t j = 0; j < shown->objective_count; j++) {
        solved->objectives[j] = shown->objectives[j];
        for (size_t k = 0; k < averages->coupling_count; k++)
            if (averages->couplings[k].statistic == shown->objectives[j])
                solved->objectives[solved->objective_count++] = coupling_objective(averages, k);
    }
    solved->coupling_count = solved->objective_count - shown->objective_count;
    return MSS_OK;
}

static Ladder choose_ladder(const MethodType *type, const Settings *s) {
    static const double GAMMAS[] = {GAMMA_LADDER};
    if (!isnan(s->solver.gamma) && reads_key(type, s, "solver.gamma"))
        return (Ladder){1, 1, {s->solver.gamma}};
    return (Ladder){USUAL_RUNGS, sizeof GAMMAS / sizeof *GAMMAS, {GAMMA_LADDER}};
}

/* A plugin's call may take any time. */
static double model_effort(const Model *model) {
    static const double USUAL_OPERATIONS = 20; /* for each variable */
    if (model->fingerprint) return INFINITY;
    return fmax(model->operations / (double)model->definition.state_size / USUAL_OPERATIONS, 1);
}

void take_method(MethodChoice *choice, const MethodType *type) {
    const Settings *s = &choice->request.config->settings;
    Selection *solved = &choice->solved;
    bool has_adjoint = type->transposes || choice->request.propagator->can.own_adjoint;
    solved->adjoint_form = s->sensitivity.form == FORM_AUTO
                               ? has_adjoint && solved->objective_count < solved->parameter_count
                               : s->sensitivity.form == FORM_ADJOINT;
    choice->request.ladder = choose_ladder(type, s);
    choice->type = type;
}

/* Any of the keys of multiple shooting asks for it, but for gamma, which all methods have. */
static mss_status read_shooting_keys(const Question *question, MethodChoice *choice, Error *error) {
    const Settings *s = &question->config->settings;
    SCOPED_BY(config_free) Config defaults = {0};
    SCOPED_BY(text_free) Text ignored = {0};
    TRY(config_init(&defaults, error));
    for (const char *const *key = shooting_method.keys; *key; key++) {
        if (value_equal(s, &defaults.settings, key_named(*key))) continue;
        choice->given |= choice->type == &shooting_method && strcmp(*key, "solver.gamma") != 0;
        if (!reads_key(choice->type, s, *key))
            text_printf(&ignored, "%s%s", ignored.length ? ", " : "", *key);
    }
    if (ignored.length && !ignored.failed)
        control_report(question->attractor->propagator.control, MSS_NOTE,
                       "%s ignores what only multiple shooting uses: %s", method_word(question),
                       ignored.data);
    return MSS_OK;
}

mss_status choose_method(const Question *question, size_t segment_count, MethodChoice *choice,
                         Error *error) {
    const Settings *s = &question->config->settings;
    const Propagator *p = &question->attractor->propagator;
    const MethodType *type = method_named(method_word(question));
    *choice = (MethodChoice){.given = s->solver.method != CHOICE_AUTO || !s->solver.projection ||
                                      (s->sensitivity.form == FORM_ADJOINT && !p->can.own_adjoint),
                             .request = {question->config, &choice->solved, p, question->resources,
                                         question->clock, .effort = model_effort(question->model)}};
    bool quick = s->verify.quick == QUICK_AUTO;
    if (p->costly_calls && is_noisy(p->dynamics) && (type || !quick))
        return BLAME(question->config, type ? "solver.method" : "verify.quick", error,
                     "a random stepper is served by brute force alone; remove this key");
    if (!type && !quick)
        return BLAME(question->config, "verify.quick", error,
                     "solver.method = differences is the check alone, so this leaves nothing to "
                     "do; set it to auto, or choose another method");
    if (!type) return MSS_OK;
    TRY(select_solved(question, &choice->solved, error));
    take_method(choice, type);
    MethodPlan plan;
    TRY(type->plan(&choice->request, segment_count, &plan, error));
    TRY(read_shooting_keys(question, choice, error));
    if (p->control->ranks.last && plan.serial_part)
        control_report(
            p->control, MSS_NOTE,
            "%s does not spread over ranks, so the other %zu repeat it, and share only the check",
            plan.serial_part, p->control->ranks.last);
    return MSS_OK;
}

/* ---- Whether to size it. */

/* A small system costs little at its whole length, and needs that to show neutral directions. */
bool is_sizable(const Question *question) {
    const Settings *s = &question->config->settings;
    const Propagator *p = &question->attractor->propagator;
    return isnan(s->time.horizon) && s->verify.quick == QUICK_AUTO &&
           (p->costly_calls || p->n > LARGEST_SEARCHED_CHAOS);
}

bool brute_force_leads(const Question *question, const Motion *motion) {

    return (motion->kind == MOTION_CHAOTIC || motion->kind == MOTION_NOISY) &&
           question->selection->parameter_count <= MOST_ALL_AT_ONCE;
}

/* ---- What shadowing may spend. */

typedef struct {
    double sweep, algebra; /* what one sweep, and a second of algebra, take of the time */
    double time;           /* seconds, or calls of a stepper */
    double memory, file;   /* bytes */
    double excess;         /* the fewest segments may take so many times all of it */
} Allowance;

/* Half of those of brute force. */
double allowed_calls(const Question *question) {
    enum { BRUTE_FORCE_RUNS = 8 }; /* beside one for each parameter */
    return HORIZON_SEGMENTS * (double)(BRUTE_FORCE_RUNS + question->selection->parameter_count) / 2;
}

/* About as much as brute force takes by default. Its replicas must settle however long that takes,
 * which sets the second floor. On Fourier modes they settle for a small part of a sweep each. */
static double allowed_seconds(const Question *question, const Propagator *p, double sweep) {
    static const double REPLICA_SEGMENTS = 16 * USUAL_SEGMENTS, MOST = 1, SETTLING = 3000;
    Precision precision = march_width(p, SINGLE_PRECISION) ? SINGLE_PRECISION : DOUBLE_PRECISION;
    double usual = REPLICA_SEGMENTS * march_seconds(p, precision, question->model) /
                   (double)march_width(p, precision);
    double settling = p->dynamics.marching.modal.linear ? 0 : SETTLING * sweep;
    return fmax(fmin(fmax(usual, LEAST_SECONDS), MOST), settling);
}

static Allowance allow(const Question *question, const MethodRequest *request,
                       const Segments *segments) {
    static const double MEMORY = 150e6, FILE_BYTES = 13e6, EXCESS = 2, EXCESS_OF_CALLS = 1.25;
    static const double REPLICA_STATES = 128; /* that brute force holds anyway */
    const Propagator *p = &segments->propagator;
    bool beside = brute_force_leads(question, &segments->motion);
    Allowance a = {1,
                   0,
                   allowed_calls(question) * (beside ? 1 : 2),
                   NOTABLE_BYTES,
                   NOTABLE_BYTES,
                   EXCESS_OF_CALLS};
    if (!p->costly_calls) {
        a.sweep = sweep_seconds(request, segments), a.algebra = 1, a.excess = EXCESS;
        a.time = allowed_seconds(question, p, a.sweep);
        if (beside) a.memory = MEMORY, a.file = FILE_BYTES;
        if (!beside) a.time = fmax(a.time, NOTABLE_SECONDS);
    }
    double replicas = 8 * REPLICA_STATES * (double)p->n;
    a.memory = fmin(fmax(a.memory, replicas), request->resources.memory / a.excess);
    a.file = fmax(a.file, replicas / 4);
    return a;
}

static double affordable(Allowance a, Load load) {
    return fmin(a.time / (a.sweep * load.sweeps + a.algebra * load.algebra),
                fmin(a.memory / load.memory, a.file / load.file));
}

typedef Load LoadOfWidth(const MethodRequest *request, const Segments *segments, size_t width);

/* The largest rank or number of modes, up to `most`, with which so many segments are affordable. */
static size_t widest(Allowance a, LoadOfWidth *load, const MethodRequest *request,
                     const Segments *segments, size_t most, double count) {
    size_t low = 0, high = most + 1;
    while (high - low > 1) {
        size_t middle = low + (high - low) / 2;
        *(affordable(a, load(request, segments, middle)) >= count ? &low : &high) = middle;
    }
    return low;
}

/* ---- The operator that multiple shooting would take. */

/* As the low-rank operator finds it, but on one segment, and without adjoints. *rank stays if it is
 * over the limit. vectors is (limit, N + 1). */
static mss_status find_rank(Segments *segments, double tolerance, size_t limit, double *vectors,
                            size_t *rank, Error *error) {
    enum { FIRST_BATCH = 32 };
    size_t n = segments->n;
    double *lengths = vectors + limit * n;
    TRY(group_hold(segments, FIRST_GROUP, error));
    for (size_t done = 0, count; done < limit; done += count) {
        count = size_min(size_max(done / 2, FIRST_BATCH), limit - done);
        double *batch = vectors + done * n;
        random_probes(done, count * n, batch);
        TRY(segment_tangent(segments, 0, count, batch, NULL, NULL, error));
        TRY(orthonormalize(done + count, n, vectors, lengths, error));
        size_t end = done + count;
        while (end > done && lengths[end - 1] < tolerance) end--;
        if (end == done + count) continue;
        *rank = end + 1;
        break;
    }
    return MSS_OK;
}

/* With the operator that the keys ask for, or else a stored one. */
static Load shooting_load(const MethodRequest *request, const Segments *segments, size_t rank) {
    LinearisationPlan plan = plan_linearisation(request, segments->count);
    if (!plan.automatic && !plan.type->stored) return matrix_free_load(request, segments, rank);
    return stored_load(request, segments,
                       plan.automatic || plan.type->reduced ? rank : segments->n);
}

/* It looks no further than the rank at which so many segments are affordable, and takes a higher
 * one for N. The look is no part of the method, so its applications do not count. */
static mss_status look_at_rank(const MethodRequest *request, Segments *segments, Allowance a,
                               double count, size_t *rank, Error *error) {
    size_t n = segments->n, applications = segments->applications;
    size_t limit = widest(a, stored_load, request, segments, LARGEST_LOW_RANK(n), count);
    *rank = n;
    if (!limit || n <= ALWAYS_DENSE || segments->propagator.costly_calls) return MSS_OK;
    SCOPED double *vectors = new_doubles(limit, n + 1);
    if (!vectors) return OUT_OF_MEMORY(error);
    mss_status status = find_rank(segments, request->config->settings.solver.rank_tolerance, limit,
                                  vectors, rank, error);
    group_drop(segments, FIRST_GROUP);
    segments->applications = applications;
    return status;
}

/* ---- The choice. */

typedef struct {
    const Question *question;
    const MethodChoice *choice;
    Segments *segments;
    Allowance allowance;
    size_t usual; /* segments */
} Sizing;

/* In whole groups, unless it is the usual length. */
static Size fitted(const Sizing *z, SizeKind kind, Load load) {
    size_t count = (size_t)fmin(affordable(z->allowance, load), (double)z->usual);
    if (count < z->usual) count = size_max(count - count % SMALLEST_GROUP, FEWEST_SEGMENTS);
    return (Size){kind, count, 0};
}

/* Where even the fewest segments of a stored operator are too much, iterating may be cheaper. */
static Size size_shooting(const Sizing *z, size_t rank) {
    const MethodRequest *request = &z->choice->request;
    Load stored = shooting_load(request, z->segments, rank),
         iterated = matrix_free_load(request, z->segments, rank);
    double count = affordable(z->allowance, stored);
    if (count < FEWEST_SEGMENTS && may_be_matrix_free(request) &&
        affordable(z->allowance, iterated) > count)
        return fitted(z, SIZED_MATRIX_FREE, iterated);
    return fitted(z, SIZED, stored);
}

/* The kind and the count stay if nilss needs too many modes. It may always take a second. */
static mss_status size_nilss(Sizing *z, ModeSearch *search, Size *size, Error *error) {
    const MethodRequest *request = &z->choice->request;
    Allowance *a = &z->allowance;
    Allowance utmost = *a;
    utmost.time = fmax(a->time, 1);
    search->limit = widest(utmost, nilss_load, request, z->segments, z->segments->n,
                           FEWEST_SEGMENTS / a->excess);
    if (search->limit < first_modes(request)) return MSS_OK;
    TRY(search_modes(request, z->segments, search, NULL, error));
    size->modes = size->kind == SIZED_OUT ? 0 : search->modes;
    if (search->modes > search->limit) return MSS_OK;
    for (size_t j = 0; j < search->count; j++) a->time -= a->sweep * search->ages[j];
    a->time = fmax(a->time, 0);
    *size = fitted(z, SIZED_FOR_NILSS, nilss_load(request, z->segments, search->modes));
    size->modes = search->modes;
    return MSS_OK;
}

/* Multiple shooting keeps the shadowing direction itself, and spreads over threads and ranks. So it
 * stays unless its horizon would be short. */
mss_status find_size(const Question *question, const MethodChoice *choice, Segments *segments,
                     ModeSearch *search, Size *size, Error *error) {
    enum { AMPLE_SEGMENTS = 128 };
    const MethodRequest *request = &choice->request;
    Sizing z = {question, choice, segments, allow(question, request, segments),
                question->attractor->segment_count};
    bool beside = brute_force_leads(question, &segments->motion);
    if (choice->type == &lss_method) {
        *size = fitted(&z, SIZED,
                       lss_load(request, segments, intervals_in_segment(&segments->propagator)));
        return MSS_OK;
    }
    if (choice->type == &shooting_method) {
        size_t rank = segments->n, usual = z.usual;
        double ample = (double)(choice->given ? FEWEST_SEGMENTS : beside ? AMPLE_SEGMENTS : usual);
        if (affordable(z.allowance, shooting_load(request, segments, rank)) < (double)usual)
            TRY(look_at_rank(request, segments, z.allowance, ample, &rank, error));
        *size = size_shooting(&z, rank);
        if (choice->given ||
            affordable(z.allowance, shooting_load(request, segments, rank)) >= ample)
            return MSS_OK;
    }
    bool needless = beside && !choice->given && !wants_sample(question);
    *size = needless ? (Size){SIZED_OUT, 0, 0} : (Size){SIZED_FOR_NILSS, FEWEST_SEGMENTS, 0};
    return size_nilss(&z, search, size, error);
}

/* ---- The note. That of nilss comes with its modes. */

mss_status announce_cost(Method *method, Error *error) {
    static const double SECONDS_OF_A_LOOK = 1;
    const MethodRequest *request = &method->request;
    Segments *segments = method->segments;
    size_t n = segments->n, count = segments->count, rank;
    if (method->type == &lss_method)
        announce_load(method,
                      lss_load(request, segments, intervals_in_segment(&segments->propagator)),
                      "about");
    if (method->type != &shooting_method ||
        !is_notable(method, shooting_load(request, segments, n), count))
        return MSS_OK;
    LinearisationPlan plan = plan_linearisation(request, count);
    Allowance look = {sweep_seconds(request, segments), 1,        SECONDS_OF_A_LOOK,
                      plan.memory / (double)count,      INFINITY, 1};
    TRY(look_at_rank(request, segments, look, 1, &rank, error));
    bool iterates = plan.automatic &&
                    (rank > worthwhile_rank(method) ||
                     (rank == n && operator_bytes(&dense_operator, n, count, n) > plan.memory));
    announce_load(method, (iterates ? matrix_free_load : shooting_load)(request, segments, rank),
                  rank == n &&
                          widest(look, stored_load, request, segments, n, 1) < LARGEST_LOW_RANK(n)
                      ? "up to"
                      : "about");
    return MSS_OK;
}
