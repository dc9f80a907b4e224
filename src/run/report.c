#include "run/report.h"

#include "estimate/shadowing/warnings.h"
#include "run/stages/centres.h"

/* The gamma of the answer, or the one in hand. */
static size_t shown_rung(const Run *run) {
    if (stage_done(run, STAGE_ANSWER)) return run->answer.chosen;
    return size_min(run->method->rungs_solved, run->method->request.ladder.count - 1);
}

static const Matrix *shown_histories(const Run *run) {
    return run->method->type->histories(run->method, shown_rung(run));
}

size_t run_iterations(const Run *run) {
    if (!stage_has_work(run, STAGE_SOLVE)) return 0;
    return size_max(most_rows(shown_histories(run), right_side_count(&run->problem->selection)),
                    1) -
           1;
}

size_t run_applications(const Run *run) {
    return run->applications + run->answer_applications;
}

static bool moves_start(Dynamics dynamics, size_t parameter) {
    Ties led = ties_led_by(dynamics.ties, parameter);
    bool moves = initial_uses(dynamics.initial, parameter);
    for (size_t k = 0; k < led.count; k++)
        moves |= initial_uses(dynamics.initial, led.items[k].follower);
    return moves;
}

static void warn_of_start(const Run *run, TextList *warnings) {
    const Selection *selection = &run->problem->selection;
    Dynamics dynamics = run->propagator.dynamics;
    if (run->problem->start.kind != START_BY_FORMULAS || !conserves(&run->attractor)) return;
    for (size_t k = 0; k < selection->parameter_count; k++) {
        if (!moves_start(dynamics, selection->parameters[k])) continue;
        list_add(warnings,
                 "[initial] depends on %s, and the motion keeps a quantity that the start sets, "
                 "but derivatives hold the start fixed; "
                 "for the whole effect, sweep that parameter, or subtract it from the variable in "
                 "the equations",
                 dynamics.model->parameter_names[selection->parameters[k]]);
        return;
    }
}

void run_warnings(const Run *run, bool in_ensemble, TextList *warnings) {
    if (!run->propagator.can.exact_tangent && run->propagator.can.evaluate_rhs)
        list_add(warnings,
                 "the model has no tangent, so its derivatives are finite differences and "
                 "the operator is dense; add tangent and adjoint for speed and accuracy");
    warn_of_statistics(run, warnings);
    warn_of_start(run, warnings);
    diagnose(run->method, &run->answer, in_ensemble, warnings);
}

void record_estimates(Record *record, const char *value_path, const char *error_path, Shape shape,
                      const Estimate *estimates) {
    double *values = record_new(record, value_path, ENTRY_REALS, shape);
    double *errors = record_new(record, error_path, ENTRY_REALS, shape);
    for (size_t k = 0; values && errors && k < shape_count(shape); k++) {
        values[k] = estimates[k].value;
        errors[k] = estimates[k].error;
    }
}

/* A shorter history repeats its last entry. A direct solve has one: the residual that it left. */
static void report_residuals(const Run *run, Record *record) {
    size_t count = right_side_count(&run->problem->selection), length = run_iterations(run) + 1;
    double *residuals = record_new(record, "/solver/residuals", ENTRY_REALS, SHAPE(count, length));
    for (size_t r = 0; residuals && r < count; r++) {
        const Matrix *history = &shown_histories(run)[r];
        double only = stage_done(run, STAGE_ANSWER) ? run->answer.solution.residuals[r] : 1;
        for (size_t k = 0; k < length; k++)
            residuals[r * length + k] =
                history->rows ? history->values[size_min(k, history->rows - 1)] : only;
    }
}

/* Back in the model's own units, in which an adjoint is per unit of each variable. */
static void report_vectors(Record *record, const char *path, Shape shape, const double *vectors,
                           const Segments *segments, bool adjoint) {
    Units units = segments->propagator.dynamics.units;
    size_t count = shape.extent[1], n = shape.extent[2];
    double *copy = units.scaled ? record_new(record, path, ENTRY_REALS, shape) : NULL;
    if (!units.scaled) record_view(record, path, ENTRY_REALS, shape, vectors);
    for (size_t row = 0; copy && row < shape.extent[0] * count; row++) {
        if (!split_holds(segments->split, size_min(row % count, segments->count - 1))) continue;
        for (size_t k = 0, at = row * n; k < n; k++, at++)
            copy[at] = adjoint ? vectors[at] / units.scales[k] : vectors[at] * units.scales[k];
    }
    record_spread(record, path, count, n);
}

static void report_answer(const Run *run, Record *record) {
    const Answer *answer = &run->answer;
    const Selection *selection = &run->problem->selection;
    size_t objectives = selection->objective_count, parameters = selection->parameter_count;
    size_t count = run->trajectory.segment_count, n = run->segments.n;
    size_t right_sides = right_side_count(selection), first = answer->chosen * answer->pairs;
    double *means = record_new(record, "/result/mean", ENTRY_REALS, SHAPE(objectives));
    double *errors = record_new(record, "/result/mean_error", ENTRY_REALS, SHAPE(objectives));
    for (size_t j = 0; means && errors && j < objectives; j++) {
        Estimate mean = mean_estimate(&run->segments, selection, j);
        means[j] = mean.value, errors[j] = mean.error;
    }
    const Motion *motion = &run->segments.motion;
    record_integer(record, "/result/on_cycle", motion->attracts);
    record_text(record, "/result/motion", motion_name(motion->kind));
    record_estimates(record, "/result/sensitivity", "/result/standard_error",
                     SHAPE(objectives, parameters), answer->curve + first);
    record_view(record, "/result/shares", ENTRY_REALS, SHAPE(objectives, parameters, count),
                answer->ladder.shares + first * count);
    if (answer->rungs > 1) {
        record_copy(record, "/result/gamma_curve/gamma", SHAPE(answer->rungs), answer->gammas);
        record_estimates(record, "/result/gamma_curve/sensitivity",
                         "/result/gamma_curve/standard_error",
                         SHAPE(answer->rungs, objectives, parameters), answer->curve);
    }
    record_text(record, "/solution/form", selection->adjoint_form ? "adjoint" : "tangent");
    if (answer->solution.has_vectors) {
        report_vectors(record, "/solution/v", SHAPE(right_sides, count + 1, n),
                       answer->solution.directions, &run->segments, selection->adjoint_form);
        report_vectors(record, "/solution/w", SHAPE(right_sides, count, n),
                       answer->solution.multipliers, &run->segments, true);
    } else {
        record_view(record, "/solution/lengths", ENTRY_REALS, SHAPE(right_sides, count + 1),
                    answer->solution.lengths);
    }
    TextList warnings = {0};
    run_warnings(run, false, &warnings);
    record_list(record, "/result/warnings", &warnings);
}

void run_report(const Run *run, Record *record) {
    record_integer(record, "/result/converged", stage_done(run, STAGE_ANSWER));
    record_integer(record, "/result/iterations", run_iterations(run));
    record_integer(record, "/result/applications", run_applications(run));
    if (!stage_has_work(run, STAGE_SOLVE)) return;
    record_real(record, "/result/gamma", run->method->request.ladder.gammas[shown_rung(run)]);
    report_residuals(run, record);
    if (stage_done(run, STAGE_ANSWER)) report_answer(run, record);
}

void run_timing(const Run *run, double write_seconds, Record *record) {
    static const char *const names[] = {"scout",          "spinup",     "linearisation",
                                        "preconditioner", "solve",      "answer",
                                        "write",          "trajectory", "check"};
    const double *spent = run->seconds;
    double seconds[] = {spent[STAGE_SURVEY],
                        spent[STAGE_SPINUP],
                        spent[STAGE_STEP] + spent[STAGE_CENTRES] + spent[STAGE_PILOT] +
                            spent[STAGE_LINEARISATION],
                        spent[STAGE_PRECONDITIONER],
                        spent[STAGE_SOLVE],
                        spent[STAGE_ANSWER] + spent[STAGE_SAMPLE],
                        write_seconds,
                        run->trajectory.seconds,
                        spent[STAGE_QUICK] + spent[STAGE_VERIFY]};
    enum { COUNT = sizeof seconds / sizeof *seconds };
    record_texts(record, "/timing/stages", names, COUNT);
    record_copy(record, "/timing/seconds", SHAPE(COUNT), seconds);
}
