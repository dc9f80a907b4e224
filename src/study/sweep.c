#include "study/sweep.h"

static mss_status read_line(const Model *whole, const SourceLine *line, Matrix *values,
                            Error *error) {
    const mss_model *model = &whole->definition;
    size_t count = user_parameter_count(&whole->averages, model->parameter_count);
    for (size_t p = 0; p < count; p++)
        if (name_matches(model->parameter_names[p], line->key))
            return config_sweep_values(line, &values->values, &values->rows, error);
    unknown_name("parameter", line->key, model->parameter_names, count, error);
    source_blame(line, error);
    return MSS_INVALID;
}

static mss_status combine_lines(const Problem *problem, Matrix *lines, StudyResults *results,
                                Error *error) {
    const SourceSection *sweep = &problem->config->sweep;
    results->points = 1;
    for (size_t s = 0; s < sweep->count; s++) {
        TRY(read_line(&problem->model, &sweep->lines[s], &lines[s], error));
        list_add(&results->swept, "%s", sweep->lines[s].key);
        results->points = size_product(results->points, lines[s].rows);
    }
    if (size_product(results->points, results->members) > MAX_RUNS)
        return FAIL(error, MSS_INVALID, "the study has over %d runs; use fewer points or members",
                    MAX_RUNS);
    TRY(results_allocate(results, error));
    for (size_t point = 0; point < results->points; point++)
        for (size_t s = sweep->count, rest = point; s-- > 0; rest /= lines[s].rows)
            results->values[point * sweep->count + s] = lines[s].values[rest % lines[s].rows];
    return MSS_OK;
}

/* A point means what overrides on the command line would mean. */
static mss_status parameters_at(Config *config, Given given, const StudyResults *results,
                                size_t point, SweepPoint *values, Error *error) {
    for (size_t s = 0; s < results->swept.count; s++) {
        SCOPED char *key = format_string("parameters.%s", results->swept.items[s]);
        Decimal value = decimal(results->values[point * results->swept.count + s]);
        TRY(key ? config_set(config, key, value.text, error) : OUT_OF_MEMORY(error));
    }
    Model model = {0};
    mss_status status = load_model(config, given, (size_t[MOST_DELAYS]){0}, &model, error);
    *values = (SweepPoint){model.parameters, model.ties};
    model.parameters = NULL, model.ties = (Ties){0};
    model_free(&model);
    return status;
}

mss_status lay_out_sweep(const Problem *problem, StudyResults *results, SweepPoint **points,
                         Error *error) {
    Matrix *lines = new_array(problem->config->sweep.count, sizeof *lines);
    if (!lines) return OUT_OF_MEMORY(error);
    mss_status status = combine_lines(problem, lines, results, error);
    matrices_free(lines, problem->config->sweep.count);
    TRY(status);
    *points = new_array(results->points, sizeof **points);
    if (!*points) return OUT_OF_MEMORY(error);
    if (!results->swept.count) {
        **points = (SweepPoint){problem->model.parameters, problem->model.ties};
        return MSS_OK;
    }
    SCOPED_BY(config_free) Config copy = {0};
    TRY(config_copy(&copy, problem->config, error));
    for (size_t point = 0; point < results->points; point++)
        TRY(parameters_at(&copy, problem->given, results, point, *points + point, error));
    return MSS_OK;
}

void sweep_points_free(const Problem *problem, SweepPoint *points, size_t count) {
    for (size_t i = 0; points && problem->config->sweep.count && i < count; i++) {
        free(points[i].parameters);
        free(points[i].ties.items);
    }
    free(points);
}
