#include "fit/goal.h"

#include <ctype.h>
#include <math.h>

static mss_status blamed(const SourceLine *line, Error *error) {
    source_blame(line, error);
    return MSS_INVALID;
}

/* ---- Parameters that are defined by others. */

/* (all parameters), for free(). */
static bool *find_followers(const Model *model) {
    bool *follows = new_array(model->definition.parameter_count, sizeof *follows);
    for (size_t k = 0; follows && k < model->ties.count; k++)
        follows[model->ties.items[k].follower] = true;
    return follows;
}

static void drop_followers(Selection *selection, const bool *follows) {
    size_t kept = 0, families = 0, last = SIZE_MAX;
    for (size_t p = 0; p < selection->parameter_count; p++) {
        if (follows[selection->parameters[p]]) continue;
        families += selection->families[p] != last;
        last = selection->families[p];
        selection->parameters[kept] = selection->parameters[p];
        selection->families[kept++] = families - 1;
    }
    selection->parameter_count = kept, selection->family_count = families;
}

/* The ties are only slopes, so the formulas are evaluated again, as after overrides. */
static mss_status reload_model(const Goal *goal, const double *values, const bool *follows,
                               Config *copy, Model *model, Error *error) {
    const Problem *problem = goal->problem;
    TRY(config_copy(copy, problem->config, error));
    for (size_t p = 0; p < goal->parameters; p++) {
        size_t index = problem->selection.parameters[p];
        if (!follows[index] && !ties_led_by(problem->model.ties, index).count) continue;
        SCOPED char *key = format_string("parameters.%s", fitted_name(goal, p));
        TRY(key ? config_set(copy, key, decimal(values[p]).text, error) : OUT_OF_MEMORY(error));
    }
    mss_status status = load_model(copy, problem->given, problem->pieces, model, error);
    return status == MSS_INVALID ? MSS_FAILED : status;
}

mss_status goal_point(const Goal *goal, const double *values, SweepPoint *point, Error *error) {
    const Model *own = &goal->problem->model;
    size_t count = own->definition.parameter_count;
    SCOPED_BY(config_free) Config copy = {0};
    SCOPED_BY(model_free) Model model = {0};
    SCOPED bool *follows = find_followers(own);
    *point = (SweepPoint){.parameters = new_doubles(count, 1)};
    if (!follows || !point->parameters) return OUT_OF_MEMORY(error);
    if (own->ties.count) TRY(reload_model(goal, values, follows, &copy, &model, error));
    copy_doubles(point->parameters, (own->ties.count ? &model : own)->parameters, count);
    for (size_t p = 0; p < goal->parameters; p++)
        point->parameters[goal->problem->selection.parameters[p]] = values[p];
    point->ties = model.ties, model.ties = (Ties){0};
    return MSS_OK;
}

/* ---- The lines. */

static mss_status read_target(Goal *goal, size_t t, Error *error) {
    const Problem *problem = goal->problem;
    const mss_model *model = &problem->model.definition;
    const SourceLine *line = &problem->config->targets.lines[t];
    size_t count = user_objective_count(&problem->model.averages, model->objective_count);
    size_t index = find_name(line->key, model->objective_names, count), j = 0;
    if (index == count)
        return unknown_name("objective", line->key, model->objective_names, count, error);
    while (j < goal->objectives && problem->selection.objectives[j] != index) j++;
    if (j == goal->objectives)
        return FAIL(error, MSS_INVALID, "sensitivity.objectives leaves this out; add it there");
    goal->targeted[t] = j;
    if (needs_period(problem->selection.averages, index)) goal->periodic = line->key;
    TRY(target_read(NULL, line->value, &goal->targets[t], error));
    if (goal->targets[t].kind == TARGET_VALUE) return MSS_OK;
    goal->sense = goal->targets[t].kind == TARGET_MINIMUM ? 1 : -1;
    if (goal->count == 1) return MSS_OK;
    return FAIL(error, MSS_INVALID,
                "a minimum or a maximum must be the only target; join the aims in one objective, "
                "as in cost = average(drag) + 100*(average(lift) - 1)^2");
}

/* F[i], as under [parameters], stands for the whole field. */
static bool bounds_apply(const char *key, const char *name) {
    size_t stem = strcspn(key, "[");
    if (key[stem] && isalpha((unsigned char)key[stem + 1])) return !strncmp(key, name, stem + 1);
    return name_matches(name, key);
}

static mss_status read_bounds(Goal *goal, const SourceLine *line, const bool *follows,
                              Error *error) {
    const Model *model = &goal->problem->model;
    const char *const *names = model->definition.parameter_names;
    size_t count = user_parameter_count(&model->averages, model->definition.parameter_count);
    double ends[2];
    bool moves = false;
    TRY(bounds_read(NULL, line->value, ends, error));
    for (size_t p = 0; p < goal->parameters; p++)
        if (bounds_apply(line->key, fitted_name(goal, p)))
            goal->low[p] = ends[0], goal->high[p] = ends[1], moves = true;
    for (size_t index = 0; !moves && index < count; index++)
        if (bounds_apply(line->key, names[index]))
            return follows[index] ? FAIL(error, MSS_INVALID,
                                         "this is defined by other parameters; bound those")
                                  : MSS_OK;
    return moves ? MSS_OK : unknown_name("parameter", line->key, names, count, error);
}

/* The last line that names a parameter gives its bounds. */
static mss_status require_start_within(const Goal *goal, size_t p, Error *error) {
    if (goal->start[p] >= goal->low[p] && goal->start[p] <= goal->high[p]) return MSS_OK;
    const SourceSection *bounds = &goal->problem->config->bounds;
    const SourceLine *line = bounds->lines + bounds->count - 1;
    while (!bounds_apply(line->key, fitted_name(goal, p))) line--;
    error_format(error,
                 "%s starts at %g, outside these bounds; change its value under [parameters]",
                 fitted_name(goal, p), goal->start[p]);
    return blamed(line, error);
}

static mss_status read_lines(Goal *goal, const bool *follows, Error *error) {
    const Problem *problem = goal->problem;
    const Config *config = problem->config;
    goal->targets = new_array(goal->count, sizeof *goal->targets);
    goal->targeted = new_array(goal->count, sizeof *goal->targeted);
    goal->start = new_doubles(3, goal->parameters);
    if (!goal->targets || !goal->targeted || !goal->start) return OUT_OF_MEMORY(error);
    goal->low = goal->start + goal->parameters, goal->high = goal->low + goal->parameters;
    for (size_t p = 0; p < goal->parameters; p++) {
        goal->start[p] = problem->model.parameters[problem->selection.parameters[p]];
        goal->low[p] = -INFINITY, goal->high[p] = INFINITY;
    }
    for (size_t t = 0; t < goal->count; t++)
        if (read_target(goal, t, error) != MSS_OK) return blamed(&config->targets.lines[t], error);
    for (size_t k = 0; k < config->bounds.count; k++)
        if (read_bounds(goal, &config->bounds.lines[k], follows, error) != MSS_OK)
            return blamed(&config->bounds.lines[k], error);
    for (size_t p = 0; p < goal->parameters; p++) TRY(require_start_within(goal, p, error));
    return MSS_OK;
}

static mss_status require_one_search(const Problem *problem, Error *error) {
    const Config *config = problem->config;
    if (!config->targets.count)
        return BLAME(
            config, "[targets]", error,
            "a fit needs this section, with lines such as z = 31 +- 0.1 or cost = minimum");
    if (!problem->selection.parameter_count)
        return FAIL(error, MSS_INVALID, "the model has no parameters; name one under [parameters]");
    if (problem->settings->ensemble.members > 1)
        return BLAME(config, "ensemble.members", error,
                     "a fit has its own replicas; remove this key, and raise fit.effort for more");
    if (!config->sweep.count) return MSS_OK;
    error_format(error, "a fit chooses its own points; remove the [sweep]");
    return blamed(config->sweep.lines, error);
}

mss_status goal_open(Goal *goal, Problem *problem, Error *error) {
    TRY(require_one_search(problem, error));
    SCOPED bool *follows = find_followers(&problem->model);
    if (!follows) return OUT_OF_MEMORY(error);
    if (!problem->settings->sensitivity.parameters) drop_followers(&problem->selection, follows);
    *goal = (Goal){problem, problem->selection.objective_count, problem->selection.parameter_count,
                   .count = problem->config->targets.count};
    return read_lines(goal, follows, error);
}

void goal_free(Goal *goal) {
    free(goal->targets);
    free(goal->targeted);
    free(goal->start);
}

double *new_portions(size_t count, const Portion *portions) {
    size_t total = 0;
    for (size_t k = 0; k < count; k++) total += portions[k].size;
    double *memory = new_zeros(total, 1), *next = memory;
    for (size_t k = 0; memory && k < count; next += portions[k++].size) *portions[k].array = next;
    return memory;
}
