/* A fit in its file: the answer, what is wrong with it, and the state of the search. */
#include <gsl/gsl_cdf.h>

#include "attractor/replicas.h"
#include "base/linalg.h"
#include "fit/fit.h"

/* ---- Warnings. */

static double misfit_of(const Fitting *fit, size_t t) {
    const Target *target = &fit->goal.targets[t];
    size_t j = fit->goal.targeted[t];
    return (fit->mean[j] - target->value) / hypot(target->error, fit->mean_error[j]);
}

static double chi_squared(const Fitting *fit) {
    double sum = 0;
    for (size_t t = 0; t < fit->goal.count; t++) sum += pow(misfit_of(fit, t), 2);
    return sum;
}

static double freedom_of(const Fitting *fit) {
    return (double)fit->goal.count - fit->course.determined;
}

static void warn_of_misfit(const Fitting *fit, TextList *warnings) {
    static const double UNLIKELY = 1e-3;
    const Goal *goal = &fit->goal;
    if (goal->sense != 0 || gsl_cdf_chisq_Q(chi_squared(fit), fmax(freedom_of(fit), 1)) > UNLIKELY)
        return;
    size_t worst = 0;
    for (size_t t = 0; t < goal->count; t++)
        if (fabs(misfit_of(fit, t)) > fabs(misfit_of(fit, worst))) worst = t;
    list_add(warnings,
             "the model does not meet the targets: %s is %.6g and not %.6g, which is %.3g errors "
             "off. fitted_error holds only for a model that does; free more parameters, start "
             "elsewhere, or widen the targets' errors",
             target_name(goal, worst), fit->mean[goal->targeted[worst]], goal->targets[worst].value,
             fabs(misfit_of(fit, worst)));
}

/* -1 at the lower, and 1 at the upper. */
static double bound_side(const Fitting *fit, size_t p) {
    return (fit->answer.point[p] == fit->goal.high[p]) - (fit->answer.point[p] == fit->goal.low[p]);
}

static bool is_at_bound(const Fitting *fit, size_t p) {
    return bound_side(fit, p) != 0;
}

static bool is_undetermined(const Fitting *fit, size_t p) {
    return isinf(fit->answer.errors[p]);
}

enum { MOST_NAMED = 6 };

/* Appends the first few parameters of which this holds, and counts them all. */
static size_t name_parameters(const Fitting *fit, bool (*holds)(const Fitting *, size_t),
                              Text *names) {
    size_t count = 0;
    for (size_t p = 0; p < fit->goal.parameters; p++)
        if (holds(fit, p) && count++ < MOST_NAMED)
            text_printf(names, "%s%s", count > 1 ? ", " : "", fitted_name(&fit->goal, p));
    if (count > MOST_NAMED) text_printf(names, " and %zu more", count - MOST_NAMED);
    return count;
}

static void describe_bounds(const Fitting *fit, Text *text) {
    size_t count = name_parameters(fit, is_at_bound, text);
    if (count)
        text_printf(text, " ended at %s bound; widen [bounds] if the best value may lie beyond it",
                    count > 1 ? "a" : "its");
}

static void describe_looseness(const Fitting *fit, Text *text) {
    const Goal *goal = &fit->goal;
    size_t count = name_parameters(fit, is_undetermined, text), shown = 0;
    if (!count) return;
    text_printf(text, " %s not determined by the target%s", count > 1 ? "are" : "is",
                goal->count > 1 ? "s" : "");
    bool combined = (double)count > fit->course.undetermined && count <= MOST_NAMED;
    for (size_t p = 0; combined && p < goal->parameters; p++) {
        double move = fit->answer.loose[p] / max_abs(goal->parameters, fit->answer.loose);
        if (fabs(fit->answer.loose[p] / fit->best.scales[p]) < 0.01) continue;
        text_printf(text, "%s %s by %+.3g", shown++ ? " and" : ": nothing changes if you move",
                    fitted_name(goal, p), move);
    }
    if (fit->course.undetermined > 1 && (double)count > fit->course.undetermined)
        text_printf(text, " (%.0f combinations are free)", fit->course.undetermined);
    text_printf(text, "; add a target, or fit fewer with sensitivity.parameters");
}

static void find_warnings(const Fitting *fit, TextList *warnings) {
    if (!fit_has_ended(fit)) return;
    void (*const describers[])(const Fitting *, Text *) = {describe_bounds, describe_looseness};
    for (size_t k = 0; k < sizeof describers / sizeof *describers; k++) {
        Text text = {0};
        describers[k](fit, &text);
        if (text.length) list_add(warnings, "%s", text.data);
        warnings->failed |= text.failed;
        free(text.data);
    }
    warn_of_misfit(fit, warnings);
    if (fit->course.stage == STALLED)
        list_add(warnings,
                 "the search ended where even the shortest step fails (%s), as at a bifurcation or "
                 "on a rough mean; this is the best point that it found",
                 fit->remarks[RETREAT_REMARK] ? fit->remarks[RETREAT_REMARK] : "");
    if (fit->course.limited != 0 && fit->goal.sense == 0)
        list_add(warnings, "sampling makes up much of fitted_error; a larger fit.effort lowers it");
    if (fit->remarks[CENTRE_REMARK] && *fit->remarks[CENTRE_REMARK])
        list_add(warnings, "%s", fit->remarks[CENTRE_REMARK]);
}

/* ---- The file. */

static bool is_sound(const Course *c) {
    enum { MOST_IDLE_STEPS = 16 };
    static const double LONGEST = 1e15;
    return is_count(c->stage, STALLED) && is_count(c->motion, MOTION_NOISY) && c->radius > 0 &&
           is_count(c->idle, MOST_IDLE_STEPS) && c->mean_length >= 1 && c->mean_length < LONGEST &&
           c->slope_length >= 1 && c->slope_length < LONGEST && is_count(c->steps, MAX_RUNS) &&
           is_count(c->scouts, MAX_RUNS) && c->width > 0 && c->pool.slope_length >= 0 &&
           c->pool.distance + c->length >= 0;
}

static mss_status declare_fit(Fitting *fit, Work *outer) {
    const Goal *goal = &fit->goal;
    size_t n = goal->parameters, objectives = goal->objectives;
    Work answer = work_group(outer, &GROUP_FIT[1]), work = work_group(&answer, WORK_GROUP);
    work_array(&work, "course", SHAPE(sizeof(Course) / sizeof(double)), (double *)&fit->course);
    TRY(work.status);
    if (!is_sound(&fit->course)) return work_damaged(&work, "course");
    if (work.resumed)
        TRY(matrix_resize(&fit->path, (size_t)fit->course.steps, path_width(goal), work.error));
    work_any_array(&work, "path", SHAPE(fit->path.rows, path_width(goal)), fit->path.values);
    work_array(&work, "trial", SHAPE(n), fit->trial);
    work_array(&work, "centre", SHAPE(n), fit->best.centre);
    work_array(&work, "scales", SHAPE(n), fit->best.scales);
    work_any_array(&work, "means", SHAPE(LAYERS, objectives), fit->best.means);
    work_any_array(&work, "slopes", SHAPE(slope_layers(goal), objectives, n), fit->best.slopes);
    work_any_array(&work, "secants", SHAPE(SECANTS, 2, n), fit->best.secants);
    work_array(&work, "states", SHAPE(BATCH_SIZE, goal->problem->model.definition.state_size),
               fit->states);
    work_texts(&work, "remarks", REMARKS, fit->remarks);
    TRY(work.status);
    work_array(&answer, fact_name(FACT_FITTED), SHAPE(n), fit->answer.point);
    work_any_array(&answer, fact_name(FACT_FITTED_ERROR), SHAPE(n), fit->answer.errors);
    work_array(&answer, "free_direction", SHAPE(n), fit->answer.loose);
    if (fit->answer.correlation)
        work_any_array(&answer, fact_name(FACT_CORRELATION), SHAPE(n, n), fit->answer.correlation);
    work_any_array(&answer, fact_name(FACT_FIT_MEAN), SHAPE(objectives), fit->mean);
    work_any_array(&answer, fact_name(FACT_FIT_MEAN_ERROR), SHAPE(objectives), fit->mean_error);
    return answer.status;
}

static void store_path(const Fitting *fit, Record *record) {
    static const char *const NAMES[PATH_COLUMNS] = {"cost",     "cost_error", "radius",
                                                    "accepted", "motion",     "model_time"};
    size_t steps = fit->path.rows, width = path_width(&fit->goal), shown = width - PATH_COLUMNS;
    TextList motions = {0};
    for (size_t column = 0; column < PATH_COLUMNS; column++) {
        double *numbers =
            record_new(record, path_in(GROUP_FIT "path/", NAMES[column]).text,
                       column == PATH_ACCEPTED ? ENTRY_INTEGERS : ENTRY_REALS, SHAPE(steps));
        for (size_t k = 0; numbers && k < steps; k++)
            numbers[k] = fit->path.values[k * width + column];
        for (size_t k = 0; numbers && column == PATH_MOTION && k < steps; k++)
            list_add(&motions, "%s",
                     MOTION_WORDS[is_count(numbers[k], MOTION_NOISY) ? (size_t)numbers[k] : 0]);
    }
    record_list(record, GROUP_FIT "path/motion", &motions);
    double *values =
        shown ? record_new(record, GROUP_FIT "path/parameters", ENTRY_REALS, SHAPE(steps, shown))
              : NULL;
    for (size_t k = 0; values && k < steps; k++)
        copy_doubles(values + k * shown, fit->path.values + k * width + PATH_COLUMNS, shown);
}

/* They are NaN for an objective that has no target value. */
static void store_targets(const Fitting *fit, Record *record) {
    const Goal *goal = &fit->goal;
    for (FactId fact = FACT_TARGET; fact <= FACT_MISFIT; fact++) {
        double *numbers = record_new(record, fact_path(fact), ENTRY_REALS, SHAPE(goal->objectives));
        for (size_t j = 0; numbers && j < goal->objectives; j++) numbers[j] = NAN;
        for (size_t t = 0; numbers && t < goal->count; t++)
            numbers[goal->targeted[t]] = fact == FACT_TARGET         ? goal->targets[t].value
                                         : fact == FACT_TARGET_ERROR ? goal->targets[t].error
                                                                     : misfit_of(fit, t);
    }
    record_real(record, fact_path(FACT_CHI_SQUARED), chi_squared(fit));
    record_real(record, fact_path(FACT_FREEDOM), goal->sense == 0 ? freedom_of(fit) : NAN);
    record_text(record, fact_path(FACT_AIM),
                goal->sense == 0  ? "targets"
                : goal->sense > 0 ? "minimum"
                                  : "maximum");
    record_text(record, fact_path(FACT_OPTIMISED), goal->sense == 0 ? "" : target_name(goal, 0));
}

static void store_names(const Fitting *fit, FactId fact, bool (*holds)(const Fitting *, size_t),
                        Record *record) {
    TextList names = {0};
    for (size_t p = 0; p < fit->goal.parameters; p++)
        if (holds(fit, p)) list_add(&names, "%s", fitted_name(&fit->goal, p));
    record_list(record, fact_path(fact), &names);
}

mss_status fit_store(Fitting *fit, Record *record, Error *error) {
    const Course *course = &fit->course;
    size_t n = fit->goal.parameters;
    record_view(record, fact_path(FACT_FIT_START), ENTRY_REALS, SHAPE(n), fit->goal.start);
    record_view(record, fact_path(FACT_BOUNDS), ENTRY_REALS, SHAPE(2, n), fit->goal.low);
    if (course->steps == 0) return MSS_OK;
    Work work = work_to_store(record, error);
    TRY(declare_fit(fit, &work));
    store_path(fit, record);
    store_targets(fit, record);
    store_names(fit, FACT_AT_BOUND, is_at_bound, record);
    store_names(fit, FACT_UNDETERMINED, is_undetermined, record);
    record_text(record, fact_path(FACT_FIT_MOTION), MOTION_WORDS[(size_t)course->motion]);
    record_integer(record, fact_path(FACT_FIT_STEPS), (size_t)course->steps);
    record_real(record, fact_path(FACT_MODEL_TIME), course->model_time);
    record_integer(record, fact_path(FACT_FIT_FINISHED), fit_has_ended(fit));
    TextList warnings = {0};
    find_warnings(fit, &warnings);
    record_list(record, fact_path(FACT_WARNINGS), &warnings);
    return record->failed ? OUT_OF_MEMORY(error) : MSS_OK;
}

mss_status fit_resume(Fitting *fit, Record *record, Reuse *reuse, Error *error) {
    if (reuse->changes & (RESULT_CHANGES | AFFECTS_GOAL) ||
        !record_find(record, fact_path(FACT_FITTED))) {
        reuse->loses_work =
            record_find(record, fact_path(FACT_FITTED)) || !record_has_group(record, GROUP_FIT);
        return MSS_OK;
    }
    Work work = work_to_resume(record, reuse, error);
    TRY(declare_fit(fit, &work));
    fit->steps_before = fit->path.rows;
    if (reuse->changes & AFFECTS_EFFORT && fit->course.stage == CONVERGED)
        fit->course.stage = SEARCHING, fit->course.idle = 0;
    list_add(&reuse->reused, "%zu steps of the fit", fit->path.rows);
    return MSS_OK;
}
