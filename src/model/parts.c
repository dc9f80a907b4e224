#include "model/parts.h"

#include <math.h>

#include "base/linalg.h"

Part part_at(Dynamics dynamics, size_t first) {
    const mss_model *model = dynamics.model;
    const History *history = history_at(dynamics.additions, first);
    if (history)
        return (Part){first, history->pieces * PIECE_SIZE * history->nodes, history->nodes,
                      history->pieces};
    size_t nodes = 1;
    for (size_t k = 0, end = 0; k < model->grid_fields && end <= first; k++) {
        size_t size = field_size(field_at(model, k));
        end += size;
        if (first < end) nodes = size;
    }
    return (Part){first, nodes, nodes, 0};
}

size_t part_count(Dynamics dynamics) {
    size_t count = 0;
    for (size_t first = 0; first < dynamics.model->state_size; count++)
        first += part_at(dynamics, first).count;
    return count;
}

double unit_level(Part part, size_t k) {
    if (!part.pieces) return 1;
    return k / part.nodes % PIECE_SIZE ? 0 : 1 / sqrt((double)part.pieces);
}

void spread_over_parts(Dynamics dynamics, double *values) {
    size_t n = dynamics.model->state_size, first = 0;
    while (first < n && (first < fields_size(dynamics.model) || dynamics.additions.history_count)) {
        size_t end = first + part_at(dynamics, first).count;
        double largest = max_abs(end - first, values + first);
        while (first < end) values[first++] = largest;
    }
    for (; first < n; first++) values[first] = fabs(values[first]);
}
