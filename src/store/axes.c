/* What the axes of the results are called, and what stands along them. */
#include <stdio.h>

#include "base/outputs.h"
#include "store/scales.h"

static const char *const AXIS_NAMES[DIMENSION_COUNT] = {[DIM_POINT] = "point",
                                                        [DIM_MEMBER] = "member",
                                                        [DIM_OBJECTIVE] = "objective",
                                                        [DIM_PARAMETER] = "parameter",
                                                        [DIM_OTHER_PARAMETER] = "other_parameter",
                                                        [DIM_SWEPT] = "swept",
                                                        [DIM_TIME] = "time",
                                                        [DIM_VARIABLE] = "variable",
                                                        [DIM_POSITION] = "position",
                                                        [DIM_SEGMENT] = "segment",
                                                        [DIM_INTERVAL] = "interval",
                                                        [DIM_GAMMA] = "gamma",
                                                        [DIM_LENGTH] = "length",
                                                        [DIM_MOVE] = "move",
                                                        [DIM_EXPONENT] = "exponent",
                                                        [DIM_STEP] = "step",
                                                        [DIM_END] = "end",
                                                        [DIM_RUN] = "run",
                                                        [DIM_WARNING] = "warning",
                                                        [DIM_BOUND_NAME] = "bound_parameter",
                                                        [DIM_UNDETERMINED_NAME] =
                                                            "undetermined_parameter"};

/* The groups whose outputs take their axes from the table of outputs. */
static const char *const OUTPUT_GROUPS[] = {GROUP_RESULT, GROUP_POINTS, GROUP_STUDY, GROUP_ORBIT,
                                            GROUP_VERIFY};

/* Each name stands between blanks. A state's axis is given as DIM_VARIABLE, and that of a
 * solution's right-hand sides as DIM_PARAMETER. */
static const struct {
    const char *group, *names;
    Dimension axes[MAX_AXES];
} OTHER_RESULTS[] = {
    {GROUP_RESULT, " objectives ", {DIM_OBJECTIVE}},
    {GROUP_RESULT, " parameters ", {DIM_PARAMETER}},
    {GROUP_RESULT, " shares ", {DIM_OBJECTIVE, DIM_PARAMETER, DIM_SEGMENT}},
    {GROUP_RESULT, " warnings ", {DIM_WARNING}},
    {GROUP_RESULT "gamma_curve/", " gamma ", {DIM_GAMMA}},
    {GROUP_RESULT "gamma_curve/",
     " sensitivity standard_error ",
     {DIM_GAMMA, DIM_OBJECTIVE, DIM_PARAMETER}},
    {GROUP_POINTS, " warnings ", {DIM_POINT}},
    {GROUP_STUDY, " parameters ", {DIM_SWEPT}},
    {GROUP_STUDY, " values ", {DIM_POINT, DIM_SWEPT}},
    {GROUP_STUDY, " messages ", {DIM_RUN}},
    {GROUP_ORBIT, " messages ", {DIM_RUN}},
    {GROUP_ORBIT, " time ", {DIM_TIME}},
    {GROUP_ORBIT, " states ", {DIM_TIME, DIM_VARIABLE}},
    {"/trajectory/", " time next_steps ", {DIM_TIME}},
    {"/trajectory/", " states ", {DIM_TIME, DIM_VARIABLE}},
    {"/trajectory/", " spinup_state spreads scales ", {DIM_VARIABLE}},
    {"/sample/", " time ", {DIM_TIME}},
    {"/sample/", " states ", {DIM_TIME, DIM_VARIABLE}},
    {"/sample/", " objectives ", {DIM_INTERVAL, DIM_OBJECTIVE}},
    {"/solution/", " v ", {DIM_PARAMETER, DIM_TIME, DIM_VARIABLE}},
    {"/solution/", " w ", {DIM_PARAMETER, DIM_SEGMENT, DIM_VARIABLE}},
    {"/solution/", " lengths ", {DIM_PARAMETER, DIM_TIME}},
    {GROUP_VERIFY, " messages ", {DIM_POINT}},
    {GROUP_WINDOWS, " length ", {DIM_LENGTH}},
    {GROUP_WINDOWS, " mean standard_error magnitude ", {DIM_LENGTH, DIM_OBJECTIVE, DIM_PARAMETER}},
    {GROUP_LYAPUNOV, " exponents standard_error ", {DIM_EXPONENT}},
    {GROUP_LYAPUNOV, " time angles ", {DIM_TIME}},
    {GROUP_LYAPUNOV, " states ", {DIM_TIME, DIM_VARIABLE}},
    {GROUP_LYAPUNOV, " vectors ", {DIM_TIME, DIM_EXPONENT, DIM_VARIABLE}},
    {GROUP_FIT, " fitted fitted_error start free_direction ", {DIM_PARAMETER}},
    {GROUP_FIT, " mean mean_error target target_error misfit ", {DIM_OBJECTIVE}},
    {GROUP_FIT, " bounds ", {DIM_END, DIM_PARAMETER}},
    {GROUP_FIT, " correlation ", {DIM_PARAMETER, DIM_OTHER_PARAMETER}},
    {GROUP_FIT, " at_bound ", {DIM_BOUND_NAME}},
    {GROUP_FIT, " undetermined ", {DIM_UNDETERMINED_NAME}},
    {GROUP_FIT "path/", " cost cost_error radius accepted motion model_time ", {DIM_STEP}},
    {GROUP_FIT "path/", " parameters ", {DIM_STEP, DIM_PARAMETER}}};

const char *dimension_name(Dimension dimension) {
    return AXIS_NAMES[dimension];
}

bool is_dimension_name(const char *name) {
    return find_name(name, AXIS_NAMES + 1, DIMENSION_COUNT - 1) < DIMENSION_COUNT - 1;
}

static bool starts_with(const char *path, const char *group) {
    return strncmp(path, group, strlen(group)) == 0;
}

/* This and the next return how many axes they have named. */
static size_t axes_of_output(const Entry *entry, OutputId output, Dimension *axes) {
    unsigned own = OUTPUTS[output].axes;
    size_t count = 0, last = !!(own & BY_OBJECTIVE) + !!(own & BY_PARAMETER) + !!(own & BY_OFFSET);
    if (entry->shape.axes > last) axes[count++] = DIM_POINT;
    if (entry->shape.axes > last + 1) axes[count++] = DIM_MEMBER;
    if (own & BY_OBJECTIVE) axes[count++] = DIM_OBJECTIVE;
    if (own & BY_PARAMETER) axes[count++] = DIM_PARAMETER;
    if (own & BY_OFFSET) axes[count++] = DIM_MOVE;
    return count;
}

static size_t listed_axes(const Entry *entry, Dimension *axes) {
    for (size_t row = 0; row < sizeof OTHER_RESULTS / sizeof *OTHER_RESULTS; row++) {
        if (!starts_with(entry->path, OTHER_RESULTS[row].group)) continue;
        char word[64];
        snprintf(word, sizeof word, " %s ", entry->path + strlen(OTHER_RESULTS[row].group));
        if (!strstr(OTHER_RESULTS[row].names, word)) continue;
        size_t count = 0;
        for (; OTHER_RESULTS[row].axes[count]; count++)
            axes[count] = OTHER_RESULTS[row].axes[count];
        return count;
    }
    for (size_t k = 0; k < sizeof OUTPUT_GROUPS / sizeof *OUTPUT_GROUPS; k++)
        for (OutputId output = 0;
             starts_with(entry->path, OUTPUT_GROUPS[k]) && output < OUTPUT_COUNT; output++)
            if (strcmp(entry->path + strlen(OUTPUT_GROUPS[k]), OUTPUTS[output].name) == 0)
                return axes_of_output(entry, output, axes);
    return 0;
}

static bool is_adjoint_solution(const Record *record, const Entry *entry) {
    const Entry *form =
        starts_with(entry->path, "/solution/") ? record_find(record, "/solution/form") : NULL;
    return form && form->texts.count && strcmp(form->texts.items[0], "adjoint") == 0;
}

static bool has_fields(const Record *record) {
    const Entry *fields = record_find(record, "/model/grid_fields");
    return fields && fields->numbers && fields->numbers[0] > 0;
}

bool name_axes(const Record *record, const Entry *entry, Dimension axes[MAX_AXES]) {
    size_t count = entry->shape.axes;
    if (!count || listed_axes(entry, axes) != count) return false;
    if (is_adjoint_solution(record, entry)) axes[0] = DIM_OBJECTIVE;
    if (axes[count - 1] == DIM_VARIABLE && has_fields(record)) axes[count - 1] = DIM_POSITION;
    return true;
}

const Entry *coordinates_of(const Record *record, const char *path, Dimension dimension) {
    switch (dimension) {
    case DIM_OBJECTIVE:
        return record_find(record, starts_with(path, "/sample/") ? "/model/objectives"
                                                                 : fact_path(FACT_OBJECTIVES));
    case DIM_PARAMETER:
    case DIM_OTHER_PARAMETER:
        return record_find(record, fact_path(FACT_PARAMETERS));
    case DIM_SWEPT:
        return record_find(record, fact_path(FACT_SWEPT_NAMES));
    case DIM_POINT:
        return record_find(record, fact_path(FACT_SWEPT_VALUES));
    case DIM_VARIABLE:
        return record_find(record, "/model/variables");
    case DIM_POSITION:
        return record_find(record, "/model/positions");
    case DIM_TIME:
        return record_find(record, "/trajectory/time");
    default:
        return NULL;
    }
}
