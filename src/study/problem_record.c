#include "study/problem_record.h"

#include <inttypes.h>
#include <math.h>
#include <stdio.h>

#include "base/outputs.h"
#include "model/dynamics.h"
#include "study/upgrade.h"

static void save_names(Record *record, const char *path, const char *const *names,
                       const size_t *indices, size_t count) {
    TextList chosen = {0};
    for (size_t i = 0; i < count; i++) list_add(&chosen, "%s", names[indices[i]]);
    record_list(record, path, &chosen);
}

static Decimal fingerprint(const Problem *problem) {
    Decimal result;
    snprintf(result.text, sizeof result.text, "%016" PRIx64,
             problem->model.fingerprint + problem->model.additions.revised);
    return result;
}

static Shape tie_shape(const Model *model) {
    return SHAPE(model->ties.count, 3);
}

static void tie_row(Tie tie, double row[3]) {
    row[0] = (double)tie.leader, row[1] = (double)tie.follower, row[2] = tie.slope;
}

static void save_ties(const Model *model, Record *record) {
    if (!model->ties.count) return;
    double *rows = record_new(record, "/model/ties", ENTRY_REALS, tie_shape(model));
    for (size_t k = 0; rows && k < model->ties.count; k++)
        tie_row(model->ties.items[k], rows + 3 * k);
}

/* How far the values of one formula may differ between builds, as a share of the largest. */
static const double FORMULA_ROUNDING = 1e-12;

static bool same_ties(const Model *model, const Record *record, double rounding) {
    const double *rows;
    if (!model->ties.count) return !record_find(record, "/model/ties");
    if (record_get(record, "/model/ties", tie_shape(model), &rows, &(Error){0}) != MSS_OK)
        return false;
    double largest = 0;
    for (size_t k = 0; k < model->ties.count; k++)
        if (isfinite(rows[3 * k + 2])) largest = fmax(largest, fabs(rows[3 * k + 2]));
    for (size_t k = 0; k < model->ties.count; k++, rows += 3) {
        double row[3];
        tie_row(model->ties.items[k], row);
        if (row[0] != rows[0] || row[1] != rows[1] || fabs(row[2] - rows[2]) > rounding * largest)
            return false;
    }
    return true;
}

/* Each one's first variable, nodes and pieces. */
static void history_row(const History *history, double row[3]) {
    row[0] = (double)history->first, row[1] = (double)history->nodes,
    row[2] = (double)history->pieces;
}

static void save_additions(const Model *model, Record *record) {
    size_t count = model->additions.history_count,
           clocks = clock_count(dynamics_of(model, model->parameters));
    if (model->definition.discrete) record_integer(record, "/model/discrete", 1);
    if (clocks) record_integer(record, "/model/clocks", clocks);
    double *rows =
        count ? record_new(record, fact_path(FACT_HISTORIES), ENTRY_INTEGERS, SHAPE(count, 3))
              : NULL;
    for (size_t k = 0; rows && k < count; k++)
        history_row(&model->additions.histories[k], rows + 3 * k);
}

static bool same_histories(const Model *model, const Record *record) {
    size_t count = model->additions.history_count;
    const double *rows = NULL;
    if (count && record_get(record, fact_path(FACT_HISTORIES), SHAPE(count, 3), &rows,
                            &(Error){0}) != MSS_OK)
        return false;
    for (size_t k = 0; k < count; k++)
        if (rows[3 * k + 2] != (double)model->additions.histories[k].pieces) return false;
    return true;
}

static void save_field_shapes(const mss_model *model, Record *record) {
    if (!model->fields) return;
    double *rows = record_new(record, "/model/field_shapes", ENTRY_INTEGERS,
                              SHAPE(model->grid_fields, MSS_DIRECTIONS));
    for (size_t k = 0; rows && k < model->grid_fields; k++)
        for (size_t a = 0; a < MSS_DIRECTIONS; a++) *rows++ = (double)model->fields[k].shape[a];
}

void problem_save(const Problem *problem, Record *record) {
    const mss_model *model = &problem->model.definition;
    const Selection *selection = &problem->selection;
    const Averages *averages = &problem->model.averages;
    size_t parameters = user_parameter_count(averages, model->parameter_count);
    mark_layout(record);
    char *text = config_write(problem->config);
    if (text) record_text(record, "/config", text);
    record->failed |= !text;
    free(text);
    record_text(record, fact_path(FACT_MODEL_NAME), model->name);
    record_text(record, "/model/fingerprint", fingerprint(problem).text);
    record_texts(record, "/model/parameters", model->parameter_names, parameters);
    record_copy(record, "/model/parameter_values", SHAPE(parameters), problem->model.parameters);
    save_ties(&problem->model, record);
    save_additions(&problem->model, record);
    record_texts(record, "/model/objectives", model->objective_names,
                 user_objective_count(averages, model->objective_count));
    record_integer(record, "/model/grid_nodes", model->grid_nodes);
    record_integer(record, "/model/grid_fields", model->grid_fields);
    save_field_shapes(model, record);
    if (model->variable_names)
        record_texts(record, "/model/variables", model->variable_names,
                     model->state_size - fields_size(model) + model->grid_fields);
    save_names(record, fact_path(FACT_PARAMETERS), model->parameter_names, selection->parameters,
               selection->parameter_count);
    save_names(record, fact_path(FACT_OBJECTIVES), model->objective_names, selection->objectives,
               selection->objective_count);
}

mss_status read_stored_config(const Record *record, Config *config, Error *error) {
    const TextList *text;
    TRY(record_get_texts(record, "/config", &text, error));
    if (text->count != 1) return DAMAGED(error, "/config");
    mss_status status =
        config_read_bytes(config, "/config", text->items[0], strlen(text->items[0]), error);
    return status == MSS_OK ? MSS_OK : MSS_FAILED;
}

/* The nodes of a field share one scale, since its formula may pass through zero. */
static bool same_parameters(const Model *model, const TextList *names, const double *values,
                            double rounding) {
    for (size_t first = 0, end = 0; first < names->count; first = end) {
        const char *name = names->items[first];
        size_t prefix = strcspn(name, "[") + 1;
        double largest = 0;
        for (; end < names->count && !strncmp(names->items[end], name, prefix); end++)
            largest = fmax(largest, fabs(model->parameters[end]));
        for (size_t p = first; p < end; p++)
            if (!(fabs(values[p] - model->parameters[p]) <= rounding * largest) ||
                strcmp(names->items[p], model->definition.parameter_names[p]) != 0)
                return false;
    }
    return true;
}

static bool same_formulas(const SourceSection *a, const SourceSection *b) {
    bool same = a->count == b->count;
    for (size_t k = 0; same && k < a->count; k++)
        same = !strcmp(a->lines[k].key, b->lines[k].key) &&
               !strcmp(a->lines[k].value, b->lines[k].value);
    return same;
}

static mss_status model_changes(const Problem *problem, const Record *record, double rounding,
                                unsigned *changes, Error *error) {
    size_t count =
        user_parameter_count(&problem->model.averages, problem->model.definition.parameter_count);
    const TextList *print;
    const double *values;
    TRY(record_get_texts(record, "/model/fingerprint", &print, error));
    if (print->count != 1 || strcmp(print->items[0], fingerprint(problem).text) != 0 ||
        record_extent(record, "/model/parameters", 0) != count ||
        !same_histories(&problem->model, record))
        *changes |= AFFECTS_PHYSICS;
    if (*changes & AFFECTS_PHYSICS) return MSS_OK;
    /* The trajectory stays, but not what was differentiated along it. */
    if (!same_ties(&problem->model, record, rounding)) *changes |= AFFECTS_SCHEME;
    const TextList *names;
    TRY(record_get_texts(record, "/model/parameters", &names, error));
    TRY(record_get(record, "/model/parameter_values", SHAPE(count), &values, error));
    if (!same_parameters(&problem->model, names, values, rounding)) *changes |= AFFECTS_PHYSICS;
    return MSS_OK;
}

mss_status problem_changes(const Problem *problem, const Record *record, unsigned *changes,
                           Error *error) {
    SCOPED_BY(config_free) Config before = {0};
    TRY(config_init(&before, error));
    TRY(read_stored_config(record, &before, error));
    *changes = config_changes(&before, problem->config);
    /* A value that the user has changed counts however little it moved. */
    bool untouched = problem->config->equations.count &&
                     same_formulas(&before.parameters, &problem->config->parameters);

    return model_changes(problem, record, untouched ? FORMULA_ROUNDING : 0, changes, error);
}
