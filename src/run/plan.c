#include "run/plan.h"

#include <math.h>

#include "config/values/value.h"
#include "estimate/shadowing/gamma.h"
#include "estimate/shadowing/lss/lss.h"
#include "estimate/shadowing/mss/shooting.h"
#include "estimate/shadowing/nilss/nilss.h"
#include "propagator/map/map.h"
#include "propagator/ode/ode.h"
#include "propagator/stepper/stepper.h"

size_t usual_segments(const Propagator *p) {
    return p->discrete && p->can.evaluate_rhs && p->n <= LARGEST_SMALL_MAP ? MAP_HORIZON_SEGMENTS
                                                                           : HORIZON_SEGMENTS;
}

mss_status plan_times(const Config *config, const Propagator *p, double natural_segment,
                      Times *times, Error *error) {
    const Settings *s = &config->settings;
    bool automatic = isnan(s->time.segment);
    double segment = automatic ? natural_segment : s->time.segment, horizon = s->time.horizon;
    if (p->tick > 0 && automatic && !isnan(horizon)) {
        size_t steps = tick_count(p, segment);
        while (tick_count(p, horizon) % steps) steps--;
        segment = (double)steps * p->tick;
    }
    double ratio = isnan(horizon) ? (double)usual_segments(p) : horizon / segment,
           count = fmax(round(ratio), 1);
    times->spinup = isnan(s->time.spinup) ? SPINUP_SEGMENTS * segment : s->time.spinup;
    if (count > MAX_SEGMENTS || times->spinup / segment > 100.0 * MAX_SEGMENTS)
        return BLAME(config, count > MAX_SEGMENTS ? "time.horizon" : "time.spinup", error,
                     "this makes %.3g segments, and the limit is %.0g; use longer segments or a "
                     "shorter time",
                     fmax(count, times->spinup / segment),
                     (count > MAX_SEGMENTS ? 1.0 : 100.0) * MAX_SEGMENTS);
    bool divides = fabs(ratio - count) <= 1e-9 * count;
    if (!divides && !automatic)
        return BLAME(config, "time.horizon", error,
                     "%.15g is not a multiple of time.segment = %.15g; use %.15g or %.15g", horizon,
                     segment, fmax(floor(ratio), 1) * segment,
                     (fmax(floor(ratio), 1) + 1) * segment);
    times->segment = divides ? segment : horizon / count;
    times->segment_count = (size_t)count;
    return MSS_OK;
}

size_t segments_in(const Propagator *p, double horizon, size_t if_auto) {
    return isnan(horizon) ? if_auto : (size_t)fmin(fmax(round(horizon / p->duration), 1), 1e12);
}

Propagator plan_propagator(const Problem *problem, const double *parameters,
                           const Control *control) {
    const mss_model *model = &problem->model.definition;
    return (is_stepper(model) ? stepper_propagator
            : model->discrete ? map_propagator
                              : ode_propagator)(dynamics_of(&problem->model, parameters),
                                                problem->settings->time.segment, control);
}

double step_effort(const Model *model) {
    static const double USUAL_OPERATIONS = 20; /* for each variable */
    if (model->fingerprint) return INFINITY;
    return fmax(model->operations / (double)model->definition.state_size / USUAL_OPERATIONS, 1);
}

const MethodType *plan_method(const Request *request) {
    const char *name = method_name(&request->config->settings, request->propagator->dynamics.model);
    return strcmp(name, "nilss") == 0 ? &nilss_method
           : strcmp(name, "lss") == 0 ? &lss_method
                                      : &shooting_method;
}

/* The gamma of regularize = after has a meaning of its own, which only multiple shooting knows. */
Ladder plan_ladder(const Problem *problem) {
    const Settings *s = problem->settings;
    bool ignored =
        !is_shooting(s, &problem->model.definition) && s->solver.regularize == REGULARIZE_AFTER;
    Ladder ladder = {1, 1, {s->solver.gamma}};
    if (!isnan(s->solver.gamma) && !ignored) return ladder;
    ladder.limit = gamma_ladder(ladder.gammas);
    ladder.count = USUAL_RUNGS;
    return ladder;
}

static mss_status check_implicit_steps(const Config *config, const Propagator *p, Error *error) {
    const Settings *s = &config->settings;
    const char *stepper = config_word("time.stepper", s->time.stepper);
    const char *scheme = config_word("time.scheme", s->time.scheme);
    bool by_stepper = strcmp(stepper, STIFF_INTEGRATOR) == 0;
    bool by_scheme = s->time.scheme != CHOICE_AUTO && p->type->scheme(scheme)->implicit;
    if (p->can.implicit_steps || !(by_stepper || by_scheme)) return MSS_OK;
    return BLAME(config, by_stepper ? "time.stepper" : "time.scheme", error,
                 "%s needs a grid, or a network of at most 32768 variables; describe the model's "
                 "fields, or use auto",
                 by_stepper ? stepper : scheme);
}

static mss_status check_whole_steps(const Config *config, const Propagator *p, Error *error) {
    const Settings *s = &config->settings;
    const char *stepping = s->time.stepper != CHOICE_AUTO  ? "time.stepper"
                           : s->time.scheme != CHOICE_AUTO ? "time.scheme"
                           : !isnan(s->time.step)          ? "time.step"
                                                           : NULL;
    if (stepping)
        return BLAME(config, stepping, error, "%s has no steps to choose; remove this key",
                     !p->can.evaluate_rhs ? "your own stepper" : "a map");
    const struct {
        const char *key;
        double value;
    } times[] = {{"time.segment", s->time.segment},
                 {"time.horizon", s->time.horizon},
                 {"time.spinup", s->time.spinup}};
    for (size_t k = 0; k < sizeof times / sizeof *times; k++) {
        double steps = times[k].value / p->tick;
        if (!(fabs(steps - round(steps)) > 1e-9 * steps)) continue;
        if (p->discrete)
            return BLAME(config, times[k].key, error,
                         "in a map this counts iterations; give a whole number");
        return BLAME(config, times[k].key, error,
                     "this is not a multiple of the stepper's step, %.15g; use %.15g", p->tick,
                     whole_time(p, times[k].value));
    }
    if (s->time.segment / p->tick > MAX_STEPS)
        return BLAME(config, "time.segment", error,
                     "a segment has at most %d steps; use a shorter one", MAX_STEPS);
    return MSS_OK;
}

mss_status note_ignored_keys(const Problem *problem, const Control *control, Error *error) {
    static const char *const KEYS[] = {"solver.operator",       "solver.rank_tolerance",
                                       "solver.preconditioner", "solver.modes",
                                       "solver.sweeps",         "solver.gamma",
                                       "solver.regularize",     "solver.tolerance",
                                       "solver.max_iterations", "solver.reorthogonalize"};
    const Settings *s = problem->settings;
    const char *name = method_name(s, &problem->model.definition);
    if (is_shooting(s, &problem->model.definition)) return MSS_OK;
    Config defaults;
    Text text = {0};
    mss_status status = config_init(&defaults, error);
    for (size_t k = 0; status == MSS_OK && k < sizeof KEYS / sizeof *KEYS; k++) {
        bool used = strcmp(KEYS[k], "solver.gamma") == 0
                        ? s->solver.regularize != REGULARIZE_AFTER
                        : strcmp(KEYS[k], "solver.modes") == 0 && strcmp(name, "nilss") == 0;
        if (!used && !value_equal(s, &defaults.settings, key_named(KEYS[k])))
            text_printf(&text, "%s%s", text.length ? ", " : "", KEYS[k]);
    }
    if (text.length && !text.failed)
        control_report(control, MSS_NOTE, "%s ignores what only multiple shooting uses: %s", name,
                       text.data);
    free(text.data);
    config_free(&defaults);
    return status;
}

mss_status check_keys(const Request *request, Error *error) {
    const Config *config = request->config;
    const Settings *s = &config->settings;
    if (request->propagator->tick > 0) TRY(check_whole_steps(config, request->propagator, error));
    TRY(check_implicit_steps(config, request->propagator, error));
    if (s->time.segment / s->time.step > MAX_STEPS)
        return BLAME(config, "time.step", error,
                     "this makes over %d steps in a segment; use a larger one", MAX_STEPS);
    if (!isnan(s->time.segment))
        TRY(plan_times(config, request->propagator, NAN, &(Times){0}, error));
    return plan_method(request)->check_keys(request, error);
}
