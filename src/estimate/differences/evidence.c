#include "estimate/differences/evidence.h"

#include <math.h>

#include "base/memory.h"

static const struct {
    const char *name;
    bool by_objective, on_curve;
} FIELDS[FOUND_COUNT] = {[FOUND_OUTCOME] = {"outcome", true, false},
                         [FOUND_SLOPE] = {"slope", true, false},
                         [FOUND_NOISE] = {"slope_error", true, false},
                         [FOUND_SPREAD] = {"slope_spread", true, false},
                         [FOUND_QUOTIENT] = {"finite_difference", true, false},
                         [FOUND_QUOTIENT_ERROR] = {"finite_difference_error", true, false},
                         [FOUND_STEP] = {"step", false, false},
                         [FOUND_OFFSET] = {"response/offset", false, true},
                         [FOUND_MEAN] = {"response/mean", true, true},
                         [FOUND_MEAN_ERROR] = {"response/mean_error", true, true}};

static Shape shape_of(const Evidence *evidence, Found field) {
    Shape shape = SCALAR;
    if (evidence->swept) shape.extent[shape.rank++] = evidence->points;
    if (FIELDS[field].by_objective) shape.extent[shape.rank++] = evidence->objectives;
    shape.extent[shape.rank++] = evidence->parameters;
    if (FIELDS[field].on_curve) shape.extent[shape.rank++] = CURVE_POINTS;
    return shape;
}

size_t evidence_width(const Evidence *evidence, Found field) {
    return shape_count(shape_of(evidence, field)) / evidence->points;
}

double *evidence_at(const Evidence *evidence, Found field, size_t point) {
    return evidence->fields[field] + point * evidence_width(evidence, field);
}

void evidence_forget(Evidence *evidence) {
    for (Found field = 0; field < FOUND_COUNT; field++)
        for (size_t k = 0, count = shape_count(shape_of(evidence, field)); k < count; k++)
            evidence->fields[field][k] = field == FOUND_OUTCOME ? NOT_CHECKED : NAN;
}

mss_status evidence_allocate(Evidence *evidence, Error *error) {
    for (Found field = 0; field < FOUND_COUNT; field++) {
        evidence->fields[field] = new_doubles(shape_count(shape_of(evidence, field)), 1);
        if (!evidence->fields[field]) return OUT_OF_MEMORY(error);
    }
    evidence_forget(evidence);
    return MSS_OK;
}

void evidence_free(Evidence *evidence) {
    for (Found field = 0; field < FOUND_COUNT; field++) free(evidence->fields[field]);
    *evidence = (Evidence){0};
}

void evidence_declare(Evidence *evidence, size_t point, Outcome outcome) {
    for (size_t k = 0; k < evidence_width(evidence, FOUND_OUTCOME); k++)
        evidence_at(evidence, FOUND_OUTCOME, point)[k] = outcome;
}

void evidence_copy(Evidence *to, size_t point, const Evidence *from, size_t from_point) {
    for (Found field = 0; field < FOUND_COUNT; field++)
        copy_doubles(evidence_at(to, field, point), evidence_at(from, field, from_point),
                     evidence_width(to, field));
}

void evidence_save(const Evidence *evidence, const char *group, Record *record) {
    bool checked = false;
    for (size_t point = 0; evidence->parameters && point < evidence->points; point++)
        checked |= outcome_at(evidence, point, 0) != NOT_CHECKED;
    for (Found field = 0; checked && field < FOUND_COUNT; field++) {
        Shape shape = shape_of(evidence, field);
        double *numbers = record_new(record, path_in(group, FIELDS[field].name).text,
                                     field == FOUND_OUTCOME ? ENTRY_INTEGERS : ENTRY_REALS, shape);
        if (numbers) copy_doubles(numbers, evidence->fields[field], shape_count(shape));
    }
}

bool has_evidence(const Record *record, const char *group) {
    return record_find(record, path_in(group, FIELDS[FOUND_OUTCOME].name).text);
}

mss_status evidence_load(Evidence *evidence, const char *group, const Record *record,
                         Error *error) {
    if (!has_evidence(record, group)) return MSS_OK;
    for (Found field = 0; field < FOUND_COUNT; field++)
        TRY(record_read(record, path_in(group, FIELDS[field].name).text, shape_of(evidence, field),
                        evidence->fields[field], error));
    for (size_t k = 0; k < shape_count(shape_of(evidence, FOUND_OUTCOME)); k++)
        if (!is_count(evidence->fields[FOUND_OUTCOME][k], OUTCOME_COUNT - 1))
            return DAMAGED(error, path_in(group, FIELDS[FOUND_OUTCOME].name).text);
    return MSS_OK;
}

mss_status evidence_load_point(Evidence *evidence, size_t point, const char *group,
                               const Record *record, Error *error) {
    Evidence view = {1, evidence->objectives, evidence->parameters, .swept = false};
    for (Found field = 0; field < FOUND_COUNT; field++)
        view.fields[field] = evidence_at(evidence, field, point);
    return evidence_load(&view, group, record, error);
}
