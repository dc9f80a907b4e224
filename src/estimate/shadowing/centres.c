#include "estimate/shadowing/centres.h"

#include <gsl/gsl_statistics_double.h>
#include <math.h>

#include "base/meter.h"
#include "estimate/centres.h"
#include "estimate/shadowing/segments/pipeline.h"

/* What the noise of the centres does to an objective. The numbers are stored in files. */
typedef enum {
    WELL_DEFINED,
    NEARLY_SINGULAR, /* it is far from linear within their errors */
    UNDEFINED        /* it or its slope is not finite there */
} Definedness;

/* ---- Poles. An average that is 0 comes out as rounding, which makes a root or a quotient finite
 * but meaningless. So the centres are nudged by as much as they may be off. A statistic on a pole
 * then is not finite, or responds far less to a displaced state. */

enum { NUDGES = 4 }; /* two directions, each both ways */

typedef struct {
    mss_call call;
    const Averages *averages;
    const double *u;
    double *displaced; /* (N) */
    double *nudged;    /* (all parameters) */
    double *values;    /* (all objectives) at u */
    double *responses; /* (1 + NUDGES, all objectives) to the displacement */
} NudgedCentres;

/* From 1 to 2, without a pattern that an expression could cancel. */
static double uneven(size_t k) {
    return 1 + fmod((double)(k * k + 1) * M_SQRT2, 1);
}

static void displace(const Attractor *attractor, const double *u, double *displaced) {
    static const double SHARE = 0.01;
    for (size_t i = 0; i < attractor->propagator.n; i++) {
        bool moves = !attractor->steady && attractor->spreads[i] > 0;
        double size = moves ? attractor->spreads[i] : attractor->initial[i] - u[i] / uneven(i);
        displaced[i] = u[i] + SHARE * uneven(i) * size;
    }
}

static void respond(const NudgedCentres *t, double *responses, double *definedness) {
    const mss_model *model = t->call.model;
    model->objectives(&t->call, t->u, t->values);
    model->objectives(&t->call, t->displaced, responses);
    for (size_t j = 0; j < model->objective_count; j++)
        responses[j] = fabs(responses[j] - t->values[j]);
    for (size_t j = 0; j < t->averages->user_objectives; j++)
        if (!isfinite(t->values[j])) definedness[j] = UNDEFINED;
}

static void try_nudges(const NudgedCentres *t, const double *parameters, double share,
                       double *definedness) {
    static const double FAR_LESS = 4;
    size_t all = t->call.model->objective_count;
    copy_doubles(t->nudged, parameters, t->call.model->parameter_count);
    respond(t, t->responses, definedness);
    for (size_t nudge = 0; nudge < NUDGES; nudge++) {
        for (size_t k = 0; k < t->averages->count; k++) {
            size_t p = centre_parameter(t->averages, k);
            double size =
                fabs(parameters[p]) + fmax(t->responses[centre_objective(t->averages, k)], 0);
            t->nudged[p] =
                parameters[p] + (nudge % 2 ? -share : share) * size * uneven(2 * k + nudge / 2);
        }
        respond(t, t->responses + (nudge + 1) * all, definedness);
    }
    for (size_t j = 0; j < t->averages->user_objectives; j++) {
        bool on_pole = true;
        for (size_t nudge = 1; nudge <= NUDGES; nudge++) {
            double response = t->responses[nudge * all + j];
            on_pole &= response > 0 && t->responses[j] > FAR_LESS * response;
        }
        if (on_pole) definedness[j] = UNDEFINED;
    }
}

/* Marks those objectives as UNDEFINED. The parameters have the centres, and u is a state on the
 * attractor. */
static mss_status find_poles(const Attractor *attractor, const Averages *averages,
                             const double *parameters, const double *u, double *definedness,
                             Error *error) {
    static const double AT_REST = 100 * STEADY_RESOLUTION, ROUNDING = 1e-13;
    const mss_model *model = attractor->propagator.dynamics.model;
    size_t n = model->state_size, count = model->parameter_count, all = model->objective_count;
    SCOPED double *work = new_doubles(model->work_size, 1), *displaced = new_doubles(n, 1),
                  *nudged = new_doubles(count, 1), *values = new_doubles(2 + NUDGES, all);
    if (!work || !displaced || !nudged || !values) return OUT_OF_MEMORY(error);
    NudgedCentres t = {{model, nudged, work}, averages, u, displaced, nudged, values, values + all};
    displace(attractor, u, displaced);
    try_nudges(&t, parameters, attractor->steady ? AT_REST : ROUNDING, definedness);
    return MSS_OK;
}

/* ---- The passes. No centre moves the state, so the same steps are taken once for each level of
 * nesting. */

enum { PARTS = 4 };

typedef struct {
    Segments *segments;
    const Averages *averages;
    double *parameters;
    Split groups;           /* over the ranks */
    Tally pass;             /* counts this rank's groups in the pass in hand */
    atomic_bool progressed; /* so that a pause can be granted */

    /* Stored work. The integrals of a pass are stored with the segments. */
    double *passes, *integrated; /* those that are whole; and (groups) flags for the one in hand */
    double *trial;               /* (all) its parameters */
    double *centres;  /* (PARTS + 1, centres) of each part of the trajectory, and of the whole */
    double *scatters; /* (user's objectives) with the centres of the whole */
    double *changes;  /* (user's objectives) the mean square of their logarithms' change */
} Centring;

static Integrals of_segments(const Segments *segments, size_t first, size_t end) {
    size_t all = segments->model->objective_count;
    return (Integrals){segments->integrals + first * all, end - first, all,
                       segments->propagator.duration};
}

/* In the very steps that the linearisation will take. */
static mss_status integrate_group(void *context, size_t index, Error *error) {
    Centring *c = context;
    size_t group = split_first(c->groups) + index;
    Segments *segments = c->segments;
    if (c->integrated[group] == 1) {
        tally_skip(&c->pass, index);
        return MSS_OK;
    }
    if (c->progressed && control_paused(segments->propagator.control)) return PAUSED(error);
    segments->steps[group] = 0;
    mss_status status = group_hold(segments, group, error);
    segments->steps[group] = 0;
    group_drop(segments, group);
    TRY(status);
    c->integrated[group] = 1;
    c->progressed = true;
    tally_done(&c->pass, index);
    return MSS_OK;
}

/* The ranks share their work even after a pause, since a checkpoint follows. */
static mss_status integrate_groups(Centring *c, Meter meter, Error *error) {
    Segments *segments = c->segments;
    const Propagator *p = &segments->propagator;
    c->pass = (Tally){meter, .count = split_end(c->groups) - split_first(c->groups)};
    mss_status status = parallel_for(p->control, c->pass.count, integrate_group, c, error);
    status = ranks_settle(c->groups.ranks, IN_PASS, status, error);
    TRY(split_share(c->groups, 1, 1, c->integrated, error));
    TRY(split_share((Split){c->groups.ranks, segments->count, p->group_size}, 1,
                    p->dynamics.model->objective_count, segments->integrals, error));
    return status;
}

static double mean_of(Integrals integrals, size_t objective) {
    return gsl_stats_mean(integrals.values + objective, integrals.columns, integrals.rows) /
           integrals.time;
}

static double scatter_of(const Centring *c, size_t j) {
    static const double RESOLUTION = 1e-6;
    Integrals whole = of_segments(c->segments, 0, c->segments->count);
    size_t objective = sampled_objective(c->averages, j);
    return RESOLUTION * fabs(mean_of(whole, objective)) +
           gsl_stats_sd(whole.values + objective, whole.columns, whole.rows) / whole.time;
}

/* The centres of a part of the trajectory could as well be the true ones. If they give a statistic
 * quite another scatter, its error means nothing. Turn 0 follows a pass with those of the whole,
 * each other one a pass with those of a part, and each sets the centres of the next. */
static void try_parts(const Centring *c, size_t turn) {
    size_t count = c->averages->count, objectives = c->averages->user_objectives;
    double *centres = c->parameters + centre_parameter(c->averages, 0);
    if (turn == 0) copy_doubles(c->centres + PARTS * count, centres, count);
    for (size_t part = 0; turn == 0 && part < PARTS; part++) {
        Integrals own = of_segments(c->segments, part * c->segments->count / PARTS,
                                    (part + 1) * c->segments->count / PARTS);
        for (size_t k = 0; k < count; k++)
            c->centres[part * count + k] = mean_of(own, centre_objective(c->averages, k));
    }
    for (size_t j = 0; j < objectives; j++)
        if (turn == 0)
            c->scatters[j] = scatter_of(c, j);
        else if (scatter_of(c, j) != c->scatters[j])
            c->changes[j] += pow(log(scatter_of(c, j) / c->scatters[j]), 2) / PARTS;
    copy_doubles(centres, c->centres + turn * count, count);
}

static mss_status make_passes(Centring *c, size_t passes, Error *error) {
    Segments *segments = c->segments;
    size_t depth = c->averages->depth, all = segments->model->parameter_count;
    Meter meter = meter_of(segments->propagator.control, CENTRES_PROGRESS);
    if (*c->passes == 0)
        clear_centres(c->averages, c->parameters);
    else
        copy_doubles(c->parameters, c->trial, all);
    for (size_t pass = (size_t)*c->passes; pass < passes; pass++) {
        TRY(integrate_groups(c, meter_part(meter, (double)pass, (double)(pass + 1), (double)passes),
                             error));
        if (pass < depth)
            set_centres(c->averages, pass + 1, of_segments(segments, 0, segments->count),
                        c->parameters);
        else
            try_parts(c, pass - depth);
        copy_doubles(c->trial, c->parameters, all);
        zero_doubles(c->integrated, segments->group_count);
        ++*c->passes;
    }
    return MSS_OK;
}

static mss_status centre_on_segments(Segments *segments, const Averages *averages, Work *work,
                                     double *parameters, double *definedness, Error *error) {
    static const double FAR_FROM_LINEAR = 2;
    const Trajectory *trajectory = segments->trajectory;
    bool in_parts = !trajectory->attractor->steady && segments->count >= PARTS;
    size_t passes = averages->depth + (in_parts ? PARTS + 1 : 0);
    Centring c = {segments, averages, .parameters = parameters,
                  .groups = {segments->propagator.control->ranks, segments->group_count, 1}};
    c.passes = work_counts(work, "passes", SCALAR, passes);
    c.integrated = work_counts(work, "integrated", SHAPE(segments->group_count), 1);
    c.trial = work_numbers(work, "parameters", SHAPE(segments->model->parameter_count));
    c.centres = work_numbers(work, "centres", SHAPE(PARTS + 1, averages->count));
    c.scatters = work_numbers(work, "scatters", SHAPE(averages->user_objectives));
    c.changes = work_numbers(work, "changes", SHAPE(averages->user_objectives));
    TRY(work->status);
    TRY(make_passes(&c, passes, error));
    for (size_t j = 0; j < averages->user_objectives; j++)
        definedness[j] = sqrt(c.changes[j]) < log(FAR_FROM_LINEAR) ? WELL_DEFINED : NEARLY_SINGULAR;
    return find_poles(trajectory->attractor, averages, parameters,
                      trajectory->states + segments->count / 2 * segments->n, definedness, error);
}

/* ---- The whole. */

mss_status centres_open(Centres *centres, const Selection *selection, Segments *segments,
                        Error *error) {
    Dynamics *dynamics = &segments->propagator.dynamics;
    size_t count = dynamics->model->parameter_count;
    *centres = (Centres){selection, .known = !selection->averages->count};
    if (centres->known) return MSS_OK;
    centres->parameters = new_zeros(count + selection->averages->user_objectives, 1);
    if (!centres->parameters) return OUT_OF_MEMORY(error);
    centres->definedness = centres->parameters + count;
    copy_doubles(centres->parameters, dynamics->parameters, count);
    dynamics->parameters = centres->parameters;
    return MSS_OK;
}

void centres_free(Centres *centres) {
    free(centres->parameters);
    record_free(&centres->work);
    *centres = (Centres){0};
}

/* The name of the first; NULL if there is none. */
static const char *shown_with(const Centres *centres, const Segments *segments,
                              Definedness definedness) {
    const size_t *objectives = centres->selection->objectives;
    for (size_t j = 0; centres->definedness && j < shown_objectives(centres->selection); j++)
        if (centres->definedness[objectives[j]] == definedness)
            return segments->model->objective_names[objectives[j]];
    return NULL;
}

mss_status centres_find(Centres *centres, Segments *segments, Error *error) {
    if (!centres->known) {
        TRY(reach_horizon(segments, error));
        Work work = work_open(&centres->work, "/averages/" WORK_GROUP,
                              SIGNATURE((double)segments->count), error);
        mss_status status = centre_on_segments(segments, centres->selection->averages, &work,
                                               centres->parameters, centres->definedness, error);
        if (status != MSS_STOPPED) work_discard(&work);
        TRY(status);
        centres->known = true;
    }
    const char *name = shown_with(centres, segments, UNDEFINED);
    if (!name) return MSS_OK;
    return FAIL(error, MSS_FAILED,
                "%s or its slope is not finite %s, as when a mean that is 0 divides, or a variance "
                "that is 0 is under a root; ask for those averages themselves, or leave it out of "
                "sensitivity.objectives",
                name,
                segments->trajectory->attractor->steady ? "at this steady state"
                                                        : "on this trajectory");
}

void warn_of_statistics(const Centres *centres, const Segments *segments, TextList *warnings) {
    const char *name = shown_with(centres, segments, NEARLY_SINGULAR);
    if (name)
        list_add(warnings,
                 "%s is far from linear within the noise of its averages, as when a mean that may "
                 "be 0 divides, so neither its value nor its errors can be trusted; ask for those "
                 "averages themselves, or use a longer time.horizon",
                 name);
}

/* Another horizon has other centres, and so other objectives on every segment. */
mss_status centres_declare(Centres *centres, const Segments *segments, const Work *outer) {
    const Selection *selection = centres->selection;
    const Averages *averages = selection->averages;
    Work work = work_group(outer, "averages/");
    if (!averages->count ||
        (work.resumed && segments->trajectory->earlier_count != segments->count))
        return MSS_OK;
    work_entries(&work, WORK_GROUP, &centres->work);
    if (!work_has(&work, "centres", centres->known)) return work.status;
    TRY(require_junction(segments->trajectory, segments->count, work.error));
    double *after_own = centres->parameters + averages->user_parameters;
    if (work.resumed) after_own[0] = 1;
    work_any_array(&work, "centres", SHAPE(averages->count), after_own + 1);
    work_count_array(&work, "footings", SHAPE(averages->user_objectives), centres->definedness,
                     UNDEFINED);
    centres->known = true;
    if (work.resumed) return work.status;
    TextList names = {0};
    for (size_t j = 0; j < selection->objective_count; j++)
        list_add(&names, "%s", segments->model->objective_names[selection->objectives[j]]);
    record_list(work.record, SOLVED_OBJECTIVES, &names);
    return work.status;
}
