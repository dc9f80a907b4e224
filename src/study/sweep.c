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

static mss_status combine_lines(const Problem *problem, Matrix *lines, Table *table, Error *error) {
    const SourceSection *sweep = &problem->config->sweep;
    table->points = 1;
    for (size_t s = 0; s < sweep->count; s++) {
        TRY(read_line(&problem->model, &sweep->lines[s], &lines[s], error));
        list_add(&table->swept, "%s", sweep->lines[s].key);
        table->points = size_product(table->points, lines[s].rows);
    }
    if (size_product(table->points, table->members) > MAX_RUNS)
        return FAIL(error, MSS_INVALID, "the study has over %d runs; use fewer points or members",
                    MAX_RUNS);
    TRY(table_allocate(table, error));
    for (size_t point = 0; point < table->points; point++)
        for (size_t s = sweep->count, rest = point; s-- > 0; rest /= lines[s].rows)
            table->values[point * sweep->count + s] = lines[s].values[rest % lines[s].rows];
    return MSS_OK;
}

/* A point means what overrides on the command line would mean. */
static mss_status parameters_at(Config *config, Given given, const Table *table, size_t point,
                                SweepPoint *values, Error *error) {
    for (size_t s = 0; s < table->swept.count; s++) {
        char *key = format_string("parameters.%s", table->swept.items[s]);
        Decimal value = decimal(table->values[point * table->swept.count + s]);
        mss_status status = key ? config_set(config, key, value.text, error) : OUT_OF_MEMORY(error);
        free(key);
        TRY(status);
    }
    Model model = {0};
    mss_status status = load_model(config, given, (size_t[MOST_DELAYS]){0}, &model, error);
    *values = (SweepPoint){model.parameters, model.ties};
    model.parameters = NULL, model.ties = (Ties){0};
    model_free(&model);
    return status;
}

static mss_status all_parameters(const Problem *problem, const Table *table, SweepPoint *points,
                                 Error *error) {
    Config copy;
    char *text = config_write(problem->config);
    mss_status status = config_init(&copy, error);
    if (status == MSS_OK)
        status = text ? config_read_bytes(&copy, "the config", text, strlen(text), error)
                      : OUT_OF_MEMORY(error);
    copy.arrays = problem->config->arrays;
    for (size_t point = 0; status == MSS_OK && point < table->points; point++)
        status = parameters_at(&copy, problem->given, table, point, &points[point], error);
    config_free(&copy);
    free(text);
    return status;
}

mss_status lay_out_sweep(const Problem *problem, Table *table, SweepPoint **points, Error *error) {
    Matrix *lines = new_array(problem->config->sweep.count, sizeof *lines);
    if (!lines) return OUT_OF_MEMORY(error);
    mss_status status = combine_lines(problem, lines, table, error);
    matrices_free(lines, problem->config->sweep.count);
    TRY(status);
    *points = new_array(table->points, sizeof **points);
    if (!*points) return OUT_OF_MEMORY(error);
    return table->swept.count ? all_parameters(problem, table, *points, error) : MSS_OK;
}

void sweep_points_free(SweepPoint *points, size_t count) {
    for (size_t i = 0; points && i < count; i++) {
        free(points[i].parameters);
        free(points[i].ties.items);
    }
    free(points);
}
