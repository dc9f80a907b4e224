#include "attractor/neutral/totals.h"

#include "attractor/thresholds.h"
#include "base/linalg.h"
#include "base/memory.h"
#include "base/random.h"

/* One step from near the start, with every parameter moved, so that no total is kept by chance.
 * memory is (2 N + P): the state, the state after the step, and the parameters. */
static mss_status take_step(const Propagator *p, const double *start, double *memory,
                            Error *error) {
    size_t n = p->n, width = p->dynamics.model->parameter_count;
    double *before = memory, *after = memory + n, *parameters = after + n;
    TRY(random_fill(RANDOM_UNIFORM, PROBE_SEED, 0, 2 * n + width, memory, error));
    double usual = max_abs(n, start) > 0 ? fmin(max_abs(n, start), 1) : 1;
    for (size_t i = 0; i < n; i++)
        after[i] = before[i] =
            start[i] + TOTALS_MOVE * before[i] * (start[i] != 0 ? start[i] : usual);
    for (size_t k = 0; k < width; k++) {
        double value = p->dynamics.parameters[k];
        parameters[k] = value + TOTALS_MOVE * parameters[k] * (value != 0 ? value : 1);
    }
    Propagator single = *p;
    single.duration = p->tick;
    return p->type->advance(&single, 1, &(const double *){parameters}, after, NULL, error);
}

static bool keeps_total(Part part, const double *before, const double *after) {
    double change = 0, moves = 0;
    for (size_t i = part.first; i < part.first + part.count; i++)
        change += after[i] - before[i], moves += fabs(after[i] - before[i]);
    return fabs(change) < TOTALS_SHARE * moves;
}

mss_status find_conserved_totals(const Propagator *p, const double *start, Conserved *found,
                                 Error *error) {
    const mss_model *model = p->dynamics.model;
    size_t fields = model->grid_fields ? size_min(model->grid_fields, MOST_NEUTRAL) : 1;
    double *memory = new_doubles(2 * p->n + model->parameter_count, 1);
    found->features = new_array(fields, sizeof *found->features);
    found->weights = new_zeros(fields, fields);
    mss_status status = memory && found->features && found->weights
                            ? take_step(p, start, memory, error)
                            : OUT_OF_MEMORY(error);
    for (size_t k = 0, first = 0; status == MSS_OK && k < fields; k++) {
        Part part = model->grid_fields ? part_at(p->dynamics, first) : (Part){0, p->n, p->n, 0};
        first += part.count;
        if (keeps_total(part, memory, memory + p->n))
            found->features[found->count++] = (Feature){part, part, false};
    }
    found->linear_count = found->feature_count = found->count;
    for (size_t k = 0; status == MSS_OK && k < found->count; k++)
        found->weights[k * found->count + k] = 1;
    free(memory);
    return status;
}
