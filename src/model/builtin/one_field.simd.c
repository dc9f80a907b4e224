/* What ks and lorenz96 share: one field, and its spatial mean and mean square as objectives. */
#include "base/lanes.h"
#include "model/builtin/builtin.h"

enum { MEAN, MEAN_SQUARE, OBJECTIVES };

static double node_weight(const mss_call *call) {
    return ((const OneField *)call->model->data)->node_weight;
}

static void objectives(const mss_call *call, const double *u, double *out) {
    double sum = 0, squares = 0;
    for (size_t i = 0; i < call->model->state_size; i++) {
        sum += u[i];
        squares += u[i] * u[i];
    }
    out[MEAN] = node_weight(call) * sum;
    out[MEAN_SQUARE] = node_weight(call) * squares;
}

static void objectives_block(const mss_call *call, const double *u, double scale, double *sums) {
    for (size_t part = 0; part < PARTS; part++) {
        const Vector *node = (const Vector *)u + part;
        Vector sum = {0}, squares = {0};
        for (size_t i = 0; i < call->model->state_size; i++, node += PARTS) {
            sum += *node;
            squares += *node * *node;
        }
        ((Vector *)sums)[MEAN * PARTS + part] += scale * node_weight(call) * sum;
        ((Vector *)sums)[MEAN_SQUARE * PARTS + part] += scale * node_weight(call) * squares;
    }
}

/* Only short runs of nodes are added up in single precision. */
void ISA_SYMBOL(single_field_objectives)(const mss_call *call, const float *u, double scale,
                                         double *sums) {
    enum { RUN = 128 };
    size_t n = call->model->state_size;
    double weight = scale * node_weight(call);
    for (size_t first = 0; first < n; first += RUN) {
        union {
            SingleVector parts[OBJECTIVES][PARTS];
            float lanes[OBJECTIVES * SINGLE_LANES];
        } run;
        for (size_t part = 0; part < PARTS; part++) {
            const SingleVector *x = (const SingleVector *)u + part;
            SingleVector sum = {0}, squares = {0};
            size_t i = first, end = size_min(first + RUN, n);
            for (; i + 4 <= end; i += 4) {
                SingleVector a = x[i * PARTS], b = x[(i + 1) * PARTS], c = x[(i + 2) * PARTS],
                             d = x[(i + 3) * PARTS];
                sum += (a + b) + (c + d);
                squares += (a * a + b * b) + (c * c + d * d);
            }
            for (; i < end; i++) sum += x[i * PARTS], squares += x[i * PARTS] * x[i * PARTS];
            run.parts[MEAN][part] = sum, run.parts[MEAN_SQUARE][part] = squares;
        }
        for (size_t k = 0; k < (size_t)OBJECTIVES * SINGLE_LANES; k++)
            sums[k] += weight * run.lanes[k];
    }
}

static void objective_gradient_block(const mss_call *call, const double *restrict u, size_t j,
                                     double state_scale, double *restrict state_sums,
                                     double parameter_scale, double *parameter_sums) {
    (void)parameter_scale, (void)parameter_sums;
    double weight = state_scale * node_weight(call);
    double constant = j == MEAN ? weight : 0, slope = j == MEAN ? 0 : 2 * weight;
    size_t count = call->model->state_size * LANES;
    for (size_t k = 0; k < count; k++) state_sums[k] += constant + slope * u[k];
}

static void release(mss_model *model) {
    free(model->data);
}

const char *ISA_SYMBOL(define_one_field)(mss_model *model, size_t n, OneField field) {
    static const char *const objective_names[OBJECTIVES] = {"mean", "mean_square"};
    static const char *const variable_names[] = {"u"};
    OneField *data = malloc(sizeof *data);
    if (!data) return "out of memory";
    *data = field;
    model->data = data;
    model->release = release;
    model->state_size = model->grid_nodes = n;
    model->grid_fields = 1;
    model->variable_names = variable_names;
    model->objective_count = OBJECTIVES;
    model->objective_names = objective_names;
    model->objectives = objectives;
    model->objectives_block = objectives_block;
    model->objective_gradient_block = objective_gradient_block;
    return NULL;
}
