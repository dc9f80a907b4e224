#include "estimate/shadowing/sizing.h"

#include <math.h>

#include "config/keys.h"
#include "estimate/shadowing/lss/lss.h"
#include "estimate/shadowing/mss/shooting.h"
#include "estimate/shadowing/nilss/nilss.h"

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
    return question->attractor->propagator.costly_calls ? "nilss" : "auto";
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
    if (!type && s->verify.quick == QUICK_NO)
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
