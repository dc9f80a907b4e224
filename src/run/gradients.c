#include "run/gradients.h"

#include <math.h>

#include "estimate/differences/gradient.h"
#include "run/stages/checks.h"

typedef struct {
    Record *record;
    const char *group;
    Evidence quick, patient;
    const double *sensitivities, *errors, *on_cycle;
    double *gradients, *gradient_errors, *steps, *rough;
    TextList verdicts, warnings;
} Results;

/* The patient check has the say, wherever it has found anything. */
static const Evidence *evidence_for(const Results *r, size_t point, size_t pair) {
    Outcome patient = outcome_at(&r->patient, point, pair);
    bool quick_knows_more = patient < SMOOTH && outcome_at(&r->quick, point, pair) > patient;
    return quick_knows_more ? &r->quick : &r->patient;
}

static size_t pair_count(const Results *r) {
    return r->quick.objectives * r->quick.parameters;
}

static void judge_pair(Results *r, size_t point, size_t pair) {
    const Evidence *e = evidence_for(r, point, pair);
    size_t at = point * pair_count(r) + pair;
    Slope found = {evidence_at(e, FOUND_SLOPE, point)[pair],
                   evidence_at(e, FOUND_NOISE, point)[pair],
                   evidence_at(e, FOUND_SPREAD, point)[pair], false};
    Judgement judgement = judge_slope((Estimate){r->sensitivities[at], r->errors[at]},
                                      r->on_cycle[point] == 1, outcome_at(e, point, pair), found);
    r->gradients[at] = judgement.gradient.value;
    r->gradient_errors[at] = judgement.gradient.error;
    r->steps[at] = evidence_at(e, FOUND_STEP, point)[pair % e->parameters];
    r->rough[at] = judgement.rough;
    list_add(&r->verdicts, "%s", verdict_name(judgement.verdict));
}

static const char *name_in(const Results *r, const char *path, size_t index) {
    return record_find(r->record, path)->texts.items[index];
}

/* The first pair with an outcome speaks for the others. */
static void warn_of(const Results *r, size_t point, Outcome first, Outcome last, Text *text) {
    size_t count = 0, pair = 0;
    for (size_t k = pair_count(r); k-- > 0;) {
        Outcome outcome = outcome_at(evidence_for(r, point, k), point, k);
        if (outcome >= first && outcome <= last) count++, pair = k;
    }
    if (!count) return;
    const char *objective = name_in(r, "/result/objectives", pair / r->quick.parameters),
               *parameter = name_in(r, "/result/parameters", pair % r->quick.parameters);
    if (text->length) text_printf(text, "\n");
    if (first == TOO_COSTLY)
        text_printf(text, "the answer is unchecked, since brute force needs more time or memory "
                          "than this run leaves it; use `mss verify`, or raise resources.memory");
    else if (first == LEAVES_ATTRACTOR)
        text_printf(text,
                    "the slope by %s is unchecked, since nearby trajectories blow up, come to "
                    "rest or outrun their time steps at every step that was tried; the attractor "
                    "may be about to vanish, or else try a smaller verify.step",
                    parameter);
    else if (first == ROUGH)
        text_printf(text,
                    "the mean of %s is rough in %s: its slope depends on the step, so the gradient "
                    "is the slope over +-%.3g",
                    objective, parameter, r->steps[point * pair_count(r) + pair]);
    else
        text_printf(text, "the parameters were not checked one by one, but in a few directions, "
                          "the gradient's own among them; the verdicts are those of the whole "
                          "gradient");
    if (first == ROUGH && count > 1) text_printf(text, "; %zu slopes are rough in all", count);
}

/* A sweep has one text for each point, with a warning on each line. */
static void add_warnings(Results *r, size_t point, const TextList *before) {
    Text text = {0};
    bool swept = r->quick.swept;
    for (size_t k = 0; !swept && k < before->count; k++)
        list_add(&r->warnings, "%s", before->items[k]);
    if (swept) text_printf(&text, "%s", before->items[point]);
    warn_of(r, point, ROUGH, ROUGH, &text);
    warn_of(r, point, TOO_COSTLY, TOO_COSTLY, &text);
    warn_of(r, point, LEAVES_ATTRACTOR, LEAVES_ATTRACTOR, &text);
    warn_of(r, point, DIRECTIONS_AGREE, DIRECTIONS_ROUGH, &text);
    const char *line = text.length && !text.failed ? text.data : "";
    if (swept) list_add(&r->warnings, "%s", line);
    while (!swept && *line) {
        size_t length = strcspn(line, "\n");
        list_add(&r->warnings, "%.*s", (int)length, line);
        line += length + (line[length] == '\n');
    }
    r->warnings.failed |= text.failed;
    free(text.data);
}

static mss_status open_results(Results *r, Shape shape, Error *error) {
    Record *record = r->record;
    bool swept = shape.rank == 3;
    r->quick = r->patient = (Evidence){swept ? shape.extent[0] : 1, shape.extent[shape.rank - 2],
                                       shape.extent[shape.rank - 1], .swept = swept};
    TRY(evidence_allocate(&r->quick, error));
    TRY(evidence_allocate(&r->patient, error));
    TRY(evidence_load(&r->quick, QUICK_GROUP, record, error));
    TRY(evidence_load(&r->patient, VERIFY_GROUP, record, error));
    TRY(record_get(record, path_in(r->group, "sensitivity").text, shape, &r->sensitivities, error));
    TRY(record_get(record, path_in(r->group, "standard_error").text, shape, &r->errors, error));
    TRY(record_get(record, path_in(r->group, "on_cycle").text,
                   swept ? SHAPE(r->quick.points) : SCALAR, &r->on_cycle, error));
    r->gradients = record_new(record, path_in(r->group, "gradient").text, ENTRY_REALS, shape);
    r->gradient_errors =
        record_new(record, path_in(r->group, "gradient_error").text, ENTRY_REALS, shape);
    r->steps = record_new(record, path_in(r->group, "gradient_step").text, ENTRY_REALS, shape);
    r->rough = record_new(record, path_in(r->group, "rough").text, ENTRY_INTEGERS, shape);
    return record->failed ? OUT_OF_MEMORY(error) : MSS_OK;
}

static mss_status judge_all(Results *r, Shape shape, Error *error) {
    TRY(open_results(r, shape, error));
    const TextList *before;
    TRY(record_get_texts(r->record, path_in(r->group, "warnings").text, &before, error));
    for (size_t point = 0; point < r->quick.points; point++) {
        for (size_t pair = 0; pair < pair_count(r); pair++) judge_pair(r, point, pair);
        add_warnings(r, point, before);
    }
    if (has_evidence(r->record, VERIFY_GROUP))
        record_texts(r->record, VERIFY_GROUP "verdict", (const char *const *)r->verdicts.items,
                     r->verdicts.count);
    record_list(r->record, path_in(r->group, "verdict").text, &r->verdicts);
    record_list(r->record, path_in(r->group, "warnings").text, &r->warnings);
    return r->record->failed ? OUT_OF_MEMORY(error) : MSS_OK;
}

mss_status add_gradients(Record *record, Error *error) {
    if (record->failed) return OUT_OF_MEMORY(error);
    Results r = {record, .group = record_has_group(record, "/points/") ? "/points/" : "/result/"};
    const Entry *sensitivities = record_find(record, path_in(r.group, "sensitivity").text);
    if (!sensitivities) return MSS_OK;
    mss_status status = judge_all(&r, sensitivities->shape, error);
    evidence_free(&r.quick);
    evidence_free(&r.patient);
    list_free(&r.verdicts);
    list_free(&r.warnings);
    return status;
}
